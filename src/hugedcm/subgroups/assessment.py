"""All that is said of a cohort as a whole: the verdict, the outliers, and the picture of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from hugedcm.core.arrays import Array, Indices, Mask, times
from hugedcm.subgroups import simulation
from hugedcm.subgroups.model import Design, GaussianSubjects, Marginal, Structure
from hugedcm.subgroups.outliers import is_outlier, outlier_probabilities
from hugedcm.subgroups.scaling import Expectations, Standardised
from hugedcm.subgroups.search import StructureSearch
from hugedcm.subgroups.verdict import (
    NULL_DRAWS,
    Candidate,
    Rivals,
    Verdict,
    decide,
    smallest_subgroup,
)


@dataclass(frozen=True)
class Partition:
    """The best fit for one K."""

    candidate: Candidate
    assignments: Array  # (N, K)
    means: Array  # (K, P)


@dataclass(frozen=True)
class Projection:
    """Each subject's own estimate along one or two directions, which no cluster has shrunk.

    The unit is the SD of a typical subject about its group, with its noise.
    """

    along: Literal["subgroups", "best_split", "trait"]
    positions: Array  # (N, 1 or 2)
    sds: Array  # What its noise leaves open, in the same shape.
    labels: Indices  # (N,)


@dataclass(frozen=True)
class Assessment:
    verdict: Verdict
    outliers: Array  # Each subject's probability of being one: (N,)
    continuum: float | None  # The log Bayes factor of a continuum against one Gaussian.
    projection: Projection
    # Without subgroups: how many SDs apart two equal ones would have been found, if sought.
    detectable: float | None = None
    seeks_detectable: bool = True  # Whether the model can tell such a distance at all.


@dataclass(frozen=True)
class Assessor:
    partitions: Sequence[Partition]  # By rising K.
    scheme: str
    subjects: GaussianSubjects  # Linearised under the first of them.
    expected: Expectations
    known_outliers: Array | None = None  # Their probabilities, if the scheme has found them.
    seed: int = 0

    seeks_detectable: ClassVar[bool] = True

    def verdict(self, draws: int = NULL_DRAWS, only_if_needed: bool = False) -> Verdict:
        """`draws` cohorts are simulated for the p-value, which never changes the K described.

        With `only_if_needed` it is left out where it could not change the answer either, and is
        only bounded where it is plainly small.
        """

        def p_value_of(lead: float | None, is_needed: bool) -> float | None:
            if not draws or (only_if_needed and not is_needed):
                return None
            if lead is None or lead <= 0:  # No evidence for subgroups, which every cohort matches.
                return 1.0
            return simulation.p_value(
                self._search, self._most, lead, draws, self.seed, only_if_needed
            )

        candidates = [one.candidate for one in self.partitions]
        return decide(candidates, self.scheme, self._rivals, p_value_of)

    def assess(self, draws: int = NULL_DRAWS) -> Assessment:
        verdict, detectable = self.verdict(draws), None
        if draws and self.seeks_detectable and verdict.answer in ("one_group", "continuum"):
            detectable = simulation.detectable_difference(self._search, self.seed)
        continuum = self._rivals.continuum if self._rivals else None
        outliers, projection = self.outliers(verdict), self._projection(verdict)
        return Assessment(
            verdict, outliers, continuum, projection, detectable, self.seeks_detectable
        )

    def outliers(self, verdict: Verdict) -> Array:
        """Each subject's probability of being far from all, or in too small a cluster to count."""
        described = self._described(verdict)
        strays = described.assignments[:, ~self._subgroups(described)].sum(axis=1)
        return np.maximum(self._screened, strays)

    @cached_property
    def _screened(self) -> Array:
        if self.known_outliers is not None:
            return self.known_outliers
        return outlier_probabilities(self.subjects, self.expected)

    @cached_property
    def _scaled(self) -> Standardised:
        return Standardised.of(self.subjects[~is_outlier(self._screened)], self.expected)

    @property
    def _search(self) -> StructureSearch:
        return self._scaled.search

    @property
    def _most(self) -> int:
        return self.partitions[-1].candidate.clusters

    @cached_property
    def _rivals(self) -> Rivals | None:
        is_tested = self.partitions[0].candidate.clusters == 1 < self._most
        if not is_tested or len(self.subjects) < 2 * smallest_subgroup(len(self.subjects)):
            return None
        return simulation.rivals_of(self._search, self._most)

    def _described(self, verdict: Verdict) -> Partition:
        return next(one for one in self.partitions if one.candidate.clusters == verdict.clusters)

    def _subgroups(self, partition: Partition) -> Mask:
        """Which of its clusters are large enough to count."""
        labels = partition.assignments.argmax(axis=1)[~is_outlier(self._screened)]
        sizes = np.bincount(labels, minlength=len(partition.means))
        return sizes >= min(smallest_subgroup(len(labels)), sizes.max())

    def _projection(self, verdict: Verdict) -> Projection:
        search, scaled = self._search, self._scaled
        described, single = self._described(verdict), search.one_group
        everyone, labels = scaled.convert(self.subjects), described.assignments.argmax(axis=1)
        along: Literal["subgroups", "best_split", "trait"] = "trait"
        fit = search.continuum
        directions = fit.coefficients[fit.design.traits]
        split = search.split(2) if verdict.groups == 1 and verdict.answer != "continuum" else None
        if verdict.groups > 1:
            along, fit = "subgroups", search.best(verdict.clusters)
            means = described.means[self._subgroups(described)] / scaled.sd
            directions = means[1:] - means[0] if len(means) == 2 else means - means.mean(axis=0)
        elif split is not None and split.sizes.all():
            along, fit = "best_split", split
            directions = split.centres[1:] - split.centres[0]
            labels = labels.copy()
            labels[~is_outlier(self._screened)] = split.labels

        within = fit.expected_within(search.prior) + fit.trait_covariance * (along != "trait")
        marginal = Marginal.of(everyone, within)
        count = min(2 if verdict.groups > 2 else 1, len(within))
        axes = _leading_axes(directions, marginal.precision.mean(axis=0), count)
        design = Design(Structure(), search.prior, everyone.covariates)
        scores = marginal.slope - times(
            marginal.precision, design.known[:, 0] @ single.coefficients
        )
        weights = marginal.precision @ axes.T
        total = np.linalg.inv(axes @ weights + 1e-9 * np.eye(count))
        noise = total - total @ weights.mT @ within @ weights @ total
        sds = np.sqrt(np.diagonal(noise, axis1=1, axis2=2).clip(0))
        return Projection(along, times(total, scores @ axes.T), sds, labels)


def _leading_axes(directions: Array, precision: Array, count: int) -> Array:
    """The axes (count, P) along which the directions are longest, each of length 1, as measured
    by the precision. The last direction points the positive way.
    """
    values, vectors = np.linalg.eigh(directions @ precision @ directions.T)
    values, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
    vectors = vectors * np.where(vectors[-1] < 0, -1, 1)
    return (vectors / np.sqrt(values.clip(1e-300))).T @ directions
