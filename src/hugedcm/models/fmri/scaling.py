"""Bringing data to the model's unit, percent signal change."""

from collections.abc import Sequence

import numpy as np

from hugedcm.core.arrays import Array

SPM_RANGE = 4.0
# The model saturates near 15%, and no task series varies by more than a few.
LARGEST_PERCENT_SD = 5.0


def has_baseline(bold: Array, baseline: Array) -> bool:
    """Whether series (scans, regions) are image intensities, and not changes about zero."""
    return bool((baseline > np.maximum(5 * bold.std(axis=0), 10)).all())


def look_like_percent(runs: Sequence[Array]) -> bool:
    return bool(np.median([bold.std(axis=0) for bold in runs]) <= LARGEST_PERCENT_SD)


def range_factor(runs: Sequence[Array]) -> float:
    """SPM's factor for one subject, which shrinks the range of all its series to at most 4."""
    spread = np.ptp(np.vstack([bold - bold.mean(axis=0) for bold in runs]))
    return SPM_RANGE / max(float(spread), SPM_RANGE)
