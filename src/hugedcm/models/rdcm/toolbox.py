"""The regression and priors of TAPAS rDCM 1.5, with its filter, for `preset: toolbox`.

Shapes use R regions and D columns: the regions, then for a task the inputs and a constant.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import fft

from hugedcm.core.arrays import Array, Indices, Mask
from hugedcm.models.rdcm.haemodynamics import STEPS_PER_SCAN, circular_convolution, impulse_response

LEAST_AMPLITUDE = 1e-4  # Of the response and the inputs, at a frequency that is informative.
FLAT_VARIANCE = 1e8  # Of the constant, in ridge fits.


@dataclass(frozen=True)
class ToolboxRegression:
    """Sums over frequencies of one subject's regressors X and targets Y.

    Regions that keep the same frequencies share a Gram matrix.
    """

    grams: Array  # Re X^H X: (G, D, D)
    gram_of: Indices  # Each region's: (R,)
    cross: Array  # Re X^H Y: (R, D)
    squares: Array  # Y^H Y: (R,)
    rows: Array  # (R,)

    @classmethod
    def pooled(cls, runs: Sequence[Self]) -> Self:
        """The regression on the rows of all these runs."""
        choices = np.column_stack([run.gram_of for run in runs])
        distinct, gram_of = np.unique(choices, axis=0, return_inverse=True)
        return cls(
            np.sum([run.grams[own] for run, own in zip(runs, distinct.T, strict=True)], axis=0),
            gram_of,
            np.sum([run.cross for run in runs], axis=0),
            np.sum([run.squares for run in runs], axis=0),
            np.sum([run.rows for run in runs], axis=0),
        )


@dataclass(frozen=True)
class ToolboxEstimate:
    """A posterior of each region's coefficients and noise. Absent coefficients are zero."""

    mean: Array  # Of a sparse fit: given that the connection exists. (R, D)
    variance: Array  # (R, D)
    inclusion: Array  # The probability that each connection exists: (R, D)
    noise_shape: Array  # (R,)
    noise_rate: Array  # (R,)
    free_energy: Array  # (R,)
    rounds: Indices  # (R,)


def regression(
    series: Array,
    tr: float,
    inputs: Array | None = None,
    filter_strength: float = 1.0,
    simulated: bool = False,
) -> ToolboxRegression:
    """Of series (scans, R) and inputs (steps, M), with a whole number of steps in a scan.

    `simulated` is the toolbox's mode for its own simulations, which scales the inputs otherwise.
    """
    scans = len(series)
    steps = STEPS_PER_SCAN if inputs is None else len(inputs) // scans
    response = impulse_response(steps * scans, tr / steps)
    spectra = fft.rfft(series, axis=0)
    driving = np.zeros((len(spectra), 0))
    if inputs is not None:
        convolved = circular_convolution(inputs, tr, steps)
        driving = fft.rfft(np.column_stack([convolved, np.ones(scans)]), axis=0)

    # A frequency stands for its mirror image too, which the toolbox counts as another observation.
    frequencies = np.arange(len(spectra))
    copies = np.where(2 * frequencies % scans == 0, 1.0, 2.0)
    highest = np.full(series.shape[1], frequencies[-1])
    if filter_strength:
        informative = np.abs(fft.rfft(response[::steps])) > LEAST_AMPLITUDE
        if inputs is not None:
            informative &= np.abs(driving).sum(axis=1) > LEAST_AMPLITUDE
        width = 16 if inputs is not None else max(16, 12 + 4 * filter_strength)
        kept = _above_noise(spectra, copies, informative, filter_strength)
        kept &= (informative & (frequencies <= math.floor(7 * scans / width + 0.5)))[:, None]
        kept[0] = True
        highest = (kept * frequencies[:, None]).max(axis=0)
        used = slice(highest.max() + 1)
        spectra, driving = spectra[used] * kept[used], driving[used]
        frequencies, copies = frequencies[used], copies[used]

    columns = np.hstack([spectra, driving / (steps if simulated else 1)])
    targets = spectra * ((np.exp(2j * np.pi * frequencies / scans) - 1) / tr)[:, None]
    weights = copies[:, None] * (frequencies[:, None] <= highest)
    limits, gram_of = np.unique(highest, return_inverse=True)
    rooted = columns * np.sqrt(copies)[:, None]
    bands = np.split(rooted, limits + 1)[:-1]
    grams = np.cumsum([band.real.T @ band.real + band.imag.T @ band.imag for band in bands], axis=0)

    shared = slice(limits[0] + 1)
    is_empty = ~columns[shared].any(axis=1)
    excess = max(0.0, copies[shared] @ np.where(is_empty, 1, -1))
    return ToolboxRegression(
        grams,
        gram_of,
        ((weights * targets).T @ columns.conj()).real,
        (weights * np.abs(targets) ** 2).sum(axis=0),
        weights.sum(axis=0) - excess,
    )


def _above_noise(spectra: Array, copies: Array, informative: Mask, strength: float) -> Mask:
    """Where either part exceeds so many of its SDs over the uninformative frequencies."""
    noise, counts = spectra[~informative], copies[~informative]
    real_sd = imaginary_sd = np.zeros(spectra.shape[1])
    if (total := counts.sum()) > 1:
        centred = noise.real - counts @ noise.real / total
        real_sd = np.sqrt(counts @ centred**2 / (total - 1))
        # Mirror images cancel in the mean of the imaginary parts.
        imaginary_sd = np.sqrt(counts @ noise.imag**2 / (total - 1))
    return (np.abs(spectra.real) > strength * real_sd) | (
        np.abs(spectra.imag) > strength * imaginary_sd
    )


def priors(regions: int, columns: int) -> tuple[Array, Array]:
    """The means and variances (R, columns) of the coefficients of the regions and inputs."""
    own = np.eye(regions, columns, dtype=bool)
    variance = np.where(np.arange(columns) < regions, 8 / regions, 1.0)
    return -0.5 * own, np.where(own, 1 / (8 * regions), variance)
