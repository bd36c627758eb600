"""One subject's prior: SPM's or any other Gaussian, and SPM's or a weak one on the noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.noise import LogNormalNoise, NoisePrior
from hugedcm.core.parameters import kind_of
from hugedcm.models.fmri.model import Cohort, FmriModel

SPM_NOISE = LogNormalNoise(mean=6.0, variance=1 / 128)
SPM_VARIANCES = {"A": 1 / 64, "B": 1.0, "C": 1.0, "D": 1.0}
HAEMODYNAMIC_VARIANCE = 1 / 256
SELF_DECAY = 0.5  # Hz
# Of the log-precision. A hundred scans outweigh it eight hundred times.
WEAK_NOISE_VARIANCE = 16.0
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


def spm_prior(
    model: FmriModel, parameters: Sequence[str] | None = None, noise: NoisePrior = SPM_NOISE
) -> SubjectPrior:
    """SPM's priors, in the order of `parameters` (by default the network's)."""
    network = model.network
    kinds = np.array([kind_of(name) for name in network.names])
    mean = np.where(kinds == "A", 1 / 128, model.resting_parameters)
    variance = np.array([SPM_VARIANCES.get(kind, HAEMODYNAMIC_VARIANCE) for kind in kinds])
    if not model.log_self:
        # To first order, -0.5 exp(x) is -0.5 - 0.5 x.
        own = np.flatnonzero([one.is_self_connection for one in network.couplings])
        mean[own] = model.resting_parameters[own]
        variance[own] *= SELF_DECAY**2
    covariance = np.diag(variance)
    covariance[np.ix_(kinds == "decay", kinds == "decay")] = HAEMODYNAMIC_VARIANCE
    order = [network.names.index(name) for name in parameters or network.names]
    return SubjectPrior(mean[order], covariance[np.ix_(order, order)], noise)


def weak_noise(cohort: Cohort) -> LogNormalNoise:
    """Centred on each series being all noise, so that it follows the data's units."""
    for subject in cohort.subjects:
        if subject.degrees_of_freedom < 1 or not (subject.sum_of_squares > 0).all():
            raise ValueError(f"{subject.id} has a series with no variance left after confounds")
    variance = np.array([one.sum_of_squares / one.degrees_of_freedom for one in cohort.subjects])
    return LogNormalNoise(-np.log(variance), WEAK_NOISE_VARIANCE)
