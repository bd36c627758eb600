"""First fits of one recording, which find the noise's shape and where the search for a mode starts.

The response is far from linear in the parameters, and a search that trusts the data at once ends
in the nearest of many maxima. These first take the data for noisy, and then for less so.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hugedcm.core.arrays import Array, Indices
from hugedcm.core.likelihood import Likelihood, Statistics
from hugedcm.core.noise import LogNormalNoise
from hugedcm.models.erp.network import SourceNetwork
from hugedcm.models.erp.noise import NoiseShape, estimate_noise
from hugedcm.models.erp.prediction import SourceSignals, WhitenedRecording, as_statistics
from hugedcm.models.erp.recording import ErpRecording
from hugedcm.subject.laplace import climb
from hugedcm.subject.priors import SubjectPrior

# The noise's log precisions, for data whose variance is 1: of white noise, and of SPM's.
MILD, STRICT, SPM_STAGES = (-2.0, -0.5), (1.0, 2.0), (0.0, 2.0, 4.0)
STEPS, TOLERANCE = 20, 0.1  # Of one stage; the latter in nats.
MOST_NOISE_UPDATES = 12
SETTLED = 1.2  # The noise is estimated again while its variance falls by more than this factor.
KNOWN = 1e-12  # The variance of something that is given.


class _Point(NamedTuple):
    height: float  # The log joint, less a constant.
    parameters: Array


@dataclass
class _WithBestMoments(Likelihood):
    """The likelihood of all but L, which is solved for. That straightens the valleys to follow."""

    subject: WhitenedRecording
    mean: Array  # Of L's prior.
    ridge: Array  # Its precision over the noise's.

    def __post_init__(self) -> None:
        self.observations = np.array([self.subject.noise.observations])
        self.valid_point = self.subject.network.prior_mean[: self.subject.network.spatial.start]

    def solve(self, sources: SourceSignals) -> tuple[Array, Array, Array]:
        """The best L, the prediction's derivatives by it, and the curvature in it."""
        columns = self.subject.by_moments(sources)
        curvature = columns.T @ columns + np.diag(self.ridge)
        slope = columns.T @ (self.subject.data - columns @ self.mean)
        return self.mean + np.linalg.solve(curvature, slope), columns, curvature

    def _products(self, parameters: Array) -> Array | None:
        if (sources := self.subject.sources(parameters, jacobian=True)) is None:
            return None
        moments, by_moments, curvature = self.solve(sources)
        jacobian = self.subject.by_the_rest(sources, moments)
        columns = np.column_stack([jacobian, self.subject.data - by_moments @ moments])
        products, shared = columns.T @ columns, by_moments.T @ jacobian
        products[:-1, :-1] -= shared.T @ np.linalg.solve(curvature, shared)
        products[-1, -1] += self.ridge @ np.square(moments - self.mean)
        return products

    def linearise(self, subjects: Indices, means: Array) -> Statistics:
        return as_statistics([self._products(mean) for mean in means], means.shape[1])


@dataclass(frozen=True)
class Pilot:
    """Searches of one recording, under independent priors of this `mean` and `variance`."""

    network: SourceNetwork
    recording: ErpRecording
    mean: Array
    variance: Array

    def start(self, noise: NoiseShape, as_in_spm: bool) -> Array:
        """Parameters near the best, for noise of a known shape."""
        if as_in_spm:
            return self._search(noise, self.mean, *SPM_STAGES).parameters
        return self._best(noise, self._under_white_noise())

    def noise_and_start(self) -> tuple[NoiseShape, Array]:
        """The noise's shape as the residuals show it, and parameters near the best under it."""
        noise, starts = NoiseShape.white(self.recording), self._under_white_noise()
        before = np.exp(-STRICT[-1])
        for _ in range(MOST_NOISE_UPDATES):
            noise = self._noise_at(noise, starts[-1])
            starts = [self._best(noise, starts)]
            if before < SETTLED * noise.covariance[0, 0]:
                break
            before = noise.covariance[0, 0]
        return noise, starts[0]

    def _under_white_noise(self) -> list[Array]:
        """Two starts. The second has followed the data further, to a better maximum or a worse."""
        white = NoiseShape.white(self.recording)
        mild = self._search(white, self.mean, *MILD).parameters
        return [mild, self._search(white, mild, *STRICT).parameters]

    def _best(self, noise: NoiseShape, starts: list[Array]) -> Array:
        reached = (self._search(noise, start, 0.0) for start in starts)
        return max(reached, key=lambda point: point.height).parameters

    def _search(self, noise: NoiseShape, start: Array, *log_precisions: float) -> _Point:
        """A few steps under each of these precisions of the noise in turn."""
        subject, spatial = (
            WhitenedRecording(self.network, self.recording, noise),
            self.network.spatial,
        )
        rest, reached = slice(spatial.start), start[None, : spatial.start]
        for log_precision in log_precisions:
            ridge = np.exp(-log_precision) / np.maximum(self.variance[spatial], KNOWN)
            likelihood = _WithBestMoments(subject, self.mean[spatial], ridge)
            given = LogNormalNoise(log_precision, KNOWN)
            prior = SubjectPrior(self.mean[rest], np.diag(self.variance[rest]), given)
            fit = climb(
                likelihood, prior, np.arange(1), prior.coordinates(reached), STEPS, TOLERANCE
            )
            reached = fit.mean
        sources = subject.sources(reached[0], jacobian=False)
        assert sources is not None
        return _Point(float(fit.log_joint[0]), np.append(reached, likelihood.solve(sources)[0]))

    def _noise_at(self, noise: NoiseShape, parameters: Array) -> NoiseShape:
        """A new estimate, from a fit under the shape `noise`."""
        whitened, errors = (
            WhitenedRecording(self.network, self.recording, shape).columns(parameters, True)
            for shape in (noise, NoiseShape.white(self.recording))
        )
        assert whitened is not None and errors is not None
        products, sd = whitened.T @ whitened, np.sqrt(self.variance)
        curvature = products[:-1, :-1] * noise.observations / max(products[-1, -1], KNOWN)
        strengths, axes = np.linalg.eigh(curvature * np.outer(sd, sd))
        errors[:, :-1] = errors[:, :-1] @ (sd[:, None] * axes / np.sqrt(1 + strengths.clip(min=0)))
        conditions, _, modes = self.recording.responses.shape
        errors = errors.reshape(conditions, -1, modes, errors.shape[1])
        return estimate_noise(self.recording, errors, by_mode=not self.network.has_dipoles)
