"""What the chapters of a report share."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import yaml

from hugedcm.core.arrays import Array
from hugedcm.io.text.tables import Table, read_table
from hugedcm.models.fmri.model import Cohort, Run
from hugedcm.study.document import Study


@dataclass(frozen=True)
class ReportSources:
    study: Study
    source: Study  # The study that read the cohort, which for rendered images is another.
    cohort: Cohort
    folder: Path
    fit_folder: str  # Of the fit that the report describes: `K2`, or `single_subject`.

    @property
    def simulated(self) -> bool:
        return self.study.simulation is not None

    @cached_property
    def runs(self) -> list[Run]:
        return [run for subject in self.cohort.subjects for run in subject.runs]

    @cached_property
    def explained(self) -> tuple[Array, Array]:
        """The explained variance by subject and region, and by subject."""
        table = read_table(self.folder / self.fit_folder / "fit_quality.tsv")
        columns = table.numbers(["explained_variance", "subject_explained_variance"])
        both = columns.reshape(len(self.cohort.subjects), -1, 2)
        return both[..., 0], both[:, 0, 1]

    @cached_property
    def voxels(self) -> Table:
        return read_table(self.folder / "voxels.tsv")

    @cached_property
    def warnings(self) -> list[str]:
        folder = self.folder if self.study.is_clustered else self.folder / self.fit_folder
        return (folder / "warnings.txt").read_text(encoding="utf-8").splitlines()

    @cached_property
    def record(self) -> dict[str, Any]:
        return read_record(self.folder)


def read_record(folder: Path) -> dict[str, Any]:
    """The resolved study, without its checksums, of which there may be 100,000."""
    text = (folder / "study.resolved.yaml").read_text(encoding="utf-8")
    return yaml.safe_load(text.rpartition("\nsha256:")[0] or text)
