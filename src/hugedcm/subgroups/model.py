"""The population model, and the subjects that it is fitted to.

    x_n ~ N(m + d_k + B' z_n + D' t_n, Sigma)

for a subject of cluster k with covariates z_n and unobserved traits t_n. Each term of the mean is
a row of coefficients times a regressor. Parameters are standardised: their expected mean is 0, and
their expected variance within a cluster is 1.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np
from scipy.linalg import lapack
from scipy.special import ndtr

from hugedcm.core.arrays import Array, Indices, Mask, times
from hugedcm.core.inverses import inverses, inverses_and_log_dets

# How many subjects the expected covariance counts for by default. Held more firmly, it turns a
# wider spread into clusters (docs/trust.md).
EXCESS_DOF = 10.0
# The scale s of Sigma's prior is gamma, with this shape and this rate.
SCALE_SHAPE = SCALE_RATE = 2.0
# The variance g of the cluster differences, or of a trait's loadings, is inverse gamma with this
# shape, and with this rate times s. That expects clusters to differ by one or two SDs.
DIFFERENCE_SHAPE = DIFFERENCE_RATE = 1.5
# A skewed trait is log-normal, with one of these SDs of its logarithm.
SKEWS = (0.3, 0.6, 0.9)
TRAIT_SD = math.sqrt(0.5)  # That of the regressor of two equal clusters.


@dataclass(frozen=True)
class GaussianSubjects:
    """Each subject's likelihood exp(slope' x - x' precision x / 2). It may be singular."""

    slope: Array  # (N, P)
    precision: Array  # (N, P, P)
    covariates: Array  # (N, M), centred and scaled

    def __len__(self) -> int:
        return len(self.slope)

    def __getitem__(self, chosen: Mask | Indices) -> Self:
        return type(self)(self.slope[chosen], self.precision[chosen], self.covariates[chosen])

    @cached_property
    def root(self) -> Array:
        """Matrices R with R R' = precision, (N, P, P)."""
        values, vectors = np.linalg.eigh(self.precision)
        return vectors * np.sqrt(values.clip(0))[:, None, :]


def outer(vectors: Array) -> Array:
    """Each of a stack of vectors times its own transpose."""
    return vectors[..., :, None] * vectors[..., None, :]


def inverse_factor(precision: Array) -> tuple[Array, float]:
    """The inverse of a precision's lower Cholesky factor, and that factor's log determinant."""
    factor, failed = lapack.dpotrf(precision, lower=True)
    if failed:
        raise np.linalg.LinAlgError("a precision is not positive definite")
    return lapack.dtrtri(factor, lower=True)[0], float(np.log(factor.diagonal()).sum())


def expected_covariance(scale: Array, dof: Array | float) -> Array:
    """The covariance within a cluster: the mean of inverse Wisharts with scales (..., P, P)."""
    return scale / np.expand_dims(dof - scale.shape[-1] - 1, (-2, -1))


def divide_prior(
    mean: Array, covariance: Array, prior_precision: Array, prior_slope: Array, headroom: float
) -> tuple[Array, Array]:
    """The slopes (N, P) and precisions (N, P, P) of the likelihoods behind Gaussian posteriors.

    A nonlinear model's posterior may leave a slope where its data say nothing. A little curvature
    along the gradient then keeps the likelihood from rising over `headroom` nats above the mean's.
    """
    sd = 1 / np.sqrt(np.diagonal(prior_precision, axis1=-2, axis2=-1))
    scale = outer(sd)
    values, vectors = np.linalg.eigh((inverses(covariance) - prior_precision) * scale)
    values = values.clip(1e-12)  # Rounding, or a fit that stopped early, can leave them negative.
    precision = (vectors * values[:, None]) @ vectors.mT / scale
    gradient = times(prior_precision, mean) - prior_slope
    rise = (times(vectors.mT, gradient * sd) ** 2 / values).sum(axis=1) / 2
    bending = (1 / headroom - 1 / rise.clip(headroom)) / 2
    precision += bending[:, None, None] * outer(gradient)
    return gradient + times(precision, mean), precision


@dataclass(frozen=True)
class Marginal:
    """The subjects' likelihoods for their expected parameters, once their own are integrated out:
    exp(constant + slope' mu - mu' precision mu / 2).
    """

    constant: Array  # (N,)
    slope: Array  # (N, P)
    precision: Array  # (N, P, P)
    covariance: Array  # Of a subject's own parameters, given mu: (N, P, P)

    @classmethod
    def of(cls, subjects: GaussianSubjects, within: Array) -> Self:
        """For the covariance `within` of subjects about their expected parameters."""
        size, inverse = len(within), np.linalg.inv(within)
        covariance, log_dets = inverses_and_log_dets(subjects.precision + inverse)
        alone = times(covariance, subjects.slope)
        constant = np.vecdot(alone, subjects.slope) - log_dets - np.linalg.slogdet(within).logabsdet
        gain = (covariance.reshape(-1, size) @ inverse).reshape(-1, size, size)
        return cls(constant / 2, alone @ inverse, inverse - inverse @ gain, covariance)

    def log_likelihood(self, means: Array) -> Array:
        """At expected parameters of shape (N, J, P); the result is (N, J)."""
        information = self.slope[:, None] - means @ self.precision / 2
        return self.constant[:, None] + np.vecdot(information, means)


@dataclass(frozen=True)
class PopulationPrior:
    mean_precision: Array  # Of m: (P, P)
    dof: float  # Sigma is inverse Wishart, and expected to be s times the identity.
    concentration: float  # Of the clusters' weights.
    effect_variance: Array  # Of the entries of B: (P,)
    shared_effects: bool = True

    @property
    def size(self) -> int:
        return len(self.mean_precision)

    @property
    def excess_dof(self) -> float:
        """How many subjects the expected covariance counts for."""
        return self.dof - self.size - 1


@dataclass(frozen=True)
class Structure:
    """Which terms the mean has. The traits are Gaussian, but for the first if `skew` is given."""

    clusters: int = 1
    traits: int = 0
    skew: float = 0.0

    @property
    def gaussian_traits(self) -> int:
        return self.traits - bool(self.skew)

    def log_prior(self, occupied: int) -> float:
        """The structure's prior, times the number of equal modes of which a fit covers one.

        Each further trait is half as probable, and the first is as often skewed as not.
        """
        modes = math.perm(self.clusters, occupied) * math.factorial(self.gaussian_traits)
        shape = 1 / (2 * len(SKEWS)) if self.skew else 1 / 2 if self.traits else 1
        return math.log(modes * 2**self.gaussian_traits * shape / 2**self.traits)


@cache
def contrasts(clusters: int) -> Array:
    """Helmert's orthonormal contrasts, (K, K - 1), which keep the differences centred."""
    steps = np.arange(1, clusters)
    matrix = np.triu(np.ones((clusters, clusters - 1)))
    matrix[steps, steps - 1] = -steps
    return matrix / np.sqrt(steps * (steps + 1))


@cache
def trait_grid(skew: float) -> tuple[Array, Array]:
    """The values that a skewed trait may take, and their log probabilities."""
    edges = np.linspace(np.exp(-3 * skew) ** 0.5, np.exp(3.2 * skew) ** 0.5, 41) ** 2
    values, weights = (edges[1:] + edges[:-1]) / 2, np.diff(ndtr(np.log(edges) / skew))
    weights /= weights.sum()
    values -= weights @ values
    return TRAIT_SD * values / np.sqrt(weights @ values**2), np.log(weights)


class Design:
    """A structure's regressors: the constant, K - 1 contrasts, the covariates, then the traits.

    A subject is in one of J states: a cluster, with a value of the skewed trait if there is one.
    Gaussian traits are integrated out, and need no states.
    """

    def __init__(self, structure: Structure, prior: PopulationPrior, covariates: Array) -> None:
        self.structure, clusters = structure, structure.clusters
        values, log_weights = trait_grid(structure.skew) if structure.skew else np.zeros((2, 1))
        self.cluster_of = np.repeat(np.arange(clusters), len(values))  # (J,)
        self.log_weights = np.tile(log_weights, clusters)  # Within its cluster: (J,)
        self.membership = np.eye(clusters)[self.cluster_of]  # (J, K)

        count, states = len(covariates), len(self.cluster_of)
        owner = np.ones((states, 1)) if prior.shared_effects else self.membership
        effects = (owner[:, :, None] * covariates[:, None, None, :]).reshape(count, states, -1)
        columns = [np.ones((states, 1)), contrasts(clusters)[self.cluster_of], effects]
        columns += [np.tile(values, clusters)[:, None]] * bool(structure.skew)
        self.known = np.concatenate(  # All but the Gaussian traits: (N, J, A less those)
            [np.broadcast_to(one, (count, states, one.shape[-1])) for one in columns], axis=2
        )

        self.differences = slice(1, clusters)
        self.effects = slice(clusters, clusters + effects.shape[2])
        self.traits = slice(self.effects.stop, self.effects.stop + structure.traits)
        self.size = self.traits.stop
        # The rows that share a learnt variance: the differences, and each trait.
        groups = [range(1, clusters)] * (clusters > 1)
        groups += [range(row, row + 1) for row in range(self.traits.start, self.size)]
        self.groups = np.array([np.isin(range(self.size), own) for own in groups], dtype=float)
        self.groups = self.groups.reshape(len(groups), self.size)  # (G, A)

        fixed = np.zeros((self.size, prior.size))
        fixed[self.effects] = 1 / prior.effect_variance
        self._fixed_precision = np.diag(fixed.ravel())
        self._fixed_precision[: prior.size, : prior.size] = prior.mean_precision
        self.fixed_log_det = float(
            np.linalg.slogdet(prior.mean_precision).logabsdet + np.log(fixed[self.effects]).sum()
        )

    def prior_precision(self, group_precision: Array) -> Array:
        """Of the flat coefficients, (A P, A P), given 1 / g for each group of rows."""
        size = len(self._fixed_precision) // self.size
        return self._fixed_precision + np.diag(np.repeat(group_precision @ self.groups, size))
