"""A finished inversion, and the choice among restarts."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import stdtrit

from hugedcm.core.arrays import Array, Indices, Mask
from hugedcm.core.conventions import INTERVAL
from hugedcm.huge.linear_response import LinearResponse
from hugedcm.huge.posterior import Clusters, Collapsed, Mixture, Posterior, Prior
from hugedcm.models.fmri.model import FmriModel
from hugedcm.subgroups.outliers import is_outlier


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
class Fit:
    model: FmriModel
    participant_ids: tuple[str, ...]
    prior: Prior
    posterior: Posterior
    scheme: str
    restart: Restart
    collapsed: Collapsed | None = None  # Under that scheme.

    @property
    def free_energy(self) -> float:
        assert self.restart.free_energy is not None
        return self.restart.free_energy

    @property
    def assignments(self) -> Array:
        """Each subject's probability of each cluster, (N, K)."""
        return self.posterior.mixture.assignments

    @property
    def labels(self) -> Indices:
        """Each subject's most probable cluster, from 0."""
        return self.assignments.argmax(axis=1)

    @property
    def outlying(self) -> Mask:
        """The subjects who were set aside, and shaped no cluster."""
        if self.collapsed is None:
            return np.zeros(len(self.assignments), dtype=bool)
        return is_outlier(self.collapsed.outliers)

    @property
    def sizes(self) -> Indices:
        """Each cluster's number of members, without those set aside."""
        return np.bincount(self.labels[~self.outlying], minlength=self.restart.clusters)

    @property
    def network_order(self) -> list[int]:
        """Where the network's parameters stand in the posterior's arrays."""
        return [self.prior.parameters.index(name) for name in self.model.network.names]

    @property
    def means(self) -> Array:
        """The subjects' parameters, (N, P), in the order of the network's names."""
        return self.posterior.subjects.mean[:, self.network_order]

    @property
    def sds(self) -> Array:
        variances = np.diagonal(self.posterior.subjects.covariance, axis1=1, axis2=2)
        return np.sqrt(variances[:, self.network_order])

    def by_falling_size(self) -> Self:
        """The fit with its clusters sorted; of equal ones, that with the first subject leads."""
        mixture = self.posterior.mixture
        members = np.eye(len(mixture.weights), dtype=bool)[self.labels]
        order = np.lexsort((members.argmax(axis=0), -self.sizes))
        clusters = mixture.clusters
        parts = clusters.mean, clusters.strength, clusters.dof, clusters.scale
        effects = mixture.effects
        if effects is not None and len(effects.mean) > 1:
            effects = replace(
                effects, mean=effects.mean[order], covariance=effects.covariance[order]
            )
        clusters = Clusters(*(part[order] for part in parts))
        mixture = Mixture(mixture.assignments[:, order], mixture.weights[order], clusters, effects)
        own = self.collapsed
        collapsed = own and replace(own, coefficient_sd=own.coefficient_sd[order])
        return replace(
            self, posterior=replace(self.posterior, mixture=mixture), collapsed=collapsed
        )

    def _reach(self) -> Array:
        """Half the width of the 95% intervals of the cluster means and effects, (K, 1 + M, C).

        The variational factors take the subjects' parameters as known, and are far too narrow
        where the data say little. Under `ascent`, that uncertainty is put back by letting
        the subjects follow their cluster (linear response). The collapsed scheme samples it.
        """
        if self.collapsed:
            return INTERVAL * self.collapsed.coefficient_sd
        clusters, size = self.posterior.mixture.clusters, self.prior.clustered
        following = self.posterior.subjects.covariance[:, :size, :size] * (
            self.scheme != "published"
        )
        variances = LinearResponse(
            self.prior, self.assignments, clusters.precision, following
        ).variances()
        dof = clusters.dof - size + 1  # Of the means' Student distribution.
        return (stdtrit(dof, 0.975) * np.sqrt(clusters.dof / dof))[:, None, None] * np.sqrt(
            variances
        )

    def cluster_intervals(self) -> tuple[Array, Array, Array]:
        """The cluster means (K, C) at average covariates, and the ends of their 95% intervals."""
        mean, reach = self.posterior.mixture.clusters.mean, self._reach()[:, 0]
        return mean, mean - reach, mean + reach

    def effect_intervals(self) -> tuple[Array, Array, Array]:
        """The same for the change per unit of each covariate, (K or 1, M, C)."""
        effects = self.posterior.mixture.effects
        if effects is None:
            raise ValueError("this fit has no covariates")
        scales = np.array([one.scale for one in self.prior.regressors])[:, None]
        mean, reach = effects.mean / scales, self._reach()[: len(effects.mean), 1:] / scales
        return mean, mean - reach, mean + reach
