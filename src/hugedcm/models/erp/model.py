"""The DCM for evoked responses as a subject model."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Cohort, Subject, Trait
from hugedcm.core.likelihood import Likelihood
from hugedcm.core.model import Columns, Cost, FitQuality, ModelPriors, SubjectModel
from hugedcm.core.noise import LogNormalNoise
from hugedcm.core.parameters import Parameter, kind_of
from hugedcm.models.erp.network import PATHWAYS, SourceNetwork, meaning_of
from hugedcm.models.erp.noise import ErpRun, NoiseShape
from hugedcm.models.erp.recording import ErpRecording, SampleTimes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SPM_NOISE = LogNormalNoise(mean=6.0, variance=1 / 128)
WEAK_NOISE = LogNormalNoise(mean=0.0, variance=16.0)
ALL_MODES = "all modes"


@dataclass(frozen=True)
class ErpModel(SubjectModel):
    """A network of neural masses. Its kernels are imported where they are used."""

    kind = "erp"
    run_type = ErpRun
    is_two_stage = True

    network: SourceNetwork
    as_in_spm: bool = False  # Whether the runs have SPM's timing and its shape of the noise.

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(
            Parameter(name, meaning_of(name), clustered=kind_of(name) in ("A", "B"))
            for name in self.network.names
        )

    def likelihood(self, cohort: Cohort[Any], threads: int = 1) -> Likelihood:
        from hugedcm.models.erp.likelihood import ErpLikelihood

        return ErpLikelihood(self.network, _runs(cohort), self.as_in_spm, threads)

    def priors(self, cohort: Cohort[Any], preset: str) -> ModelPriors:
        is_spms = preset == "toolbox"
        # SPM's prior on the noise's precision means nothing for noise of an estimated shape.
        noise = SPM_NOISE if is_spms and self.as_in_spm else WEAK_NOISE
        return ModelPriors(self.network.prior_mean, self.network.prior_variance(is_spms), noise)

    def simulate(
        self, like: Subject, fitted: Array, parameters: Array, random: np.random.Generator
    ) -> tuple[ErpRun]:
        from hugedcm.models.erp.simulation import run_like

        return (run_like(self.network, like.runs[0], fitted, parameters, random),)

    def fit_quality(self, cohort: Cohort[Any], means: Array) -> FitQuality:
        """Spatial modes are judged together, since the weak ones hold little but noise."""
        from hugedcm.models.erp.prediction import fitted_responses

        left, total = list[Any](), list[Any]()
        for run, mean in zip(_runs(cohort), means, strict=True):
            observed = run.recording.responses
            errors = observed - fitted_responses(self.network, run.recording, mean)
            for sums, series in (left, errors), (total, observed):
                by_mode = np.square(series).sum(axis=(0, 1))
                sums.append([by_mode.sum()] if self.network.has_dipoles else by_mode)
        return FitQuality(
            [ALL_MODES] if self.network.has_dipoles else self.network.sources,
            1 - np.divide(left, total),
            1 - np.sum(left, axis=1) / np.sum(total, axis=1),
        )

    def subject_tables(self, cohort: Cohort[Any], means: Array) -> dict[str, Columns]:
        from hugedcm.models.erp.tables import response_tables

        return response_tables(self.network, cohort.ids, _runs(cohort), means)

    def run_table(self, cohort: Cohort[Any]) -> Columns:
        from hugedcm.models.erp.tables import run_table

        return run_table(cohort.ids, _runs(cohort))

    def circumstances(self, cohort: Cohort[Any]) -> dict[str, list[Trait]]:
        recordings = [run.recording for run in _runs(cohort)]
        return {
            "the number of channels": [float(one.channels) for one in recordings],
            "the time between samples": [one.timing.step for one in recordings],
            "the end of the time window": [float(one.timing.times[-1]) for one in recordings],
            "the conditions": [", ".join(sorted(one.conditions)) for one in recordings],
        }

    def differences(self, other: Self) -> Iterator[str]:
        yield from super().differences(other)
        for one in fields(self.network):
            if getattr(self.network, one.name) != getattr(other.network, one.name):
                yield f"it differs in '{one.name}'"
        if self.as_in_spm != other.as_in_spm:
            yield "it has another preset"

    def alternative(self, changes: Mapping[str, Any]) -> Self:
        from hugedcm.models.erp.keys import changed_network

        return replace(self, network=changed_network(self.network, changes))

    def plot_fit(self, cohort: Cohort[Any], means: Array, titles: Mapping[int, str]) -> "Figure":
        from hugedcm.models.erp.plots.responses import plot_responses

        runs = _runs(cohort)
        shown = {title: (runs[n].recording, means[n]) for n, title in titles.items()}
        return plot_responses(self.network, shown)

    def plot_diagram(self, panels: Mapping[str, Mapping[str, float]]) -> "Figure":
        from hugedcm.models.erp.plots.network import plot_networks

        return plot_networks(self.network, panels)

    @classmethod
    def compile_kernels(cls) -> None:
        from hugedcm.models.erp.integration import Integrator

        network = SourceNetwork(("source",), ("source",))
        Integrator(network, {}).run(network.prior_mean, np.ones(2), 1.0, jacobian=True)

    def cost(self, cohort: Cohort[Any]) -> Cost:
        sizes = [run.recording.responses.size for run in _runs(cohort)]
        return replace(
            super().cost(cohort),
            thread_bytes=8 * 8 * max(sizes) * len(self.names),
            steps=8 * sum(sizes) * len(self.network.sources) * len(self.names),
        )

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        def connections(pairs: list[list[str]]) -> tuple[tuple[str, str], ...]:
            return tuple((source, target) for source, target in pairs)

        network = dict(stored["network"])
        network |= {key: tuple(network[key]) for key in ("sources", "driving", "onsets")}
        network |= {key: connections(network[key]) for key in PATHWAYS}
        network["modulating"] = {key: connections(ends) for key, ends in network["modulating"]}
        return cls(SourceNetwork(**network), stored["as_in_spm"])

    def to_json(self) -> dict[str, Any]:
        stored = asdict(self)
        stored["network"]["modulating"] = [*self.network.modulating.items()]  # Their order counts.
        return stored

    def run_to_json(self, run: ErpRun, store: Callable[[Array], list[int]]) -> dict[str, Any]:
        flat = vars(run.recording) | vars(run.recording.timing) | vars(run.noise) | vars(run)
        parts = ErpRun, ErpRecording, SampleTimes, NoiseShape
        return {
            one.name: {"array": store(value)} if isinstance(value, np.ndarray) else value
            for part in parts
            for one in fields(part)
            if not isinstance(value := flat[one.name], parts)
        }

    def run_from_json(self, stored: dict[str, Any], fetch: Callable[..., Array]) -> ErpRun:
        flat: dict[str, Any] = {
            k: fetch(*v["array"]) if isinstance(v, dict) else v for k, v in stored.items()
        }
        flat["conditions"] = tuple(flat["conditions"])
        for key, part in (
            ("timing", SampleTimes),
            ("recording", ErpRecording),
            ("noise", NoiseShape),
        ):
            flat[key] = part(**{one.name: flat[one.name] for one in fields(part)})
        return ErpRun(**{one.name: flat[one.name] for one in fields(ErpRun)})


def _runs(cohort: Cohort[Any]) -> list[ErpRun]:
    return [subject.runs[0] for subject in cohort.subjects]
