"""Subjects with thousands of parameters, whose Gaussian likelihoods are block diagonal.

The parameters lie in a table of B blocks by D columns, of which some are present. No matrix over
more than one block is ever formed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from hugedcm.core.arrays import Array, Indices, Mask, times
from hugedcm.core.inverses import inverses_and_log_dets


@dataclass(frozen=True)
class BlockGaussian:
    """One subject's exp(slope' x - x' precision x / 2) for each block's parameters x.

    Block b has the precision `weights[b] * matrices[matrix_of[b]]`, so blocks can share a matrix.
    """

    slope: Array  # (B, D)
    matrices: Array  # (G, D, D)
    matrix_of: Indices  # (B,)
    weights: Array  # (B,)

    def precision(self, block: int, columns: Indices) -> Array:
        matrix = self.matrices[self.matrix_of[block]]
        own = matrix if len(columns) == len(matrix) else matrix[columns[:, None], columns]
        return self.weights[block] * own


@dataclass(frozen=True)
class BlockPrior:
    """Independent Gaussians, and what else is known of the parameters. All have shape (B, D).

    Flat parameters are the `present` ones, block by block.
    """

    present: Mask
    mean: Array
    variance: Array
    kinds: Indices  # Parameters of a kind are expected to vary alike between subjects.

    def columns(self, block: int) -> Indices:
        return np.flatnonzero(self.present[block])

    @property
    def blocks(self) -> Indices:
        """Those that have parameters."""
        return np.flatnonzero(self.present.any(axis=1))


@dataclass(frozen=True)
class BlockMarginal:
    """One block's likelihoods of the subjects' expected parameters, once their own are integrated
    out: exp(constant + slope' mu - mu' precision mu / 2).
    """

    constant: Array  # (N,)
    slope: Array  # (N, d)
    precision: Array  # (N, d, d)
    within: Array  # The variances of subjects about mu: (d,)
    log_dets: Array  # Of the precision of a subject's own parameters, given mu: (N,)

    def scores(self, expected: Array) -> Array:
        """The gradients (N, d) at expected parameters (N, d). Their covariance is `precision`."""
        return self.slope - times(self.precision, expected)

    def log_likelihood(self, expected: Array) -> Array:
        """At expected parameters (N, d)."""
        return self.constant + np.vecdot(self.slope + self.scores(expected), expected) / 2

    def posteriors(self, expected: Array) -> tuple[Array, Array]:
        """The means and variances (N, d) of the subjects' own parameters."""
        narrowing = self.within**2 * self.precision.diagonal(axis1=1, axis2=2)
        return expected + self.within * self.scores(expected), self.within - narrowing

    def normal_equations(self, design: Array) -> tuple[Array, Array]:
        """The slope (A d,) and precision (A d, A d) of coefficients for a design (N, A)."""
        (count, rows), size = design.shape, len(self.within)
        pairs = (design[:, :, None] * design[:, None, :]).reshape(count, -1)
        summed = (pairs.T @ self.precision.reshape(count, -1)).reshape(rows, rows, size, size)
        return (design.T @ self.slope).ravel(), summed.swapaxes(1, 2).reshape(rows * size, -1)

    def variance_derivatives(self, scores: Array, design: Array) -> tuple[Array, Array]:
        """The gradient and expected curvature of the log likelihood in the variances within.

        The coefficients have used up some of the subjects.
        """
        left, precision = 1 - design.shape[1] / len(design), self.precision
        gradient = np.square(scores).sum(axis=0) - left * np.einsum("nii->i", precision)
        return gradient / 2, left * np.einsum("nij,nij->ij", precision, precision) / 2


@dataclass(frozen=True)
class BlockSubjects:
    likelihoods: Sequence[BlockGaussian]
    prior: BlockPrior

    variance_shape: ClassVar[tuple[int, ...]] = ()  # Of each parameter's variances `within`.

    def __len__(self) -> int:
        return len(self.likelihoods)

    def __getitem__(self, chosen: Mask | Indices) -> Self:
        return replace(
            self, likelihoods=[self.likelihoods[n] for n in np.arange(len(self))[chosen]]
        )

    def marginal(self, block: int, within: Array) -> BlockMarginal:
        """For the variances `within` (d,) of subjects about their expected parameters."""
        columns = self.prior.columns(block)
        slope = np.array([one.slope[block, columns] for one in self.likelihoods])
        total, along = np.empty((len(self), len(columns), len(columns))), np.arange(len(columns))
        for own, one in zip(total, self.likelihoods, strict=True):
            own[:] = one.precision(block, columns)
        total[:, along, along] += 1 / within
        precision, log_dets = inverses_and_log_dets(total)
        alone = times(precision, slope)
        precision *= -1 / np.outer(within, within)
        precision[:, along, along] += 1 / within
        constant = (np.vecdot(alone, slope) - log_dets - np.log(within).sum()) / 2
        return BlockMarginal(constant, alone / within, precision, within, log_dets)
