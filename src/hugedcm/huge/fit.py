"""A finished inversion, and the choice among restarts."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import stdtrit

from hugedcm.core.arrays import Array, Indices, Mask
from hugedcm.core.conventions import INTERVAL
from hugedcm.core.covariates import Regressor
from hugedcm.core.model import SubjectModel
from hugedcm.huge.linear_response import LinearResponse
from hugedcm.huge.linearisation import expectations, linearise
from hugedcm.huge.posterior import Collapsed, Posterior, Prior
from hugedcm.subgroups.finding import falling_size_order
from hugedcm.subgroups.model import GaussianSubjects
from hugedcm.subgroups.outliers import is_outlier
from hugedcm.subgroups.scaling import Expectations
from hugedcm.subgroups.summary import difference_probabilities
from hugedcm.subgroups.verdict import Candidate

Intervals = tuple[Array, Array, Array]  # The means, and the ends of their 95% intervals.


@dataclass(frozen=True)
class Restart:
    """How one inversion went. A failed one has no free energy."""

    clusters: int
    number: int
    free_energy: float | None
    iterations: int
    converged: bool
    failure: str | None = None


def best_restart(restarts: Iterable[Restart]) -> Restart | None:
    """The highest F among the converged, or else among those that did not fail; first in a tie."""
    usable = [one for one in restarts if one.free_energy is not None]
    return max(usable, key=lambda one: (one.converged, one.free_energy, -one.number), default=None)


@dataclass(frozen=True)
class Fit(ABC):
    """The clusters of N subjects for one K, numbered by falling size.

    Of the model's P parameters, C shape the clusters. There may be M covariates.

    Attributes
    ----------
    model : SubjectModel
        Its `names` are those of the parameters.
    participant_ids : tuple of str
        The order of all rows.
    restart : Restart
        How the inversion went. Check `restart.converged`.
    free_energy : float
    assignments : array (N, K)
        Each subject's probability of each cluster.
    means, sds : arrays (N, P)
        The subjects' parameters under their clusters.
    """

    model: SubjectModel
    participant_ids: tuple[str, ...]
    scheme: str
    restart: Restart

    @property
    @abstractmethod
    def assignments(self) -> Array: ...

    @property
    @abstractmethod
    def means(self) -> Array: ...

    @property
    @abstractmethod
    def sds(self) -> Array: ...

    @property
    @abstractmethod
    def clustered(self) -> tuple[str, ...]:
        """The names of the C parameters that shape the clusters."""

    @property
    @abstractmethod
    def regressors(self) -> tuple[Regressor, ...]:
        """How the M covariates were made."""

    @property
    @abstractmethod
    def coefficients(self) -> Array:
        """Each cluster's mean and the covariates' effects in it, (K, 1 + M, C)."""

    @property
    @abstractmethod
    def coefficient_reach(self) -> Array:
        """Half the width of the 95% intervals of the `coefficients`."""

    @property
    @abstractmethod
    def within(self) -> Array:
        """The covariance of each cluster's members, (K, C, C); of a model in blocks, (K, C)."""

    @property
    @abstractmethod
    def differences(self) -> Array:
        """The probability that each clustered parameter differs between the clusters, (C,)."""

    @property
    @abstractmethod
    def outliers(self) -> Array | None:
        """Each subject's probability of being an outlier, if the scheme looks for any."""

    @property
    @abstractmethod
    def gaussians(self) -> GaussianSubjects:
        """The subjects' likelihoods of the clustered parameters, as Gaussians about the fit."""

    @property
    @abstractmethod
    def expected(self) -> Expectations:
        """The prior of the population."""

    @property
    def covariates(self) -> Array:
        """The M regressors (N, M), and after them any that the model adjusts for."""
        return self.gaussians.covariates

    @property
    def within_variances(self) -> Array:
        """The diagonals of `within`, (K, C)."""
        return self.within if self.within.ndim == 2 else self.within.diagonal(axis1=1, axis2=2)

    @property
    def fitted(self) -> Array:
        """The parameters (N, P) at which the subjects' data are compared with the model."""
        return self.means

    @property
    def shortfall(self) -> float:
        """What was taken off F, because one cluster gained as much from this fit's subjects."""
        return 0.0

    @property
    def free_energy(self) -> float:
        assert self.restart.free_energy is not None
        return self.restart.free_energy

    @property
    def labels(self) -> Indices:
        """Each subject's most probable cluster, from 0."""
        return self.assignments.argmax(axis=1)

    @property
    def outlying(self) -> Mask:
        """The subjects who were set aside, and shaped no cluster."""
        return is_outlier(np.zeros(len(self.labels)) if self.outliers is None else self.outliers)

    @property
    def sizes(self) -> Indices:
        """Each cluster's number of members, without those set aside."""
        return np.bincount(self.labels[~self.outlying], minlength=self.restart.clusters)

    @property
    def weights(self) -> Array:
        """The Dirichlet posterior over the clusters' shares, (K,)."""
        return self.expected.concentration + self.assignments[~self.outlying].sum(axis=0)

    @property
    def clustered_positions(self) -> Indices:
        """Where the clustered parameters stand among the model's."""
        return np.flatnonzero(np.isin(self.model.names, self.clustered))

    @property
    def candidate(self) -> Candidate:
        """What the verdict needs to know of this fit."""
        restart, sizes = self.restart, tuple(int(size) for size in self.sizes if size)
        return Candidate(
            restart.clusters, self.free_energy, sizes, restart.converged, self.shortfall
        )

    def cluster_intervals(self) -> Intervals:
        """The cluster means (K, C) at average covariates, and the ends of their 95% intervals."""
        mean, reach = self.coefficients[:, 0], self.coefficient_reach[:, 0]
        return mean, mean - reach, mean + reach

    def effect_intervals(self) -> Intervals:
        """The change per unit of each covariate with its 95% interval, (K or 1, M, C)."""
        if not self.regressors:
            raise ValueError("this fit has no covariates")
        scales = np.array([one.scale for one in self.regressors])[:, None]
        owners = slice(1 if self.expected.shared_effects else None)
        mean = self.coefficients[owners, 1:] / scales
        reach = self.coefficient_reach[owners, 1:] / scales
        return mean, mean - reach, mean + reach


@dataclass(frozen=True)
class JointFit(Fit):
    """Subjects and clusters that were inverted together."""

    prior: Prior
    posterior: Posterior
    collapsed: Collapsed | None = None  # Under that scheme.

    @property
    def assignments(self) -> Array:
        return self.posterior.mixture.assignments

    @property
    def model_order(self) -> list[int]:
        """Where the model's parameters stand in the posterior's arrays."""
        return [self.prior.parameters.index(name) for name in self.model.names]

    @property
    def means(self) -> Array:
        return self.posterior.subjects.mean[:, self.model_order]

    @property
    def sds(self) -> Array:
        variances = np.diagonal(self.posterior.subjects.covariance, axis1=1, axis2=2)
        return np.sqrt(variances[:, self.model_order])

    @property
    def clustered(self) -> tuple[str, ...]:
        return self.prior.parameters[: self.prior.clustered]

    @property
    def regressors(self) -> tuple[Regressor, ...]:
        return self.prior.regressors

    @property
    def coefficients(self) -> Array:
        mixture = self.posterior.mixture
        means = mixture.clusters.mean[:, None]
        if mixture.effects is None:
            return means
        shape = len(means), *mixture.effects.mean.shape[1:]  # Shared ones stand in every cluster.
        return np.hstack([means, np.broadcast_to(mixture.effects.mean, shape)])

    @property
    def coefficient_reach(self) -> Array:
        # The variational factors take the subjects' parameters as known, and are far too narrow
        # where the data say little. Under `ascent`, that uncertainty is put back by letting the
        # subjects follow their cluster. The collapsed scheme samples it.
        if self.collapsed:
            return INTERVAL * self.collapsed.coefficient_sd
        clusters, size = self.posterior.mixture.clusters, self.prior.clustered
        follows = self.scheme != "published"
        following = self.posterior.subjects.covariance[:, :size, :size] * follows
        response = LinearResponse(self.prior, self.assignments, clusters.precision, following)
        dof = clusters.dof - size + 1  # Of the means' Student distribution.
        widths = stdtrit(dof, 0.975) * np.sqrt(clusters.dof / dof)
        return widths[:, None, None] * np.sqrt(response.variances())

    @property
    def within(self) -> Array:
        return self.posterior.mixture.clusters.covariance

    @property
    def differences(self) -> Array:
        if self.collapsed:
            return self.collapsed.differences
        return difference_probabilities(self.gaussians, self.expected, self.assignments)

    @property
    def outliers(self) -> Array | None:
        return self.collapsed.outliers if self.collapsed else None

    @property
    def gaussians(self) -> GaussianSubjects:
        own = self.posterior
        if self.collapsed:
            slope, precision = self.collapsed.slope, self.collapsed.precision
        else:
            slope, precision, _ = linearise(self.prior, own.subjects, own.mixture)
        return GaussianSubjects(slope, precision, self.prior.design)

    @property
    def expected(self) -> Expectations:
        return expectations(self.prior)

    @property
    def shortfall(self) -> float:
        return self.collapsed.shortfall if self.collapsed else 0.0

    def by_falling_size(self) -> Self:
        order, own = falling_size_order(self.assignments, ~self.outlying), self.collapsed
        posterior = replace(self.posterior, mixture=self.posterior.mixture.take(order))
        collapsed = own and replace(own, coefficient_sd=own.coefficient_sd[order])
        return replace(self, posterior=posterior, collapsed=collapsed)
