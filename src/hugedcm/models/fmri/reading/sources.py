"""Which files make up a study's subjects and their runs."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from hugedcm.core.cohort import Trait
from hugedcm.io import patterns
from hugedcm.io.images.roi_keys import Roi
from hugedcm.io.images.sidecars import Timing, sidecar_of


@dataclass(frozen=True)
class RunSource:
    participant_id: str
    name: str  # Unique within the subject; empty for an only run.
    signal: Path  # A table, an image or one of SPM's files.
    rows: Mapping[str, str] | None = None  # What picks the run from a long table.
    gcm_row: int | None = None  # If the signal is a GCM that holds the run's struct.
    vois: tuple[Path, ...] = ()  # A file for each region: SPM's, or tables.
    rois: Mapping[str, Roi] = field(default_factory=dict)
    events: Path | None = None
    input_files: Mapping[str, Path] = field(default_factory=dict)
    input_rows: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    """For each of those files, this run's place among the runs that share it, and their number."""
    confounds: Path | None = None
    motion: Path | None = None  # fMRIPrep's confounds, whether or not any are chosen.
    sidecar: Timing = field(default_factory=Timing)

    @property
    def title(self) -> str:
        return ", ".join(filter(None, [self.participant_id, self.name]))

    @property
    def stem(self) -> str:
        return patterns.file_name("_".join(filter(None, [self.participant_id, self.name])))

    @property
    def images(self) -> list[Path]:
        return [Path(path) for roi in self.rois.values() for path in roi.paths()]

    @property
    def files(self) -> list[Path]:
        tables = [self.events, *self.input_files.values(), self.confounds]
        sidecars = [one.source for one in vars(self.sidecar).values() if one]
        optional = [self.motion, self.confounds and sidecar_of(self.confounds)]
        present = filter(os.path.isfile, filter(None, optional))
        return [self.signal, *self.vois, *self.images, *filter(None, tables), *sidecars, *present]

    @property
    def missing(self) -> list[Path]:
        return [path for path in dict.fromkeys(self.files) if not patterns.is_file(path)]


@dataclass(frozen=True)
class SubjectSource:
    id: str
    runs: tuple[RunSource, ...]
    label: str | None = None
    traits: Mapping[str, Trait] = field(default_factory=dict)
    tr: float | None = None  # The study's, for all or for this subject.


@dataclass(frozen=True)
class Sources:
    subjects: tuple[SubjectSource, ...]
    other_files: tuple[Path, ...]

    @property
    def runs(self) -> list[RunSource]:
        return [run for subject in self.subjects for run in subject.runs]

    @property
    def files(self) -> list[Path]:
        return list(
            dict.fromkeys([*self.other_files, *(f for run in self.runs for f in run.files)])
        )
