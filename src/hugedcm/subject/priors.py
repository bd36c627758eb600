"""One subject's prior: any Gaussian on the parameters, and a prior on the noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.model import ModelPriors
from hugedcm.core.noise import NoisePrior
from hugedcm.core.parameters import Parameter

# A parameter with less than this share of its variance to itself is a function of the others.
RANK_TOLERANCE = 1e-10


@dataclass(frozen=True)
class SubjectPrior:
    """The parameters are mean + root z, for standard normal coordinates z.

    The covariance may be singular: a parameter can be fixed, or tied to others.
    """

    mean: Array  # (P,), in the likelihood's order
    covariance: Array  # (P, P)
    noise: NoisePrior

    def __post_init__(self) -> None:
        if self.mean.ndim != 1 or self.covariance.shape != self.mean.shape * 2:
            shapes = f"{self.mean.shape} and {self.covariance.shape}"
            raise ValueError(f"need a prior mean (P,) and covariance (P, P), got {shapes}")
        if not (np.isfinite(self.mean).all() and np.isfinite(self.covariance).all()):
            raise ValueError("the prior's mean and covariance must be finite")
        variance = np.abs(self.covariance.diagonal())
        misfit = np.abs(self.root @ self.root.T - self.covariance)
        if (misfit > np.sqrt(RANK_TOLERANCE * np.outer(variance, variance))).any():
            raise ValueError("the prior's covariance must be symmetric and positive semi-definite")
        if not self.rank:
            raise ValueError("the prior fixes every parameter; at least one needs a variance")

    @cached_property
    def _cholesky(self) -> Array:
        """With a zero column for each parameter that the earlier ones determine."""
        factor = np.zeros(self.covariance.shape)
        for j, variance in enumerate(self.covariance.diagonal()):
            left = self.covariance[j:, j] - factor[j:] @ factor[j]
            if left[0] > RANK_TOLERANCE * abs(variance):
                factor[j:, j] = left / math.sqrt(left[0])
        return factor

    @cached_property
    def root(self) -> Array:
        """Shape (P, rank)."""
        return self._cholesky[:, self._cholesky.diagonal() > 0]

    @property
    def rank(self) -> int:
        return self.root.shape[1]

    @cached_property
    def log_normaliser(self) -> float:
        """Of the density over the free parameters, in which tied ones count once."""
        spreads = self._cholesky.diagonal()
        return float(np.log(math.sqrt(2 * math.pi) * spreads[spreads > 0]).sum())

    def parameters(self, coordinates: Array) -> Array:
        """From (n, rank) to (n, P)."""
        # Row by row, so that the rounding of one does not depend on how many there are.
        return self.mean + (self.root @ coordinates[:, :, None])[:, :, 0]

    def coordinates(self, parameters: Array) -> Array:
        """From (n, P) to (n, rank), reading the free parameters only."""
        free = self._cholesky.diagonal() > 0
        return np.linalg.solve(self.root[free], (parameters - self.mean)[:, free].T).T


def prior_of_parameters(parameters: Sequence[Parameter], priors: ModelPriors) -> SubjectPrior:
    """Tied parameters are perfectly correlated, and all others independent."""
    ties = np.array([one.tie or one.name for one in parameters])
    sd = np.sqrt(priors.variance)
    covariance = np.outer(sd, sd) * (ties[:, None] == ties)
    np.fill_diagonal(covariance, priors.variance)
    return SubjectPrior(priors.mean, covariance, priors.noise)
