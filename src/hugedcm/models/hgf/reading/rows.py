"""Which rows of a table are one person's trials, and in what order."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.errors import InputError
from hugedcm.core.wording import listed, suggestion
from hugedcm.io.patterns import natural, run_name
from hugedcm.io.text.cells import NO_NAME, fold_column, fold_id, fold_value, unprotect
from hugedcm.io.text.tables import Table, read_table
from hugedcm.models.hgf.reading.coding import code_of
from hugedcm.models.hgf.sections import TrialData

logger = logging.getLogger(__name__)

# What experiments call the column of ids, where it is not `data.id_column`.
ID_COLUMNS = ("participant_id", "participant", "subject", "subject_id", "subj_id", "subj")
# In a file of one person, these may as well number the rows.
LOOSE_ID_COLUMNS = ("subject_nr", "prolific_pid", "pid", "sub", "id")
TRIAL_COLUMNS = ("trial", "trial_number", "trial_num", "trial_nr")
EVENT_COLUMNS = ("trial_type", "event", "event_type", "task", "phase")
MOST_ROWS_A_TRIAL, FEWEST_ROWS = 4, 15
_LOOP_COUNTER = ".thisN"  # PsychoPy's, after the loop's name.


@dataclass(frozen=True)
class Stretch:
    """The rows of one person's run, which may include some that are no trials."""

    table: Table
    rows: list[int]
    session: str = ""
    run: str = ""

    @property
    def name(self) -> str:
        return run_name({"session": self.session, "run": self.run})

    def cells(self, column: str) -> list[str]:
        cells = self.table.cells(column)
        return [cells[row] for row in self.rows]

    def where(self, kept: Sequence[object]) -> "Stretch":
        return replace(self, rows=[row for row, keep in zip(self.rows, kept, strict=True) if keep])


class MissingColumnError(InputError):
    """A table lacks a column that the study needs."""


def read_rows(path: Path, data: TrialData, session: str = "", run: str = "") -> Stretch:
    """The rows of a file that the study asks for."""
    table = read_table(path, [data.input_column, data.response_column])
    for key in "input_column", "response_column":
        require_column(table, getattr(data, key), f"name the right one in data.{key}")
    stretch = Stretch(table, list(range(len(table))), session, run)
    for column, values in data.only_rows.items():
        require_column(table, column, "data.only_rows names it")
        wanted, cells = set(map(fold_value, values)), stretch.cells(column)
        kept = [fold_value(cell) in wanted or ("*" in wanted and code_of(cell)) for cell in cells]
        stretch = stretch.where(kept)
        if not stretch.rows:
            hint = suggestion(values[0], filter(None, cells))
            raise InputError(f"{path}: no row has the '{column}' of data.only_rows; {hint}")
    return _without_other_loops(stretch, data) if is_psychopy(table) else stretch


def require_column(table: Table, name: str, remedy: str) -> None:
    if not table.has(name):
        hint = suggestion(name, table.columns) if table.has_header else "the file has no header"
        raise MissingColumnError(f"{table.path}: no column '{name}' ({hint}); {remedy}")


def is_psychopy(table: Table) -> bool:
    return any(name.endswith(_LOOP_COUNTER) for name in table.columns)


def trial_column(table: Table) -> str | None:
    """The column that numbers the trials. In PsychoPy's files it would be one of conditions."""
    return None if is_psychopy(table) else next(filter(table.has, TRIAL_COLUMNS), None)


def id_column(table: Table, data: TrialData) -> str | None:
    """The column of ids in a long table."""
    if table.has(data.id_column):
        return data.id_column
    if not data.participants and data.id_column != ID_COLUMNS[0]:
        require_column(table, data.id_column, "data.id_column names it")
    loose = (
        one
        for one in filter(table.has, LOOSE_ID_COLUMNS)
        if 2 * len(set(table.cells(one))) < len(table)
    )
    return next(filter(table.has, ID_COLUMNS), None) or next(loose, None)


def trial_numbers(stretch: Stretch) -> Array:
    """For each row; NaN where it has none."""
    return _numbers(stretch, trial_column(stretch.table))[0]


def times(stretch: Stretch, column: str, required: bool = False) -> Array:
    """For each row; NaN where it has none. If the column is `required`, text is refused."""
    values, faults = _numbers(stretch, column)
    if faults and required:
        raise faults[0]
    if faults and not np.isnan(values).all():
        logger.warning("%s, so that trial has no %s", faults[0], column)
    return values


def _numbers(stretch: Stretch, column: str | None) -> tuple[Array, list[InputError]]:
    """A column that need not be there, and its faults. One bad cell costs no other its value."""
    table, values, faults = stretch.table, np.full(len(stretch.rows), np.nan), list[InputError]()
    if column is None or not table.has(column):
        return values, faults
    with suppress(InputError):
        return table.numbers([column], rows=stretch.rows, allow_missing=True)[:, 0], faults
    for n, row in enumerate(stretch.rows):
        try:
            values[n] = table.numbers([column], rows=[row], allow_missing=True).item()
        except InputError as fault:
            faults.append(fault)
    return values, faults


def _without_other_loops(stretch: Stretch, data: TrialData) -> Stretch:
    """A practice loop has the same column of inputs, but most often its own column of keys."""
    table = stretch.table
    counters = [name for name in table.columns if name.endswith(_LOOP_COUNTER)]
    inputs, responses = table.cells(data.input_column), table.cells(data.response_column)
    loops = defaultdict(list)
    for row in stretch.rows:
        if inputs[row]:
            loops[tuple(one for one in counters if table.cells(one)[row])].append(row)
    names = {loop: "/".join(loop).replace(_LOOP_COUNTER, "") or "no loop" for loop in loops}
    answered = [loop for loop, rows in loops.items() if any(responses[row] for row in rows)]
    others = [loop for loop in loops if loop not in answered] if answered else []
    if others:
        logger.warning(
            "%s: left out the rows of %s, which have nothing in '%s'",
            *(table.path, listed(names[one] for one in others), data.response_column),
        )
    if len(answered) > 1:
        last = (answered[-1] or counters)[-1]
        logger.warning(
            "%s: the loops %s all count as trials; to take one, write data.only_rows: {%s: '*'}",
            *(table.path, listed(names[one] for one in answered), last),
        )
    left_out = {row for loop in others for row in loops[loop]}
    return stretch.where([row not in left_out for row in stretch.rows])


def split_by(stretch: Stretch, column: str, data: TrialData) -> dict[str, Stretch]:
    """The rows of each value of a column of ids, sessions or runs, under its first spelling."""
    table, groups, spellings = stretch.table, defaultdict(list), dict[str, str]()
    values, inputs = stretch.cells(column), stretch.cells(data.input_column)
    if NO_NAME.issuperset(values):
        return {"": stretch}
    for row, value, shown in zip(stretch.rows, values, inputs, strict=True):
        if value not in NO_NAME:
            groups[unprotect(value)].append(row)
        elif code_of(shown):
            raise table.error(row, column, "does not say where this trial belongs; fill it in")
    for value, rows in groups.items():
        if (first := spellings.setdefault(fold_id(value), value)) != value:
            raise table.error(rows[0], column, f"may or may not be the same as '{first}'")
    return {value: replace(stretch, rows=rows) for value, rows in groups.items()}


def runs_in(stretch: Stretch, data: TrialData) -> Iterator[Stretch]:
    """One person's rows of a file, by the columns `session` and `run`, each run in its order."""
    for session in _parts(stretch, "session", data):
        yield from (_in_order(run, data) for run in _parts(session, "run", data))


def _parts(stretch: Stretch, column: str, data: TrialData) -> list[Stretch]:
    if not stretch.table.has(column):
        return [stretch]
    parts = split_by(stretch, column, data)
    named = getattr(stretch, column)  # By the file's name.
    if named and len(parts) == 1:
        return [stretch]
    order = sorted(parts, key=natural) if all(fold_id(v).isdecimal() for v in parts) else parts
    labels = {value: f"{named}-{value}" if named else value for value in order}
    if fold_column(column) == "session":
        return [replace(parts[value], session=label) for value, label in labels.items()]
    return [replace(parts[value], run=label) for value, label in labels.items()]


def _in_order(stretch: Stretch, data: TrialData) -> Stretch:
    """Rows keep their order, unless each has a trial number of its own that says otherwise."""
    numbers, onsets = trial_numbers(stretch), _numbers(stretch, data.onset_column or "onset")[0]
    falls = np.flatnonzero(np.diff(numbers) < 0)
    is_numbered = len(np.unique(numbers[~np.isnan(numbers)])) == len(numbers)
    onsets = onsets[~np.isnan(onsets)]
    is_timed = 2 * len(onsets) > len(numbers) and (np.diff(onsets) > 0).all()
    if not (data.sort_by_trial and is_numbered and len(falls)) or is_timed:
        return stretch
    cause = "is out of order, so the trials are sorted by this column (data.sort_by_trial)"
    column = str(trial_column(stretch.table))
    logger.warning("%s", stretch.table.error(stretch.rows[falls[0] + 1], column, cause))
    return replace(stretch, rows=[stretch.rows[n] for n in np.argsort(numbers)])


def refuse_repeated_trials(stretch: Stretch, data: TrialData) -> None:
    """Refuse rows with an input that come several to a trial, as for a choice and its outcome."""
    stretch = stretch.where(list(map(code_of, stretch.cells(data.input_column))))
    table, count = stretch.table, len(stretch.rows)
    is_repeated = count > FEWEST_ROWS and np.mean(np.diff(trial_numbers(stretch)) == 0) > 1 / 3
    inputs = np.array(stretch.cells(data.input_column))
    for size in range(2, MOST_ROWS_A_TRIAL + 1):
        groups = inputs[: count - count % size].reshape(-1, size)
        # A task's own runs of equal inputs are seldom this short, and never all so aligned.
        if len(groups) > FEWEST_ROWS and (groups == groups[:, :1]).all():
            is_repeated |= np.mean(groups[1:, 0] != groups[:-1, 0]) > 0.15
    if is_repeated:
        events = [
            name for name in EVENT_COLUMNS if table.has(name) and len(set(stretch.cells(name))) > 1
        ]
        answered = stretch.where(list(map(code_of, stretch.cells(data.response_column))))
        example = (
            f"{events[0]}: {(answered.cells(events[0]) or ['choice'])[0]}"
            if events
            else "trial_type: choice"
        )
        raise InputError(
            f"{table.path}: has several rows for each trial, which would each be learnt from; "
            f"choose one kind, as in data.only_rows: {{{example}}}"
        )
