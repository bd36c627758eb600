"""A study of task fMRI. Reading its files needs much, which is imported where it is used."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self, cast

from pydantic import PrivateAttr

from hugedcm.core import limits
from hugedcm.core.cohort import Cohort, People
from hugedcm.core.model import SubjectModel
from hugedcm.core.wording import counted, span
from hugedcm.models.fmri.keys.data import SOURCES, FmriData
from hugedcm.models.fmri.keys.network import NO_GATING, NetworkDescription
from hugedcm.models.fmri.keys.simulation import FmriSimulation
from hugedcm.models.fmri.model import FmriModel
from hugedcm.models.study import BaseStudy, ReportText, unknown_names

_RECORDED_ONLY = {"participants", "confounds", "exclude", "rescale"}
# What each preset takes for these keys of `data`.
_DATA_DEFAULTS = {
    "default": {"rescale": "auto", "detrend": "linear", "noise": "ar1"},
    "paper": {"rescale": "none", "detrend": "none", "noise": "white"},
    "toolbox": {"rescale": "spm", "detrend": "mean", "noise": "white"},
}


class FmriStudy(BaseStudy):
    """Recorded or simulated BOLD series, and the network that is fitted to them."""

    kind = "fmri"
    fit_figure = "bold"
    diagram = "network"

    preset: Literal["default", "paper", "toolbox"] = "default"
    """`paper` takes the equations, timing and priors of Yao et al. (2018). `toolbox` takes SPM's
    integration, echo time, timing, scaling, single-subject priors and noise."""
    data: FmriData
    simulation: FmriSimulation | None = None
    model: NetworkDescription = NetworkDescription()

    _lent_files: tuple[str, ...] = PrivateAttr(default=())  # Of a model that borrows these readers.

    @property
    def rescaling(self) -> str:
        return self.data.rescale or _DATA_DEFAULTS[self.preset]["rescale"]

    @property
    def detrending(self) -> str:
        return self.data.detrend or _DATA_DEFAULTS[self.preset]["detrend"]

    @property
    def noise(self) -> str:
        return self.data.noise or _DATA_DEFAULTS[self.preset]["noise"]

    @property
    def whitens(self) -> bool:
        return self.noise == "ar1"

    def source_problems(self) -> Iterator[str]:
        data, simulation = self.data, self.simulation
        if (data.source is None) == (simulation is None):
            yield f"give either 'simulation' or, under 'data', one of {', '.join(SOURCES)}"
        if not self.model.regions and data.source not in ("dcm", "gcm"):
            yield "model: 'regions' must list the regions; for rest, set 'subject_model: rdcm'"
        if data.source in ("timeseries", None) and not (data.tr or data.tr_column):
            yield "data: 'tr' must give the repetition time in seconds"
        if simulation is not None:
            subjects = sum(group.subjects for group in simulation.groups)
            values = subjects * simulation.runs * simulation.scans * len(self.model.regions)
            if subjects > limits.MOST_SUBJECTS or values > limits.MOST_SIMULATED_VALUES:
                yield (
                    f"simulation: {subjects} subjects with {values:.2g} values in all; the limits "
                    f"are {limits.MOST_SUBJECTS} and {limits.MOST_SIMULATED_VALUES:.0e}"
                )
            if unused := data.model_fields_set & _RECORDED_ONLY:
                yield f"data: '{min(unused)}' is not used in a simulation"

    @property
    def is_rendered(self) -> bool:
        return bool(self.simulation and self.simulation.images)

    def recorded(self, folder: Path) -> Self:
        """This study; or if it is rendered into `folder`, the one that reads those images."""
        if not self.is_rendered:
            return self
        from hugedcm.models.fmri.reading.rendering import rendered_study

        return cast(Self, rendered_study(self, folder / "bids"))

    def input_files(self) -> list[Path]:
        from hugedcm.models.fmri.reading.locating import located
        from hugedcm.models.fmri.reading.simulated import event_source

        if self.simulation is None:
            return located(self).files
        return [path for path in event_source(self).files if path != self.file]

    def load(self, extracted: Path | None = None) -> Cohort[Any]:
        from hugedcm.models.fmri.reading.loading import load_cohort
        from hugedcm.models.fmri.reading.simulated import simulate_cohort

        return simulate_cohort(self) if self.simulation else load_cohort(self, extracted)

    def inspect(self, screen: bool) -> tuple[SubjectModel, People, str]:
        from hugedcm.models.fmri.reading.loading import read_draft, screened_cohort
        from hugedcm.models.fmri.reading.simulated import simulated_design

        people: People
        if self.simulation:
            (model, run), people = simulated_design(self), self.simulation.people()
            runs = [run] * (len(people) * self.simulation.runs)
        else:
            draft = read_draft(self)
            model, people = draft.model, {one.id: one.traits for one in draft.subjects}
            runs = [run for own in draft.runs for _, run in own]
            if screen and not self.data.rois:
                screened_cohort(self, draft)
        network = model.network
        sizes = len(network.regions), len(network.inputs), len(network.couplings)
        timing = [(run.design.scans, run.design.tr) for run in runs]
        return model, people, summary_of_runs(self, people, timing, sizes)

    def described_model(self) -> FmriModel | None:
        if not self.model.regions:
            return None
        return FmriModel(
            self.model.network(), log_self=self.preset != "paper", bilinear=self.preset == "toolbox"
        )

    def model_problems(self, model: SubjectModel) -> Iterator[str]:
        assert isinstance(model, FmriModel)
        data, simulation, network = self.data, self.simulation, model.network
        yield from unknown_names("data.inputs", data.inputs, network.inputs)
        yield from unknown_names("data.region_columns", data.region_columns, network.regions)
        yield from unknown_names("data.slice_time", data.slice_time, network.regions)
        if simulation is not None:
            couplings = [*network.coupling_names, *"ABCD"]
            others = [*network.names, "transit", "decay"]
            yield from simulation.name_problems(network.inputs, couplings, others)
        for key in "rois", "vois", "slice_time":
            if (by_region := getattr(data, key)) and isinstance(by_region, Mapping):
                missing = (region for region in network.regions if region not in by_region)
                yield from (f"data.{key}: region '{region}' is missing" for region in missing)
        if self.preset == "toolbox" and any(one.kind == "D" for one in network.couplings):
            yield f"preset: {NO_GATING}"
        yield from super().model_problems(model)

    def check_cohort(self, cohort: Cohort[Any]) -> None:
        from hugedcm.models.fmri.reading.matching import check_cohort

        check_cohort(self, cohort)

    def report_text(self, cohort: Cohort[Any], folder: Path) -> ReportText:
        from hugedcm.models.fmri.report import report_text

        return report_text(self.recorded(folder), cohort, folder, self.simulation is not None)

    def resolved(self, cohort: Cohort[Any]) -> dict[str, Any]:
        return {
            "data": {"detrend": self.detrending, "rescale": self.rescaling, "noise": self.noise},
            "model": {"steps_per_scan": cohort.model.steps_per_scan},
        }

    def true_groups(self) -> dict[str, Mapping[str, float]]:
        if self.simulation is None or (model := self.described_model()) is None:
            return {}
        return self.simulation.group_means(model.names, model.resting_parameters)

    def own_targets(self, stage: str) -> list[str]:
        if stage == "cohorts" and (self.data.rois or self.is_rendered):
            return ["voxels.tsv"]
        if stage == "tables" and self.preset != "paper":  # SPM's self-connections are logarithms.
            return ["GCM.mat" if self.is_clustered else "single_subject/GCM.mat"]
        return []


def summary_of_runs(
    study: BaseStudy, people: People, runs: Sequence[tuple[int, float]], sizes: Sequence[int]
) -> str:
    """The line of `inspect`, from each run's scans and TR, and the numbers of regions, inputs and
    connectivity parameters.
    """
    kind = "simulated subject" if study.simulation else "subject"
    scans, trs = zip(*runs, strict=True)
    return (
        f"{counted(len(people), kind)}, {counted(len(runs), 'run')} of {span(scans)} scans, "
        f"TR {span(trs)} s; "
        + ", ".join(map(counted, sizes, ("region", "input", "connectivity parameter")))
    )
