"""The search over partitions: moves are proposed on a linear surrogate, and accepted on F.

Eq. 18 judges a subject's label with its parameters held where its present cluster has drawn
them, so labels hardly ever change. On the surrogate, the parameters move with the label.
"""

import itertools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.cluster.vq import kmeans2

from hugedcm.core.arrays import Array, Indices, times, weighted_sums
from hugedcm.core.inverses import inverses, inverses_and_log_dets
from hugedcm.core.likelihood import Likelihood
from hugedcm.huge import updates
from hugedcm.huge.linear_response import LinearResponse
from hugedcm.huge.posterior import Mixture, Prior
from hugedcm.huge.state import GiveUp, Outcome, State, SubjectOptimiser, leniency
from hugedcm.huge.updates import empty_cluster_cost, mixture_terms

MOST_SWEEPS = 30
SETTLED_GAIN = 0.05
# Where a subject's data say nothing, the stand-in is a slope without end, and a large cohort's
# clusters would run down it. So each subject is tied to its origin by this share of its prior.
# Smaller cohorts get less: the clusters' own prior holds them, and the tie disfavours splits.
TETHER, LARGE_COHORT = 0.01, 1000


SCREENING_SWEEPS = 2


# The surrogate can be wrong by a few nats, so moves that seem to lose this little are tried too.
DOUBT = 2.0
# A large cohort always has subjects on a border, whose relabelling seems to gain and hardly does.
# Unless a move changes the number of clusters, it must promise this much more as `leniency` adds 1.
FLATTERY = 0.4
LEAST_GAIN = 0.01
MOST_MOVES = 20
# Gains shrink by half or more an iteration. A rival that is this many gains behind is given up.
HOPELESS_GAINS = 10

Partition = tuple[int, ...]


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
    """Each subject's data as exp(information' x - x' precision x / 2), about a converged state.

    x is the clustered parameters; the others are integrated out.
    """

    def __init__(self, prior: Prior, state: State, slots: int) -> None:
        self._prior, self._slots, self._origin = prior, slots, state.subjects.mean
        size, mixture, subjects = prior.clustered, state.mixture, state.subjects
        data = updates.data_precision(state.statistics, subjects.noise_precision)
        self._precision, self._following, _ = eliminate_unclustered(prior, data)
        prior_precision, information = updates.cluster_prior(mixture)
        self._precision += TETHER * min(1.0, len(prior_precision) / LARGE_COHORT) * prior_precision
        # At convergence the data's gradient balances the cluster's, so it needs no adjoint pass.
        self._information = (
            times(self._precision + prior_precision, subjects.mean[:, :size]) - information
        )
        self._covariances = subjects.covariance[:, :size, :size]

    def full_means(self, proposal: Proposal) -> Array:
        shift = proposal.means - self._origin[:, : self._prior.clustered]
        return self._origin + np.concatenate([shift, times(self._following, shift)], axis=1)

    def fit(self, labels: Indices, sweeps: int = MOST_SWEEPS, reassign: bool = True) -> Proposal:
        """Fit clusters to the labels, moving subjects to their best cluster if asked."""
        means, covariances, score = self._origin, self._covariances, -np.inf
        labels, lenient = canonical(labels), leniency(self._prior.subjects)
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
            # In a large cohort, a few subjects on a border never stop changing sides.
            changed = np.count_nonzero(labels != proposal.labels)
            if changed < lenient and proposal.score - score < SETTLED_GAIN * lenient:
                break
            score = proposal.score
        return proposal

    def _fit_means(self, members: Array, precision: Array, covariances: Array) -> Array:
        """Subjects' means for given cluster precisions, with the cluster means solved for."""
        alone = times(covariances, self._information)
        response = LinearResponse(self._prior, members, precision, covariances)
        return alone + times(covariances, response.information(alone, with_prior_mean=True))

    def _score(self, mixture: Mixture, means: Array, covariances: Array) -> float:
        """But for the subjects' entropy."""
        accuracy = np.vdot(self._information - times(self._precision, means) / 2, means)
        accuracy -= np.vdot(self._precision, covariances) / 2
        padding = empty_cluster_cost(self._prior, len(mixture.weights), self._slots)
        return float(accuracy + mixture_terms(self._prior, mixture) - padding)

    def _affinities(self, mixture: Mixture) -> Array:
        """Each subject's share of F in each cluster, (N, K), with its Gaussian fitted there."""
        precision, centres = mixture.clusters.precision, mixture.centres
        informations = centres @ precision
        total, information = self._precision + precision[:, None], self._information + informations
        covariances, log_dets = inverses_and_log_dets(total.reshape(-1, *total.shape[2:]))
        fitted = (times(covariances.reshape(total.shape), information) * information).sum(axis=2)
        evidence = fitted - log_dets.reshape(fitted.shape) - (informations * centres).sum(axis=2)
        return updates.cluster_log_priors(mixture) + evidence.T / 2


def standardised(prior: Prior, means: Array, mixture: Mixture | None = None) -> Array:
    """The clustered parameters less what the covariates explain, in units of their prior spread."""
    means = means[:, : prior.clustered]
    if mixture and mixture.effects:
        means = means - (mixture.assignments.T[:, :, None] * mixture.effects.offsets).sum(axis=0)
    return means / np.sqrt(np.diag(prior.cluster_scale))


def k_means(points: Array, clusters: int, random: np.random.Generator) -> Indices:
    clusters = min(clusters, len(np.unique(points, axis=0)))
    with warnings.catch_warnings(action="ignore"):  # A cluster may empty, and that is fine.
        return canonical(kmeans2(points, clusters, iter=30, minit="++", rng=random)[1])


def merges(labels: Indices) -> Iterator[Indices]:
    for kept, absorbed in itertools.combinations(np.unique(labels), 2):
        yield np.where(labels == absorbed, kept, labels)


def splits(labels: Indices, points: Array) -> Iterator[Indices]:
    """Cut each cluster across its longest axis."""
    for cluster in np.unique(labels):
        members = np.flatnonzero(labels == cluster)
        spread = points[members] - points[members].mean(axis=0)
        side = spread @ np.linalg.eigh(spread.T @ spread).eigenvectors[:, -1] > 0
        if side.any() and not side.all():
            split = labels.copy()
            split[members[side]] = labels.max() + 1
            yield split


def neighbours(prior: Prior, surrogate: Surrogate, here: Proposal, slots: int) -> list[Proposal]:
    """The fitted partitions one reassignment, merge or split away, best first.

    A split that finds no free slot is followed by the merge that costs least.
    """

    def best_merge(labels: Indices) -> Indices:
        screened = [surrogate.fit(one, SCREENING_SWEEPS, reassign=False) for one in merges(labels)]
        return max(screened, key=lambda proposal: proposal.score).labels

    found = [surrogate.fit(here.labels)]
    if here.labels.max() > 0:
        found.append(surrogate.fit(best_merge(here.labels)))
    for labels in splits(here.labels, standardised(prior, here.means, here.mixture)):
        split = surrogate.fit(labels)
        found.append(
            split if split.labels.max() < slots else surrogate.fit(best_merge(split.labels))
        )
    distinct = {proposal.labels.tobytes(): proposal for proposal in found}
    distinct.pop(here.labels.tobytes(), None)
    return sorted(distinct.values(), key=lambda proposal: -proposal.score)


class PartitionSearch:
    """The search for one K, from the one-cluster fit.

    All depends on that fit and a partition alone. So restarts that the surrogate leads to the same
    partition share their work from there on, and still give the result that each would give alone.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        prior: Prior,
        shared: Outcome,
        slots: int,
        converge: Callable[[State, GiveUp | None], Outcome],
    ) -> None:
        self._likelihood, self._prior, self._shared = likelihood, prior, shared
        self._slots, self._converge = slots, converge
        self._surrogate = Surrogate(prior, shared.state, slots)
        self._best_move = lru_cache(maxsize=1024)(self._propose_move)
        self._finish = lru_cache(maxsize=6)(self._fit_and_improve)

    def run(self, labels: Indices) -> Outcome:
        return self._finish(self._climb(tuple(self._surrogate.fit(labels).labels)))

    def _climb(self, partition: Partition) -> Partition:
        """Each move must also beat the one before it.

        With thousands of subjects, two fits of one partition can differ by more than the doubt,
        and moves that only beat a refit would go round in circles.
        """
        reached = -np.inf
        while (move := self._best_move(partition)) and move[1] > reached + DOUBT:
            partition, reached = move
        return partition

    def _propose_move(self, partition: Partition) -> tuple[Partition, float] | None:
        """The best neighbour and its score, if that is better beyond doubt."""
        here = self._surrogate.fit(np.array(partition), reassign=False)
        best = neighbours(self._prior, self._surrogate, here, self._slots)[:1]
        if best and best[0].score > here.score + DOUBT:
            return tuple(best[0].labels), best[0].score
        return None

    def _fit_and_improve(self, partition: Partition) -> Outcome:
        proposal = self._surrogate.fit(np.array(partition), reassign=False)
        outcome = self._fit(self._shared, self._surrogate, proposal)
        for _ in range(MOST_MOVES):
            if (better := self._find_better(outcome)) is None:
                break
            outcome = better
        return outcome

    def _find_better(self, outcome: Outcome) -> Outcome | None:
        surrogate = Surrogate(self._prior, outcome.state, self._slots)
        here = surrogate.fit(outcome.state.labels, reassign=False)
        lenient = leniency(self._prior.subjects)
        to_beat = outcome.state.free_energy + LEAST_GAIN * lenient

        def hopeless(state: State, gain: float) -> bool:
            return state.free_energy + HOPELESS_GAINS * gain < to_beat

        for proposal in neighbours(self._prior, surrogate, here, self._slots):
            keeps_count = proposal.labels.max() == here.labels.max()
            if proposal.score < here.score - DOUBT + keeps_count * FLATTERY * (lenient - 1):
                continue
            rival = self._fit(outcome, surrogate, proposal, hopeless)
            if rival.state.free_energy > to_beat and rival.converged >= outcome.converged:
                return rival
        return None

    def _fit(
        self,
        origin: Outcome,
        surrogate: Surrogate,
        proposal: Proposal,
        give_up: GiveUp | None = None,
    ) -> Outcome:
        """Converge from the proposal of a surrogate that was built on `origin`."""
        labels = proposal.labels
        if labels.max() == 0:
            origin = self._shared
        subjects, statistics = origin.state.subjects, origin.state.statistics
        if labels.max() > 0:
            optimiser = SubjectOptimiser(
                self._likelihood, self._prior, proposal.mixture, subjects, statistics
            )
            optimiser.attempt(np.arange(len(labels)), surrogate.full_means(proposal))
            subjects, statistics = optimiser.subjects, optimiser.statistics
        start = State.of(self._prior, subjects, np.eye(self._slots)[labels], statistics)
        outcome = self._converge(start, give_up)
        return replace(outcome, iterations=origin.iterations + outcome.iterations)
