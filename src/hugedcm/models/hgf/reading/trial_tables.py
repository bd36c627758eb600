"""From rows of tables to each person's trials."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.errors import InputError, Problems
from hugedcm.core.wording import listed
from hugedcm.io.text.cells import fold_column
from hugedcm.models.hgf.reading.coding import Coding, Meanings, code_of, decide_coding
from hugedcm.models.hgf.reading.rows import (
    Stretch,
    refuse_repeated_trials,
    require_column,
    times,
    trial_numbers,
)
from hugedcm.models.hgf.screening import LEARNING_RATES, agreement, earlier_outcomes
from hugedcm.models.hgf.sections import MOST_TRIALS, TrialData
from hugedcm.models.hgf.trials import Trials

logger = logging.getLogger(__name__)

# A certain cue would make one choice against it impossible.
SUREST_CUE = 0.999
SHORTEST_MEAN_SEQUENCE = 5


def read_trials(
    stretches: Mapping[str, Sequence[Stretch]], data: TrialData, needs_cue: bool
) -> dict[str, tuple[Trials, ...]]:
    """Each person's runs, under one coding for the whole cohort."""
    every = [stretch for own in stretches.values() for stretch in own]
    with_input = [one.where(list(map(code_of, one.cells(data.input_column)))) for one in every]

    def read(coding: Coding) -> dict[str, tuple[Trials, ...]]:
        people, problems = {}, Problems()
        for name, own in stretches.items():
            with problems.gather(name):
                people[name] = _person(own, data, coding, needs_cue)
        problems.raise_any()
        return people

    def pooled(with_cue: bool, coding: Coding) -> float:
        people = list(map(Trials.joined, read(coding).values()))
        predictors = [t.cue if with_cue else earlier_outcomes(t, LEARNING_RATES[1]) for t in people]
        return agreement(np.concatenate([t.response for t in people]), np.concatenate(predictors))

    places = [_places(with_input, one) for one in (data.input_column, data.response_column)]
    with_cue = partial(pooled, True) if needs_cue else None
    people = read(decide_coding(data, places[0], places[1], partial(pooled, False), with_cue))
    for name, own in people.items():
        if not all(run.resets[0] for run in own):
            logger.warning(
                "%s: learning carries on through %s; if each starts afresh, write data.reset_at: "
                "[session, run]",
                *(name, listed((one.name for one in own), most=4)),
            )
    return people


def _places(stretches: Iterable[Stretch], column: str) -> dict[str, str]:
    """Where each code of a column first stands, from the commonest code to the rarest."""
    counts, places = Counter[str](), {}
    for stretch in stretches:
        table, codes = stretch.table, list(map(code_of, stretch.cells(column)))
        counts.update(filter(None, codes))
        for row, code in zip(stretch.rows, codes, strict=True):
            if code not in places:
                places[code] = f"{table.path}, line {table.lines[row]}, column '{column}'"
    return {code: places[code] for code, _ in counts.most_common()}


def _person(
    stretches: Sequence[Stretch], data: TrialData, coding: Coding, needs_cue: bool
) -> tuple[Trials, ...]:
    runs, previous, path = [], None, stretches[0].table.path
    for stretch in (_trial_rows(one, data, coding) for one in stretches):
        if periods := _periods(stretch, data):
            resets = [a != b for a, b in pairwise([previous, *periods])]
            refuse_repeated_trials(stretch, data)
            _warn_of_new_counts(stretch, resets)
            runs.append(replace(_run(stretch, data, coding, needs_cue), resets=np.array(resets)))
            previous = periods[-1]
    if not any(run.scored.any() for run in runs):
        raise InputError(
            f"{path}: no row has both an input in '{data.input_column}' and a response in "
            f"'{data.response_column}'; put each trial in one row, or list the person in "
            "data.exclude"
        )
    trials = Trials.joined(runs)
    if len(trials) > MOST_TRIALS:
        raise InputError(f"{path}: has {len(trials):,} trials; the limit is {MOST_TRIALS:,}")
    if (starts := trials.resets.sum()) > max(len(trials) / SHORTEST_MEAN_SEQUENCE, len(runs)):
        raise InputError(
            f"{path}: data.reset_at starts learning afresh {starts} times in {len(trials)} "
            "trials; to fit one of several interleaved stimuli, choose it in data.only_rows"
        )
    return tuple(runs)


def _trial_rows(stretch: Stretch, data: TrialData, coding: Coding) -> Stretch:
    """Without instructions and pauses, which have no input, answer or trial number of their own."""
    inputs, answers = (
        map(code_of, stretch.cells(one)) for one in (data.input_column, data.response_column)
    )
    kept = np.array(
        [bool(u) or y in coding.response for u, y in zip(inputs, answers, strict=True)], dtype=bool
    )
    numbers = trial_numbers(stretch)
    return stretch.where((kept | ~(np.isnan(numbers) | np.isin(numbers, numbers[kept]))).tolist())


def _warn_of_new_counts(stretch: Stretch, resets: Sequence[bool]) -> None:
    """Trial numbers that start again may mark another visit."""
    table, numbers = stretch.table, trial_numbers(stretch)
    again = [n + 1 for n in np.flatnonzero(np.diff(numbers) < 0).tolist() if not resets[n + 1]]
    if again and len(np.unique(numbers)) < len(numbers):
        columns = (np.array(cells) for cells in zip(*map(table.row, stretch.rows), strict=True))
        changes = (np.flatnonzero(cells[1:] != cells[:-1]) + 1 for cells in columns)
        alike = [
            name for name, own in zip(table.columns, changes, strict=True) if list(own) == again
        ]
        logger.warning(
            "%s, line %d: the trial numbers start again, but learning carries on; if it starts "
            "afresh there, write data.reset_at: %s",
            *(table.path, table.lines[stretch.rows[again[0]]], alike[0] if alike else "COLUMN"),
        )


def _periods(stretch: Stretch, data: TrialData) -> list[tuple[str, ...]]:
    """For each row, what `data.reset_at` names. Learning starts afresh where that changes."""
    count, columns = len(stretch.rows), []
    for name in data.reset_at:
        if fold_column(name) in ("session", "run"):
            columns.append(
                [stretch.name if fold_column(name) == "run" else stretch.session] * count
            )
            continue
        require_column(stretch.table, name, "data.reset_at names it")
        values = list(map(code_of, stretch.cells(name)))
        for row in range(1, count):
            values[row] = values[row] or values[row - 1]
        columns.append(values)
    return list(zip(*columns, strict=True)) or [()] * count


def _run(stretch: Stretch, data: TrialData, coding: Coding, needs_cue: bool) -> Trials:
    def values(column: str, meanings: Meanings) -> Array:
        return np.array([meanings.get(code_of(cell), np.nan) for cell in stretch.cells(column)])

    count, table = len(stretch.rows), stretch.table
    inputs = values(data.input_column, coding.input)
    responses = values(data.response_column, coding.response)
    if data.input_is_reward:
        inputs = 1 - np.abs(inputs - responses)
    if data.onset_column:
        require_column(table, data.onset_column, "data.onset_column names it")
    scored = ~np.isnan(inputs + responses)
    return Trials(
        input=inputs,
        response=responses,
        cue=_cues(stretch, data, scored) if needs_cue else np.full(count, np.nan),
        resets=np.arange(count) == 0,
        line=np.array([table.lines[row] for row in stretch.rows], dtype=np.int64),
        onset=times(stretch, data.onset_column or "onset", required=bool(data.onset_column)),
        duration=times(stretch, "duration"),
        name=stretch.name,
    )


def _cues(stretch: Stretch, data: TrialData, scored: np.ndarray) -> Array:
    table, column = stretch.table, data.cue_column
    remedy = "name it in data.cue_column, or take a model.variant with no cue: 2, 5, 8 or standard"
    require_column(table, column, remedy)
    cues = table.numbers([column], rows=stretch.rows, allow_missing=True)[:, 0] / data.cue_scale
    faults = {
        "is no cue; write 0.5 where it favours neither option": np.isnan(cues) & scored,
        "is no probability; for percentages, write data.cue_scale: 100": np.abs(cues - 0.5) > 0.5,
    }
    for cause, found in faults.items():
        if (found & scored).any():
            raise table.error(stretch.rows[(found & scored).argmax()], column, cause)
    cues[np.abs(cues - 0.5) > 0.5] = np.nan
    if (np.abs(cues - 0.5) > SUREST_CUE - 0.5 + 1e-12).any():
        message = "%s: no cue counts as surer than %g, so that a choice against it stays possible"
        logger.warning(message, table.path, SUREST_CUE)
    return np.clip(cues, 1 - SUREST_CUE, SUREST_CUE)
