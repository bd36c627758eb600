"""The conditional densities that the variational fit and the sampler share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.inverses import inverses_and_log_dets
from hugedcm.subgroups.model import (
    DIFFERENCE_RATE,
    DIFFERENCE_SHAPE,
    SCALE_RATE,
    SCALE_SHAPE,
    TRAIT_SD,
    Design,
    Marginal,
    PopulationPrior,
)


@dataclass(frozen=True)
class Regressors:
    """What is believed of each subject's regressors."""

    probabilities: Array  # Of each state: (N, J)
    values: Array  # Expected in each state: (N, J, A)
    trait_covariance: Array  # Of the Gaussian traits, which come last: (N, R, R)

    @cached_property
    def mean(self) -> Array:
        """Shape (N, A)."""
        return (self.probabilities[:, None] @ self.values)[:, 0]

    @cached_property
    def squares(self) -> Array:
        """The expected outer products, (N, A, A)."""
        squares = (self.values.mT * self.probabilities[:, None]) @ self.values
        if traits := self.trait_covariance.shape[1]:
            squares[:, -traits:, -traits:] += self.trait_covariance
        return squares


def coefficient_products(mean: Array, covariance: Array | float = 0.0) -> Array:
    """The expected outer product of each pair of rows of coefficients (A, P), as (A A, P P)."""
    rows, size = mean.shape
    flat = np.outer(mean, mean) + covariance
    return flat.reshape(rows, size, rows, size).transpose(0, 2, 1, 3).reshape(rows**2, size**2)


def update_regressors(
    design: Design, marginal: Marginal, mean: Array, products: Array, log_weights: Array
) -> tuple[Regressors, Array]:
    """Given the coefficients' moments and the clusters' log weights. Also returns each subject's
    log evidence, but for the marginal's constant.
    """
    count, known, values = len(marginal.slope), design.known.shape[2], design.known
    slope = marginal.slope @ mean.T
    curvature = (marginal.precision.reshape(count, -1) @ products.T).reshape(count, len(mean), -1)
    information = slope[:, None, :known] - values @ curvature[:, :known, :known] / 2
    logs = np.vecdot(information, values) + (design.log_weights + log_weights[design.cluster_of])
    covariance: Array = np.zeros((count, 0, 0))
    if traits := design.structure.gaussian_traits:
        covariance, log_dets = inverses_and_log_dets(
            curvature[:, known:, known:] + np.eye(traits) / TRAIT_SD**2
        )
        information = slope[:, None, known:] - values @ curvature[:, :known, known:]
        scores = information @ covariance
        logs += (np.vecdot(information, scores) - log_dets[:, None]) / 2 - traits * np.log(TRAIT_SD)
        values = np.concatenate([values, scores], axis=2)
    highest = logs.max(axis=1)
    weights = np.exp(logs - highest[:, None])
    totals = weights.sum(axis=1)
    return Regressors(weights / totals[:, None], values, covariance), highest + np.log(totals)


def coefficient_likelihood(marginal: Marginal, mean: Array, squares: Array) -> tuple[Array, Array]:
    """The slope (A P,) and precision (A P, A P) of the flat coefficients' log likelihood, given
    the regressors' means (N, A) and outer products (N, A, A).
    """
    (count, rows), size = mean.shape, marginal.slope.shape[1]
    blocks = squares.reshape(count, -1).T @ marginal.precision.reshape(count, -1)
    precision = blocks.reshape(rows, rows, size, size).transpose(0, 2, 1, 3)
    return (mean.T @ marginal.slope).ravel(), precision.reshape(rows * size, -1)


def scale_posterior(
    prior: PopulationPrior, within: Array, group_precision: Array
) -> tuple[float, float]:
    """The shape and rate of the gamma density of s, given Sigma and each 1 / g."""
    shape = SCALE_SHAPE + prior.dof * prior.size / 2 + DIFFERENCE_SHAPE * len(group_precision)
    rate = SCALE_RATE + prior.excess_dof * np.trace(np.linalg.inv(within)) / 2
    return shape, float(rate + DIFFERENCE_RATE * group_precision.sum())
