"""The cohort of a study with recorded trials, with all that is wrong listed at once."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hugedcm.core.cohort import Cohort, Subject
from hugedcm.core.errors import InputError, Problems
from hugedcm.core.wording import abridged
from hugedcm.io.text.cells import fold_id, fold_value
from hugedcm.io.text.participants import Participants, label_and_traits, participants_in
from hugedcm.models.hgf.model import HgfModel, trials_of
from hugedcm.models.hgf.reading.finding import TrialFile, participants_table, trial_files
from hugedcm.models.hgf.reading.rows import (
    ID_COLUMNS,
    MissingColumnError,
    Stretch,
    id_column,
    read_rows,
    runs_in,
    split_by,
    trial_numbers,
)
from hugedcm.models.hgf.reading.trial_tables import read_trials
from hugedcm.models.hgf.screening import warn_of_flags
from hugedcm.models.hgf.sections import TrialData
from hugedcm.models.study import LONE_PARTICIPANT, chosen_ids, refuse_twin_runs

if TYPE_CHECKING:
    from hugedcm.models.hgf.study import HgfStudy

logger = logging.getLogger(__name__)

MOST_PROBLEMS = 8


def input_files(study: "HgfStudy") -> list[Path]:
    """The tables of those who take part, and that of the participants."""
    files, people = trial_files(study.data, study.file), _listed_people(study)
    if all(file.participant_id for file in files):
        files = _of_chosen(study, files, people)
    table = participants_table(study.data, study.file.parent)
    return [*filter(None, [table]), *(file.path for file in files)]


def load_cohort(study: "HgfStudy") -> Cohort[HgfModel]:
    try:
        cohort = Cohort(study.described_model(), _subjects(study))
    except InputError as error:  # A wrong column's name is wrong in every file.
        hidden = len(error.problems) - MOST_PROBLEMS
        more = [f"... and {hidden:,} more problems"] * (hidden > 0)
        raise InputError(*error.problems[:MOST_PROBLEMS], *more) from None
    warn_of_flags(dict(zip(cohort.ids, trials_of(cohort), strict=True)))
    if study.model.fixed or cohort.model.rejects_jumps:
        _require_valid_starts(study, cohort)
    return cohort


def _subjects(study: "HgfStudy") -> tuple[Subject, ...]:
    data, people = study.data, _listed_people(study)
    files, found = trial_files(data, study.file), defaultdict(list)
    is_long = not all(file.participant_id for file in files)
    problems, attempts = Problems(), Counter(file.participant_id for file in files)
    for file in files if is_long else _of_chosen(study, files, people):
        with problems.gather(file.participant_id):
            try:
                parts = _by_person(file, data, people)
            except MissingColumnError as error:
                if "*" not in (data.trials or "") or attempts[file.participant_id] == 1:
                    raise
                attempts[file.participant_id] -= 1
                logger.warning("left out a file that ended before its first trial: %s", error)
                continue
            for name, own in parts.items():
                found[fold_id(name)].append((name, own))
    problems.raise_any()
    with_data = {key: own[0][0] for key, own in found.items()}
    if is_long:
        ids = chosen_ids(study, with_data, people)
    else:
        ids = [
            one for one in (people.ids if people else with_data.values()) if fold_id(one) in found
        ]

    stretches = {}
    for name in ids:
        with problems.gather(name):
            stretches[name] = _runs([own for _, own in found[fold_id(name)]], data)
    problems.raise_any()
    runs = read_trials(stretches, data, study.needs_cue)
    if people is None and len(files) == 1:
        people = _people_in(stretches, data)
    if data.label and people is None:
        raise InputError(f"{study.file}: data: 'label' needs 'participants', or one long table")
    return tuple(Subject(name, own, *label_and_traits(people, name)) for name, own in runs.items())


def _listed_people(study: "HgfStudy") -> Participants | None:
    return study.data.people_in(participants_table(study.data, study.file.parent))


def _of_chosen(
    study: "HgfStudy", files: Sequence[TrialFile], people: Participants | None
) -> list[TrialFile]:
    """The files of those who take part, each of whom must have one."""
    with_data: dict[str, str] = {}
    for file in files:
        first = with_data.setdefault(fold_id(file.participant_id), file.participant_id)
        if first != file.participant_id:
            raise InputError(f"{file.path}: may or may not be of '{first}'; spell each id one way")
    chosen = {fold_id(one): one for one in chosen_ids(study, with_data, people)}
    if absent := [one for key, one in chosen.items() if key not in with_data]:
        raise InputError(
            f"{study.file}: data.{study.data.source} has no file of {abridged(absent, 10)}; add "
            "their trials, or list them in data.exclude"
        )
    return [file for file in files if fold_id(file.participant_id) in chosen]


def _by_person(file: TrialFile, data: TrialData, people: Participants | None) -> dict[str, Stretch]:
    stretch = read_rows(file.path, data, file.session, file.run)
    if file.participant_id:
        column = next(filter(stretch.table.has, ID_COLUMNS), None)
        if column and len(set(filter(None, stretch.table.text(column)))) > 1:
            message = "%s: has more than one '%s', but is taken as one person's"
            logger.warning(message, file.path, column)
        return {file.participant_id: stretch}
    if (column := id_column(stretch.table, data)) and "" not in (
        parts := split_by(stretch, column, data)
    ):
        return parts
    counts_again = any((np.diff(trial_numbers(run)) < 0).any() for run in runs_in(stretch, data))
    if (people and len(people.ids) > 1) or "*" in (data.trials or "") or counts_again:
        raise InputError(
            f"{file.path}: has no column '{data.id_column}' to say whose each trial is; name it in "
            "data.id_column, or put {participant_id} in the path"
        )
    logger.warning("%s: has no column of ids (data.id_column), so is one person's", file.path)
    return {people.ids[0] if people else LONE_PARTICIPANT: stretch}


def _runs(stretches: Sequence[Stretch], data: TrialData) -> list[Stretch]:
    if not stretches:
        raise InputError("has no trials in data.trials; add them, or list it in data.exclude")
    longest = max(len(one.rows) for one in stretches)
    for stretch in stretches if "*" in (data.trials or "") else ():
        if 2 * len(stretch.rows) < longest:
            raise InputError(
                f"{stretch.table.path}: is much shorter than the person's other file, as if it was "
                "aborted; move it away, or if it is a run, write {run} for the * in data.trials"
            )
    runs = [run for stretch in stretches for run in runs_in(stretch, data)]
    refuse_twin_runs([(run.name, run.table.path) for run in runs])
    return runs


def _people_in(stretches: Mapping[str, Sequence[Stretch]], data: TrialData) -> Participants | None:
    """From the columns of a long table that do not change within a person."""
    table = next(iter(stretches.values()))[0].table
    rows = [[row for one in own for row in one.rows] for own in stretches.values()]
    if (column := id_column(table, data)) is None or not table.cells(column)[rows[0][0]]:
        return None
    unique = [
        name for name, count in Counter(map(str.casefold, table.columns)).items() if count == 1
    ]

    def changes(name: str) -> Iterator[int]:
        """The rows that differ from their person's first by more than spelling."""
        cells = table.cells(name)
        for own in rows:
            others = (row for row in own if cells[row] != cells[own[0]])
            yield from (
                row for row in others if fold_value(cells[row]) != fold_value(cells[own[0]])
            )

    steady = [
        name
        for name in table.columns
        if name.casefold() in unique and next(changes(name), None) is None
    ]
    for row in changes(data.label) if data.label else ():
        raise table.error(row, str(data.label), "changes within a person, so is no label")
    return participants_in(table.part([own[0] for own in rows], steady), column, data.label)


def _require_valid_starts(study: "HgfStudy", cohort: Cohort[HgfModel]) -> None:
    stuck = []
    for name in study.model.compared or [study.model.name]:
        likelihood = replace(cohort.model, name=name).likelihood(cohort)
        assert likelihood.valid_point is not None
        errors = likelihood.squared_error(np.arange(len(cohort.ids)), likelihood.valid_point)
        stuck += [f"{one} (variant {name})" for one in compress(cohort.ids, np.isinf(errors[:, 0]))]
    if stuck:
        remedies = ["lower or free the values of model.fixed"] * bool(study.model.fixed)
        if cohort.model.rejects_jumps:
            remedies.append(
                "leave out 'preset: toolbox', whose test for jumps fails very long tasks "
                "('single_subject: {priors: toolbox}' keeps its priors)"
            )
        raise InputError(
            f"{study.file}: no valid trajectory was found for the inputs of {abridged(stuck, 5)}; "
            + ", or ".join(remedies)
        )
