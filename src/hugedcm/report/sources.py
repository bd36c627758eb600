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
    def clusters_own_fits(self) -> bool:
        """Whether the clusters were formed from the fits in `single_subject/`."""
        model = self.cohort.model
        is_closed_form = model.is_in_blocks or isinstance(model, GaussianModel)
        return self.study.is_clustered and model.is_two_stage and not is_closed_form

    @cached_property
    def text(self) -> ReportText:
        return self.study.report_text(self.cohort, self.folder)

    @cached_property
    def quality(self) -> FitQuality | None:
        return read_quality(self.folder / self.fit_folder / "fit_quality.tsv")

    @cached_property
    def warnings(self) -> list[str]:
        folder = self.folder if self.study.is_clustered else self.folder / self.fit_folder
        return (folder / "warnings.txt").read_text(encoding="utf-8").splitlines()

    @cached_property
    def record(self) -> dict[str, Any]:
        """The resolved study, without its checksums, of which there may be 100,000."""
        text = (self.folder / "study.resolved.yaml").read_text(encoding="utf-8")
        return yaml.safe_load(text.rpartition("\nsha256:")[0] or text)
