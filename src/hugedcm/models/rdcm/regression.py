"""The default regression: standardised series, and a likelihood as wide as the data warrant.

    (y(t + step) - y(t)) / step = A y(t) + C u(t) + noise

The noise is neither white nor steady, and filtered series have fewer independent values than scans.
So the likelihood is the Gaussian with the least-squares estimate's sandwich covariance.

Shapes use R regions, M inputs and D = R + M columns.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from hugedcm.core.arrays import Array, Mask
from hugedcm.models.rdcm.haemodynamics import STEPS_PER_SCAN, impulse_response
from hugedcm.subgroups.blocks import BlockGaussian

# A frequency with less than this share of the power of the strong ones was filtered out.
LEAST_POWER, STRONG_QUANTILE = 0.01, 0.95
SPIKE = 0.999  # A scan with more leverage among the confounds has one to itself.
SAME_STEP = 0.01  # Steps that differ by less than this share are the same.
# Tables keep about four digits, so a weaker direction of the regressors is rounding.
RANK_TOLERANCE = 1e-3
BANDS = 16  # The noise's spectrum is smoothed over this share of the frequencies, or over five.
PENALTIES = np.logspace(3, -4, 29)  # Tried for the ridge that leaves the residuals.
MOST_FITTED = 1 / 3  # The share of the independent values that this ridge may use up.


@dataclass(frozen=True)
class RunRows:
    """One run's regression, with a row for each cosine frequency that it has power at."""

    columns: Array  # (rows, D)
    targets: Array  # (rows, R)
    nuisance: Array  # An orthonormal basis of what has been projected out: (rows, any)
    band: Mask  # Which of all the frequencies they are.

    @property
    def degrees_of_freedom(self) -> int:
        return len(self.columns) - self.nuisance.shape[1]

    def in_time(self, rows: Array) -> Array:
        padded = np.zeros((len(self.band), rows.shape[1]))
        padded[self.band] = rows
        return fft.idct(padded, axis=0, norm="ortho")


def driving_inputs(inputs: Array, scans: int, tr: float, reading: float, step: float) -> Array:
    """What the inputs add to the BOLD signal over the `step` after each scan, (scans, M).

    `inputs` has 16 rows in a scan, and may begin before the first. A scan is read `reading` seconds
    after its start. An input that stays at 1 gives 1.
    """
    steps, dt = STEPS_PER_SCAN, tr / STEPS_PER_SCAN
    ahead = round(step / dt)
    length = len(inputs) + ahead + steps
    response = impulse_response(length, dt)
    response = np.convolve(response / response.sum(), np.ones(ahead) / ahead)[:length]
    size = fft.next_fast_len(2 * length, real=True)
    convolved = fft.irfft(fft.rfft(inputs.T, size) * fft.rfft(response, size), size).T
    return convolved[len(inputs) - scans * steps + round(reading / dt) + ahead - 1 :: steps][:scans]


def censored_scans(series: Array, nuisance: Array) -> Mask:
    """Those that are NaN in all regions, or that a confound singles out."""
    return np.isnan(series).all(axis=1) | (np.square(nuisance).sum(axis=1) > SPIKE)


def standardised(series: Array, nuisance: Array) -> tuple[Array, Mask]:
    """The series (scans, R) in SDs of what their confounds leave, and which scans are censored.

    A region that is NaN throughout is missing, and gives zeros. A censored scan is filled in from
    its neighbours.
    """
    censored = censored_scans(series, nuisance)
    kept, basis = np.nan_to_num(series[~censored]), _basis(nuisance[~censored])
    centred = kept - kept.mean(axis=0)
    spread = (centred - basis @ (basis.T @ centred)).std(axis=0)
    standard = centred / np.where(spread > 0, spread, np.inf)
    return _filled(standard, censored), censored


def _filled(kept: Array, censored: Mask) -> Array:
    if not censored.any():
        return kept
    scans = np.arange(len(censored))
    return (
        np.array([np.interp(scans, scans[~censored], one) for one in kept.T])
        .reshape(-1, len(scans))
        .T
    )


def _basis(columns: Array) -> Array:
    """An orthonormal one, of columns that were at most of length 1."""
    basis, strengths, _ = np.linalg.svd(columns, full_matrices=False)
    return basis[:, strengths > RANK_TOLERANCE]


def rows_of(
    series: Array,
    tr: float,
    step: float,
    nuisance: Array,
    driving: Array,
    limits: tuple[float, float] = (0.0, math.inf),
) -> RunRows:
    """Of series (scans, R), an orthonormal basis of their confounds, and inputs (scans, M).

    Only frequencies within `limits`, in Hz, are used. Steps that touch a censored scan are not.
    """
    standard, censored = standardised(series, nuisance)
    nuisance = _filled(nuisance[~censored], censored)
    lag = scans_in(step, tr)
    times = len(series) - math.ceil(lag)
    used, now = whole_steps(censored, lag), standard[:times]
    # A confound is in the signal at both ends of a step, and neither end may be taken for noise.
    unwanted = [np.full((times, 1), times**-0.5), nuisance[:times], ahead_by(nuisance, lag)]
    parts = np.hstack([now, driving[:times]]), (ahead_by(standard, lag) - now) / step
    columns, targets, basis = (
        fft.dct(one[used], axis=0, norm="ortho") for one in (*parts, np.hstack(unwanted))
    )
    low, high = passed_band(standard, tr)
    hertz = np.arange(len(columns)) / (2 * len(columns) * tr)
    inside = (hertz >= max(low, limits[0])) & (hertz <= min(high, limits[1]))
    basis = _basis(basis[inside])
    columns, targets = (one[inside] - basis @ (basis.T @ one[inside]) for one in (columns, targets))
    return RunRows(columns, targets, basis, inside)


def scans_in(step: float, tr: float) -> float:
    return 1.0 if abs(step / tr - 1) < SAME_STEP else round(step / tr, 6)


def ahead_by(series: Array, lag: float) -> Array:
    """The series `lag` scans later, for as long as they last; between scans, by their cosines."""
    scans, times = len(series), len(series) - math.ceil(lag)
    if lag == round(lag):
        return series[round(lag) :]
    spectra = fft.rfft(np.vstack([series, series[::-1]]), axis=0)
    turn = np.exp(1j * np.pi * lag * np.arange(scans + 1) / scans)
    return fft.irfft(spectra * turn[:, None], axis=0)[:times]


def whole_steps(censored: Mask, lag: float) -> Mask:
    """For each scan that has another `lag` later, whether neither end is censored."""
    last = censored[math.ceil(lag) :]
    return ~(censored[: len(last)] | censored[math.floor(lag) :][: len(last)] | last)


def passed_band(standard: Array, tr: float) -> tuple[float, float]:
    """The lowest and highest frequency, in Hz, that no filter has taken from these series."""
    power = uniform_filter1d(np.square(fft.dct(standard, axis=0)[1:]).sum(axis=1), 3)
    passed = 1 + np.flatnonzero(power >= LEAST_POWER * np.quantile(power, STRONG_QUANTILE))
    width = 1 / (2 * len(standard) * tr)
    return float(passed[0] - 0.5) * width, float(passed[-1] + 1) * width


def likelihood(runs: Sequence[RunRows]) -> BlockGaussian:
    """Of each region's coefficients, which its runs share. Columns of zeros get no information."""
    columns, targets = np.vstack([r.columns for r in runs]), np.vstack([r.targets for r in runs])
    regions, lengths = targets.shape[1], np.linalg.norm(columns, axis=0)
    recorded = np.flatnonzero(lengths[:regions])
    units = np.where(lengths > 0, lengths, 1.0)
    left, strengths, right = np.linalg.svd(columns / units, full_matrices=False)
    rank = np.count_nonzero(strengths > RANK_TOLERANCE * strengths[0])
    left, strengths, right = left[:, :rank], strengths[:rank], right[:rank]

    own, wanted = columns[:, recorded], targets[:, recorded]
    beyond_own = wanted - own * (own * wanted).sum(axis=0) / lengths[recorded] ** 2
    fitted = _fitted_shares(runs, left, strengths, beyond_own)
    residuals = beyond_own - left @ (fitted[:, None] * (left.T @ beyond_own))
    edges = np.cumsum([len(run.columns) for run in runs])[:-1]
    alike = np.split(residuals / np.sqrt(np.square(residuals).mean(axis=0)), edges)
    pieces = list(zip(runs, np.split(left, edges), alike, strict=True))
    spectrum, free = np.hstack([_noise_spectrum(*piece, fitted) for piece in pieces])
    weighted_noise, steady_noise = np.sum([_unsteadiness(*one, fitted) for one in pieces], axis=0)

    # Regions share the spectrum's shape. Each one's level is taken where the regressors are.
    leverage = np.square(left).sum(axis=1)
    level = leverage @ residuals**2 / (leverage @ (spectrum * free))
    weights = np.zeros(regions)
    weights[recorded] = min(1.0, steady_noise / weighted_noise) / level
    root = strengths[:, None] * right * lengths
    weighted = np.linalg.solve((left.T * spectrum) @ left, root)
    matrix = root.T @ weighted
    slope = weights[:, None] * (targets.T @ left @ weighted)
    return BlockGaussian(slope, (matrix + matrix.T)[None] / 2, np.zeros(regions, int), weights)


def _fitted_shares(runs: Sequence[RunRows], left: Array, strengths: Array, targets: Array) -> Array:
    """How much of each direction is fitted by the ridge regression with the highest evidence.

    Least squares would leave no residuals where there are more regions than independent values.
    """
    dof, squares = sum(run.degrees_of_freedom for run in runs), np.square(targets)
    gains = strengths**2 / PENALTIES[:, None]
    shares = gains / (1 + gains)
    misfit = squares.sum(axis=0) - shares @ np.square(left.T @ targets)
    cost = dof * np.log(misfit).mean(axis=1) + np.log1p(gains).sum(axis=1)
    # Rows with little power are fitted by anything, and would pass for proof that noise is small.
    power = uniform_filter1d((squares / squares.sum(axis=0)).sum(axis=1), 5)
    independent = power.sum() ** 2 / (power @ power) * dof / len(power)
    return shares[np.argmin(np.where(shares.sum(axis=1) > MOST_FITTED * independent, np.inf, cost))]


def _noise_spectrum(run: RunRows, left: Array, residuals: Array, fitted: Array) -> Array:
    """The noise's variance in each row, and the share of it that fitting leaves: (2, rows)."""
    free = (1 - np.square(run.nuisance).sum(axis=1) - left**2 @ fitted).clip(1e-6)
    width = max(5, len(free) // BANDS)
    power = uniform_filter1d(np.square(residuals).mean(axis=1), width)
    spectrum = power / uniform_filter1d(free, width)
    return np.array([spectrum.clip(1e-6 * spectrum.max()), free])


def _unsteadiness(
    run: RunRows, left: Array, residuals: Array, fitted: Array
) -> tuple[float, float]:
    """The noise's power weighted by each scan's leverage, and what steady noise would give.

    The first is larger where the noise peaks with the regressors, as when the head moves.
    """
    squares, power = run.in_time(left) ** 2, np.square(run.in_time(residuals)).mean(axis=1)
    free = len(left) / len(run.band) - np.square(run.in_time(run.nuisance)).sum(axis=1)
    free, leverage = (free - squares @ fitted).clip(1e-6), squares.sum(axis=1)
    return float(leverage @ power), float(leverage @ free * power.sum() / free.sum())


def priors(regions: int, input_sd: Array, step: float) -> tuple[Array, Array]:
    """The coefficients' means and variances (R, D), given the SDs (M,) of the driving inputs.

    Over one step, a region is expected to keep from none to all of its signal. The other regions
    together, and each input, may account for as much as the signal's whole variance.
    """
    own = np.eye(regions, regions + len(input_sd), dtype=bool)
    variance = np.concatenate([np.full(regions, 1 / regions), 1 / input_sd**2])
    return -0.5 * own / step, np.where(own, 0.25, variance) / step**2
