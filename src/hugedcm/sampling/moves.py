"""One sweep over the HUGE model, for B independent chains at once.

If the subjects' log likelihoods were their quadratic stand-ins, every conditional would be
Gaussian. Proposals are made in that model, so only the stand-ins' misfit can refuse them.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hugedcm.core.arrays import Array, Indices, Mask, times
from hugedcm.core.draws import draw_category, factorise, log_det
from hugedcm.huge.posterior import Prior
from hugedcm.sampling import gibbs, metropolis
from hugedcm.sampling.gibbs import MixtureDraw, split_or_merge
from hugedcm.sampling.marginal import MarginalLikelihood, Quadratic
from hugedcm.sampling.metropolis import squared_length

# How often a subject's label is proposed with its parameters. Never always, or a subject whose
# stand-in prefers the wrong cluster would not move at all.
JUMP_CHANCE = 0.5


@dataclass(frozen=True)
class Position:
    """All that one sweep hands to the next."""

    labels: Indices  # (B, N)
    parameters: Array  # (B, N, P)
    squared_error: Array  # (B, N, R)

    def where(self, moved: Mask, other: Self) -> Self:
        return type(self)(
            np.where(moved, other.labels, self.labels),
            np.where(moved[..., None], other.parameters, self.parameters),
            np.where(moved[..., None], other.squared_error, self.squared_error),
        )


@dataclass(frozen=True)
class StepSizes:
    subjects: Array  # (N,)
    clusters: Array  # (K,)

    @classmethod
    def first(cls, subjects: int, clusters: int) -> Self:
        step = metropolis.FIRST_STEP
        return cls(np.full(subjects, step), np.full(clusters, step))

    def adapted(self, sweep: "Sweep", rate: float) -> Self:
        # A refused change of label says nothing about the step's size.
        own_rate = rate * sweep.same_label
        return type(self)(
            metropolis.adapt(self.subjects, sweep.subjects_moved, own_rate),
            metropolis.adapt(self.clusters, sweep.clusters_moved, rate),
        )


@dataclass(frozen=True)
class Sweep:
    position: Position
    population: MixtureDraw
    same_label: Mask  # Whether the proposal kept the subject's label: (B, N)
    subjects_moved: Mask  # (B, N)
    clusters_moved: Mask  # (B, K)


@dataclass(frozen=True)
class _Conditionals:
    """The Gaussian that each subject's stand-in gives under each cluster.

    Chains, subjects and clusters share one axis, since one index is far quicker than three.
    """

    mean: Array  # (B N K, P)
    whiten: Array  # (B N K, P, P)
    colour: Array
    log_mass: Array  # Of the label, with the parameters integrated out: (B, N, K)

    def rows(self, labels: Indices) -> Indices:
        """Of each subject under its label: (B, N)."""
        return np.arange(0, len(self.mean), self.log_mass.shape[2]).reshape(labels.shape) + labels


class Sampler:
    """Leaves the posterior invariant, whatever the stand-ins and the steps are."""

    def __init__(self, marginal: MarginalLikelihood, prior: Prior, stand_in: Quadratic) -> None:
        self._marginal, self._prior = marginal, prior
        self._stand_in = data = stand_in
        zeros = np.zeros(prior.clustered)
        fixed = np.concatenate([zeros, 1 / prior.fixed_variance])
        self._identity = np.eye(prior.clustered)
        self._precision = data.precision + np.diag(fixed)
        self._information = data.gradient + times(data.precision, data.origin) + fixed * prior.mean

    def sweep(
        self, position: Position, steps: StepSizes, split_merges: int, random: np.random.Generator
    ) -> Sweep:
        """Costs two evaluations of the likelihood for each subject and chain."""
        clusters, labels = len(steps.clusters), position.labels
        for _ in range(split_merges if clusters > 1 else 0):
            labels = split_or_merge(self._prior, clusters, labels, position.parameters, random)
        members = gibbs.membership(labels, clusters)
        population = gibbs.draw_population(self._prior, members, position.parameters, random)
        labels = gibbs.draw_labels(population, position.parameters, random)
        conditionals = self._condition(population)
        position = Position(labels, position.parameters, position.squared_error)
        position, misfit, same_label, subjects_moved = self._move_subjects(
            position, conditionals, steps.subjects, random
        )
        position, population, clusters_moved = self._move_clusters(
            position, misfit, population, conditionals, steps.clusters, random
        )
        return Sweep(position, population, same_label, subjects_moved, clusters_moved)

    def _condition(self, population: MixtureDraw) -> _Conditionals:
        chains, clusters, size = population.centres.shape
        count, total = self._information.shape
        prior_information = times(population.precision, population.centres)
        precision = np.empty((chains, count, clusters, total, total))
        precision[:] = self._precision[:, None]
        precision[..., :size, :size] += population.precision[:, None]
        information = np.empty(precision.shape[:-1])
        information[:] = self._information[:, None]
        information[..., :size] += prior_information[:, None]

        whiten, colour = factorise(precision.reshape(-1, total, total))
        white, shape = times(colour.mT, information.reshape(-1, total)), information.shape[:-1]
        distances = (prior_information * population.centres).sum(axis=2)
        at_origin = population.log_heights - distances / 2
        log_mass = at_origin[:, None] + squared_length(white).reshape(shape) / 2
        log_mass -= log_det(whiten).reshape(shape)
        return _Conditionals(times(colour, white), whiten, colour, log_mass)

    def _move_subjects(
        self, old: Position, given: _Conditionals, step: Array, random: np.random.Generator
    ) -> tuple[Position, Array, Mask, Mask]:
        """Move each subject, perhaps to the like place under another cluster. Gives its misfit."""
        jumps = random.random(old.labels.shape) < JUMP_CHANCE
        labels = np.where(jumps, draw_category(given.log_mass, random), old.labels)
        here, there = given.rows(old.labels), given.rows(labels)
        white = times(given.whiten[here], old.parameters - given.mean[here])
        white, log_ratio = _propose(white, step, random)
        parameters = given.mean[there] + times(given.colour[there], white)

        new = Position(labels, parameters, self._marginal.squared_error(parameters))
        after, before = self._misfit(new), self._misfit(old)
        moved = metropolis.accept(log_ratio + after - before, random)
        return old.where(moved, new), np.where(moved, after, before), labels == old.labels, moved

    def _move_clusters(
        self,
        old: Position,
        misfit: Array,
        population: MixtureDraw,
        given: _Conditionals,
        step: Array,
        random: np.random.Generator,
    ) -> tuple[Position, MixtureDraw, Mask]:
        """Move each centre, and its members with it as far as their data let them follow."""
        prior, centres, precision = self._prior, population.centres, population.precision
        size, here = prior.clustered, given.rows(old.labels)
        own = np.arange(len(centres))[:, None], old.labels
        members = gibbs.membership(old.labels, len(step))
        colour = given.colour[here]
        following = colour @ (colour[..., :size, :].mT @ precision[own])  # d member / d centre

        # The centre's curvature and gradient, with the members integrated out.
        lag = self._identity - following[..., :size, :]
        lags = (members @ lag.reshape(*old.labels.shape, -1)).reshape(precision.shape)
        _, centre_colour = factorise(precision @ lags + prior.cluster_strength * precision)
        offset = members @ (given.mean[here][..., :size] - centres[own])
        offset += prior.cluster_strength * (prior.cluster_mean - centres)

        white = -times(centre_colour.mT, times(precision, offset))
        new_white, log_ratio = _propose(white, step, random)
        shift = times(centre_colour, new_white - white)
        parameters = old.parameters + times(following, shift[own])

        new = Position(old.labels, parameters, self._marginal.squared_error(parameters))
        log_ratio += times(members, self._misfit(new) - misfit)
        moved = metropolis.accept(log_ratio, random)
        centres = np.where(moved[..., None], centres + shift, centres)
        return old.where(moved[own], new), replace(population, centres=centres), moved

    def _misfit(self, position: Position) -> Array:
        """The log of the target over the Gaussian model, by subject: (B, N)."""
        exact = self._marginal.log_density(position.squared_error)
        return exact - self._stand_in(position.parameters)


def _propose(white: Array, step: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """A proposal, and its log acceptance ratio if the target were standard normal."""
    new, log_ratio = metropolis.propose(white, step, random)
    return new, log_ratio + (squared_length(white) - squared_length(new)) / 2
