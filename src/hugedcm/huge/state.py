"""The state of an inversion, and the move of both schemes: try new means, keep the better."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hugedcm.core.arrays import Array, Indices, Mask, times
from hugedcm.core.inverses import inverses, inverses_and_log_dets
from hugedcm.core.likelihood import Likelihood, Statistics, valid_start
from hugedcm.huge import updates
from hugedcm.huge.posterior import (
    Clusters,
    Collapsed,
    Mixture,
    Posterior,
    Prior,
    Subjects,
    expected_precision,
)
from hugedcm.huge.updates import free_energy

SETTLING_SWEEPS = 2
STRICT_COHORT, LENIENCY_STEP = 300, 100


def leniency(subjects: int) -> float:
    """The factor on gains in F that count as none. It grows by 1 with every 100 subjects over 300.

    F is a sum over subjects. A fixed number of nats would ask ever more digits of each of them.
    """
    return 1 + max(subjects - STRICT_COHORT, 0) / LENIENCY_STEP


@dataclass(frozen=True)
class State:
    """A posterior that is fresh enough for Eq. 24, with the statistics at its means."""

    subjects: Subjects
    mixture: Mixture
    statistics: Statistics
    free_energy: float

    @classmethod
    def of(
        cls,
        prior: Prior,
        subjects: Subjects,
        assignments: Array,
        statistics: Statistics,
        previous: Mixture | None = None,
    ) -> Self:
        mean, covariance = subjects.mean, subjects.covariance
        mixture = updates.update_mixture(prior, assignments, mean, covariance, previous)
        return cls(subjects, mixture, statistics, free_energy(prior, Posterior(subjects, mixture)))

    @property
    def labels(self) -> Indices:
        return self.mixture.assignments.argmax(axis=1)

    @property
    def posterior(self) -> Posterior:
        return Posterior(self.subjects, self.mixture)


@dataclass(frozen=True)
class Outcome:
    """Where an inversion stopped."""

    state: State
    iterations: int
    converged: bool
    collapsed: Collapsed | None = None


# Asked after each iteration, with its state and its gain in F.
GiveUp = Callable[[State, float], bool]


class SubjectOptimiser:
    """With the mixture held fixed, F is a sum over subjects. This keeps each one's best so far."""

    def __init__(
        self,
        likelihood: Likelihood,
        prior: Prior,
        mixture: Mixture,
        subjects: Subjects,
        statistics: Statistics,
    ) -> None:
        self._likelihood, self._prior, self._mixture = likelihood, prior, mixture
        self._precision, self._information = updates.empirical_prior(prior, mixture)
        self.statistics, self.subjects = statistics.copy(), subjects
        self.score, covariance, rate = self._judge(slice(None), subjects.mean, statistics)
        if not (self.score > -np.inf).all():
            raise FloatingPointError("a subject's posterior precision is not positive definite")
        self.subjects = Subjects(subjects.mean.copy(), covariance, subjects.noise_shape, rate)

    def gauss_newton_step(self) -> tuple[Array, Array]:
        """The change of the means that Eq. 19 asks for, and the gain that it promises each."""
        subjects = self.subjects
        gradient = updates.data_gradient(self.statistics, subjects.noise_precision)
        gradient += self._information - times(self._precision, subjects.mean)
        step = times(subjects.covariance, gradient)
        return step, (step * gradient).sum(axis=1) / 2

    def attempt(self, who: Indices, means: Array) -> Mask:
        """Integrate at the new means and keep those that raise F. Returns which did."""
        kept = np.zeros(len(who), dtype=bool)
        if not len(who):
            return kept
        statistics = self._likelihood.linearise(who, means)
        finite = statistics.finite
        if not finite.all():
            who, means, statistics = who[finite], means[finite], statistics[finite]
        score, covariance, rate = self._judge(who, means, statistics)
        kept[finite] = wins = score > self.score[who]
        winners = who[wins]
        self.score[winners] = score[wins]
        self.statistics[winners] = statistics if wins.all() else statistics[wins]
        self.subjects.mean[winners], self.subjects.noise_rate[winners] = means[wins], rate[wins]
        self.subjects.covariance[winners] = covariance[wins]
        return kept

    def _judge(
        self, who: Indices | slice, means: Array, statistics: Statistics
    ) -> tuple[Array, Array, Array]:
        """The scores at these means, with the covariances (Eq. 19) and noise rates behind them."""
        precision, shape = self._precision[who], self.subjects.noise_shape[who]
        noise_precision = expected_precision(shape, self.subjects.noise_rate[who])
        curvature = updates.data_precision(statistics, noise_precision) + precision
        covariance, log_det = inverses_and_log_dets(curvature)
        rate = updates.update_noise_rate(self._prior.noise_rate[who], statistics, covariance)
        score = (
            -(shape * np.log(rate) if shape.shape[1] else rate).sum(axis=1)
            + ((self._information[who] - times(precision, means) / 2) * means).sum(axis=1)
            - (precision * covariance).sum(axis=(1, 2)) / 2
            - log_det / 2
        )
        return score, covariance, rate

    def to_state(self, sweeps: int = 0) -> State:
        """Update assignments, weights and clusters for the winners, and then `settle` so often."""
        mixture = _follow(self._prior, self.subjects, self._mixture)
        return _settled(self._prior, self.subjects, mixture, self.statistics, sweeps)


def settle(prior: Prior, state: State) -> State:
    """Update all but the subjects' means, which needs no integration and cannot lower F."""
    return _settled(prior, state.subjects, state.mixture, state.statistics, SETTLING_SWEEPS)


def _settled(
    prior: Prior, subjects: Subjects, mixture: Mixture, statistics: Statistics, sweeps: int
) -> State:
    for _ in range(sweeps):
        curvature = updates.data_precision(statistics, subjects.noise_precision)
        curvature += updates.empirical_prior(prior, mixture)[0]
        covariance = inverses(curvature)
        rate = updates.update_noise_rate(prior.noise_rate, statistics, covariance)
        subjects = replace(subjects, covariance=covariance, noise_rate=rate)
        mixture = _follow(prior, subjects, mixture)
    return State(subjects, mixture, statistics, free_energy(prior, Posterior(subjects, mixture)))


def _follow(prior: Prior, subjects: Subjects, mixture: Mixture) -> Mixture:
    assignments = updates.update_assignments(mixture, subjects.mean, subjects.covariance)
    return updates.update_mixture(prior, assignments, subjects.mean, subjects.covariance, mixture)


def prior_mixture(prior: Prior, centres: Array | None = None) -> Mixture:
    """Clusters that have seen no data, at the given centres (K, C) or one at the prior's."""
    centres = prior.cluster_mean[None] if centres is None else centres
    count, subjects = len(centres), prior.subjects
    clusters = Clusters(
        mean=centres,
        strength=np.full(count, prior.cluster_strength),
        dof=np.full(count, prior.cluster_dof),
        scale=np.tile(prior.cluster_scale, (count, 1, 1)),
    )
    assignments = np.full((subjects, count), 1 / count)
    return Mixture(assignments, np.full(count, prior.concentration), clusters)


def initial_state(likelihood: Likelihood, prior: Prior, means: Array, mixture: Mixture) -> State:
    """Start at these means (N, P), or as near to them as is valid."""
    valid = prior.mean if likelihood.valid_point is None else likelihood.valid_point
    means, statistics = valid_start(likelihood, np.arange(len(means)), means, valid)
    rate = prior.noise_rate + statistics.squared_error / 2
    gammas = rate.shape[1] if prior.noise_shape else 0
    shape = np.tile(prior.noise_shape + likelihood.observations[:, None] / 2, gammas)
    subjects = Subjects(means, np.zeros(means.shape + means.shape[1:]), shape, rate)
    return SubjectOptimiser(likelihood, prior, mixture, subjects, statistics).to_state()
