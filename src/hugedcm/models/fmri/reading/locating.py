"""Finding a study's subjects and their files. No signal is read here."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hugedcm.core.errors import InputError, Problems
from hugedcm.io import patterns
from hugedcm.io.images import bids
from hugedcm.io.text.cells import fold_id
from hugedcm.io.text.decoding import absence
from hugedcm.io.text.participants import read_participants
from hugedcm.models.fmri.limits import MOST_RUNS
from hugedcm.models.fmri.reading.run_finding import listed_runs, runs_of
from hugedcm.models.fmri.reading.sources import RunSource, Sources, SubjectSource
from hugedcm.models.fmri.study import FmriStudy
from hugedcm.models.study import chosen_ids


def locate(study: FmriStudy, problems: Problems) -> Sources:
    """The subjects and their runs. What is wrong, such as a missing file, goes to `problems`."""
    data, base = study.data, study.file.parent
    table = patterns.fill(data.participants, base, {}) if data.participants else None
    if data.bids and not table:
        table = bids.participants_table(data.bids, base)
        if table and not table.exists():  # The other unfetched files are then told of too.
            problems.found.append(absence(table))
            table = None
        elif not table and (data.label or data.tr_column):
            raise InputError(f"{study.file}: data: the BIDS folder has no participants.tsv")
    people = read_participants(table, data.id_column, data.label) if table else None
    faults: bids.Faults = defaultdict(Problems)
    runs, others = listed_runs(study, people, faults)

    listed = defaultdict(list)
    for run in runs:
        listed[fold_id(run.participant_id)].append(run)
    with_data = {fold_id(one): one for one in [*faults, *(run.participant_id for run in runs)]}
    ids = chosen_ids(study, with_data, people)

    subjects, rows = [], {one: row for row, one in enumerate(people.ids if people else ())}
    for one in ids:
        with problems.gather(one):
            faults[with_data.get(fold_id(one), one)].raise_any()
            runs = [replace(run, participant_id=one) for run in listed[fold_id(one)]]
            subject = SubjectSource(one, _checked(runs or runs_of(study, one)), tr=data.tr)
            for run in subject.runs:
                problems.found += [f"{run.title}: {_absence(path)}" for path in run.missing]
            if people:
                row = rows[one]
                label = people.labels[row] if people.labels else None
                subject = replace(subject, label=label, traits=people.traits[row])
                if data.tr_column:  # Those who are left out need no TR.
                    tr = people.table.numbers([data.tr_column], rows=[row]).item()
                    subject = replace(subject, tr=tr)
            subjects.append(subject)
    return Sources(tuple(subjects), (*filter(None, [table]), *others))


def _checked(runs: Sequence[RunSource]) -> tuple[RunSource, ...]:
    if len(runs) > MOST_RUNS:
        raise InputError(f"has {len(runs)} runs; the limit is {MOST_RUNS}")
    for name, count in Counter(run.name for run in runs).items():
        if count > 1:
            twins = " and ".join(str(run.signal) for run in runs if run.name == name)
            raise InputError(f"{twins} seem to be the same run; remove one")
    return tuple(runs)


def _absence(path: Path) -> str:
    hint = "; the placeholders are {participant_id}, {session} and {run}"
    return absence(path) + hint * ("{" in str(path))


def located(study: FmriStudy) -> Sources:
    """As `locate`, but it raises with all that is wrong."""
    problems = Problems()
    sources = locate(study, problems)
    problems.raise_any()
    return sources
