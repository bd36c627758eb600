"""Finding a study's subjects and the files of their runs. No signal is read here."""

import logging
import os
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from hugedcm import limits
from hugedcm.dcm.model import Trait
from hugedcm.errors import InputError, Problems
from hugedcm.io import bids, patterns
from hugedcm.io.cells import fold_id
from hugedcm.io.participants import Participants, read_participants
from hugedcm.io.sidecars import Timing, sidecar_timing
from hugedcm.io.timeseries import runs_in_long_table
from hugedcm.study.document import Study
from hugedcm.study.rois import Roi
from hugedcm.study.section import suggestion

logger = logging.getLogger(__name__)

LONE_PARTICIPANT = "sub-01"


@dataclass(frozen=True)
class RunSource:
    participant_id: str
    name: str  # Unique within the subject; empty for an only run.
    signal: Path  # A table, an image or one of SPM's files.
    rows: Mapping[str, str] | None = None  # What picks the run from a long table.
    gcm_row: int | None = None
    vois: tuple[Path, ...] = ()
    rois: Mapping[str, Roi] = field(default_factory=dict)
    events: Path | None = None
    input_files: Mapping[str, Path] = field(default_factory=dict)
    confounds: Path | None = None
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
        return [self.signal, *self.vois, *self.images, *filter(None, tables), *sidecars]


@dataclass(frozen=True)
class SubjectSource:
    id: str
    runs: tuple[RunSource, ...]
    label: str | None = None
    traits: Mapping[str, Trait] = field(default_factory=dict)
    tr: float | None = None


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


def locate(study: Study, problems: Problems) -> Sources:
    """The subjects whose files all exist. What is wrong with the others goes to `problems`."""
    data, base = study.data, study.file.parent
    table = patterns.fill(data.participants, base, {}) if data.participants else None
    if data.bids and not table:
        table = bids.participants_table(data.bids, base)
    if not table and (data.label or data.tr_column):
        raise InputError(f"{study.file}: data: the BIDS folder has no participants.tsv")
    people = read_participants(table, data.id_column, data.label) if table else None
    others = [table] if table else []

    listed = defaultdict(list)
    for run in _listed_runs(study, people, others):
        listed[fold_id(run.participant_id)].append(run)
    ids = people.ids if people else [runs[0].participant_id for runs in listed.values()]
    if people and not data.participants:  # A dataset's table also lists people without this task.
        _warn_of_some("have no run of this task", [i for i in ids if fold_id(i) not in listed])
        ids = [one for one in ids if fold_id(one) in listed]
    if people:
        known = set(map(fold_id, people.ids))
        unlisted = [runs[0].participant_id for key, runs in listed.items() if key not in known]
        _warn_of_some(f"have data but are not in {table}", unlisted)
    ids = _without_excluded(study, ids)

    subjects, rows = [], {one: row for row, one in enumerate(people.ids if people else ())}
    trs = people.table.numbers([data.tr_column])[:, 0] if people and data.tr_column else None
    for one in ids:
        with problems.gather(one):
            runs = [replace(run, participant_id=one) for run in listed[fold_id(one)]]
            subject = SubjectSource(one, _checked(runs or _runs_by_pattern(study, one)))
            if people:
                row = rows[one]
                label, tr = people.labels and people.labels[row], None if trs is None else trs[row]
                subject = replace(subject, label=label or None, traits=people.traits[row], tr=tr)
            subjects.append(subject)
    return Sources(tuple(subjects), tuple(others))


def _without_excluded(study: Study, ids: Sequence[str]) -> list[str]:
    known, excluded = set(map(fold_id, ids)), set(map(fold_id, study.data.exclude))
    for one in study.data.exclude:
        if fold_id(one) not in known:
            raise InputError(f"{study.file}: data.exclude: no '{one}'; {suggestion(one, ids)}")
    kept = [one for one in ids if fold_id(one) not in excluded]
    if not 0 < len(kept) <= limits.MOST_SUBJECTS:
        allowed = f"from 1 to {limits.MOST_SUBJECTS} are allowed"
        raise InputError(
            f"{study.file}: data.{study.data.source} gives {len(kept)} subjects; {allowed}"
        )
    return kept


def _warn_of_some(cause: str, ids: Sequence[str]) -> None:
    if ids:
        named = ", ".join(ids[:5]) + ", ..." * (len(ids) > 5)
        logger.warning("%d subjects are left out as they %s: %s", len(ids), cause, named)


def _listed_runs(
    study: Study, people: Participants | None, others: list[Path]
) -> Iterator[RunSource]:
    """The runs that the source itself lists, or that a pattern finds when no table lists people."""
    data, base = study.data, study.file.parent
    pattern = data.timeseries or data.bold or data.dcm or data.spm or ""
    if data.bids:
        for found in bids.find_runs(data.bids, base):
            values = {"participant_id": found.participant_id, "session": found.session}
            given = {
                key: one
                for key, one in (values | {"run": found.entities.get("run")}).items()
                if one
            }
            confounds = found.confounds if data.confound_choice else None
            if data.confound_choice and not (confounds or data.confounds):
                raise InputError(f"{found.bold}: has no confounds table for data.confound_choice")
            run = RunSource(found.participant_id, found.run, found.bold, sidecar=found.timing)
            run = replace(run, events=found.events, confounds=confounds)
            yield _complete(study, run, given, found.brain_mask)
    elif data.gcm:
        from hugedcm.io.spm_sources import gcm_participants

        path = patterns.fill(data.gcm, base, {})
        ids, files = gcm_participants(path, people.ids if people else None, data.ignore_dcm_variant)
        others += files
        for row, one in enumerate(ids):
            name = f"run-{ids[: row + 1].count(one)}" if ids.count(one) > 1 else ""
            yield _complete(study, RunSource(one, name, path, gcm_row=row), {"participant_id": one})
    elif "participant_id" in patterns.placeholders(pattern):
        found_ids = (
            [] if people else [one["participant_id"] for one in patterns.find(pattern, base)]
        )
        for one in dict.fromkeys(found_ids):
            yield from _runs_by_pattern(study, one)
    else:
        path = patterns.fill(pattern, base, {}) if not patterns.placeholders(pattern) else None
        keys = runs_in_long_table(path, data.id_column) if path and data.timeseries else None
        for rows in keys or ():
            assert path is not None
            values = {"participant_id" if k == data.id_column else k: v for k, v in rows.items()}
            run = RunSource(values["participant_id"], _run_name(values), path, rows)
            yield _complete(study, run, values)
        if keys is None and people and len(people.ids) > 1:
            raise InputError(
                f"{study.file}: data.{data.source} is the same file for all {len(people.ids)} "
                "subjects; put {participant_id} in the path"
            )
        if keys is None:
            yield from _runs_by_pattern(study, people.ids[0] if people else LONE_PARTICIPANT)


def _runs_by_pattern(study: Study, participant_id: str) -> list[RunSource]:
    data, base = study.data, study.file.parent
    pattern = data.timeseries or data.bold or data.dcm or data.spm or ""
    lone = data.timeseries and not patterns.placeholders(pattern)
    if not pattern or (lone and runs_in_long_table(base / pattern, data.id_column)):
        raise InputError(f"has no data in data.{data.source}; add them, or list it in data.exclude")
    searched = [pattern, *_voi_patterns(study)][-1 if data.spm else 0]
    found: list[dict[str, str]] = [{}]
    if patterns.placeholders(searched) & {"run", "session"}:
        found = patterns.find(searched, base, participant_id)
        if not found:
            raise InputError(f"no file fits {base / searched}")
    runs = []
    for values in found:
        values = values | {"participant_id": participant_id}
        signal = patterns.fill(pattern, base, values)
        timing = sidecar_timing(signal) if data.bold else Timing()
        run = RunSource(participant_id, _run_name(values), signal, sidecar=timing)
        runs.append(_complete(study, run, values))
    return runs


def _run_name(values: Mapping[str, str]) -> str:
    parts = [(prefix, values.get(key)) for prefix, key in (("ses-", "session"), ("run-", "run"))]
    return "_".join(prefix + one.removeprefix(prefix) for prefix, one in parts if one)


def _voi_patterns(study: Study) -> list[str]:
    vois, regions = study.data.vois, study.model.regions
    if isinstance(vois, str):
        return [vois.replace("{region}", region) for region in regions]
    return [vois[region] for region in regions] if vois else []


def _complete(
    study: Study, run: RunSource, values: Mapping[str, str], brain_mask: Path | None = None
) -> RunSource:
    """Add the files that the study's own patterns give; they win over those found already."""
    data = study.data

    def path(pattern: str) -> Path:
        return patterns.fill(pattern, study.file.parent, values)

    mask = path(data.brain_mask) if data.brain_mask else brain_mask
    rois = {name: data.rois[name].map_paths(path) for name in study.model.regions if data.rois}
    for name, roi in rois.items():
        if mask and not roi.brain_mask:
            rois[name] = roi.model_copy(update={"brain_mask": str(mask)})
    return replace(
        run,
        vois=tuple(map(path, _voi_patterns(study))),
        rois=rois,
        events=path(data.events) if data.events else run.events,
        input_files={name: path(one.file) for name, one in data.inputs.items() if one.file},
        confounds=path(data.confounds) if data.confounds else run.confounds,
    )


def _checked(runs: Sequence[RunSource]) -> tuple[RunSource, ...]:
    if len(runs) > limits.MOST_RUNS:
        raise InputError(f"has {len(runs)} runs; the limit is {limits.MOST_RUNS}")
    for name, count in Counter(run.name for run in runs).items():
        if count > 1:
            twins = " and ".join(str(run.signal) for run in runs if run.name == name)
            raise InputError(f"{twins} seem to be the same run; remove one")
    missing = [path for run in runs for path in run.files if not os.path.isfile(path)]  # noqa: PTH113
    if missing:
        hint = "; the placeholders are {participant_id}, {session} and {run}"
        raise InputError(*(f"{path}: no such file{hint * ('{' in path.name)}" for path in missing))
    return tuple(runs)
