"""The prior of HUGE and the factors of its variational posterior.

Shapes use N subjects, K clusters, R regions, M covariates, P parameters and C clustered
parameters. The clustered parameters come first.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hugedcm.dcm.arrays import Array
from hugedcm.huge.coding import Regressor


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
    noise_shape: float  # a_0
    noise_rate: Array  # b_0: (N, R)
    regressors: tuple[Regressor, ...] = ()  # How the covariates were made.
    covariates: Array | None = None  # z_n: (N, M)
    effect_variance: Array | None = None  # Of each entry of B: (C,)
    shared_effects: bool = True

    @property
    def clustered(self) -> int:
        return len(self.cluster_mean)

    @property
    def mean(self) -> Array:
        return np.concatenate([self.cluster_mean, self.fixed_mean])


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


@dataclass(frozen=True)
class Subjects:
    """A Gaussian for each subject's parameters, and a gamma for each of its noise precisions."""

    mean: Array  # mu_n: (N, P)
    covariance: Array  # Sigma_n: (N, P, P)
    noise_shape: Array  # a_nr: (N, R)
    noise_rate: Array  # b_nr: (N, R)

    @property
    def noise_precision(self) -> Array:
        return self.noise_shape / self.noise_rate


@dataclass(frozen=True)
class Posterior:
    subjects: Subjects
    mixture: Mixture
