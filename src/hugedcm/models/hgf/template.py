"""What `hugedcm init` writes for choices: from a BIDS folder, from tables of trials, or blank."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from hugedcm.core.errors import InputError
from hugedcm.io.images.bids_layout import parse_name
from hugedcm.io.text.tables import Table, read_table
from hugedcm.models.hgf.reading.finding import trial_files
from hugedcm.models.hgf.reading.rows import id_column
from hugedcm.models.hgf.sections import BehaviourBids, TrialData
from hugedcm.models.template import (
    PEOPLE,
    FilesOfSubjects,
    StudyDraft,
    choice,
    files_of_subjects,
    label_lines,
    people_lines,
    quoted_list,
    quoted_path,
)

TITLE = "The Hierarchical Gaussian Filter, for choices between two options."

_COLUMNS = {"input": "which option was right", "response": "which option was chosen"}
_OPTIONS = (
    "# response_coding: {f: 0, j: 1, timeout: missed}  # Unless inputs have the same codes.",
    "# input_is_reward: true  # If the input says won or lost, and not which option was right.",
    "# only_rows: {phase: main}  # To leave out practice, or if a trial has several rows.",
    "# cue_column: cue  # The probability that a cue, such as a pie chart, gives option 1.",
)
_MODEL = """\
model:
  variant: standard  # TAPAS's usual binary HGF. Or 1 to 9, of which 2, 5 and 8 need no cue.
  # compare: [2, 5, 8]  # Variants to set against it.
"""


def recognises(source: Path) -> bool:
    """A BIDS folder with `beh`, or tables that have the usual columns."""
    if _tasks(source, "beh"):
        return True
    files = _tables(source)
    with suppress(InputError):
        table = read_table(files.first if files else source, list(_COLUMNS))
        return all(map(table.has, _COLUMNS))
    return False


def draft(source: Path | None, out: Path) -> StudyDraft:
    if source is None:
        lines = [
            "# EDIT: a table for each subject with a row for each trial, or one long table with a",
            "# column of ids. The path may also hold {session}, {run} or a *.",
            'trials: "{participant_id}.tsv"',
            *PEOPLE,
        ]
        return _draft(lines, None, None)
    if tasks := _tasks(source, "beh") or _tasks(source, "*"):
        section = BehaviourBids(root=".", task=tasks[0])
        runs = trial_files(TrialData(bids=section), source / out.name)
        lines = [
            "bids:",
            f"  root: {quoted_path(source, out)}",
            f"  task: {choice(tasks[0], tasks)}",
            *label_lines(source / "participants.tsv"),
        ]
        subjects = len({run.participant_id for run in runs})
        return _draft(lines, read_table(runs[0].path, list(_COLUMNS)), subjects)
    if files := _tables(source):
        lines = [files.line("trials", source, out), *people_lines(source, out)]
        return _draft(lines, read_table(files.first, list(_COLUMNS)), len(files.ids))
    if source.is_dir():
        raise InputError(f"{source}: holds no tables of trials")
    table, lines = read_table(source, list(_COLUMNS)), [f"trials: {quoted_path(source, out)}"]
    if ids := id_column(table, TrialData()):
        lines.append("# label: group  # A column of known groups, which only judge the clusters.")
        return _draft(lines, table, len(set(table.cells(ids))))
    lines.append("# id_column: subject  # EDIT if the table has the trials of several people.")
    return _draft(lines, table, None)


def _draft(lines: Sequence[str], table: Table | None, subjects: int | None) -> StudyDraft:
    columns = [f"# The columns are {quoted_list(table.columns)}."] if table else []
    for name, meaning in _COLUMNS.items():
        mark = "The" if table and table.has(name) else "EDIT: the"
        columns.append(f"{name}_column: {name}  # {mark} column that says {meaning}.")
    return StudyDraft(TITLE, [*lines, *columns, *_OPTIONS], _MODEL, subjects)


def _tasks(root: Path, folder: str) -> list[str]:
    """Those with tables of trials in such a folder of a BIDS dataset."""
    paths = (p for at in ("sub-*", "sub-*/ses-*") for p in root.glob(f"{at}/{folder}/sub-*.tsv*"))
    files = filter(None, (parse_name(path.parent, path.name) for path in paths))
    tasks = {one.entities.get("task", "") for one in files if one.suffix in ("beh", "events")}
    return sorted(tasks - {""})


def _tables(root: Path) -> FilesOfSubjects | None:
    found = filter(None, (files_of_subjects(root, f"*.{kind}") for kind in ("tsv", "csv", "xlsx")))
    return max(found, key=lambda one: len(one.ids), default=None)
