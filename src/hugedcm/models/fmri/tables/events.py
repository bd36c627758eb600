"""Reading the events of each input from BIDS or CONN's tables, and FSL's three-column files."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.errors import InputError, Problems
from hugedcm.core.wording import suggestion
from hugedcm.io.text.cells import MISSING_TEXT, fold, fold_value, unprotect, without_litter
from hugedcm.io.text.layout import EmptyFileError, RaggedRowError
from hugedcm.io.text.sizes import EVENTS
from hugedcm.io.text.tables import Table, read_table, warn_of_several_runs
from hugedcm.models.fmri.inputs import Events
from hugedcm.models.fmri.keys.events import InputDefinition
from hugedcm.models.fmri.tables import conn_conditions

logger = logging.getLogger(__name__)


def read_events(
    path: Path,
    definitions: Mapping[str, InputDefinition],
    condition_column: str = "trial_type",
    *,
    header: Sequence[str] | None = None,
    participant_id: str = "",
    run: str = "",
) -> dict[str, Events]:
    """Each input's events, in order of onset. Inputs with a `file` of their own are left out.

    The id and the run's name pick the rows of CONN's table, which holds a whole study.
    """
    table = read_table(path, ("onset", "duration", condition_column), header=header, limit=EVENTS)
    if conn_conditions.is_conn_table(table):
        table = conn_conditions.events_table(table, condition_column, participant_id, run)
    _require_column(table, "onset", "")
    inputs = {name: one for name, one in definitions.items() if one.file is None}
    warn_of_several_runs(table, {condition_column, *(one.column or "" for one in inputs.values())})
    named = {condition for name, one in inputs.items() for condition in one.conditions or [name]}
    events = {}
    problems = Problems()
    for name, one in inputs.items():
        with problems.gather():
            if one.all_events:
                rows = list(range(len(table)))
            else:
                column = one.column or condition_column
                rows = _rows_of(table, column, one.conditions or [name], named)
            events[name] = _events_in(table, rows, one)
    problems.raise_any()
    return events


def conditions_in(
    path: Path, column: str = "trial_type", *, header: Sequence[str] | None = None
) -> list[str]:
    """The distinct conditions of an events table, sorted; none if it has no such column."""
    table = read_table(path, ("onset", "duration", column), header=header, limit=EVENTS)
    if conn_conditions.is_conn_table(table):
        column = "condition_name"
    return sorted(set(filter(None, table.text(column)))) if table.has(column) else []


def read_three_column(path: Path) -> Events:
    """FSL's onset, duration and amplitude. An empty file or `0 0 0` holds no events."""
    try:
        table = read_table(path, ("onset", "duration"), limit=EVENTS)
    except EmptyFileError:
        return sorted_events(*np.empty((3, 0)))
    except RaggedRowError as error:
        raise InputError(
            f"{error}. If it has AFNI's onsets, give the input `format: afni` and a `duration`"
        ) from None
    if len(table.columns) != 3:
        raise InputError(
            f"{path}: has {len(table.columns)} columns, not 3 (onset, duration, amplitude); "
            "if it has AFNI's onsets, give the input `format: afni` and a `duration`, and if it "
            "has a value for each scan, write the events in three columns"
        )
    names = list(table.columns)
    if table.has("onset") and table.has("duration"):
        timing = [names[table.position("onset")], names[table.position("duration")]]
        names = timing + [name for name in names if name not in timing]
    values = table.numbers(names)
    _refuse_negative(table, names[1], range(len(table)), values[:, 1])
    return sorted_events(*values[values.any(axis=1)].T)


def _require_column(table: Table, name: str, remedy: str) -> None:
    if table.has(name):
        return
    if not table.has_header:
        raise InputError(
            f"{table.path}: has no header; name its columns in data.event_columns, "
            "or if it is FSL's or AFNI's file of one input, give it as that input's `file`"
        )
    raise InputError(
        f"{table.path}: no column '{name}' ({suggestion(name, table.columns)}){remedy}"
    )


def _rows_of(table: Table, column: str, conditions: Sequence[str], named: set[str]) -> list[int]:
    """The rows with these conditions. Spellings that the study tells apart (`named`) stay apart."""
    _require_column(
        table,
        column,
        "; name the column of conditions in data.condition_column, "
        "or give the input `all_events: true`",
    )
    wanted = set(map(fold_value, conditions))
    # What looks like a missing value is a condition only if the study spells one just so.
    cells = list(map(unprotect, table.cells(column)))
    spellings = dict.fromkeys(filter(None, cells))
    others = [cell for cell in spellings if cell not in named and cell not in MISSING_TEXT]
    taken = {cell for cell in spellings if cell in conditions}
    first_spelling = {fold(cell): cell for cell in sorted(taken)}
    for cell in others:
        if fold_value(cell) in wanted:
            if (twin := first_spelling.setdefault(fold(cell), cell)) != cell:
                logger.warning("%s: '%s' and '%s' count as one condition", table.path, twin, cell)
            taken.add(cell)
        elif fold_value(meant := without_litter(cell)) in wanted:
            logger.warning("%s: '%s' does not count as condition '%s'", table.path, cell, meant)
    return [row for row, cell in enumerate(cells) if cell in taken]


def _events_in(table: Table, rows: list[int], definition: InputDefinition) -> Events:
    onsets = table.numbers(["onset"], rows=rows, allow_missing=True)[:, 0]
    _warn_of_missing(table, "onset", rows, onsets, "are left out")
    rows = [row for row, onset in zip(rows, onsets, strict=True) if not np.isnan(onset)]
    if definition.duration is None:
        _require_column(table, "duration", "; add it, or give the input a `duration`")
        durations = table.numbers(["duration"], rows=rows, allow_missing=True)[:, 0]
        _refuse_negative(table, "duration", rows, durations)
        _warn_of_missing(table, "duration", rows, durations, "count as instantaneous")
    else:
        durations = np.full(len(rows), definition.duration)
    amplitudes: Array = np.ones(len(rows))
    if definition.amplitude:
        amplitudes = table.numbers([definition.amplitude], rows=rows)[:, 0]
    return sorted_events(onsets[~np.isnan(onsets)], np.nan_to_num(durations), amplitudes)


def _warn_of_missing(table: Table, name: str, rows: list[int], values: Array, fate: str) -> None:
    missing = np.flatnonzero(np.isnan(values))
    if missing.size:
        logger.warning(
            "%s, line %d: events with no %s %s (%d in all)",
            *(table.path, table.lines[rows[missing[0]]], name, fate, missing.size),
        )


def _refuse_negative(table: Table, name: str, rows: Sequence[int], durations: Array) -> None:
    if (durations < 0).any():
        raise table.error(rows[int(np.argmax(durations < 0))], name, "is a negative duration")


def sorted_events(onsets: Array, durations: Array, amplitudes: Array) -> Events:
    order = np.lexsort((amplitudes, durations, onsets))
    return Events(onsets[order], durations[order], amplitudes[order])
