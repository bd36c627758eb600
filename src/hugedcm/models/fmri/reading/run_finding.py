"""Finding the files of runs, for each kind of source."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from hugedcm.core.errors import InputError
from hugedcm.io import patterns
from hugedcm.io.images import bids
from hugedcm.io.images.bids_keys import Bids
from hugedcm.io.images.sidecars import Timing, sidecar_timing
from hugedcm.io.text.cells import fold_id
from hugedcm.io.text.grid import is_mat_file
from hugedcm.io.text.participants import Participants
from hugedcm.models.fmri.reading.sources import RunSource
from hugedcm.models.fmri.study import FmriStudy
from hugedcm.models.fmri.tables.timeseries import runs_in_long_table
from hugedcm.models.study import LONE_PARTICIPANT

logger = logging.getLogger(__name__)


def listed_runs(
    study: FmriStudy, people: Participants | None, faults: bids.Faults
) -> tuple[list[RunSource], list[Path]]:
    """The runs that the source itself names, and any further files that it refers to.

    A path with `{participant_id}` names none if a participants table says who takes part.
    What is wrong with one subject goes to `faults`, since the study may leave that subject out.
    """
    data = study.data
    if data.bids:
        return _with_input_rows(list(_bids_runs(study, data.bids, faults))), []
    if data.gcm:
        return _gcm_runs(study, patterns.fill(data.gcm, study.file.parent, {}), people, faults)
    pattern = _signal_pattern(study)
    if "participant_id" in patterns.placeholders(pattern):
        found = [] if people else _find(study, pattern)
        if not (found or people):
            raise InputError(f"{study.file}: no file fits data.{data.source}, '{pattern}'")
        ids = list(dict.fromkeys(one["participant_id"] for one in found))
    elif long_table := _long_table_runs(study):
        return _with_input_rows(long_table), []
    elif people and len(people.ids) > 1:
        raise InputError(
            f"{study.file}: data.{data.source} is the same file for all {len(people.ids)} "
            "subjects; put {participant_id} in the path"
        )
    else:
        ids = [people.ids[0] if people else LONE_PARTICIPANT]
    runs = []
    for one in ids:
        with faults[one].gather():
            runs += _matching_runs(study, one)
    return runs, []


def runs_of(study: FmriStudy, participant_id: str) -> list[RunSource]:
    """The runs of a subject for whom the source lists none."""
    if "participant_id" not in patterns.placeholders(_signal_pattern(study)):
        source = study.data.source
        raise InputError(f"has no data in data.{source}; add them, or list it in data.exclude")
    return _matching_runs(study, participant_id)


def _signal_pattern(study: FmriStudy) -> str:
    data = study.data
    return data.timeseries or data.bold or data.dcm or data.spm or ""


def _find(
    study: FmriStudy, pattern: str, participant_id: str | None = None
) -> list[dict[str, str]]:
    """As `patterns.find`, less the study's other files, which `{participant_id}.tsv` fits too."""
    data, base = study.data, study.file.parent
    known = {"participant_id": participant_id} if participant_id else {}
    by_path = {}
    # In sub-01_left_V1.txt the region is left_V1 if the model has it, though V1 fits too.
    regions = study.model.regions if "region" in patterns.placeholders(pattern) else [""]
    for region in sorted(regions, key=len):
        for one in patterns.find(pattern.replace("{region}", region), base, participant_id):
            by_path[patterns.fill(pattern, base, one | known | {"region": region})] = one | known
    others = [data.participants, data.events, data.confounds, data.brain_mask, *study._lent_files]
    others += [one.file for one in data.inputs.values()]
    others += [path for roi in data.rois.values() for path in roi.paths()]
    found = {_order(one): one for one in patterns.unclaimed(by_path, others, base).values()}
    return [found[key] for key in sorted(found)]


def _order(values: Mapping[str, str]) -> tuple[tuple[str | int, ...], ...]:
    """Natural order, in which `1` and `01` stay apart."""
    texts = [values.get(name, "") for name in ("participant_id", "session", "run")]
    return (*(tuple(patterns.natural(text)) for text in texts), tuple(texts))


def _bids_runs(study: FmriStudy, section: Bids, faults: bids.Faults) -> Iterator[RunSource]:
    data = study.data
    for found in bids.find_runs(section, study.file.parent, faults):
        if data.confound_choice and not (found.confounds or data.confounds):
            cause = f"{found.bold}: has no confounds table for data.confound_choice"
            faults[found.participant_id].found.append(cause)
        # fMRIPrep's table is never used whole: it has more columns than many runs have scans.
        confounds = found.confounds if data.confound_choice else None
        if found.confounds and not (confounds or data.confounds):
            logger.warning("fMRIPrep's confounds are not used; choose some in data.confound_choice")
        run = RunSource(found.participant_id, found.run, found.bold, sidecar=found.timing)
        run = replace(run, events=found.events, confounds=confounds, motion=found.confounds)
        values = {"session": found.session, "run": found.entities.get("run", "1")}
        given = {key: value for key, value in values.items() if value}
        yield _complete(
            study, run, given | {"participant_id": run.participant_id}, found.brain_mask
        )


def _gcm_runs(
    study: FmriStudy, path: Path, people: Participants | None, faults: bids.Faults
) -> tuple[list[RunSource], list[Path]]:
    from hugedcm.models.fmri.spm.gcm import GcmColumn
    from hugedcm.models.fmri.spm.participants import ID_FIELDS, gcm_participants

    gcm = GcmColumn(path, ID_FIELDS)
    rows, spelling = defaultdict(list), dict[str, str]()
    for row, one in enumerate(gcm_participants(gcm, people.ids if people else None)):
        rows[spelling.setdefault(fold_id(one), one)].append(row)
    runs = []
    for one, own in rows.items():
        for number, row in enumerate(own, start=1):
            with faults[one].gather():
                name, file = f"run-{number}" * (len(own) > 1), gcm.file(row)
                run = RunSource(one, name, file or path, gcm_row=None if file else row)
                runs.append(_complete(study, run, {"participant_id": one}))
    return runs, [path]


def _long_table_runs(study: FmriStudy) -> list[RunSource]:
    data = study.data
    if not data.timeseries or patterns.placeholders(data.timeseries):
        return []
    path, runs = patterns.fill(data.timeseries, study.file.parent, {}), []
    for rows in [] if is_mat_file(path) else runs_in_long_table(path, data.id_column):
        values = rows | {"participant_id": rows[data.id_column]}
        run = RunSource(values["participant_id"], patterns.run_name(values), path, rows)
        runs.append(_complete(study, run, values))
    return runs


def _matching_runs(study: FmriStudy, participant_id: str) -> list[RunSource]:
    data, base, pattern = study.data, study.file.parent, _signal_pattern(study)
    searched = [pattern, *_voi_patterns(study)][-1 if data.spm else 0]
    found: list[dict[str, str]] = [{}]
    if patterns.placeholders(searched) & {"run", "session"}:
        found = _find(study, searched, participant_id)
        if not found:
            raise InputError(f"no file fits {base / searched}")
    runs = []
    for values in found:
        values = values | {"participant_id": participant_id}
        first_region = {"region": next(iter(study.model.regions), "")} if data.timeseries else {}
        signal = patterns.fill(pattern, base, values | first_region)
        timing = sidecar_timing(signal) if data.bold else Timing()
        run = RunSource(participant_id, patterns.run_name(values), signal, sidecar=timing)
        runs.append(_complete(study, run, values))
    return _with_input_rows(runs)


def _with_input_rows(runs: Sequence[RunSource]) -> list[RunSource]:
    """Number the runs of a subject that share an input's file, in which AFNI gives each a row."""
    sharers = defaultdict(list)
    for run in sorted(runs, key=lambda run: patterns.natural(run.name)):
        for name, path in run.input_files.items():
            sharers[run.participant_id, name, path].append(run.name)

    def rows(run: RunSource) -> Iterator[tuple[str, tuple[int, int]]]:
        for name, path in run.input_files.items():
            names = sharers[run.participant_id, name, path]
            yield name, (names.index(run.name), len(names))

    return [replace(run, input_rows=dict(rows(run))) for run in runs]


def _voi_patterns(study: FmriStudy) -> list[str]:
    """The file of each region, where the signal comes in such files."""
    vois, regions = study.data.vois, study.model.regions
    if "region" in patterns.placeholders(study.data.timeseries or ""):
        vois = study.data.timeseries
    if isinstance(vois, str):
        return [vois.replace("{region}", region) for region in regions]
    return [vois[region] for region in regions] if vois else []


def _complete(
    study: FmriStudy, run: RunSource, values: Mapping[str, str], brain_mask: Path | None = None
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
