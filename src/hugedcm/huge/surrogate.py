"""A linear stand-in for the subjects' DCMs, on which partitions are compared in milliseconds.

Eq. 18 judges a subject's label with its parameters held where its present cluster has pulled
them, so labels hardly ever change. Here the parameters move with the label.
"""

from dataclasses import dataclass

import numpy as np

from hugedcm.dcm.arrays import Array, Indices, times
from hugedcm.huge import updates
from hugedcm.huge.free_energy import empty_cluster_cost, mixture_terms
from hugedcm.huge.locations import Locations
from hugedcm.huge.posterior import Mixture, Prior
from hugedcm.huge.state import State

MOST_SWEEPS = 30
SETTLED_GAIN = 0.05


@dataclass(frozen=True)
class Proposal:
    """A partition with the surrogate's best fit to it. It has no empty cluster."""

    labels: Indices
    mixture: Mixture
    means: Array  # (N, C)
    score: float  # F for `slots` clusters, up to a constant


def canonical(labels: Indices) -> Indices:
    """Renumber clusters by their first members, so that equal partitions look equal."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return first.argsort().argsort()[inverse]


class Surrogate:
    """Each subject's data as exp(pull' x - x' precision x / 2), about a converged state.

    x is the clustered parameters; the others are integrated out.
    """

    def __init__(self, prior: Prior, state: State, slots: int) -> None:
        self._prior, self._slots, self._origin = prior, slots, state.subjects.mean
        size, mixture, subjects = prior.clustered, state.mixture, state.subjects
        data = updates.data_precision(state.statistics, subjects.noise_precision)
        others = data[:, size:, size:] + np.diag(1 / prior.fixed_variance)
        self._following = -np.linalg.solve(others, data[:, size:, :size])
        self._precision = data[:, :size, :size] + data[:, :size, size:] @ self._following
        # At convergence the data's gradient balances the cluster's, so it needs no adjoint pass.
        held, pull = updates.empirical_prior(prior, mixture)
        total = self._precision + held[:, :size, :size]
        self._pull = times(total, subjects.mean[:, :size]) - pull[:, :size]
        self._covariances = subjects.covariance[:, :size, :size]

    def full_means(self, proposal: Proposal) -> Array:
        shift = proposal.means - self._origin[:, : self._prior.clustered]
        return self._origin + np.concatenate([shift, times(self._following, shift)], axis=1)

    def fit(self, labels: Indices, sweeps: int = MOST_SWEEPS, reassign: bool = True) -> Proposal:
        """Fit clusters to the labels, moving subjects to their best cluster if asked."""
        means, covariances, score = self._origin, self._covariances, -np.inf
        labels = canonical(labels)
        for sweep in range(sweeps):
            members = np.eye(labels.max() + 1)[labels]
            mixture = updates.update_mixture(self._prior, members, means, covariances)
            means, covariances = self._fit_subjects(members, mixture.clusters.precision)
            mixture = updates.update_mixture(self._prior, members, means, covariances, mixture)
            proposal = Proposal(labels, mixture, means, self._score(mixture, means, covariances))
            if reassign and sweep:
                labels = canonical(self._affinities(mixture).argmax(axis=1))
            if np.array_equal(labels, proposal.labels) and proposal.score - score < SETTLED_GAIN:
                break
            score = proposal.score
        return proposal

    def _fit_subjects(self, members: Array, precision: Array) -> tuple[Array, Array]:
        """Subjects' Gaussians for given cluster precisions, with the cluster means solved for."""
        covariances = np.linalg.inv(self._precision + np.tensordot(members, precision, axes=1))
        alone = times(covariances, self._pull)
        locations = Locations(self._prior, members, precision, covariances)
        return alone + times(covariances, locations.pull(alone, with_prior_mean=True)), covariances

    def _score(self, mixture: Mixture, means: Array, covariances: Array) -> float:
        accuracy = np.vdot(self._pull - times(self._precision, means) / 2, means)
        accuracy -= np.vdot(self._precision, covariances) / 2
        entropy = np.linalg.slogdet(covariances).logabsdet.sum() / 2
        padding = empty_cluster_cost(self._prior, len(mixture.weights), self._slots)
        return float(accuracy + entropy + mixture_terms(self._prior, mixture) - padding)

    def _affinities(self, mixture: Mixture) -> Array:
        """Each subject's share of F in each cluster, (N, K), with its Gaussian fitted there."""
        precision, centres = mixture.clusters.precision, mixture.centres
        pulls = centres @ precision
        total, pull = self._precision + precision[:, None], self._pull + pulls
        fitted = (np.linalg.solve(total, pull[..., None])[..., 0] * pull).sum(axis=2)
        evidence = fitted - np.linalg.slogdet(total).logabsdet - (pulls * centres).sum(axis=2)
        return updates.cluster_log_priors(mixture) + evidence.T / 2
