"""Subjects as Gaussian likelihoods about their fits, for the population of `hugedcm.subgroups`.

To refit them under that population, its labels become regressors. The subjects then climb under
one cluster with covariates, which `ascent` knows how to do.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hugedcm.core.arrays import Array, Mask, times
from hugedcm.core.likelihood import Likelihood, SelectedLikelihood, Statistics
from hugedcm.huge import updates
from hugedcm.huge.inversion import Inverter, Settings
from hugedcm.huge.posterior import Mixture, Prior, Subjects
from hugedcm.huge.state import Outcome, State, SubjectOptimiser, settle
from hugedcm.huge.updates import subject_terms
from hugedcm.subgroups.model import GaussianSubjects, divide_prior
from hugedcm.subgroups.scaling import Expectations, Standardised
from hugedcm.subgroups.search import BETTER, StructureSearch
from hugedcm.subgroups.updates import scale_posterior
from hugedcm.subgroups.variational import Population, Start

# Nats a parameter. Noise alone lets a likelihood rise by half a nat a parameter above its fit.
HEADROOM = 2.0


logger = logging.getLogger(__name__)

MOST_REFITS = 5
# The subjects are fitted again if the scale has changed by this factor, or this share of the
# labels, or if another structure gains so many nats a subject.
SCALE_CHANGE, LABEL_CHANGE, STRUCTURE_GAIN = 1.5, 0.05, 0.4
LARGEST_SCALE_STEP = 4.0
PINNED = 1e9  # The strength of a cluster's mean whose work a regressor has taken over.


def expectations(prior: Prior) -> Expectations:
    variance = prior.cluster_variance
    return Expectations(
        prior.cluster_mean,
        np.diag(variance / prior.cluster_strength),
        variance,
        prior.cluster_dof,
        variance if prior.effect_variance is None else prior.effect_variance,
        prior.concentration,
        prior.shared_effects,
    )


def linearise(prior: Prior, subjects: Subjects, mixture: Mixture) -> tuple[Array, Array, Array]:
    """The slopes (N, C), precisions (N, C, C) and constants (N,) of the log likelihoods.

    Each is the subject's posterior divided by its prior under the mixture, so the posterior must
    have converged. The other parameters and the noise stay integrated out.
    """
    size = prior.clustered
    mean, covariance = subjects.mean[:, :size], subjects.covariance[:, :size, :size]
    prior_precision, information = updates.cluster_prior(mixture)
    slope, precision = divide_prior(
        mean, covariance, prior_precision, information, HEADROOM * (size + 5)
    )
    entropy = (np.linalg.slogdet(covariance).logabsdet + size * (1 + math.log(2))) / 2
    at_mean = subject_terms(prior, subjects) - entropy + (precision * covariance).sum((1, 2)) / 2
    return slope, precision, at_mean - np.vecdot(slope - times(precision, mean) / 2, mean)


@dataclass(frozen=True)
class Linearisation:
    """All subjects where their fits last stopped. Only the `members`, who are no outliers, move."""

    prior: Prior
    members: Mask
    subjects: Subjects
    statistics: Statistics
    gaussians: GaussianSubjects
    constants: Array  # Of their log likelihoods: (N,)
    scale: float  # The s that they were fitted under.
    iterations: int
    converged: bool

    @cached_property
    def scaled(self) -> Standardised:
        return Standardised.of(self.gaussians[self.members], expectations(self.prior))

    @property
    def search(self) -> StructureSearch:
        return self.scaled.search

    def free_energy(self, fit: Population) -> float:
        """Of the members, comparable between linearisations."""
        return fit.free_energy + self.scaled.constant + math.fsum(self.constants[self.members])

    def scale_of(self, fit: Population) -> float:
        shape, rate = scale_posterior(self.scaled.prior, fit.within, fit.group_precision)
        return shape / rate


@dataclass(frozen=True)
class Refitter:
    likelihood: Likelihood
    prior: Prior
    settings: Settings

    def first(self) -> Linearisation:
        """At the best of the shared starts, under one Gaussian of the expected scale."""
        prior, everyone = self.prior, np.ones(self.prior.subjects, dtype=bool)
        climber = self._climber(everyone, prior.design, prior.effect_variances, prior.cluster_scale)
        outcome = climber.fit_shared()
        subjects, (slope, precision, constants) = _linearised(climber, outcome)
        gaussians = GaussianSubjects(slope, precision, prior.design)
        found = subjects, outcome.state.statistics, gaussians, constants
        return Linearisation(prior, everyone, *found, 1.0, outcome.iterations, outcome.converged)

    def refit(self, point: Linearisation, fit: Population) -> Linearisation:
        """Take the members to their optima under the population `fit`, and linearise them there."""
        structure, members = fit.structure, point.members
        logger.info("refitting under %d clusters, %d traits", structure.clusters, structure.traits)
        row_variances = 1 / fit.group_precision @ fit.design.groups
        variances = np.outer(row_variances, self.prior.cluster_variance)
        variances[fit.design.effects] = expectations(self.prior).effect_variance
        bounds = point.scale / LARGEST_SCALE_STEP, point.scale * LARGEST_SCALE_STEP
        scale = float(np.clip(point.scale_of(fit), *bounds))
        # Traits widen the covariance. As regressors they would wrongly count as known.
        known, sd = slice(1, fit.design.traits.start), point.scaled.sd
        widening = self.prior.cluster_dof * fit.trait_covariance * np.outer(sd, sd)
        spread = self.prior.cluster_scale * scale + widening
        climber = self._climber(members, fit.regressors.mean[:, known], variances[known], spread)
        own = Subjects(*(part[members] for part in vars(point.subjects).values()))
        together = np.ones((len(own.mean), 1))
        start = State.of(climber.prior, own, together, point.statistics[members])
        outcome = climber.converge(settle(climber.prior, start))
        moved, (slope, precision, constants) = _linearised(climber, outcome)

        def merged(old: Array, new: Array) -> Array:
            whole = old.copy()
            whole[members] = new
            return whole

        statistics, old = point.statistics.copy(), point.gaussians
        slope, precision = merged(old.slope, slope), merged(old.precision, precision)
        statistics[members] = outcome.state.statistics
        return Linearisation(
            self.prior,
            members,
            Subjects(*map(merged, vars(point.subjects).values(), vars(moved).values())),
            statistics,
            replace(old, slope=slope, precision=precision),
            merged(point.constants, constants),
            scale,
            point.iterations + outcome.iterations,
            outcome.converged,
        )

    def settle(
        self, point: Linearisation, fit: Population, best: Callable[[StructureSearch], Population]
    ) -> tuple[Linearisation, Population]:
        """Fit the population anew, or take the search's `best`, and refit while that changes it."""
        for refits in range(MOST_REFITS + 1):
            kept, rival = point.search.fit(Start.at(fit)), best(point.search)
            followed, fit = fit, rival if rival.free_energy > kept.free_energy + BETTER else kept
            rescaled = abs(math.log(point.scale_of(fit) / point.scale)) > math.log(SCALE_CHANGE)
            reshaped = fit.free_energy - kept.free_energy > STRUCTURE_GAIN * len(fit.labels)
            if refits == MOST_REFITS or not (rescaled or reshaped or _relabelled(fit, followed)):
                break
            point = self.refit(point, fit)
        return point, fit

    def _climber(
        self, members: Mask, regressors: Array, variances: Array, spread: Array
    ) -> Inverter:
        """`ascent` for one cluster. Its mean is a regressor too, whose prior is free of Sigma."""
        prior, count = self.prior, len(regressors)
        regression = replace(
            prior,
            cluster_strength=PINNED,
            cluster_scale=spread,
            noise_rate=prior.noise_rate[members],
            covariates=np.hstack([np.ones((count, 1)), regressors - regressors.mean(axis=0)]),
            effect_variance=np.vstack([prior.cluster_variance / prior.cluster_strength, variances]),
            shared_effects=True,
        )
        likelihood = SelectedLikelihood(self.likelihood, np.flatnonzero(members))
        return Inverter(likelihood, regression, replace(self.settings, scheme="collapsed"))


def _linearised(climber: Inverter, outcome: Outcome) -> tuple[Subjects, tuple[Array, Array, Array]]:
    """The subjects, with covariances that follow the final mixture, and their likelihoods."""
    state, prior = outcome.state, climber.prior
    fresh = SubjectOptimiser(
        climber.likelihood, prior, state.mixture, state.subjects, state.statistics
    )
    return fresh.subjects, linearise(prior, fresh.subjects, state.mixture)


def _relabelled(fit: Population, other: Population) -> bool:
    shared = np.eye(len(fit.sizes))[fit.labels].T @ np.eye(len(other.sizes))[other.labels]
    staying = min(shared.max(axis=0).sum(), shared.max(axis=1).sum()) / len(fit.labels)
    return staying < 1 - LABEL_CHANGE
