"""A study of evoked responses. Reading its files needs much, which is imported where it is used."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Cohort, People, Subject
from hugedcm.core.model import SubjectModel
from hugedcm.core.wording import counted, span
from hugedcm.io import patterns
from hugedcm.models.erp.keys import ErpData, ErpSimulation, SourceNetworkKeys
from hugedcm.models.erp.model import ErpModel
from hugedcm.models.erp.network import KINDS
from hugedcm.models.study import BaseStudy, ReportText, unknown_names

logger = logging.getLogger(__name__)


class ErpStudy(BaseStudy):
    kind = "erp"
    fit_figure = "responses"
    diagram = "network"

    preset: Literal["default", "toolbox"] = "default"
    """`toolbox` takes SPM's priors, its noise, its downsampling and its timing."""
    data: ErpData = ErpData()
    simulation: ErpSimulation | None = None
    model: SourceNetworkKeys

    @property
    def as_in_spm(self) -> bool:
        return self.preset == "toolbox"

    def source_problems(self) -> Iterator[str]:
        data, model = self.data, self.model
        if (data.evoked is None) == (self.simulation is None):
            yield "give either 'simulation' or, under 'data', 'evoked'"
        for key in "evoked", "lead_field", "montage":
            used = patterns.placeholders(getattr(data, key) or "")
            if used - {"participant_id"} or (used and self.simulation):
                yield f"data.{key}: has no {{{max(used)}}} to fill in"
        if data.evoked and "{participant_id}" not in data.evoked:
            yield "data.evoked: needs {participant_id}, where the name of a file has the subject's"
        if data.label and not (data.participants or self.simulation):
            yield "data.label: needs 'participants'"
        if data.montage and not model.positions:
            yield "data.montage: needs 'model.positions'"
        if model.modes and not (data.lead_field or model.positions):
            yield "model.modes: needs 'model.positions' or 'data.lead_field'"
        if self.simulation:
            if model.positions and not (data.montage or data.lead_field):
                yield "data: a simulation with 'model.positions' needs 'montage' or 'lead_field'"
            for key in sorted(data.model_fields_set & {"participants", "exclude", "conditions"}):
                yield f"data: '{key}' is not used in a simulation"

    def described_model(self) -> ErpModel:
        has_dipoles = bool(self.data.lead_field or self.model.positions)
        return ErpModel(self.model.network(has_dipoles), self.as_in_spm)

    def model_problems(self, model: SubjectModel) -> Iterator[str]:
        if self.simulation:
            known = [*model.names, *KINDS]
            yield from unknown_names("simulation.sd", self.simulation.sd, known)
            yield from self.simulation.unknown_parameters(known, known)
        yield from super().model_problems(model)

    def input_files(self) -> list[Path]:
        from hugedcm.models.erp.reading.loading import input_files

        return input_files(self)

    def recorded_subjects(self) -> tuple[list[Subject], Array | None]:
        """Subjects whose one run is an `ErpRecording`, and their true parameters if simulated."""
        if self.simulation:
            from hugedcm.models.erp.simulation import simulate_subjects

            return simulate_subjects(self, self.described_model().network)
        from hugedcm.models.erp.reading.loading import read_subjects

        return read_subjects(self), None

    def load(self, extracted: Path | None = None) -> Cohort[Any]:
        from hugedcm.models.erp.likelihood import piloted_run

        model, (subjects, truth) = self.described_model(), self.recorded_subjects()
        for number, subject in enumerate(subjects):
            logger.info("pilot fit %d of %d: %s", number + 1, len(subjects), subject.id)
            run = piloted_run(model.network, subject.runs[0], self.as_in_spm)
            subjects[number] = replace(subject, runs=(run,))
        return Cohort(model, tuple(subjects), truth)

    def inspect(self, screen: bool) -> tuple[SubjectModel, People, str]:
        model, (subjects, _) = self.described_model(), self.recorded_subjects()
        recordings = [subject.runs[0] for subject in subjects]
        summary = (
            f"{counted(len(subjects), 'simulated subject' if self.simulation else 'subject')}, "
            f"conditions {', '.join(recordings[0].conditions)}; "
            f"{span([one.channels for one in recordings])} channels, "
            f"{span([one.timing.samples for one in recordings])} samples of "
            f"{span([one.timing.step for one in recordings])} ms; "
            f"{counted(len(model.network.sources), 'source')}, "
            f"{counted(len(model.clusterable), 'connectivity parameter')}"
        )
        return model, {subject.id: subject.traits for subject in subjects}, summary

    def report_text(self, cohort: Cohort[Any], folder: Path) -> ReportText:
        from hugedcm.models.erp.report import report_text

        return report_text(self, cohort)

    def resolved(self, cohort: Cohort[Any]) -> dict[str, Any]:
        return {"model": {"absent_strength": cohort.model.network.absent_strength}}

    def true_groups(self) -> dict[str, Mapping[str, float]]:
        network = self.described_model().network
        if self.simulation is None:
            return {}
        return self.simulation.group_means(network.names, network.prior_mean)
