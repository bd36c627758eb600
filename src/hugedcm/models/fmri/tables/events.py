"""Reading each input's events: from BIDS or CONN's tables, or from FSL's or AFNI's own files."""

import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.errors import InputError, Problems
from hugedcm.core.wording import counted, suggestion
from hugedcm.io.text.cells import MISSING_TEXT, fold, fold_value, unprotect, without_litter
from hugedcm.io.text.decoding import decode, read_bytes
from hugedcm.io.text.grid import is_workbook
from hugedcm.io.text.layout import EmptyFileError, RaggedRowError
from hugedcm.io.text.tables import Table, read_table
from hugedcm.models.fmri.inputs import Events
from hugedcm.models.fmri.keys.data import InputDefinition
from hugedcm.models.fmri.limits import EVENTS
from hugedcm.models.fmri.tables import conn_conditions
from hugedcm.models.fmri.tables.scan_rows import warn_of_several_runs

logger = logging.getLogger(__name__)


_NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_EVENT = re.compile(rf"({_NUMBER})(?:\*({_NUMBER}(?:,{_NUMBER})*))?(?::({_NUMBER}))?")
_MARK_OF_AFNI = re.compile(r"[*:]")

Line = tuple[int, list[str]]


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


def read_timing_file(
    path: Path, definition: InputDefinition, run: int = 0, runs: int = 1
) -> Events:
    """The events of one of the `runs` that share the file, counted from 0."""
    if definition.format == "afni" or (definition.format is None and _is_marked_as_afni(path)):
        return _read_stimulus_times(path, definition.duration, run, runs)
    events = read_three_column(path)
    if definition.format is None and (events.amplitudes != 1).any():
        _doubt_three_columns(path, events)
    return events


def _lines(text: str, path: Path) -> list[Line]:
    """The number and the words of each line that is neither empty nor a comment."""
    EVENTS.check(path, text.count("\n"))
    most = 3 * EVENTS.rows  # FSL has three words for each event.
    if len(text.split(maxsplit=most)) > most:
        raise EVENTS.error(path, f"over {most:,} values")
    words = (line.partition("#")[0].split() for line in text.split("\n"))
    return [(number, own) for number, own in enumerate(words, start=1) if own]


def _is_marked_as_afni(path: Path) -> bool:
    """Whether the file is all times, with a `*` or `:` among them."""
    if is_workbook(content := read_bytes(path)):
        return False
    words = [word for _, own in _lines(decode(content, path), path) for word in own]
    return any(map(_MARK_OF_AFNI.search, words)) and all(
        word == "*" or _EVENT.fullmatch(word) for word in words
    )


def _doubt_three_columns(path: Path, events: Events) -> None:
    """Runs of three onsets each have the shape of FSL's format."""
    remedy = "give the input `format: fsl`, or `format: afni` and a `duration`"
    if ((events.onsets < events.durations) & (events.durations < events.amplitudes)).all():
        raise InputError(
            f"{path}: its rising rows may be FSL's onset, duration and amplitude, or AFNI's three "
            f"onsets of each run; {remedy}"
        )
    if path.suffix.lower() == ".1d":
        message = "%s: is read as FSL's onset, duration and amplitude, though named as AFNI's; %s"
        logger.warning(message, path, remedy)


def _read_stimulus_times(path: Path, duration: float | None, run: int, runs: int) -> Events:
    lines = _lines(decode(read_bytes(path), path), path)
    rows = [_events_on(line, duration, path) for line in lines]
    if not rows:
        return sorted_events(*np.empty((3, 0)))
    if len(rows) == runs:
        own = rows[run]
    elif runs == 1 and _is_a_column_of_onsets(rows):
        logger.warning("%s: its %d rows of one onset each are taken as one run", path, len(rows))
        own = np.vstack(rows)
    elif {word for _, words in lines for word in words} <= {"0", "1"}:
        raise InputError(
            f"{path}: has a 0 or 1 for each scan, not times; convert it with make_stim_times.py"
        )
    else:
        raise InputError(
            f"{path}: has {counted(len(rows), 'row')} for the subject's {counted(runs, 'run')}; "
            "write a row for each run, with times from that run's start "
            "(see timing_tool.py -global_to_local), or a file for each run"
        )
    if (early := own[:, 0] < 0).any():
        logger.warning("%s: onsets before 0 are taken to mark an empty run, and left out", path)
    return sorted_events(*own[~early].T)


def _is_a_column_of_onsets(rows: list[Array]) -> bool:
    return all(len(row) == 1 for row in rows) and bool((np.diff(np.vstack(rows)[:, 0]) > 0).all())


def _events_on(line: Line, duration: float | None, path: Path) -> Array:
    """Onset, duration and amplitude, with shape (events, 3)."""
    number, words = line
    events = []
    for word in words:
        try:
            events += [] if word == "*" else [_event(word, duration)]
        except ValueError as cause:
            raise InputError(f"{path}, line {number}: '{word[:60]}' {cause}") from None
    return np.array(events).reshape(-1, 3)


def _event(word: str, duration: float | None) -> tuple[float, float, float]:
    if not (match := _EVENT.fullmatch(word)):
        raise ValueError("is not a time such as 30, 30*2, 30:1.5 or 30*2:1.5")
    onset, amplitude, own_duration = match.groups()
    if amplitude and "," in amplitude:
        raise ValueError("has several amplitudes; write a file for each, as an input of its own")
    if duration is None and own_duration is None and float(onset) >= 0:
        raise ValueError("has no duration; give the input `format: afni` and a `duration`")
    length = float(own_duration or 0) if duration is None else duration
    event = float(onset), length, float(amplitude or 1)
    if length < 0 or not np.isfinite(event).all():
        raise ValueError("has a negative duration" if length < 0 else "is not finite")
    return event
