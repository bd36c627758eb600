"""Quick looks at a run through a general linear model, before any DCM is fitted."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Subject
from hugedcm.core.conventions import SD_PER_MAD
from hugedcm.models.fmri.model import Run
from hugedcm.models.fmri.nuisance import orthonormal_basis

DUPLICATE_CORRELATION = 0.98
SAME_DATA_CORRELATION = 0.9995  # Leaves room for rounding to two decimals.
FEWEST_SCANS_TO_CORRELATE = 20
LEVEL_SCANS = 8  # A level is the median of so many scans.
MOST_JUMPS = 20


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


def level_jumps(run: Run, task: Array) -> list[int]:
    """The scans, from 0, at which a region's level changes at once and for good.

    A jump counts if it exceeds five SDs of the noise, and neither the run's confounds nor the
    columns of `task` explain it.
    """
    found: set[int] = set()
    scans = np.arange(len(run.bold))
    for series in run.bold.T:
        if not (candidates := _abrupt_changes(series)):
            continue
        known = orthonormal_basis(np.column_stack([run.nuisance, np.ones(len(scans)), task]))
        spare = len(scans) - known.shape[1] - len(candidates)
        both = np.column_stack([series, scans[:, None] >= candidates])
        both -= known @ (known.T @ both)
        values, steps = both[:, 0], both[:, 1:]
        unexplained = np.square(steps).sum(axis=0) > 0.1
        if spare < LEVEL_SCANS or not unexplained.any():
            continue
        steps = steps[:, unexplained]
        heights = np.linalg.lstsq(steps, values, rcond=None)[0]
        noise = np.linalg.norm(values - steps @ heights) / np.sqrt(spare)
        found.update(np.array(candidates)[unexplained][np.abs(heights) > 5 * noise].tolist())
    return sorted(found)


def _abrupt_changes(series: Array) -> list[int]:
    """Scans that differ far more than usual from the one before, and are no passing spike."""
    changes = np.diff(series, prepend=series[0])
    spread = SD_PER_MAD * np.median(np.abs(changes))
    found: list[int] = []
    for scan in np.argsort(-np.abs(changes))[: 5 * MOST_JUMPS].tolist():
        if abs(changes[scan]) <= 3.5 * spread or len(found) == MOST_JUMPS:
            break
        if min(abs(scan - other) for other in (0, len(series), *found)) >= LEVEL_SCANS:
            before, after = np.split(series[scan - LEVEL_SCANS : scan + LEVEL_SCANS], 2)
            if 0.6 < (np.median(after) - np.median(before)) / changes[scan] < 1.6:
                found.append(scan)
    return found


def repeated_series(runs: Sequence[Array]) -> dict[tuple[int, int], set[int]]:
    """Series that another run has too, even if rescaled, detrended or rounded.

    `runs` are (scans, regions). Gives the regions, under (the run, an earlier run that has them).
    """
    places: dict[int, list[tuple[int, int]]] = defaultdict(list)
    for number, bold in enumerate(runs):
        places[len(bold)] += [(number, region) for region in range(bold.shape[1])]
    repeats = defaultdict(set)
    for own in places.values():
        for later, earlier in _matches([runs[number][:, region] for number, region in own]):
            if own[later][0] != own[earlier][0]:
                repeats[own[later][0], own[earlier][0]].add(own[later][1])
    return dict(sorted(repeats.items()))


def _matches(series: Sequence[Array]) -> Iterator[tuple[int, int]]:
    """For each series that repeats an earlier one of its length, the positions of both."""
    from scipy.spatial import KDTree

    first: dict[bytes, int] = {}
    for position, one in enumerate(series):
        if (earlier := first.setdefault(one.tobytes(), position)) != position:
            yield position, earlier
    if len(series[0]) < FEWEST_SCANS_TO_CORRELATE:
        return
    # Random projections keep distances roughly, so that not every pair need be compared.
    distinct = list(first.values())
    projection = np.random.default_rng(0).normal(size=(len(series[0]) - 1, 16)) / 4
    points = np.array([_signature(series[position]) @ projection for position in distinct])
    reach = 2.5 * np.sqrt(2 * (1 - SAME_DATA_CORRELATION))
    for place, near in enumerate(KDTree(points).query_ball_point(points, reach)):
        for earlier in (distinct[other] for other in sorted(near) if other < place):
            own, other = _signature(series[distinct[place]]), _signature(series[earlier])
            if own @ other > SAME_DATA_CORRELATION:
                yield distinct[place], earlier
                break


def _signature(series: Array) -> Array:
    """Changes between scans as a unit vector, squashed so that one shared spike is no match."""
    changes = np.diff(series)
    changes -= np.quantile(changes, [0.25, 0.75]).mean()
    squashed = np.tanh(changes / (3 * np.median(np.abs(changes)) + 1e-100))
    squashed -= squashed.mean()
    return squashed / (np.linalg.norm(squashed) + 1e-100)
