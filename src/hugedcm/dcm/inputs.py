"""From timed events to the input that the integrator sees."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hugedcm.dcm.arrays import Array

# The haemodynamic response to anything earlier has died away by the first scan.
LONGEST_LEAD_SECONDS = 32.0


@dataclass(frozen=True)
class Events:
    """The events of one input. Times are in seconds from the start of the first scan."""

    onsets: Array
    durations: Array
    amplitudes: Array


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
