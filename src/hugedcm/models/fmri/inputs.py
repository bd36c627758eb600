"""From timed events to the input that the integrator sees."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hugedcm.core.arrays import Array

# The haemodynamic response to anything earlier has died away by the first scan.
LONGEST_LEAD_SECONDS = 32.0


@dataclass(frozen=True)
class Events:
    """The events of one input. Times are in seconds from the start of the first scan."""

    onsets: Array
    durations: Array
    amplitudes: Array


def are_impulses(runs: Sequence[Events]) -> bool:
    """Whether most of one input's events, over all these runs, have no duration."""
    return 2 * sum((one.durations == 0).sum() for one in runs) > sum(len(r.onsets) for r in runs)


def with_impulse_area(events: Events, area: float, dt: float) -> Events:
    """Each event without duration fills its Euler step of `dt`, with `area` times its amplitude."""
    instant = events.durations == 0
    return Events(
        np.where(instant, np.floor(np.round(events.onsets / dt, 6)) * dt, events.onsets),
        np.where(instant, dt, events.durations),
        np.where(instant, events.amplitudes * area / dt, events.amplitudes),
    )


def regrid(inputs: Array, dt: float, scans: int, tr: float, steps_per_scan: int) -> Array:
    """Inputs given in bins of `dt` seconds, as means over each Euler step."""
    old = np.arange(len(inputs) + 1) * dt
    new = np.arange(scans * steps_per_scan + 1) * tr / steps_per_scan
    areas = np.vstack([np.zeros(inputs.shape[1]), inputs.cumsum(axis=0) * dt])
    columns = [np.diff(np.interp(new, old, area)) / np.diff(new) for area in areas.T]
    return np.column_stack(columns).round(12)


def centred(inputs: Array, recorded_steps: int) -> Array:
    """Less each input's mean over the recorded part of the run."""
    return inputs - inputs[-recorded_steps:].mean(axis=0)


def inputs_on_grid(events: Sequence[Events], scans: int, tr: float, steps_per_scan: int) -> Array:
    """Each input's mean over each Euler step, with shape (steps, inputs).

    Overlapping events add up, and an event without duration lasts one step. Events before the
    first scan lengthen the grid at its start, by whole scans.
    """
    earliest = min((one.onsets.min(initial=0.0) for one in events), default=0.0)
    lead_scans = math.ceil(min(-earliest, LONGEST_LEAD_SECONDS) / tr)
    steps = (lead_scans + scans) * steps_per_scan
    grid = np.zeros((steps, len(events)))
    for column, one in zip(grid.T, events, strict=True):
        # Rounding keeps 21.1 / 0.1 = 210.99999... from leaking into the step before.
        starts = np.round((one.onsets / tr + lead_scans) * steps_per_scan, 6)
        ends = np.round(starts + one.durations / tr * steps_per_scan, 6)
        starts = np.where(one.durations == 0, np.floor(starts), starts)
        ends = np.where(one.durations == 0, starts + 1, ends)
        starts, ends = starts.clip(0, steps), ends.clip(0, steps)
        for start, end, amplitude in sorted(zip(starts, ends, one.amplitudes, strict=True)):
            touched = np.arange(math.floor(start), math.ceil(end))
            covered = np.minimum(touched + 1, end) - np.maximum(touched, start)
            column[touched] += amplitude * covered
    return grid


def random_onsets(
    count: int, duration: float, start: float, end: float, dt: float, random: np.random.Generator
) -> Array:
    """Onsets on the Euler grid, of events that do not overlap."""
    width = max(1, int(np.ceil(duration / dt - 1e-9)))
    free = int((end - start) / dt) - count * (width - 1)
    if free < count:
        raise ValueError(f"{count} events of {duration:g} s do not fit from {start:g} to {end:g} s")
    steps = np.sort(random.choice(free, count, replace=False)) + np.arange(count) * (width - 1)
    return (np.ceil(start / dt - 1e-9) + steps) * dt
