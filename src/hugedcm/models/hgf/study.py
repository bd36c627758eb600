"""A study of choices under the HGF."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np

from hugedcm.core.cohort import Cohort, People
from hugedcm.core.model import SubjectModel
from hugedcm.core.wording import counted, span
from hugedcm.models.hgf.model import HgfModel, trials_of
from hugedcm.models.hgf.priors import prior_moments
from hugedcm.models.hgf.sections import HgfSimulation, TrialData, VariantChoice
from hugedcm.models.hgf.variants import Variant
from hugedcm.models.study import BaseStudy, ReportText, unknown_names


class HgfStudy(BaseStudy):
    kind = "hgf"
    fit_figure = "levels"
    unused_keys = (
        *("priors.noise_shape", "priors.noise_rate"),
        *("single_subject.noise_mean", "single_subject.noise_variance"),
    )

    preset: Literal["default", "toolbox"] = "default"
    """`toolbox` takes TAPAS's priors, and its test for jumps in a trajectory."""
    data: TrialData = TrialData()
    simulation: HgfSimulation | None = None
    model: VariantChoice = VariantChoice()

    def source_problems(self) -> Iterator[str]:
        if (self.data.source is None) == (self.simulation is None):
            yield "give either 'simulation' or, under 'data', one of trials and bids"
        elif self.simulation and (unused := self.data.model_dump(exclude_defaults=True)):
            yield f"data: '{min(unused)}' is not used in a simulation"

    @property
    def needs_cue(self) -> bool:
        return any(Variant.named(one).uses_cue for one in (self.model.name, *self.model.compared))

    @property
    def rival_names(self) -> list[str]:
        return [name for one in self.model.compared for name in Variant.named(one).parameters]

    def described_model(self) -> HgfModel:
        fixed = tuple(sorted(self.model.fixed.items()))
        return HgfModel(self.model.name, fixed, rejects_jumps=self.preset == "toolbox")

    def model_problems(self, model: SubjectModel) -> Iterator[str]:
        if self.simulation:
            yield from self.simulation.unknown_parameters(model.names, model.names)
            yield from unknown_names("simulation.sd", self.simulation.sd, model.names)
        yield from super().model_problems(model)

    def input_files(self) -> list[Path]:
        from hugedcm.models.hgf.reading.loading import input_files

        return [] if self.simulation else input_files(self)

    def load(self, extracted: Path | None = None) -> Cohort[Any]:
        model = self.described_model()
        if self.simulation:
            from hugedcm.models.hgf.simulation import simulate_people

            return Cohort(model, *simulate_people(model.variant, self.simulation))
        from hugedcm.models.hgf.reading.loading import load_cohort

        return load_cohort(self)

    def inspect(self, screen: bool) -> tuple[SubjectModel, People, str]:
        model = self.described_model()
        if self.simulation:
            people: People = self.simulation.people()
            trials = counted(sum(length for length, _ in self.simulation.schedule), "trial")
            data = f"{counted(len(people), 'simulated subject')} with {trials}"
        else:
            cohort = self.load()
            people, each = cohort.traits, trials_of(cohort)
            missed = sum(int(np.isnan(one.response).sum()) for one in each)
            data = (
                f"{counted(len(people), 'subject')} with {span([len(one) for one in each])} "
                f"trials, {missed:,} missed in all"
            )
        size = counted(len(model.names), "parameter")
        return model, people, f"{data}; variant {model.name} ({model.variant.description}), {size}"

    def report_text(self, cohort: Cohort[Any], folder: Path) -> ReportText:
        from hugedcm.models.hgf.report import report_text

        return report_text(self, cohort, folder)

    def true_groups(self) -> dict[str, Mapping[str, float]]:
        variant = self.described_model().variant
        usual = prior_moments(variant, "default")[0]
        return self.simulation.group_means(variant.parameters, usual) if self.simulation else {}

    def own_targets(self, stage: str) -> list[str]:
        files = {"tables": ["variants/variants.tsv"], "figures": ["variants/selection.png"]}
        return files.get(stage, []) if self.model.compared else []
