"""What is projected out of a run's data, prediction and Jacobian alike."""

import numpy as np

from hugedcm.core.arrays import Array

# Tables keep about seven digits, so columns that agree to six are the same column.
RANK_TOLERANCE = 1e-6


def polynomials(scans: int, count: int) -> Array:
    """The mean, a linear drift and so on: the first `count` Legendre polynomials over the run."""
    return np.polynomial.legendre.legvander(np.linspace(-1, 1, scans), count)[:, :count]


def cosines(scans: int, tr: float, cutoff: float) -> Array:
    """The discrete cosines whose periods are at least `cutoff` seconds, without the constant."""
    orders = np.arange(1, min(int(2 * scans * tr / cutoff), scans - 1) + 1)
    return np.cos(np.pi * np.outer(np.arange(scans) + 0.5, orders) / scans)


def orthonormal_basis(columns: Array) -> Array:
    """A basis of the columns' span, whatever their units."""
    lengths = np.linalg.norm(columns, axis=0)
    unit = columns[:, lengths > 0] / lengths[lengths > 0]
    if not unit.size:
        return unit
    basis, strengths, _ = np.linalg.svd(unit, full_matrices=False)
    return np.ascontiguousarray(basis[:, strengths > RANK_TOLERANCE])


def nuisance_basis(confounds: Array, tr: float, detrend: str, high_pass: float | None) -> Array:
    """Of confounds (scans, columns), with the drifts that `data.detrend` and `high_pass` name."""
    columns = [polynomials(len(confounds), ("none", "mean", "linear").index(detrend))]
    if high_pass:
        columns.append(cosines(len(confounds), tr, high_pass))
    return orthonormal_basis(np.hstack([*columns, confounds]))


def whitening_taps(scans: int, autocorrelation: Array | None) -> tuple[Array, Array]:
    """now y_t - before y_(t-1) is white if y is AR(1). Both are (regions or 1, scans, 1)."""
    rho = np.zeros(1) if autocorrelation is None else autocorrelation
    now, before = np.ones((len(rho), scans, 1)), np.zeros((len(rho), scans, 1))
    now[:, 0, 0], before[:, 1:, 0] = np.sqrt(1 - rho**2), rho[:, None]
    return now, before


def whiten(columns: Array, autocorrelation: Array | None) -> Array:
    """Columns (scans, count) as whitened for each region: (regions or 1, scans, count)."""
    now, before = whitening_taps(len(columns), autocorrelation)
    return now * columns - before * np.roll(columns, 1, axis=0)
