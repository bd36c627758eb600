"""What the chapters of a report share."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml

from hugedcm.core.cohort import Cohort
from hugedcm.core.model import FitQuality
from hugedcm.huge.two_stage import GaussianModel
from hugedcm.io.results import read_quality
from hugedcm.models.study import ReportText
from hugedcm.study.document import Study


@dataclass(frozen=True)
class ReportSources:
    study: Study
    cohort: Cohort
    folder: Path
    fit_folder: str  # Of the fit that the report describes: `K2`, or `single_subject`.

    @property
    def simulated(self) -> bool:
        return self.study.simulation is not None

    @property
    def rests_on_own_fits(self) -> bool:
        """Whether the answer is the fits in `single_subject/`, or clusters formed from them."""
        model = self.cohort.model
        is_closed_form = model.is_in_blocks or isinstance(model, GaussianModel)
        return not self.study.is_clustered or (model.is_two_stage and not is_closed_form)

    @cached_property
    def text(self) -> ReportText:
        return self.study.report_text(self.cohort, self.folder)

    @cached_property
    def quality(self) -> FitQuality | None:
        return read_quality(self.folder / self.fit_folder / "fit_quality.tsv")

    @cached_property
    def warnings(self) -> list[str]:
        folders = [self.folder] * self.study.is_clustered
        folders += [self.folder / "single_subject"] * self.rests_on_own_fits
        texts = ((one / "warnings.txt").read_text(encoding="utf-8") for one in folders)
        return [*dict.fromkeys(line for text in texts for line in text.splitlines())]

    @cached_property
    def record(self) -> dict[str, Any]:
        """The resolved study, without its checksums, of which there may be 100,000."""
        text = (self.folder / "study.resolved.yaml").read_text(encoding="utf-8")
        return yaml.safe_load(text.rpartition("\nsha256:")[0] or text)
