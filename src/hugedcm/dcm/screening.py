"""Quick looks at a run through a general linear model, before any DCM is fitted."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from hugedcm.dcm.arrays import Array
from hugedcm.dcm.model import Run, Subject

DUPLICATE_CORRELATION = 0.98
SHIFTS = np.arange(-20.0, 21.0, 2.0)  # In seconds.
# Haemodynamic delays differ by a second or two among people and regions.
LEAST_SHIFT = 4.0


def near_duplicates(subject: Subject) -> Iterator[tuple[int, int, float]]:
    """Pairs of regions whose series are almost the same, with their correlation."""
    bold = np.vstack([run.adjusted_bold - run.adjusted_bold.mean(axis=0) for run in subject.runs])
    unit = bold / np.linalg.norm(bold, axis=0)
    correlations = unit.T @ unit
    for first, second in combinations(range(bold.shape[1]), 2):
        if abs(correlations[first, second]) > DUPLICATE_CORRELATION:
            yield first, second, float(correlations[first, second])


def regressors(run: Run, steps_per_scan: int, shifts: Array) -> Array:
    """The inputs, delayed and convolved with a double-gamma response: (shifts, scans, inputs)."""
    design = run.design
    dt, steps = design.tr / steps_per_scan, len(design.inputs)
    lags = np.arange(0, 32, dt)
    response = np.exp(-lags) * (lags**5 / 120 - lags**15 / (6 * 1307674368000))
    clock = (np.arange(steps + len(lags) - 1) - steps + design.scans * steps_per_scan) * dt
    times = np.arange(design.scans) * design.tr + design.slice_times.mean() - shifts[:, None]
    convolved = (np.convolve(column, response) for column in design.inputs.T)
    return np.stack([np.interp(times, clock, column, left=0.0) for column in convolved], axis=2)


def shift_profile(subject: Subject, steps_per_scan: int) -> Array:
    """The log likelihood that the task adds, with its onsets moved by each of `SHIFTS`."""
    gain = np.zeros(len(SHIFTS))
    for run in subject.runs:
        design = run.adjust(regressors(run, steps_per_scan, SHIFTS))
        design -= design.mean(axis=1, keepdims=True)
        bold = run.adjusted_bold - run.adjusted_bold.mean(axis=0)
        residual = bold - design @ (np.linalg.pinv(design, rtol=1e-8) @ bold)
        left = np.square(residual).sum(axis=1) / np.square(bold).sum(axis=0)
        gain -= run.degrees_of_freedom / 2 * np.log(left + 1e-12).sum(axis=1)
    return gain


def better_shift(profile: Array) -> float | None:
    """The shift that fits far better than none: twice the gain, and by more than luck allows."""
    best, unshifted = int(profile.argmax()), profile[SHIFTS == 0][0]
    far_better = profile[best] > max(2 * unshifted, unshifted + 30)
    return float(SHIFTS[best]) if far_better and abs(SHIFTS[best]) >= LEAST_SHIFT else None
