"""CONN's table of conditions, which has a row for each condition, subject and session."""

import logging
import re

from hugedcm.core.errors import InputError
from hugedcm.io.text.cells import fold_value
from hugedcm.io.text.layout import TableLayout
from hugedcm.io.text.tables import Table
from hugedcm.models.fmri.limits import EVENTS

logger = logging.getLogger(__name__)

COLUMNS = ("condition_name", "subject_number", "session_number", "onsets", "durations")


def is_conn_table(table: Table) -> bool:
    return all(map(table.has, COLUMNS)) and not table.has("onset")


def events_table(table: Table, condition_column: str, participant_id: str, run: str) -> Table:
    """One run's events, with a row for each and the columns of BIDS. `run` is its name."""
    of_subject = _rows_for(table, "subject_number", participant_id, list(range(len(table))))
    events: list[tuple[str, str, str]] = []
    lines: list[int] = []
    conditions = table.cells("condition_name")
    for row in _rows_for(table, "session_number", run, of_subject):
        onsets, durations = (table.cells(name)[row].strip("[]").split() for name in COLUMNS[3:])
        if len(events) + len(onsets) > EVENTS.rows:
            raise EVENTS.error(table.path, f"over {EVENTS.rows:,} onsets for one run")
        if len(durations) == 1:
            durations *= len(onsets)
        if len(durations) != len(onsets):
            raise table.error(row, "durations", f"is neither one value nor {len(onsets)}")
        events += zip(onsets, durations, [conditions[row]] * len(onsets), strict=True)
        lines += [table.lines[row]] * len(onsets)
    names = ("onset", "duration", condition_column)
    columns = [tuple(event[i] for event in events) for i in range(len(names))]
    return Table(table.path, TableLayout(names, columns, tuple(lines), (), False), ",", names)


def _rows_for(table: Table, column: str, name: str, rows: list[int]) -> list[int]:
    """Those of the rows that have the number in `name`, or no number, which stands for all."""
    cells, numbers = table.cells(column), {}
    for row, value in zip(
        rows, table.numbers([column], rows=rows, allow_missing=True), strict=True
    ):
        if cells[row] and not value.item().is_integer():
            raise table.error(row, column, "is neither a whole number nor empty")
        numbers[row] = f"{value.item():.0f}" if cells[row] else ""
    given = set(numbers.values()) - {""}
    if not given or (not name and given == {"1"}):
        return rows
    kind = column.removesuffix("_number")
    if not (match := re.fullmatch(r"(?i)(?:sub|subject|ses|session|run)?[-_]?(\d+)", name)):
        subject = f"'{name}' is no such number" if name else "the series has no run number"
        raise InputError(
            f"{table.path}: goes by CONN's {kind} numbers, but {subject}; name the series by "
            "them, as CONN's ROI_Subject001_Session001.mat is, or write a table for each run"
        )
    number = fold_value(match[1])
    if number not in given and "" not in numbers.values():
        raise InputError(f"{table.path}: has no row with {column} {number}, for '{name}'")
    if name != match[1]:
        logger.warning("%s: '%s' is taken to be CONN's %s %s", table.path, name, kind, number)
    return [row for row in rows if numbers[row] in ("", number)]
