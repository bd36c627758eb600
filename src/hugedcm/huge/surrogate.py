"""A linear stand-in for the subjects' DCMs, on which partitions are compared in milliseconds.

Eq. 18 judges a subject's label with its parameters held where its present cluster has pulled
them, so labels hardly ever change. Here the parameters move with the label.
"""

from dataclasses import dataclass

import numpy as np

from hugedcm.dcm.arrays import Array, Indices, times, weighted_sums
from hugedcm.dcm.inverses import inverses, inverses_and_log_dets
from hugedcm.huge import updates
from hugedcm.huge.free_energy import empty_cluster_cost, mixture_terms
from hugedcm.huge.locations import Locations
from hugedcm.huge.posterior import Mixture, Prior
from hugedcm.huge.state import State

MOST_SWEEPS = 30
SETTLED_GAIN = 0.05
# Where a subject's data say nothing, the stand-in is a slope without end, and a large cohort's
# clusters would run down it. So each subject is tied to its origin by this share of its prior.
# Smaller cohorts get less: the clusters' own prior holds them, and the tie disfavours splits.
TETHER, LARGE_COHORT = 0.01, 1000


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


def eliminate_unclustered(prior: Prior, data: Array) -> tuple[Array, Array, Array]:
    """Integrate the unclustered parameters out of the data's precision (N, P, P).

    Returns the precision left for the clustered ones, how the others follow them, and the others'
    covariance given them.
    """
    size = prior.clustered
    others = inverses(data[:, size:, size:] + np.diag(1 / prior.fixed_variance))
    following = -others @ data[:, size:, :size]
    return data[:, :size, :size] + data[:, :size, size:] @ following, following, others


class Surrogate:
    """Each subject's data as exp(pull' x - x' precision x / 2), about a converged state.

    x is the clustered parameters; the others are integrated out.
    """

    def __init__(self, prior: Prior, state: State, slots: int) -> None:
        self._prior, self._slots, self._origin = prior, slots, state.subjects.mean
        size, mixture, subjects = prior.clustered, state.mixture, state.subjects
        data = updates.data_precision(state.statistics, subjects.noise_precision)
        self._precision, self._following, _ = eliminate_unclustered(prior, data)
        held, pull = updates.cluster_prior(mixture)
        self._precision += TETHER * min(1.0, len(held) / LARGE_COHORT) * held
        # At convergence the data's gradient balances the cluster's, so it needs no adjoint pass.
        self._pull = times(self._precision + held, subjects.mean[:, :size]) - pull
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
            precision = mixture.clusters.precision
            covariances, log_dets = inverses_and_log_dets(
                self._precision + weighted_sums(members, precision)
            )
            means = self._fit_means(members, precision, covariances)
            mixture = updates.update_mixture(self._prior, members, means, covariances, mixture)
            fitted = self._score(mixture, means, covariances) - float(log_dets.sum()) / 2
            proposal = Proposal(labels, mixture, means, fitted)
            if reassign and sweep:
                labels = canonical(self._affinities(mixture).argmax(axis=1))
            if np.array_equal(labels, proposal.labels) and proposal.score - score < SETTLED_GAIN:
                break
            score = proposal.score
        return proposal

    def _fit_means(self, members: Array, precision: Array, covariances: Array) -> Array:
        """Subjects' means for given cluster precisions, with the cluster means solved for."""
        alone = times(covariances, self._pull)
        locations = Locations(self._prior, members, precision, covariances)
        return alone + times(covariances, locations.pull(alone, with_prior_mean=True))

    def _score(self, mixture: Mixture, means: Array, covariances: Array) -> float:
        """But for the subjects' entropy."""
        accuracy = np.vdot(self._pull - times(self._precision, means) / 2, means)
        accuracy -= np.vdot(self._precision, covariances) / 2
        padding = empty_cluster_cost(self._prior, len(mixture.weights), self._slots)
        return float(accuracy + mixture_terms(self._prior, mixture) - padding)

    def _affinities(self, mixture: Mixture) -> Array:
        """Each subject's share of F in each cluster, (N, K), with its Gaussian fitted there."""
        precision, centres = mixture.clusters.precision, mixture.centres
        pulls = centres @ precision
        total, pull = self._precision + precision[:, None], self._pull + pulls
        covariances, log_dets = inverses_and_log_dets(total.reshape(-1, *total.shape[2:]))
        fitted = (times(covariances.reshape(total.shape), pull) * pull).sum(axis=2)
        evidence = fitted - log_dets.reshape(fitted.shape) - (pulls * centres).sum(axis=2)
        return updates.cluster_log_priors(mixture) + evidence.T / 2
