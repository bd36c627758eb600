"""Whole inversions: the shared one-cluster fit, and the restarts for each K."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Literal

import numpy as np

from hugedcm.core.arrays import Array, times
from hugedcm.core.inverses import inverses
from hugedcm.core.likelihood import Likelihood
from hugedcm.huge import ascent, published
from hugedcm.huge.ascent import climb_alone, gauss_newton, published_gradient
from hugedcm.huge.partitions import PartitionSearch, k_means, standardised
from hugedcm.huge.posterior import Prior
from hugedcm.huge.state import (
    GiveUp,
    Outcome,
    State,
    SubjectOptimiser,
    initial_state,
    leniency,
    prior_mixture,
)

logger = logging.getLogger(__name__)

Scheme = Callable[[Likelihood, Prior, State, float], Iterator[State]]
TOLERANCE = 1e-3  # Nats; under the collapsed scheme, nats a subject.
RANDOM_START_SD = 0.1  # The paper's.
NUMERICAL_FAILURES = (np.linalg.LinAlgError, FloatingPointError)


# A subject's optimum is found to this many nats, and replaces another only if better by as many.
SUBJECT_TOLERANCE = 0.1


@dataclass(frozen=True)
class Settings:
    scheme: Literal["collapsed", "ascent", "published"] = "ascent"
    start: Literal["search", "kmeans", "random"] = "search"
    seed: int = 0
    shared_starts: int = 3
    tolerance: float = TOLERANCE
    max_iterations: int = 500

    def nats(self, subjects: int) -> float:
        """The tolerance for the F of so many subjects."""
        return self.tolerance * (subjects if self.scheme == "collapsed" else leniency(subjects))


class Inverter:
    """Inverts one cohort under one prior. A result depends on the settings, K and restart alone."""

    def __init__(self, likelihood: Likelihood, prior: Prior, settings: Settings) -> None:
        self.likelihood, self.prior, self.settings = likelihood, prior, settings
        self._scheme = published.iterate if settings.scheme == "published" else ascent.ascend

    def fit_shared(self) -> Outcome:
        """The best one-cluster fit, from the prior mean and from further random starts."""
        settings = self.settings
        scheme = published.iterate_from_prior if settings.scheme == "published" else ascent.ascend
        best, failure = None, None
        for attempt in range(settings.shared_starts):
            logger.info("one-cluster fit, start %d of %d", attempt + 1, settings.shared_starts)
            try:
                outcome = self._challenge(best, self._shared_start(attempt), scheme)
            except NUMERICAL_FAILURES as error:
                logger.info("this start failed: %s", error)
                failure = error
                continue
            if best is None or _rank(outcome) > _rank(best):
                best = outcome
        if best is None:
            raise FloatingPointError(f"every start of the one-cluster fit failed: {failure}")
        return best

    def _challenge(self, best: Outcome | None, start: State, scheme: Scheme) -> Outcome:
        # Where `published` stops depends on its path, so all its starts are finished.
        if best is None or not best.converged or self.settings.scheme == "published":
            return self.converge(start, scheme=scheme)
        best_start = BestStart(self.likelihood, self.prior, best.state)
        rival = self.converge(
            start, lambda state, _: best_start.is_joined_by(state) or best_start.awaits(state)
        )
        if not best_start.is_joined_by(rival.state):
            return best if best_start.awaits(rival.state) else rival
        if (improved := best_start.improved_by(rival.state)) is None:
            return best
        outcome = self.converge(improved)
        return replace(outcome, iterations=best.iterations + outcome.iterations)

    def restarts(self, clusters: int, shared: Outcome | None) -> Callable[[int], Outcome]:
        """A function from a restart's number to its outcome. It may raise `NUMERICAL_FAILURES`.

        Only random starts do without the shared fit.
        """

        @cache
        def search() -> PartitionSearch:
            assert shared is not None
            return PartitionSearch(self.likelihood, self.prior, shared, clusters, self.converge)

        @lru_cache(maxsize=6)  # k-means often repeats itself.
        def from_partition(labels: tuple[int, ...]) -> Outcome:
            assert shared is not None
            state, members = shared.state, np.eye(clusters)[list(labels)]
            outcome = self.converge(State.of(self.prior, state.subjects, members, state.statistics))
            return replace(outcome, iterations=shared.iterations + outcome.iterations)

        def run(restart: int) -> Outcome:
            random = self._random(clusters, restart)
            if self.settings.start == "random":
                return self.converge(self._random_start(clusters, random))
            assert shared is not None
            if clusters == 1:
                return shared
            state = shared.state
            labels = k_means(
                standardised(self.prior, state.subjects.mean, state.mixture), clusters, random
            )
            if self.settings.start == "search":
                return search().run(labels)
            return from_partition(tuple(labels))

        return run

    def _random(self, clusters: int, restart: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, clusters, restart])

    def _shared_start(self, attempt: int) -> State:
        """The prior mean at first, and then draws about it."""
        prior, drawn = self.prior, self.likelihood.perturbed & (attempt > 0)
        shape = prior.subjects, len(prior.mean)
        means = self._random(0, attempt).normal(prior.mean, RANDOM_START_SD * drawn, shape)
        return initial_state(self.likelihood, prior, means, prior_mixture(prior))

    def _random_start(self, clusters: int, random: np.random.Generator) -> State:
        prior, spread = self.prior, RANDOM_START_SD
        means = random.normal(prior.mean, spread, (prior.subjects, len(prior.mean)))
        centres = random.normal(prior.cluster_mean, spread, (clusters, prior.clustered))
        return initial_state(self.likelihood, prior, means, prior_mixture(prior, centres))

    def converge(
        self, start: State, give_up: GiveUp | None = None, scheme: Scheme | None = None
    ) -> Outcome:
        settings, state, iterations = self.settings, start, 0
        tolerance = settings.nats(self.prior.subjects)
        for new in (scheme or self._scheme)(self.likelihood, self.prior, start, tolerance):
            if iterations == settings.max_iterations:
                return Outcome(state, iterations, converged=False)
            if not np.isfinite(new.free_energy):
                raise FloatingPointError(f"F is not finite after iteration {iterations + 1}")
            gain, state, iterations = new.free_energy - state.free_energy, new, iterations + 1
            logger.debug("iteration %d: F = %.4f", iterations, state.free_energy)
            if give_up and give_up(state, gain):
                return Outcome(state, iterations, converged=False)
        return Outcome(state, iterations, converged=True)


def _rank(outcome: Outcome) -> tuple[bool, float]:
    return outcome.converged, outcome.state.free_energy


class BestStart:
    """The best one-cluster fit so far, and what a further start can add to it.

    Most starts head for the same clusters, and differ only in a few subjects who have more than
    one optimum. Such a start is not finished. Those subjects alone are, and each keeps its better.
    """

    def __init__(self, likelihood: Likelihood, prior: Prior, state: State) -> None:
        self._likelihood, self._prior, self._state = likelihood, prior, state
        self._precision = inverses(state.subjects.covariance)
        self._curvature_gradient = -published_gradient(prior, state)  # At an optimum they cancel.

    def _squared_distances(self, means: Array) -> Array:
        """In each subject's posterior SDs. A draw from that posterior is at about P."""
        apart = means - self._state.subjects.mean
        return (apart * times(self._precision, apart)).sum(axis=1)

    def is_joined_by(self, rival: State) -> bool:
        """Whether most subjects are within half the distance of such a draw."""
        return self._are_near(self._squared_distances(rival.subjects.mean))

    def _are_near(self, squared_distances: Array) -> bool:
        return bool(np.median(squared_distances) < len(self._prior.mean) / 4)

    def awaits(self, rival: State) -> bool:
        """Whether the rival's next step would join this fit, and leave no subject elsewhere.

        That takes no integration: this fit's curvature gradient stands in for the rival's.
        """
        prior = self._prior
        gradient = published_gradient(prior, rival) + self._curvature_gradient
        step = gauss_newton(prior, rival, np.zeros(prior.subjects), 0.0, sweeps=1)(gradient)
        distances = self._squared_distances(rival.subjects.mean + step)
        is_behind = rival.free_energy < self._state.free_energy
        return is_behind and self._are_near(distances) and bool(distances.max() <= len(prior.mean))

    def improved_by(self, rival: State) -> State | None:
        """The state with the rival's optima where they are better, if any is."""
        likelihood, prior, own = self._likelihood, self._prior, self._state
        elsewhere = np.flatnonzero(self._squared_distances(rival.subjects.mean) > len(prior.mean))
        rivals = SubjectOptimiser(likelihood, prior, own.mixture, rival.subjects, rival.statistics)
        climb_alone(likelihood, rivals, elsewhere, SUBJECT_TOLERANCE)
        optimiser = SubjectOptimiser(likelihood, prior, own.mixture, own.subjects, own.statistics)
        better = elsewhere[(rivals.score > optimiser.score + SUBJECT_TOLERANCE)[elsewhere]]
        adopted = optimiser.attempt(better, rivals.subjects.mean[better])
        return optimiser.to_state() if adopted.any() else None
