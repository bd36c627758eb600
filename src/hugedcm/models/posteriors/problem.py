"""From a study and its estimates to the subjects and the prior that are clustered."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.conventions import INTERVAL
from hugedcm.core.covariates import Regressor, code, design
from hugedcm.core.parameters import PerParameter, by_parameter
from hugedcm.io.results import Columns, covariate_table
from hugedcm.models.posteriors.checking import clustered_parameters, people_of
from hugedcm.models.posteriors.reading import Posteriors
from hugedcm.study.document import Study
from hugedcm.subgroups.finding import WITHIN_SHARE, from_posteriors
from hugedcm.subgroups.model import GaussianSubjects
from hugedcm.subgroups.scaling import Expectations
from hugedcm.subgroups.summary import Summary


@dataclass(frozen=True)
class Problem:
    study: Study
    posteriors: Posteriors

    @cached_property
    def kinds(self) -> dict[str, str]:
        """Of the clustered parameters, by name."""
        return clustered_parameters(self.study, self.posteriors)

    @property
    def names(self) -> list[str]:
        return list(self.kinds)

    @cached_property
    def regressors(self) -> tuple[Regressor, ...]:
        return code(people_of(self.posteriors), self.study.inversion.covariates)

    def gaussians(self) -> tuple[GaussianSubjects, Expectations]:
        """The likelihoods of the clustered parameters, with the others integrated out under
        their prior, and the population's prior with the study's changes.
        """
        posteriors = self.posteriors
        chosen = np.flatnonzero([name in self.kinds for name in posteriors.names])
        fitted, priors = posteriors.subjects.marginal(chosen), posteriors.priors.marginal(chosen)
        covariates = design(people_of(posteriors), self.regressors) if self.regressors else None
        subjects, usual = from_posteriors(
            fitted.mean, fitted.covariance, priors.mean, priors.covariance, covariates
        )
        return subjects, self._changed(usual)

    def effect_table(self, summary: Summary) -> Columns:
        """The change per unit of each covariate."""
        is_shared = self.study.inversion.covariate_effects == "shared"
        scales = np.array([one.scale for one in self.regressors])[:, None]
        effects = [one[: 1 if is_shared else None, 1:] / scales for one in _intervals(summary)]
        covariates = [one.name for one in self.regressors]
        return covariate_table(self.names, covariates, is_shared, *effects)

    def _changed(self, usual: Expectations) -> Expectations:
        changes = self.study.priors
        variance = self._values(usual.variance, changes.cluster_variance)
        of_mean = variance / (changes.cluster_strength or WITHIN_SHARE)
        stretch = np.sqrt(of_mean * WITHIN_SHARE / usual.variance)  # Correlations are kept.
        return replace(
            usual,
            mean=self._values(usual.mean, changes.cluster_mean),
            mean_covariance=usual.mean_covariance * np.outer(stretch, stretch),
            variance=variance,
            dof=changes.degrees_of_freedom or usual.dof,
            effect_variance=self._values(of_mean, changes.effect_variance),
            concentration=changes.concentration or usual.concentration,
            shared_effects=self.study.inversion.covariate_effects == "shared",
        )

    def _values(self, defaults: Array, changes: PerParameter) -> Array:
        if isinstance(changes, Mapping):  # `by_parameter` cannot tell the kind of `G(2,1)`.
            by_kind = {name: changes[kind] for name, kind in self.kinds.items() if kind in changes}
            changes = by_kind | dict(changes)
        return by_parameter(self.names, defaults, changes)


def cluster_intervals(summary: Summary) -> tuple[Array, Array, Array]:
    """The cluster means (K, P) at average covariates, and the ends of their 95% intervals."""
    mean, lower, upper = _intervals(summary)
    return mean[:, 0], lower[:, 0], upper[:, 0]


def _intervals(summary: Summary) -> tuple[Array, Array, Array]:
    mean, reach = summary.coefficients, INTERVAL * summary.coefficient_sd
    return mean, mean - reach, mean + reach
