"""A subject model whose data are a Gaussian posterior, with the prior that it was fitted under."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from hugedcm.core.arrays import Array, Indices, times
from hugedcm.core.cohort import Cohort, Subject
from hugedcm.core.likelihood import Likelihood, Statistics
from hugedcm.core.model import ModelPriors
from hugedcm.core.parameters import Parameter
from hugedcm.group.gaussian import Gaussian, inverse, likelihood_of
from hugedcm.huge.two_stage import FirstStage, GaussianModel
from hugedcm.models.fmri.network import Coupling, Kind
from hugedcm.subgroups.finding import from_posteriors

_COUPLING = re.compile(r"([ABCD])\[(?:([^:]+):)?([^:]+)->([^:]+)\]")


@dataclass(frozen=True)
class StoredEstimate:
    """One subject's posterior over the P free parameters, and its prior."""

    mean: Array
    covariance: Array
    prior_mean: Array
    prior_covariance: Array


class QuadraticLikelihood(Likelihood):
    """Each posterior divided by its prior, which is the likelihood over the subject's evidence."""

    def __init__(self, priors: Gaussian, posteriors: Gaussian) -> None:
        self._ratio = likelihood_of(priors, posteriors)
        self.observations = np.ones(len(posteriors.mean))

    def linearise(self, subjects: Indices, means: Array) -> Statistics:
        own = self._ratio
        score = own.slope[subjects] - times(own.precision[subjects], means)
        deviance = -2 * own.constant[subjects] - np.vecdot(own.slope[subjects] + score, means)
        return Statistics(own.precision[subjects, None], score[:, None], deviance[:, None])


@dataclass(frozen=True)
class PosteriorsModel(GaussianModel):
    """The free parameters of some DCM. Its equations are neither known nor needed."""

    kind = "posteriors"
    run_type = StoredEstimate

    free: tuple[str, ...]  # The names of the free parameters.
    connectivity: tuple[bool, ...]  # Which of them may be clustered.

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(map(Parameter, self.free, map(_meaning, self.free), self.connectivity))

    def likelihood(self, cohort: Cohort[Any], threads: int = 1) -> Likelihood:
        return QuadraticLikelihood(*_densities(cohort))

    def priors(self, cohort: Cohort[Any], preset: str) -> ModelPriors:
        priors, _ = _densities(cohort)
        return ModelPriors(priors.mean.mean(axis=0), priors.variance.mean(axis=0))

    def first_stage(self, cohort: Cohort[Any], chosen: Indices, covariates: Array) -> FirstStage:
        priors, posteriors = _densities(cohort)
        own, before = posteriors.marginal(chosen), priors.marginal(chosen)
        found = from_posteriors(
            own.mean, own.covariance, before.mean, before.covariance, covariates
        )
        return FirstStage(*found, posteriors.mean, posteriors.sd)

    def simulate(
        self, like: Subject, fitted: Array, parameters: Array, random: np.random.Generator
    ) -> tuple[StoredEstimate]:
        """The posterior that a measurement as precise as this subject's would give."""
        own = like.runs[0]
        held = inverse(own.prior_covariance)
        data = inverse(own.covariance) - held
        slope = random.multivariate_normal(data @ parameters, data, check_valid="ignore")
        return (replace(own, mean=own.covariance @ (slope + held @ own.prior_mean)),)


def _densities(cohort: Cohort[Any]) -> tuple[Gaussian, Gaussian]:
    """The stacked priors and posteriors."""
    fields = zip(*(vars(one.runs[0]).values() for one in cohort.subjects), strict=True)
    mean, covariance, *prior = map(np.array, fields)
    return Gaussian(*prior), Gaussian(mean, covariance)


def _meaning(name: str) -> str:
    """As far as the name tells it."""
    if not (parts := _COUPLING.fullmatch(name)):
        return ""
    kind, gate, source, target = parts.groups()
    if kind in "BD" and not gate:  # In a DCM for M/EEG, D holds delays.
        return ""
    return Coupling(cast(Kind, kind), source, target, gate).meaning()
