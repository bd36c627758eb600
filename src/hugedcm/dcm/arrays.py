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
