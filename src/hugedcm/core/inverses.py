"""Inverses of many small covariances at once, a matrix in each lane.

LAPACK spends most of its time on such a matrix in getting started.
"""

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.compilation import kernel
from hugedcm.core.lanes import lane_space, load, store


@kernel
def _sweep(given: Array, inverses: Array, pivots: Array, matrix: Array, column: Array) -> None:
    """Sweeping out every variable in turn leaves minus the inverse, here in the lower half."""
    size, lanes = column.shape
    for first in range(0, len(given), lanes):
        for lane in range(lanes):
            own = min(first + lane, len(given) - 1)
            for i in range(size):
                for j in range(i + 1):
                    matrix[i, j, lane] = given[own, i, j]
        for k in range(size):
            for i in range(size):
                store(column, (i,), load(matrix, (max(i, k), min(i, k))))
            for lane in range(min(lanes, len(given) - first)):
                pivots[first + lane, k] = column[k, lane]
            per_pivot = 1.0 / load(column, (k,))
            for i in range(size):
                share = load(column, (i,)) * per_pivot
                for j in range(i + 1):
                    store(matrix, (i, j), load(matrix, (i, j)) - share * load(column, (j,)))
            for i in range(size):
                store(matrix, (max(i, k), min(i, k)), load(column, (i,)) * per_pivot)
            store(matrix, (k, k), 0.0 - per_pivot)
        for lane in range(min(lanes, len(given) - first)):
            sign = -1.0
            for k in range(size):
                if not 0 < pivots[first + lane, k] < np.inf:
                    sign = pivots[first + lane, k] = np.nan
            for i in range(size):
                for j in range(i + 1):
                    entry = sign * matrix[i, j, lane]
                    inverses[first + lane, i, j] = inverses[first + lane, j, i] = entry


def _inverses_and_pivots(matrices: Array) -> tuple[Array, Array]:
    count, size = matrices.shape[:2]
    inverted, pivots = np.empty((count, size, size)), np.empty((count, size))
    working = lane_space("float64", size + 1, size)
    _sweep(np.ascontiguousarray(matrices, float), inverted, pivots, working[:size], working[size])
    return inverted, pivots


def inverses_and_log_dets(matrices: Array) -> tuple[Array, Array]:
    """Of symmetric matrices (n, size, size). The log determinants are the matrices' own.

    Both results are NaN for a matrix that is not positive definite.
    """
    inverted, pivots = _inverses_and_pivots(matrices)
    return inverted, np.log(pivots).sum(axis=1)


def inverses(matrices: Array) -> Array:
    return _inverses_and_pivots(matrices)[0]
