"""Regression DCM as a subject model, and the runs that it is fitted to.

Every job imports this, so the fits and figures are imported where they are used.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hugedcm.core.arrays import Array, Indices, Mask
from hugedcm.core.cohort import Cohort, Subject, Trait
from hugedcm.core.model import Columns, Cost, FitQuality, ModelPriors
from hugedcm.core.parameters import Parameter
from hugedcm.huge.blocks import BlockModel, SeparateFits
from hugedcm.subgroups.blocks import BlockGaussian

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BETWEEN, SELF, INPUT = range(3)  # The kinds of parameters.


@dataclass(frozen=True)
class RdcmRun:
    series: Array  # (scans, regions); NaN for a missing region or a censored scan
    tr: float
    inputs: Array  # (16 steps a scan, inputs); may begin whole scans before the first
    nuisance: Array  # (scans, rank): an orthonormal basis of what is projected out
    reading: float = 0.0  # Seconds from the start of a scan to its reading.
    name: str = ""
    circumstances: Mapping[str, Trait] = field(default_factory=dict)  # How it was got and read.

    @property
    def missing(self) -> Mask:
        return np.asarray(np.isnan(self.series).all(axis=0))


@dataclass(frozen=True)
class RdcmModel(BlockModel):
    """Each region's block holds its connections from all regions, and then from the inputs."""

    kind = "rdcm"
    run_type = RdcmRun

    regions: tuple[str, ...]
    inputs: tuple[str, ...]
    sources: tuple[str, ...]  # For each region, a 1 or a 0 for each region and then each input.
    step: float  # Seconds over which change is measured: the cohort's longest TR.
    input_sd: tuple[float, ...] = ()  # Of what each input adds, which scales its prior.
    band: tuple[float, float] | None = None
    is_sparse: bool = False
    sparsity: tuple[float, ...] = ()
    toolbox: Mapping[str, Any] | None = None  # Its settings, if the preset is its own.
    usual_trs: tuple[float, ...] = ()  # Those that several subjects share, the commonest first.
    has_other_trs: bool = False  # Whether several subjects have none of those.
    often_missing: tuple[int, ...] = ()  # Regions that enough subjects lack to form a cluster.
    uneven: tuple[int, ...] = ()  # Regions that so many lack that no subgroups are sought in them.
    networks: tuple[str, ...] = ()  # Each region's, if they are known.
    order: tuple[int, ...] = ()  # Of the regions in figures.

    @cached_property
    def kinds(self) -> Indices:
        present = np.array([list(row) for row in self.sources]) == "1"
        kinds = np.full(present.shape, BETWEEN)
        kinds[:, len(self.regions) :] = INPUT
        np.fill_diagonal(kinds, SELF)
        return np.where(present, kinds, -1)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        columns, found = self.regions + self.inputs, []
        for (block, column), kind in np.ndenumerate(self.kinds):
            source, target = columns[column], self.regions[block]
            if kind == INPUT:
                meaning = f"the direct effect of {source} on {target}"
                found.append(Parameter(f"C[{source}->{target}]", meaning, block=block))
            elif kind >= 0:
                meaning = f"the connection from {source} to {target}"
                meaning = f"the self-connection of {target}" if kind == SELF else meaning
                found.append(Parameter(f"A[{source}->{target}]", meaning, block=block))
        return tuple(found)

    def priors(self, cohort: Cohort[Any], preset: str) -> ModelPriors:
        from hugedcm.models.rdcm.fitting import prior_tables

        mean, variance = prior_tables(self)
        return ModelPriors(mean[self.kinds >= 0], variance[self.kinds >= 0])

    def gaussians(self, cohort: Cohort[Any]) -> list[BlockGaussian]:
        from hugedcm.models.rdcm.fitting import likelihood_of

        return [likelihood_of(self, subject) for subject in cohort.subjects]

    def fit_alone(
        self, cohort: Cohort[Any], priors: ModelPriors, seed: int, threads: int
    ) -> SeparateFits:
        from hugedcm.models.rdcm.fitting import fit_alone

        return fit_alone(self, cohort, priors, seed, threads)

    def adjustments(self, cohort: Cohort[Any]) -> dict[str, Array]:
        from hugedcm.models.rdcm.circumstances import adjustments

        return adjustments(self, cohort.subjects)

    def comparable(self, cohort: Cohort[Any]) -> tuple[Cohort[Any], Mask] | None:
        if not self.uneven:
            return None
        kept = ~np.isin(np.arange(self.kinds.shape[1]), self.uneven)
        of_regions, subjects = kept[: len(self.regions)], []
        for subject in cohort.subjects:
            runs = (replace(r, series=np.where(of_regions, r.series, np.nan)) for r in subject.runs)
            subjects.append(replace(subject, runs=tuple(runs)))
        return replace(cohort, subjects=tuple(subjects)), np.outer(of_regions, kept)

    def circumstances(self, cohort: Cohort[Any]) -> dict[str, list[Trait]]:
        from hugedcm.models.rdcm.circumstances import circumstances_of

        return circumstances_of(cohort.subjects)

    def run_table(self, cohort: Cohort[Any]) -> Columns:
        from hugedcm.models.rdcm.circumstances import run_table

        return run_table(self, cohort.subjects)

    def plain_features(self, cohort: Cohort[Any]) -> tuple[str, Array]:
        from hugedcm.models.rdcm.dynamics import correlations

        upper = np.triu_indices(len(self.regions), 1)
        each = np.array([correlations(subject)[upper] for subject in cohort.subjects])
        known = np.isfinite(each)
        usual = np.where(known, each, 0).sum(axis=0) / known.sum(axis=0).clip(1)
        return "correlations", np.arctanh(np.where(known, each, usual).clip(-0.999, 0.999))

    def fit_quality(self, cohort: Cohort[Any], means: Array) -> FitQuality:
        from hugedcm.models.rdcm.dynamics import explained_variance

        each = map(explained_variance, [self] * len(means), cohort.subjects, means)
        by_region = np.array(list(each))
        return FitQuality(self.regions, by_region, np.nanmean(by_region, axis=1))

    def can_simulate(self, like: Subject, parameters: Array) -> bool:
        from hugedcm.models.rdcm.dynamics import is_stable

        return is_stable(self, parameters)

    def simulate(
        self, like: Subject, fitted: Array, parameters: Array, random: np.random.Generator
    ) -> tuple[RdcmRun, ...]:
        from hugedcm.models.rdcm.dynamics import with_recorded_noise

        return tuple(
            with_recorded_noise(self, run, fitted, parameters, random) for run in like.runs
        )

    def differences(self, other: Self) -> Iterator[str]:
        if other.regions != self.regions:
            yield "it has other regions, or another order; list the fit's in model.regions"
        elif (other.inputs, other.sources) != (self.inputs, self.sources):
            yield "it has other connections or inputs"
        if (other.toolbox, other.band) != (self.toolbox, self.band):
            yield "it has another preset, model.toolbox or model.band"
        if other.step > 1.01 * self.step:
            yield f"its TR of {other.step:g} s is longer than any in the fit ({self.step:g} s)"

    def doubts(self, other: Self) -> Iterator[str]:
        if not any(np.isclose(other.step, one, rtol=0.01) for one in (self.step, *self.usual_trs)):
            yield f"the fit has no subjects with a TR of {other.step:g} s, which shifts estimates"

    def plot_fit(self, cohort: Cohort[Any], means: Array, titles: Mapping[int, str]) -> "Figure":
        from hugedcm.models.rdcm.plots import plot_predictions

        panels = {title: (cohort.subjects[n], means[n]) for n, title in titles.items()}
        return plot_predictions(self, panels)

    def plot_diagram(self, panels: Mapping[str, Mapping[str, float]]) -> "Figure":
        from hugedcm.models.rdcm.plots import plot_matrices

        return plot_matrices(self, panels)

    def cost(self, cohort: Cohort[Any]) -> Cost:
        (blocks, columns), count = self.kinds.shape, len(cohort.subjects)
        # A block of every subject, the tables of results, and the equations of every block.
        values = count * (columns**2 + 2 * blocks * columns) + blocks * columns**2
        return Cost(statistics_bytes=8 * values, steps=count * blocks * columns**3 // 1000)
