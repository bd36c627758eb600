"""A finished inversion, and the choice among restarts."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import stdtrit

from hugedcm.dcm.arrays import Array, Indices
from hugedcm.dcm.model import Model
from hugedcm.huge.posterior import Clusters, Mixture, Posterior, Prior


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
    model: Model
    participant_ids: tuple[str, ...]
    prior: Prior
    posterior: Posterior
    scheme: str
    restart: Restart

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
        """The same fit with its clusters sorted; of equal ones, that with the first subject leads."""
        mixture = self.posterior.mixture
        members = np.eye(len(mixture.weights), dtype=bool)[self.labels]
        order = np.lexsort((members.argmax(axis=0), -members.sum(axis=0)))
        clusters = mixture.clusters
        parts = clusters.mean, clusters.strength, clusters.dof, clusters.scale
        mixture = Mixture(
            mixture.assignments[:, order],
            mixture.weights[order],
            Clusters(*(p[order] for p in parts)),
        )
        return replace(self, posterior=replace(self.posterior, mixture=mixture))

    def cluster_mean_covariance(self) -> Array:
        """The scale matrices (K, C, C) of the cluster means' Student distributions.

        The variational factor takes the subjects' parameters as known, and is far too narrow
        where the data say little. Except under the published scheme, that uncertainty is put back
        by letting the subjects follow their cluster's mean (linear response).
        """
        clusters, size = self.posterior.mixture.clusters, self.prior.clustered
        precision = clusters.strength[:, None, None] * clusters.precision
        if self.scheme != "published":
            covariances = self.posterior.subjects.covariance[:, :size, :size]
            blur = np.tensordot(np.square(self.assignments.T), covariances, axes=1)
            precision = precision - clusters.precision @ blur @ clusters.precision
        return np.linalg.inv(precision) * (clusters.dof / (clusters.dof - size + 1))[:, None, None]

    def cluster_intervals(self) -> tuple[Array, Array, Array]:
        """The cluster means (K, C), with the lower and upper ends of their 95% intervals."""
        clusters = self.posterior.mixture.clusters
        scale = np.sqrt(np.diagonal(self.cluster_mean_covariance(), axis1=1, axis2=2))
        reach = stdtrit(clusters.dof - self.prior.clustered + 1, 0.975)[:, None] * scale
        return clusters.mean, clusters.mean - reach, clusters.mean + reach
