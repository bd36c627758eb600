"""Random draws that the samplers share, and the matrix factors that they rest on."""

import numpy as np

from hugedcm.core.arrays import Array, Indices
from hugedcm.core.compilation import kernel
from hugedcm.core.inverses import inverses


def factorise(precision: Array) -> tuple[Array, Array]:
    """For precisions (..., D, D), the matrices that whiten and that colour a deviation.

    `whiten` is upper triangular, whiten' whiten is the precision, and `colour` is its inverse.
    """
    stack = np.ascontiguousarray(precision).reshape(-1, *precision.shape[-2:])
    whiten, colour = np.zeros(stack.shape), np.zeros(stack.shape)
    _cholesky_and_inverse(stack, whiten, colour)
    return whiten.reshape(precision.shape), colour.reshape(precision.shape)


def compile_factors() -> None:
    """Leave the kernels of `factorise` and `inverses` in the cache."""
    inverses(np.ones((1, 1, 1)))
    factorise(np.eye(1))


def log_det(triangular: Array) -> Array:
    return np.log(triangular.diagonal(axis1=-2, axis2=-1)).sum(axis=-1)


def draw_category(log_weights: Array, random: np.random.Generator) -> Indices:
    """Along the last axis, by the Gumbel trick, which needs no normalising."""
    return (log_weights + random.gumbel(size=log_weights.shape)).argmax(axis=-1)


def draw_wishart(dof: Array, inverse_scale: Array, random: np.random.Generator) -> Array:
    """Bartlett's decomposition."""
    diagonal = np.arange(inverse_scale.shape[-1])
    bartlett = random.standard_normal(inverse_scale.shape) * (diagonal[:, None] > diagonal)
    bartlett[..., diagonal, diagonal] = np.sqrt(random.chisquare(dof[..., None] - diagonal))
    root = factorise(inverse_scale)[1] @ bartlett
    return root @ root.mT


@kernel
def _cholesky_and_inverse(stack: Array, whiten: Array, colour: Array) -> None:
    """NumPy has no stacked triangular inverse, and its general one would dominate a sweep."""
    count, size, _ = stack.shape
    for n in range(count):
        for i in range(size):
            for j in range(i, size):
                rest = stack[n, i, j]
                for k in range(i):
                    rest -= whiten[n, k, i] * whiten[n, k, j]
                whiten[n, i, j] = np.sqrt(rest) if j == i else rest * colour[n, i, i]
                if j == i:
                    colour[n, i, i] = 1 / whiten[n, i, i]
        for j in range(size):
            for i in range(j):
                rest = 0.0
                for k in range(i, j):
                    rest -= colour[n, i, k] * whiten[n, k, j]
                colour[n, i, j] = rest * colour[n, j, j]
