"""Clusters of subjects whose likelihoods are Gaussian as they stand, and are never refitted."""

import logging
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from hugedcm.core.arrays import Array, Indices, Mask
from hugedcm.core.cohort import Cohort
from hugedcm.core.conventions import INTERVAL
from hugedcm.core.covariates import Regressor, code, design
from hugedcm.core.model import WITHIN_SHARE, SubjectModel
from hugedcm.core.parameters import by_parameter
from hugedcm.huge.fit import Fit, Restart
from hugedcm.huge.inversion import Settings
from hugedcm.huge.priors import PriorChanges, clustered_names
from hugedcm.subgroups.finding import sorted_summary, subject_posteriors
from hugedcm.subgroups.model import GaussianSubjects, expected_covariance
from hugedcm.subgroups.outliers import is_outlier, outlier_probabilities
from hugedcm.subgroups.scaling import Expectations, Standardised
from hugedcm.subgroups.summary import Summary
from hugedcm.subgroups.variational import Population

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class FirstStage:
    """What the clustering knows of N subjects, whose P parameters include C clustered ones."""

    gaussians: GaussianSubjects  # Of the clustered parameters, with the others integrated out.
    expected: Expectations  # The default prior of the population.
    means: Array  # Each subject's estimates from its own data alone: (N, P)
    sds: Array  # (N, P)


class GaussianModel(SubjectModel):
    """A model that gives its subjects' Gaussian likelihoods itself, without iterative fits."""

    is_two_stage = True

    @abstractmethod
    def first_stage(self, cohort: Cohort[Any], chosen: Indices, covariates: Array) -> FirstStage:
        """For the clustered parameters at the places `chosen` (C,), and covariates (N, M)."""


class SummarisedFit(Fit):
    """A fit whose clusters are a `Summary`, of the `chosen` parameters and covariates' `coding`."""

    summary: Summary
    chosen: tuple[str, ...]
    coding: tuple[Regressor, ...]

    @property
    def assignments(self) -> Array:
        return self.summary.assignments

    @property
    def clustered(self) -> tuple[str, ...]:
        return self.chosen

    @property
    def regressors(self) -> tuple[Regressor, ...]:
        return self.coding

    @property
    def coefficients(self) -> Array:
        return self.summary.coefficients

    @property
    def coefficient_reach(self) -> Array:
        return INTERVAL * self.summary.coefficient_sd

    @property
    def differences(self) -> Array:
        return self.summary.differences


@dataclass(frozen=True)
class TwoStageFit(SummarisedFit):
    """Clusters of the Gaussian likelihoods of a first stage. F leaves out what all K share."""

    stage: FirstStage
    summary: Summary
    outlier_probabilities: Array  # (N,)
    chosen: tuple[str, ...]
    coding: tuple[Regressor, ...]
    fitting: Mapping[str, Any]  # The `single_subject` section that the first stage followed.

    @cached_property
    def _shrunk(self) -> tuple[Array, Array]:
        means, sds, places = (
            self.stage.means.copy(),
            self.stage.sds.copy(),
            self.clustered_positions,
        )
        means[:, places], sds[:, places] = subject_posteriors(
            self.gaussians, self.summary, self.outlying
        )
        return means, sds

    @property
    def means(self) -> Array:
        return self._shrunk[0]

    @property
    def sds(self) -> Array:
        return self._shrunk[1]

    @property
    def fitted(self) -> Array:
        return self.stage.means

    @property
    def within(self) -> Array:
        dof = np.full(self.restart.clusters, self.expected.dof + self.sizes.sum())
        return expected_covariance(dof[:, None, None] * self.summary.within, dof)

    @property
    def outliers(self) -> Array:
        return self.outlier_probabilities

    @property
    def gaussians(self) -> GaussianSubjects:
        return self.stage.gaussians

    @property
    def expected(self) -> Expectations:
        return self.stage.expected


@dataclass(frozen=True)
class TwoStageInverter:
    """Clusters one cohort. A result depends on the settings, K and restart alone."""

    cohort: Cohort
    changes: PriorChanges
    settings: Settings
    fitting: Mapping[str, Any]
    first_stage: Callable[[Indices, Array], FirstStage]  # Of the chosen places and the covariates.

    def fit_shared(self) -> TwoStageFit:
        """The first stage, the outliers, and the best fit with one cluster."""
        cohort, changes = self.cohort, self.changes
        names = tuple(clustered_names(cohort.model, changes.unclustered))
        regressors = code(cohort.traits, changes.covariates)
        chosen = np.flatnonzero(np.isin(cohort.model.names, names))
        stage = self.first_stage(chosen, design(cohort.traits, regressors))
        stage = replace(stage, expected=changed_expectations(stage.expected, names, changes))
        logger.info("looking for outliers")
        outliers = outlier_probabilities(stage.gaussians, stage.expected)
        members = ~is_outlier(outliers)
        scaled = Standardised.of(stage.gaussians[members], stage.expected)
        restart, summary = self._finish(scaled, scaled.search.best(1), stage, members)
        about = cohort.model, cohort.ids, "collapsed", restart
        return TwoStageFit(*about, stage, summary, outliers, names, regressors, self.fitting)

    def restarts(self, clusters: int, shared: Any) -> Callable[[int], TwoStageFit]:
        """A function from a restart's number to its fit. Most restarts end in the same one."""
        stage, members = shared.stage, ~shared.outlying
        finished: list[tuple[Population, TwoStageFit]] = []

        @cache
        def scaled() -> Standardised:
            return Standardised.of(stage.gaussians[members], stage.expected)

        def run(number: int) -> TwoStageFit:
            if clusters == 1:
                return shared
            found = scaled().search.restart(clusters, self.settings.seed, number)
            for population, fit in finished:
                if population is found:
                    return fit
            restart, summary = self._finish(scaled(), found, stage, members)
            finished.append((found, replace(shared, restart=restart, summary=summary)))
            return finished[-1][1]

        return run

    def _finish(
        self, scaled: Standardised, fit: Population, stage: FirstStage, members: Mask
    ) -> tuple[Restart, Summary]:
        free_energy = float(fit.free_energy + scaled.constant)
        restart = Restart(
            fit.structure.clusters, 0, free_energy, fit.iterations, bool(fit.converged)
        )
        return restart, sorted_summary(scaled, fit, stage.gaussians, members, self.settings.seed)


def changed_expectations(
    usual: Expectations, names: Sequence[str], changes: PriorChanges
) -> Expectations:
    """The population's prior over the named parameters, with the user's changes."""
    variance = by_parameter(names, usual.variance, changes.cluster_variance)
    ratio = variance / usual.variance * WITHIN_SHARE / (changes.cluster_strength or WITHIN_SHARE)
    stretch = np.sqrt(ratio)  # Correlations are kept.
    return replace(
        usual,
        mean=by_parameter(names, usual.mean, changes.cluster_mean),
        mean_covariance=usual.mean_covariance * stretch * stretch[:, None],
        variance=variance,
        dof=changes.degrees_of_freedom or usual.dof,
        effect_variance=by_parameter(names, usual.effect_variance * ratio, changes.effect_variance),
        concentration=changes.concentration or usual.concentration,
        shared_effects=changes.shared_effects,
    )
