"""The DCM for fMRI as a subject model, and the runs that it is fitted to.

Every job imports this, so the kernels and figures are imported where they are used.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Cohort, Subject, Trait
from hugedcm.core.likelihood import Likelihood
from hugedcm.core.model import ClusterPriors, Columns, Cost, FitQuality, ModelPriors, SubjectModel
from hugedcm.core.parameters import Parameter, kind_of
from hugedcm.models.fmri.kernels.fields import FIELDS
from hugedcm.models.fmri.network import Coupling, Network
from hugedcm.models.fmri.nuisance import whiten

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class RunDesign:
    """All about one run but its data. The states start from rest."""

    inputs: Array  # (steps, inputs); may begin whole scans before the first recorded one
    scans: int
    tr: float
    te: float
    slice_times: Array  # (regions,): seconds from the start of a scan to its reading

    def is_centred(self, steps_per_scan: int) -> bool:
        """Whether every input has a mean of zero over the recorded scans."""
        inputs = self.inputs[-self.scans * steps_per_scan :]
        return bool((np.abs(inputs.mean(axis=0)) <= 1e-6 * np.abs(inputs).max(axis=0)).all())


@dataclass(frozen=True)
class Run:
    """One run's BOLD series, with its design and what is projected out of it."""

    design: RunDesign
    bold: Array  # (scans, regions)
    nuisance: Array  # (scans, rank): an orthonormal basis of what is projected out
    name: str = ""
    scale: Array | float = 1.0  # What each region's data were multiplied by.
    autocorrelation: Array | None = None  # (regions,): of AR(1) noise, which is whitened away
    offset: Array | float = 0.0  # What was subtracted from each region's data before the scaling.
    circumstances: Mapping[str, Trait] = field(default_factory=dict)  # How it was got and read.

    def adjust(self, series: Array) -> Array:
        """Project the nuisance out of series of shape (..., scans, columns)."""
        if not self.nuisance.size:
            return series
        return series - self.nuisance @ (self.nuisance.T @ series)

    @cached_property
    def adjusted_bold(self) -> Array:
        return self.adjust(self.bold)

    @property
    def whitened_nuisance(self) -> Array:
        """Orthonormal bases, (regions or 1, scans, rank)."""
        if self.autocorrelation is None or not self.nuisance.size:
            return self.nuisance[None]
        return np.linalg.qr(whiten(self.nuisance, self.autocorrelation)).Q

    @property
    def degrees_of_freedom(self) -> int:
        return self.design.scans - self.nuisance.shape[1]


@dataclass(frozen=True)
class FmriModel(SubjectModel):
    """A network with the conventions of its equations."""

    kind = "fmri"
    run_type = Run
    clusterable_kinds = ("A", "B", "C", "D")
    tested_kinds = ("A", "B", "D")

    network: Network
    steps_per_scan: int = 16
    log_self: bool = True  # Self-connections are -exp(A + uB + xD) / 2, and not A + uB + xD.
    rho: float = 0.4
    field_strength: float = 1.5
    bilinear: bool = False  # SPM's approximation of the equations, in place of Euler steps.
    # How the data and inputs were prepared, as JSON values. Files of format 1 do not say.
    settings: Mapping[str, Any] = field(default_factory=dict, compare=False)

    @property
    def resting_parameters(self) -> Array:
        """Unconnected regions whose activity decays at 0.5 Hz, with the usual haemodynamics."""
        parameters = np.zeros(len(self.network.names))
        if not self.log_self:
            own = [one.kind == "A" and one.is_self_connection for one in self.network.couplings]
            parameters[np.flatnonzero(own)] = -0.5
        parameters[-1] = np.log(FIELDS[self.field_strength].signal_ratio)
        return parameters

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        couplings = self.network.couplings
        return (
            *(Parameter(one.name, one.meaning(self.log_self)) for one in couplings),
            *(
                Parameter(name, clustered=False, tie="decay" if kind_of(name) == "decay" else None)
                for name in self.network.names[len(couplings) :]
            ),
        )

    def likelihood(self, cohort: Cohort[Any], threads: int = 1) -> Likelihood:
        from hugedcm.models.fmri.likelihood import FmriLikelihood

        return FmriLikelihood(cohort, threads)

    def priors(self, cohort: Cohort[Any], preset: str) -> ModelPriors:
        from hugedcm.models.fmri.priors import SPM_NOISE, spm_priors, weak_noise

        return spm_priors(self, SPM_NOISE if preset == "toolbox" else weak_noise(cohort))

    def cluster_priors(self, cohort: Cohort[Any], preset: str) -> ClusterPriors:
        from hugedcm.models.fmri.priors import default_cluster_priors, paper_cluster_priors

        return paper_cluster_priors(self) if preset == "paper" else default_cluster_priors(cohort)

    def can_simulate(self, like: Subject, parameters: Array) -> bool:
        from hugedcm.models.fmri.simulation import is_plausible

        return is_plausible(self, like, parameters)

    def simulate(
        self, like: Subject, fitted: Array, parameters: Array, random: np.random.Generator
    ) -> tuple[Run, ...]:
        from hugedcm.models.fmri.simulation import with_recorded_noise

        return with_recorded_noise(self, like, fitted, parameters, random)

    def fit_quality(self, cohort: Cohort[Any], means: Array) -> FitQuality:
        from hugedcm.models.fmri.quality import explained_variance, residual_squares

        residual = residual_squares(self, cohort.subjects, means)
        return FitQuality(self.network.regions, *explained_variance(cohort.subjects, residual))

    def run_table(self, cohort: Cohort[Any]) -> Columns:
        from hugedcm.models.fmri.circumstances import run_table

        return run_table(cohort)

    def circumstances(self, cohort: Cohort[Any]) -> dict[str, list[Trait]]:
        from hugedcm.models.fmri.circumstances import circumstances_of

        return circumstances_of(self, cohort.subjects)

    def differences(self, other: Self) -> Iterator[str]:
        from hugedcm.models.fmri.compatibility import differences

        return differences(self, other)

    def doubts(self, other: Self) -> Iterator[str]:
        from hugedcm.models.fmri.compatibility import doubts

        return doubts(self, other)

    def alternative(self, changes: Mapping[str, Any]) -> Self:
        from hugedcm.models.fmri.keys.network import NO_GATING, AlternativeNetwork

        other = AlternativeNetwork.model_validate(changes)
        if self.bilinear and other.gating:
            raise ValueError(f"preset {NO_GATING}")
        return replace(self, network=other.network(self.network))

    def read_templates(self, path: Path, chosen: set[str]) -> dict[str, set[str]]:
        from hugedcm.models.fmri.spm.templates import read_templates

        return read_templates(path, self.network, chosen)

    def plot_fit(self, cohort: Cohort[Any], means: Array, titles: Mapping[int, str]) -> "Figure":
        from hugedcm.models.fmri.plots.bold import plot_bold
        from hugedcm.models.fmri.quality import predicted_bold

        panels = {}
        for n, title in titles.items():
            runs = cohort.subjects[n].runs
            [signals] = predicted_bold(self, [cohort.subjects[n]], means[[n]])
            fitted = np.vstack([*map(Run.adjust, runs, signals)])
            panels[title] = np.vstack([run.adjusted_bold for run in runs]), fitted
        return plot_bold(self.network.regions, panels)

    def plot_diagram(self, panels: Mapping[str, Mapping[str, float]]) -> "Figure":
        from hugedcm.models.fmri.plots.network import plot_networks

        return plot_networks(self.network, panels)

    @classmethod
    def compile_kernels(cls) -> None:
        from hugedcm.models.fmri.likelihood import compile_kernels

        compile_kernels()

    def cost(self, cohort: Cohort[Any]) -> Cost:
        regions, size = len(self.network.regions), len(self.names)
        designs = [run.design for subject in cohort.subjects for run in subject.runs]
        return Cost(
            statistics_bytes=8 * len(cohort.subjects) * (regions + 2) * size**2,
            thread_bytes=8 * 32 * max(one.scans for one in designs) * regions * size,
            steps=sum(len(one.inputs) for one in designs) * regions * size,
        )

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        network = stored["network"]
        couplings = tuple(Coupling(**one) for one in network["couplings"])
        rebuilt = Network(tuple(network["regions"]), tuple(network["inputs"]), couplings)
        return cls(**stored | {"network": rebuilt})

    def run_to_json(self, run: Run, store: Callable[[Array], list[int]]) -> dict[str, Any]:
        design, rho = run.design, run.autocorrelation
        return {
            "name": run.name,
            "tr": design.tr,
            "te": design.te,
            "slice_times": design.slice_times.tolist(),
            "scale": np.broadcast_to(run.scale, run.bold.shape[1]).tolist(),
            "offset": np.broadcast_to(run.offset, run.bold.shape[1]).tolist(),
            "autocorrelation": None if rho is None else rho.tolist(),
            "circumstances": dict(run.circumstances),
            "inputs": store(design.inputs),
            "bold": store(run.bold),
            "nuisance": store(run.nuisance),
        }

    def run_from_json(self, stored: dict[str, Any], fetch: Callable[..., Array]) -> Run:
        bold, times = fetch(*stored["bold"]), np.array(stored["slice_times"])
        design = RunDesign(fetch(*stored["inputs"]), len(bold), stored["tr"], stored["te"], times)
        scale, rho = np.array(stored["scale"]), stored["autocorrelation"]
        nuisance, rho = fetch(*stored["nuisance"]), None if rho is None else np.array(rho)
        offset, known = stored.get("offset", 0.0), stored.get("circumstances", {})  # Not format 1.
        return Run(design, bold, nuisance, stored["name"], scale, rho, np.array(offset), known)


def degrees_of_freedom(subject: Subject) -> int:
    """The subject's scans, less what is projected out of them."""
    return sum(run.degrees_of_freedom for run in subject.runs)


def sum_of_squares(subject: Subject) -> Array:
    """Of each region's data, once the nuisance is projected out."""
    return np.sum([np.square(run.adjusted_bold).sum(axis=0) for run in subject.runs], axis=0)
