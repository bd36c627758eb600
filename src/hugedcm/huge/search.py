"""A search over partitions: moves are proposed on the surrogate and accepted on F."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hugedcm.dcm.arrays import Indices
from hugedcm.dcm.likelihood import Likelihood
from hugedcm.huge.partitions import neighbours
from hugedcm.huge.posterior import Prior
from hugedcm.huge.state import Contest, Outcome, State
from hugedcm.huge.surrogate import Surrogate, canonical

# The surrogate can be wrong by a few nats, so moves that seem to lose this little are tried too.
DOUBT = 2.0
LEAST_GAIN = 0.01
MOST_MOVES = 20

Partition = tuple[int, ...]


class Search:
    """The search for one K, from the one-cluster fit.

    Every step depends on nothing but that fit and a partition. So restarts that meet can share
    their work from there on, and still give the result that each would give alone.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        prior: Prior,
        shared: Outcome,
        slots: int,
        converge: Callable[[State], Outcome],
    ) -> None:
        self._likelihood, self._prior, self._shared = likelihood, prior, shared
        self._slots, self._converge = slots, converge
        self._surrogate = Surrogate(prior, shared.state, slots)
        self._climb = lru_cache(maxsize=1024)(self._climb_surrogate)
        self._fit = lru_cache(maxsize=6)(self._fit_partition)
        self._improve = lru_cache(maxsize=1024)(self._find_better)

    def run(self, labels: Indices) -> Outcome:
        partition = self._climb(tuple(self._surrogate.fit(labels).labels))
        for _ in range(MOST_MOVES):
            if (better := self._improve(partition)) is None:
                break
            partition = better
        return self._fit(partition)

    def _climb_surrogate(self, partition: Partition) -> Partition:
        here = self._surrogate.fit(np.array(partition), reassign=False)
        best = neighbours(self._prior, self._surrogate, here, self._slots)[:1]
        if best and best[0].score > here.score + DOUBT:
            return self._climb(tuple(best[0].labels))
        return partition

    def _find_better(self, partition: Partition) -> Partition | None:
        outcome = self._fit(partition)
        surrogate = Surrogate(self._prior, outcome.state, self._slots)
        here = surrogate.fit(outcome.state.labels, reassign=False)
        for proposal in neighbours(self._prior, surrogate, here, self._slots):
            if proposal.score < here.score - DOUBT:
                break
            rival = self._fit(tuple(proposal.labels))
            gain = rival.state.free_energy - outcome.state.free_energy
            if gain > LEAST_GAIN and rival.converged >= outcome.converged:
                return tuple(proposal.labels)
        return None

    def _fit_partition(self, partition: Partition) -> Outcome:
        labels, state = canonical(np.array(partition)), self._shared.state
        subjects, statistics = state.subjects, state.statistics
        if labels.max() > 0:
            proposal = self._surrogate.fit(labels, reassign=False)
            contest = Contest(self._likelihood, self._prior, proposal.mixture, subjects, statistics)
            contest.attempt(np.arange(len(labels)), self._surrogate.full_means(proposal))
            subjects, statistics = contest.subjects, contest.statistics
        start = State.of(self._prior, subjects, np.eye(self._slots)[labels], statistics)
        outcome = self._converge(start)
        return replace(outcome, iterations=self._shared.iterations + outcome.iterations)
