"""The prior of HUGE and the factors of its variational posterior.

Shapes use N subjects, K clusters, R series, M covariates, P parameters and C clustered
parameters. The clustered parameters come first.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hugedcm.core.arrays import Array, Indices, Mask
from hugedcm.core.covariates import Regressor
from hugedcm.core.noise import GammaNoise
from hugedcm.subgroups.model import expected_covariance
from hugedcm.subgroups.outliers import BACKGROUND_WIDTH


@dataclass(frozen=True)
class Prior:
    parameters: tuple[str, ...]  # The names, in the order of all arrays: (P,)
    concentration: float  # alpha_0
    cluster_mean: Array  # m_0: (C,)
    cluster_strength: float  # tau_0
    cluster_dof: float  # nu_0
    cluster_scale: Array  # S_0: (C, C)
    fixed_mean: Array  # mu_h: (P - C,)
    fixed_variance: Array  # The diagonal of Sigma_h: (P - C,)
    noise_shape: float  # a_0; zero if the likelihood has no noise precision, and then so is b_0
    noise_rate: Array  # b_0: (N, R)
    regressors: tuple[Regressor, ...] = ()  # How the covariates were made.
    covariates: Array | None = None  # z_n: (N, M)
    effect_variance: Array | None = None  # Of each entry of B: (C,) or (M, C)
    shared_effects: bool = True

    @property
    def subjects(self) -> int:
        return len(self.noise_rate)

    @property
    def noise(self) -> GammaNoise | None:
        return GammaNoise(self.noise_shape, self.noise_rate) if self.noise_shape else None

    @property
    def clustered(self) -> int:
        return len(self.cluster_mean)

    @property
    def mean(self) -> Array:
        return np.concatenate([self.cluster_mean, self.fixed_mean])

    @property
    def cluster_covariance(self) -> Array:
        """V_0, the covariance that is expected within a cluster."""
        return expected_covariance(self.cluster_scale, self.cluster_dof)

    @property
    def cluster_variance(self) -> Array:
        return self.cluster_covariance.diagonal()

    @property
    def design(self) -> Array:
        """The covariates (N, M), where M may be 0."""
        return np.zeros((self.subjects, 0)) if self.covariates is None else self.covariates

    @property
    def effect_variances(self) -> Array:
        """Shape (M, C)."""
        if self.covariates is None or self.effect_variance is None:
            return np.zeros((0, self.clustered))
        return np.broadcast_to(self.effect_variance, (self.covariates.shape[1], self.clustered))


@dataclass(frozen=True)
class Clusters:
    """A normal-inverse-Wishart distribution for each cluster's mean and covariance."""

    mean: Array  # m_k: (K, C)
    strength: Array  # tau_k: (K,)
    dof: Array  # nu_k: (K,)
    scale: Array  # S_k: (K, C, C)

    @cached_property
    def precision(self) -> Array:
        """The expected precision of a member about its cluster's mean."""
        return self.dof[:, None, None] * np.linalg.inv(self.scale)

    @property
    def covariance(self) -> Array:
        """The expected covariance within each cluster."""
        return expected_covariance(self.scale, self.dof)

    @cached_property
    def log_det_scale(self) -> Array:
        return np.linalg.slogdet(self.scale).logabsdet


@dataclass(frozen=True)
class Effects:
    """A Gaussian for the covariates' effects B. The first axis has length 1 if they are shared."""

    covariates: Array  # z_n: (N, M)
    mean: Array  # (K, M, C)
    covariance: Array  # (K, M, C, M, C)

    @cached_property
    def offsets(self) -> Array:
        """What the covariates add to each subject's expected parameters, (K, N, C)."""
        return self.covariates @ self.mean


@dataclass(frozen=True)
class Mixture:
    assignments: Array  # q_nk: (N, K)
    weights: Array  # The Dirichlet's alpha_k: (K,)
    clusters: Clusters
    effects: Effects | None = None

    @property
    def centres(self) -> Array:
        """Where each cluster expects each subject, (K, N, C); without covariates (K, 1, C)."""
        centres = self.clusters.mean[:, None, :]
        return centres if self.effects is None else centres + self.effects.offsets

    def take(self, chosen: Indices) -> "Mixture":
        """The chosen clusters, in that order."""
        own, effects = self.clusters, self.effects
        clusters = Clusters(*(one[chosen] for one in (own.mean, own.strength, own.dof, own.scale)))
        if effects is not None and len(effects.mean) > 1:
            effects = Effects(effects.covariates, effects.mean[chosen], effects.covariance[chosen])
        return Mixture(self.assignments[:, chosen], self.weights[chosen], clusters, effects)

    def with_outliers(self, outlying: Mask) -> "Mixture":
        """The subjects' priors: an outlier belongs to a wide copy of its cluster."""
        if not outlying.any():
            return self
        count, shares = len(self.weights), self.assignments * outlying[:, None]
        doubled = self.take(np.tile(np.arange(count), 2))
        doubled.clusters.scale[count:] *= BACKGROUND_WIDTH**2
        return replace(doubled, assignments=np.hstack([self.assignments - shares, shares]))


@dataclass(frozen=True)
class Subjects:
    """A Gaussian for each subject's parameters, and a gamma for each of its noise precisions.

    Without a noise precision, `noise_shape` has no columns and `noise_rate` is half the expected
    deviance.
    """

    mean: Array  # mu_n: (N, P)
    covariance: Array  # Sigma_n: (N, P, P)
    noise_shape: Array  # a_nr: (N, R)
    noise_rate: Array  # b_nr: (N, R)

    @property
    def noise_precision(self) -> Array:
        return expected_precision(self.noise_shape, self.noise_rate)


def expected_precision(shape: Array, rate: Array) -> Array:
    """Of gamma distributions (N, R); one if `shape` has no columns."""
    return shape / rate if shape.shape[1] else np.ones_like(rate)


@dataclass(frozen=True)
class Collapsed:
    """What the collapsed scheme knows beyond the factors of the others."""

    outliers: Array  # Each subject's probability of being one: (N,)
    coefficient_sd: Array  # Of each cluster's mean, and of its effects: (K, 1 + M, C)
    differences: Array  # That each parameter differs between the clusters: (C,)
    scale: float  # s, by which the expected covariance was multiplied
    slope: Array  # Of the subjects' linearised log likelihoods: (N, C)
    precision: Array  # (N, C, C)
    constants: Array  # (N,)
    outlier_evidence: float  # The outliers' part of F, which is the same for every K
    shortfall: float = 0.0  # What one cluster gained from this fit's subjects, and F was docked


@dataclass(frozen=True)
class Posterior:
    subjects: Subjects
    mixture: Mixture
