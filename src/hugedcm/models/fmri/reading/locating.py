"""Finding a study's subjects and their files. No signal is read here."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hugedcm.core.errors import InputError, Problems
from hugedcm.io.images import bids
from hugedcm.io.text.cells import fold_id
from hugedcm.io.text.decoding import absence
from hugedcm.io.text.participants import label_and_traits
from hugedcm.models.fmri.limits import MOST_RUNS
from hugedcm.models.fmri.reading.run_finding import listed_runs, runs_of
from hugedcm.models.fmri.reading.sources import RunSource, Sources, SubjectSource
from hugedcm.models.fmri.study import FmriStudy
from hugedcm.models.study import chosen_ids, refuse_twin_runs


def locate(study: FmriStudy, problems: Problems) -> Sources:
    """The subjects and their runs. What is wrong, such as a missing file, goes to `problems`."""
    data, base = study.data, study.file.parent
    table = data.table_file(base)
    if data.bids and not table:
        table = bids.participants_table(data.bids, base)
        if table and not table.exists():  # The other unfetched files are then told of too.
            problems.found.append(absence(table))
            table = None
        elif not table and (data.label or data.tr_column):
            raise InputError(f"{study.file}: data: the BIDS folder has no participants.tsv")
    people = data.people_in(table)
    faults: bids.Faults = defaultdict(Problems)
    runs, others = listed_runs(study, people, faults)

    listed = defaultdict(list)
    for run in runs:
        listed[fold_id(run.participant_id)].append(run)
    with_data = {fold_id(one): one for one in [*faults, *(run.participant_id for run in runs)]}
    ids = chosen_ids(study, with_data, people)

    subjects = []
    for one in ids:
        with problems.gather(one):
            faults[with_data.get(fold_id(one), one)].raise_any()
            runs = [replace(run, participant_id=one) for run in listed[fold_id(one)]]
            own, tr = _checked(runs or runs_of(study, one)), data.tr
            for run in own:
                problems.found += [f"{run.title}: {_absence(path)}" for path in run.missing]
            if people and data.tr_column:  # Those who are left out need no TR.
                tr = people.table.numbers([data.tr_column], rows=[people.rows[fold_id(one)]]).item()
            subjects.append(SubjectSource(one, own, *label_and_traits(people, one), tr))
    return Sources(tuple(subjects), (*filter(None, [table]), *others))


def _checked(runs: Sequence[RunSource]) -> tuple[RunSource, ...]:
    if len(runs) > MOST_RUNS:
        raise InputError(f"has {len(runs)} runs; the limit is {MOST_RUNS}")
    refuse_twin_runs([(run.name, run.signal) for run in runs])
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
