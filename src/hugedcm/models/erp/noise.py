"""How the noise is correlated in time, and how it is shared among conditions and modes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.models.erp.recording import ErpRecording

DRIFT_LOG_VARIANCE = 16.0  # SPM's prior on a drift's size, which only shifts the evidence.
# The noise is white plus white noise smoothed by Gaussians of these full widths, in ms.
WIDTHS = 4.0 * 2.0 ** np.arange(0, 5.5, 0.5)
# Filtered data have no noise at high frequencies, where the model is not exact either. So white
# noise with this share of the variance is assumed on top of what is found.
WHITE_FLOOR = 0.1
SMALLEST_VARIANCE = 1e-6  # Of data whose variance is 1. It keeps a fit without noise finite.
SWEEPS = 30


def toeplitz(rows: Array) -> Array:
    """The symmetric matrices (..., T, T) with these first rows (..., T) and constant diagonals."""
    lags = np.arange(rows.shape[-1])
    return rows[..., np.abs(lags[:, None] - lags)]


@dataclass(frozen=True)
class NoiseShape:
    """The noise's covariance up to one factor, for C conditions, T samples and M modes."""

    covariance: Array  # (T, T), of every series
    sd: Array  # (C, M), each series' factor
    observations: float  # How many independent numbers the data hold under it.

    @classmethod
    def white(cls, recording: ErpRecording) -> Self:
        conditions, samples, modes = recording.responses.shape
        count = conditions * modes * (samples - recording.drifts)
        return cls(np.eye(samples), np.ones((conditions, modes)), count)

    @classmethod
    def autoregressive(cls, recording: ErpRecording) -> Self:
        """SPM's, in which neighbouring samples correlate at about a half."""
        precision = toeplitz(np.append([1.25, -0.5], np.zeros(recording.timing.samples - 2)))
        return replace(cls.white(recording), covariance=np.linalg.inv(precision))

    @property
    def is_negligible(self) -> bool:
        """Whether the estimate found no more than its own lower bound, as in a clean simulation."""
        return bool(self.covariance[0, 0] < 10 * SMALLEST_VARIANCE)

    def smoothness(self, step: float) -> float:
        """The full width of the Gaussian that would smooth white noise to this autocorrelation.

        It is matched where the correlation falls to a half, and is in the unit of `step`.
        """
        correlation = np.minimum.accumulate(self.covariance[0] / self.covariance[0, 0])
        lags = np.arange(len(correlation))
        return float(np.sqrt(2) * step * np.interp(-0.5, -correlation, lags))

    def whitening(self, recording: ErpRecording) -> tuple[Array, float]:
        """A matrix (T - drifts, T) that removes drifts and whitens the rest of a series.

        With it comes what it and `sd` add to the log likelihood of all series.
        """
        kept = recording.kept
        root = np.linalg.cholesky(kept.T @ self.covariance @ kept)
        drifts = recording.drifts * (DRIFT_LOG_VARIANCE + np.log(2 * np.pi)) / 2
        volume = self.sd.size * (np.log(root.diagonal()).sum() + drifts)
        volume += len(root) * np.log(self.sd).sum()
        return np.linalg.solve(root, kept.T), -float(volume)


@dataclass(frozen=True)
class ErpRun:
    """A recording, with the noise and the parameters that its pilot fit found."""

    recording: ErpRecording
    noise: NoiseShape
    start: Array
    start_prior: str  # A checksum of the parameters' names and the prior that the start is for.


def estimate_noise(recording: ErpRecording, errors: Array, by_mode: bool) -> NoiseShape:
    """The mixture of smoothnesses, and each condition's variance, that the errors favour.

    `errors` (C, T - drifts, M, columns) are in the basis `recording.kept`. One column is the
    residual. The others are a root of the prediction's posterior covariance, which gives back the
    noise that the fit absorbed, as restricted maximum likelihood does. With `by_mode`, modes have
    variances of their own too.
    """
    kept, lags = recording.kept, recording.timing.step * np.arange(recording.timing.samples)
    widths = WIDTHS[recording.timing.step <= WIDTHS]
    correlations = np.vstack([lags == 0, 4.0 ** -np.square(lags / widths[:, None])])
    components = kept.T @ toeplitz(correlations) @ kept
    series = errors.transpose(0, 2, 1, 3)
    scatter, size = series @ series.mT, kept.shape[1]
    least = SMALLEST_VARIANCE * np.eye(size)
    variance: Array = np.ones(scatter.shape[:2])
    weights: Array = np.full(len(components), (np.square(errors).sum(axis=3).mean() + least[0, 0]))
    for _ in range(SWEEPS):
        pooled = (scatter / variance[..., None, None]).mean(axis=(0, 1)) + least
        floored = pooled + WHITE_FLOOR * np.trace(pooled) / size * np.eye(size)
        precision = np.linalg.inv(np.tensordot(weights, components, axes=1))
        # The likelihood's gradient is the difference of these two, so it vanishes at a fixed point.
        found = np.tensordot(components, precision @ floored @ precision)
        weights *= found / np.tensordot(components, precision)
        each = np.tensordot(scatter + least, precision)
        each /= each.mean()
        variance = np.outer(each.mean(axis=1), each.mean(axis=0) ** by_mode)
    covariance = toeplitz(weights @ correlations)
    precision = np.linalg.inv(kept.T @ covariance @ kept)
    # Frequencies that hold only the floor are no observations. Counting them would let a fit of
    # the noise's overall precision undo the floor, and narrow every interval.
    observations = (np.tensordot(scatter + least, precision) / variance).sum()
    return NoiseShape(covariance, np.sqrt(variance), float(observations))
