"""The array types used throughout, and the product of stacked matrices and vectors."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]


def times(matrices: Array, vectors: Array) -> Array:
    """A stack of matrix-vector products."""
    return (matrices @ vectors[..., None])[..., 0]


def weighted_sums(weights: Array, matrices: Array) -> Array:
    """Sums of the stacked matrices (n, rows, columns), for weights of shape (..., n)."""
    flat = weights @ matrices.reshape(len(matrices), -1)
    return flat.reshape(*weights.shape[:-1], *matrices.shape[1:])
