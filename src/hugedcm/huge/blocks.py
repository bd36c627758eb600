"""Clusters under a model with thousands of parameters, whose likelihoods are block diagonal."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hugedcm.core.arrays import Array, Indices, Mask, times
from hugedcm.core.cohort import Cohort, People
from hugedcm.core.covariates import Regressor, code, design
from hugedcm.core.errors import InputError
from hugedcm.core.likelihood import BlockLikelihood, Likelihood, Statistics
from hugedcm.core.model import ModelPriors, SubjectModel
from hugedcm.core.wording import listed
from hugedcm.huge.fit import Restart
from hugedcm.huge.inversion import Settings
from hugedcm.huge.priors import PriorChanges, clustered_names
from hugedcm.huge.two_stage import SummarisedFit
from hugedcm.subgroups.block_finding import (
    FactorScores,
    describe,
    filled_restart,
    score_expectations,
    score_subjects,
)
from hugedcm.subgroups.block_regression import residuals_of
from hugedcm.subgroups.blocks import BlockGaussian, BlockPrior, BlockSubjects
from hugedcm.subgroups.finding import sorted_summary
from hugedcm.subgroups.model import GaussianSubjects
from hugedcm.subgroups.scaling import Expectations, Standardised
from hugedcm.subgroups.summary import Summary
from hugedcm.subgroups.variational import Population


@dataclass(frozen=True)
class SeparateFits:
    """Each of N subjects fitted alone, without any covariance between its P parameters."""

    mean: Array  # (N, P)
    variance: Array  # (N, P)
    free_energy: Array  # (N,)
    log_joint: Array  # NaN where the prior has no density: (N,)
    iterations: Indices  # (N,)
    converged: Mask  # (N,)
    inclusion: Array | None = None  # That each parameter is not zero, if any can be: (N, P)


class BlockModel(SubjectModel):
    """A model whose likelihoods are Gaussian, and independent between B blocks of parameters.

    The blocks are rows of a table with D columns, and `parameters` go through it row by row.
    """

    is_two_stage = True
    is_in_blocks = True

    @property
    @abstractmethod
    def kinds(self) -> Indices:
        """A number for each parameter's kind, and -1 where the table (B, D) has no parameter."""

    @abstractmethod
    def gaussians(self, cohort: Cohort[Any]) -> list[BlockGaussian]:
        """Each subject's likelihood."""

    @abstractmethod
    def fit_alone(
        self, cohort: Cohort[Any], priors: ModelPriors, seed: int, threads: int
    ) -> SeparateFits:
        """Each subject under these priors."""

    def adjustments(self, cohort: Cohort[Any]) -> dict[str, Array]:
        """Circumstances (N,) that bias the estimates, and join every design as covariates."""
        return {}

    def in_table(self, flat: Any) -> Any:
        """A value for each parameter (P,) as a table (B, D), with zeros where it has none."""
        table = np.zeros(self.kinds.shape, dtype=np.asarray(flat).dtype)
        table[self.kinds >= 0] = flat
        return table

    def subjects(self, cohort: Cohort[Any], priors: ModelPriors) -> BlockSubjects:
        tables = self.in_table(priors.mean), self.in_table(priors.variance)
        prior = BlockPrior(self.kinds >= 0, *tables, self.kinds.clip(0))
        return BlockSubjects(self.gaussians(cohort), prior)

    def likelihood(self, cohort: Cohort[Any], threads: int = 1) -> Likelihood:
        each = self.gaussians(cohort)
        blocks = [
            _OneBlock(each, block, np.flatnonzero(kinds >= 0))
            for block, kinds in enumerate(self.kinds)
        ]
        return BlockLikelihood(blocks, self.parameters)

    def adjusting(self, cohort: Cohort[Any], covariates: Array) -> tuple[Regressor, ...]:
        """The coding of those `adjustments` that the covariates (N, M) do not already hold."""
        kept, known = [], np.column_stack([np.ones(len(covariates)), covariates])
        for name, values in self.adjustments(cohort).items():
            left = values - known @ np.linalg.lstsq(known, values)[0]
            if left.std() > 1e-6 and known.shape[1] < len(known) - 2:
                kept.append(Regressor(name, centre=float(values.mean()), scale=float(values.std())))
                known = np.column_stack([known, values])
        return tuple(kept)

    def refuse_confounded(
        self, cohort: Cohort[Any], design: Array, tested: Sequence[int], file: Path
    ) -> None:
        """Raise if adjusting would leave nothing of a `tested` column of the design (N, any)."""
        adjustments = self.adjustments(cohort)
        if not (tested and adjustments):
            return
        others = np.column_stack([np.delete(design, tested, axis=1), *adjustments.values()])
        own = design[:, tested] / design[:, tested].std(axis=0)
        left = own - others @ np.linalg.lstsq(others, own)[0]
        if np.linalg.matrix_rank(left, tol=1e-6) < len(tested):
            raise InputError(
                f"{file}: group.covariates: the first cannot be told from "
                f"{listed(adjustments, 'or')}, which changes the estimates by itself; compare "
                "subjects who are alike in that"
            )

    def comparable(self, cohort: Cohort[Any]) -> tuple[Cohort[Any], Mask] | None:
        """If many subjects lack part of the data: the cohort without that part, and the parameters
        (B, D) that are left. Subgroups are sought in those.
        """
        return None

    def searched(self, cohort: Cohort[Any], priors: ModelPriors) -> BlockSubjects | None:
        """The likelihoods of the `comparable` cohort, if there is one."""
        if (found := self.comparable(cohort)) is None:
            return None
        whole = self.subjects(found[0], priors)
        return replace(whole, prior=replace(whole.prior, present=whole.prior.present & found[1]))

    def adjusted_for(self, cohort: Cohort[Any], coding: tuple[Regressor, ...]) -> Array:
        """The columns (N, any) of the design for that coding."""
        each = self.adjustments(cohort).items()
        people: People = {
            str(n): {name: float(values[n]) for name, values in each}
            for n in range(len(cohort.subjects))
        }
        return design(people, coding)


class _OneBlock(Likelihood):
    def __init__(self, each: list[BlockGaussian], block: int, columns: Indices) -> None:
        self._each, self._block, self._columns = each, block, columns
        self.observations = np.ones(len(each))

    def linearise(self, subjects: Indices, means: Array) -> Statistics:
        chosen = [self._each[n] for n in subjects]
        precision = np.array([one.precision(self._block, self._columns) for one in chosen])
        slope = np.array([one.slope[self._block, self._columns] for one in chosen])
        score = slope - times(precision, means)
        deviance = -np.vecdot(slope + score, means)
        return Statistics(precision[:, None], score[:, None], deviance[:, None])


@dataclass(frozen=True)
class BlockFit(SummarisedFit):
    """Clusters of the subjects' scores on a few factors, described by the parameters.

    `gaussians`, `expected` and F are those of the scores, and `within` has variances only, (K, C).
    """

    factors: FactorScores
    score_prior: Expectations
    summary: Summary  # Of the clustered parameters and the study's own covariates.
    centres: Array  # The clusters' mean scores: (K, factors)
    subject_means: Array
    subject_sds: Array
    design: Array  # The constant, the study's covariates, and the model's adjustments: (N, any)
    chosen: tuple[str, ...]
    coding: tuple[Regressor, ...]
    adjusting: tuple[Regressor, ...]

    @property
    def means(self) -> Array:
        return self.subject_means

    @property
    def sds(self) -> Array:
        return self.subject_sds

    @property
    def within(self) -> Array:
        return np.broadcast_to(self.summary.within, (self.restart.clusters, len(self.chosen)))

    @property
    def outliers(self) -> Array:
        return self.factors.outliers

    @property
    def gaussians(self) -> GaussianSubjects:
        return self.factors.gaussians

    @property
    def covariates(self) -> Array:
        return self.design[:, 1:]

    @property
    def expected(self) -> Expectations:
        return self.score_prior


@dataclass(frozen=True)
class BlockInverter:
    """Clusters one cohort. A result depends on the settings, K and restart alone."""

    cohort: Cohort[BlockModel]
    priors: ModelPriors  # Those of one subject, which the cohort's mean has too.
    changes: PriorChanges
    settings: Settings
    factors: Mapping[str, float] = field(default_factory=dict)  # On the prior of the scores.

    @cached_property
    def _subjects(self) -> BlockSubjects:
        return self.cohort.model.subjects(self.cohort, self.priors)

    def _expectations(self, size: int) -> Expectations:
        usual, factor = score_expectations(size), defaultdict(lambda: 1.0, self.factors)
        wider = factor["cluster_variance"]
        return replace(
            usual,
            variance=usual.variance * wider,
            mean_covariance=usual.mean_covariance * wider / factor["cluster_strength"],
            dof=size + 1 + (usual.dof - size - 1) * factor["degrees_of_freedom"],
            concentration=(self.changes.concentration or 1.0) * factor["concentration"],
        )

    def fit_shared(self) -> BlockFit:
        """The factors, the outliers, and the best fit with one cluster."""
        cohort, model = self.cohort, self.cohort.model
        names = tuple(clustered_names(model, self.changes.unclustered))
        coding = code(cohort.traits, self.changes.covariates)
        covariates = design(cohort.traits, coding)
        adjusting = model.adjusting(cohort, covariates)
        matrix = np.column_stack(
            [np.ones(len(covariates)), covariates, model.adjusted_for(cohort, adjusting)]
        )
        clustered = model.in_table(np.isin(model.names, names))
        searched = model.searched(cohort, self.priors) or self._subjects
        if not (clustered := clustered & searched.prior.present).any():
            raise InputError("too many subjects lack the data for every clustered parameter")
        factors = score_subjects(searched, matrix, clustered, self._expectations)
        if searched is not self._subjects:
            factors = replace(factors, within=residuals_of(self._subjects, matrix).within)
        scaled = self._scaled(factors)
        return self._fit(scaled, scaled.search.best(1), factors, matrix, names, coding, adjusting)

    def restarts(self, clusters: int, shared: Any) -> Callable[[int], BlockFit]:
        """A function from a restart's number to its fit. Most restarts end in the same one."""
        finished: list[tuple[Population, BlockFit]] = []
        scaled = cache(lambda: self._scaled(shared.factors))

        def run(number: int) -> BlockFit:
            if clusters == 1:
                return shared
            found = filled_restart(scaled(), clusters, self.settings.seed, number)
            if not any(population is found for population, _ in finished):
                known = shared.factors, shared.design, shared.chosen, shared.coding
                finished.append((found, self._fit(scaled(), found, *known, shared.adjusting)))
            return next(fit for population, fit in finished if population is found)

        return run

    def _scaled(self, factors: FactorScores) -> Standardised:
        expected = self._expectations(factors.scores.shape[1])
        return Standardised.of(factors.gaussians[factors.members], expected)

    def _fit(
        self,
        scaled: Standardised,
        population: Population,
        factors: FactorScores,
        matrix: Array,
        names: tuple[str, ...],
        coding: tuple[Regressor, ...],
        adjusting: tuple[Regressor, ...],
    ) -> BlockFit:
        model, clusters = self.cohort.model, population.structure.clusters
        free_energy = factors.free_energy(scaled, population)
        restart = Restart(clusters, 0, free_energy, population.iterations, population.converged)
        scores = sorted_summary(
            scaled, population, factors.gaussians, factors.members, self.settings.seed
        )
        whole, means, sds = describe(self._subjects, matrix, factors, scores.assignments)
        places, rows = np.isin(model.names, names), slice(1 + len(coding))
        summary = replace(
            whole,
            coefficients=whole.coefficients[:, rows, places],
            coefficient_sd=whole.coefficient_sd[:, rows, places],
            differences=whole.differences[places],
            within=whole.within[places],
        )
        return BlockFit(
            model=model,
            participant_ids=self.cohort.ids,
            scheme="collapsed",
            restart=restart,
            factors=factors,
            score_prior=self._expectations(factors.scores.shape[1]),
            summary=summary,
            centres=scores.coefficients[:, 0],
            subject_means=means,
            subject_sds=sds,
            design=matrix,
            chosen=names,
            coding=coding,
            adjusting=adjusting,
        )
