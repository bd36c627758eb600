"""Sizes beyond which a study of fMRI is refused at once. All lie far from real use."""

import math
from collections.abc import Sequence
from pathlib import Path

from hugedcm.core.errors import InputError
from hugedcm.io.images.limits import MOST_SCANS
from hugedcm.io.matlab.sizes import MOST_ARRAY_VALUES, check_count
from hugedcm.io.text.sizes import RowLimit

MOST_RUNS = 100  # Of one subject.
MOST_REGIONS = 64
MOST_INPUTS = 100
MOST_COUPLINGS = 1_000
MOST_STEPS_PER_SCAN = 500
MOST_INPUT_VALUES = MOST_ARRAY_VALUES  # Of one run: scans x steps per scan x inputs.
SCANS = RowLimit(MOST_SCANS, "scans of a run")
EVENTS = RowLimit(100_000, "events in a file")

_BY_SCAN = (".Y.y", ".Y.X0", ".xY.u", ".xY.X0")
_MASKS = tuple(f".{holder}.{mask}" for holder in ("DCM", "GCM") for mask in "abcd")


def check_length(path: Path, scans: int) -> None:
    if scans > MOST_SCANS:
        raise InputError(f"{path}: has {scans} scans; the limit is {MOST_SCANS}")


def check_spm_shape(field: str, shape: Sequence[int]) -> None:
    """Of an array in one of SPM's files, before it is loaded. `field` is such as `GCM.Y.y`."""
    rows, columns = (*shape, 1, 1)[:2]
    if f".{field}".endswith(_BY_SCAN):
        scans = columns if rows == 1 and field.endswith(".u") else rows
        check_count(field, scans, "scans", MOST_SCANS)
    if field.endswith(".U.u"):
        check_count(field, columns, "inputs", 10 * MOST_INPUTS)  # A study need not use them all.
        check_count(field, math.prod(shape), "values", MOST_INPUT_VALUES, shape)
    if f".{field}".endswith(_MASKS):
        check_count(field, math.prod(shape), "values", MOST_REGIONS**2 * MOST_INPUTS, shape)
