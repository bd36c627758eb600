"""Reading the file of one input: FSL's three columns, or AFNI's stimulus times."""

import logging
import re
from pathlib import Path

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.errors import InputError
from hugedcm.core.wording import counted
from hugedcm.io.text.decoding import decode, read_bytes
from hugedcm.io.text.grid import is_workbook
from hugedcm.io.text.sizes import EVENTS
from hugedcm.models.fmri.inputs import Events
from hugedcm.models.fmri.keys.events import InputDefinition
from hugedcm.models.fmri.tables.events import read_three_column, sorted_events

logger = logging.getLogger(__name__)

_NUMBER = r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_EVENT = re.compile(rf"({_NUMBER})(?:\*({_NUMBER}(?:,{_NUMBER})*))?(?::({_NUMBER}))?")
_MARK_OF_AFNI = re.compile(r"[*:]")

Line = tuple[int, list[str]]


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
