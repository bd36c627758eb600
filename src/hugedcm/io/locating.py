"""Finding a study's subjects and their files. No signal is read here."""

import logging
import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from hugedcm import limits
from hugedcm.errors import InputError, Problems
from hugedcm.io import bids, patterns
from hugedcm.io.cells import fold_id
from hugedcm.io.participants import read_participants
from hugedcm.io.run_finding import listed_runs, runs_of
from hugedcm.io.sources import RunSource, Sources, SubjectSource
from hugedcm.study.document import Study
from hugedcm.study.section import suggestion

logger = logging.getLogger(__name__)


def locate(study: Study, problems: Problems) -> Sources:
    """The subjects whose files all exist. What is wrong with the others goes to `problems`."""
    data, base = study.data, study.file.parent
    table = patterns.fill(data.participants, base, {}) if data.participants else None
    if data.bids and not table:
        table = bids.participants_table(data.bids, base)
    if not table and (data.label or data.tr_column):
        raise InputError(f"{study.file}: data: the BIDS folder has no participants.tsv")
    people = read_participants(table, data.id_column, data.label) if table else None
    runs, others = listed_runs(study, people)

    listed = defaultdict(list)
    for run in runs:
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
            subject = SubjectSource(one, _checked(runs or runs_of(study, one)))
            if people:
                row = rows[one]
                label, tr = people.labels and people.labels[row], None if trs is None else trs[row]
                subject = replace(subject, label=label or None, traits=people.traits[row], tr=tr)
            subjects.append(subject)
    return Sources(tuple(subjects), (*filter(None, [table]), *others))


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
