"""From subjects and priors in their own units to the standardised ones that are fitted."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hugedcm.core.arrays import Array, times
from hugedcm.subgroups.model import GaussianSubjects, PopulationPrior
from hugedcm.subgroups.search import StructureSearch


@dataclass(frozen=True)
class Expectations:
    """The population's prior, in the parameters' own units."""

    mean: Array  # m_0: (P,)
    mean_covariance: Array  # Of the mean over all subjects: (P, P)
    variance: Array  # V_0, within a cluster: (P,)
    dof: float
    effect_variance: Array  # (P,)
    concentration: float = 1.0
    shared_effects: bool = True


@dataclass(frozen=True)
class Standardised:
    """A parameter is `centre + sd * u`, and `subjects` and `prior` are about u."""

    subjects: GaussianSubjects
    prior: PopulationPrior
    centre: Array  # (P,)
    sd: Array  # (P,)
    constant: float  # What F has lost by the change.

    @classmethod
    def of(cls, subjects: GaussianSubjects, expected: Expectations) -> Self:
        """The centre is the cohort's own mean.

        Were the prior on the clusters' plain average, a small cluster could make peace between
        the prior and a cohort that lies far from it, and be rewarded for that. So the prior is on
        the mean over subjects: its gradient at the centre is shared out among them.
        """
        sd = np.sqrt(expected.variance)
        prior = PopulationPrior(
            np.linalg.inv(expected.mean_covariance / np.outer(sd, sd)),
            expected.dof,
            expected.concentration,
            expected.effect_variance / expected.variance,
            expected.shared_effects,
        )
        about_prior, _ = rescaled(subjects, expected.mean, sd)
        offset = StructureSearch(about_prior, prior).one_group.coefficients[0]
        centre, information = expected.mean + sd * offset, prior.mean_precision @ offset
        centred, constant = rescaled(subjects, centre, sd)
        conflict, count = float(offset @ information), len(subjects)
        curvature = np.outer(information, information) / max(conflict, 1e-300)
        # Half of the prior's curvature along it goes with the gradient, to bound that slope.
        kept = replace(prior, mean_precision=prior.mean_precision - curvature / 2)
        shared = replace(
            centred,
            slope=centred.slope - information / count,
            precision=centred.precision + curvature / (2 * count),
        )
        return cls(
            shared, kept, centre, sd, constant + (math.log(2) * (conflict > 0) - conflict) / 2
        )

    @cached_property
    def search(self) -> StructureSearch:
        return StructureSearch(self.subjects, self.prior)

    def convert(self, others: GaussianSubjects) -> GaussianSubjects:
        """Any subjects in these units."""
        return rescaled(others, self.centre, self.sd)[0]


def rescaled(
    subjects: GaussianSubjects, centre: Array, sd: Array
) -> tuple[GaussianSubjects, float]:
    """The likelihoods of (x - centre) / sd, and the sum of their logarithms at the centre."""
    information = times(subjects.precision, centre)
    scaled = GaussianSubjects(
        (subjects.slope - information) * sd,
        subjects.precision * np.outer(sd, sd),
        subjects.covariates,
    )
    return scaled, float(((subjects.slope - information / 2) @ centre).sum())
