"""A search over partitions: moves are proposed on the surrogate and accepted on F."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from hugedcm.dcm.arrays import Indices
from hugedcm.dcm.likelihood import Likelihood
from hugedcm.huge.partitions import neighbours
from hugedcm.huge.posterior import Prior
from hugedcm.huge.state import Contest, GiveUp, Outcome, State
from hugedcm.huge.surrogate import Proposal, Surrogate

# The surrogate can be wrong by a few nats, so moves that seem to lose this little are tried too.
DOUBT = 2.0
LEAST_GAIN = 0.01
MOST_MOVES = 20
# Gains shrink by half or more an iteration. A rival that is this many gains behind is given up.
HOPELESS_GAINS = 10

Partition = tuple[int, ...]


class Search:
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
        to_beat = outcome.state.free_energy + LEAST_GAIN

        def hopeless(state: State, gain: float) -> bool:
            return state.free_energy + HOPELESS_GAINS * gain < to_beat

        for proposal in neighbours(self._prior, surrogate, here, self._slots):
            if proposal.score < here.score - DOUBT:
                break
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
            contest = Contest(self._likelihood, self._prior, proposal.mixture, subjects, statistics)
            contest.attempt(np.arange(len(labels)), surrogate.full_means(proposal))
            subjects, statistics = contest.subjects, contest.statistics
        start = State.of(self._prior, subjects, np.eye(self._slots)[labels], statistics)
        outcome = self._converge(start, give_up)
        return replace(outcome, iterations=origin.iterations + outcome.iterations)
