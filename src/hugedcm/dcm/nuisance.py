"""What is projected out of a run's data, prediction and Jacobian alike."""

import numpy as np

from hugedcm.dcm.arrays import Array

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
