"""How large the arrays of a MAT file may be. Its readers ask before they load one.

Compression lets a file of kilobytes hold arrays of gigabytes, so the file's size says nothing.
"""

import math
from collections.abc import Iterable, Sequence

from hugedcm.core import limits

MOST_ARRAY_VALUES = limits.MOST_INPUT_VALUES
MOST_FILE_VALUES = 2**27
MOST_MASK_VALUES = limits.MOST_REGIONS**2 * limits.MOST_INPUTS
MOST_STORED_INPUTS = 10 * limits.MOST_INPUTS  # A study need not use them all.
MOST_CHARACTERS = 10**6
MOST_GCM_CELLS = 10 * limits.MOST_SUBJECTS
MOST_ENTRIES = 20_000  # In all the cell and struct arrays of one DCM or other struct.

_BY_SCAN = (".Y.y", ".Y.X0", ".xY.u", ".xY.X0", ".DCM.y", ".DCM.R", ".GCM.y", ".GCM.R")
_MASKS = tuple(f".{holder}.{mask}" for holder in ("DCM", "GCM") for mask in "abcd")


class TooLargeError(Exception):
    """Names the field, its size and the limit."""


class Allowance:
    """What is left for one variable. A `field` is named without indices, as in `GCM.Y.y`."""

    def __init__(self) -> None:
        self._values = self._entries = 0

    def admit_array(self, field: str, shape: Sequence[int], is_sparse: bool = False) -> None:
        """Numbers. What a sparse array stores is counted by `admit_values`."""
        rows, columns = (*shape, 1, 1)[:2]
        if f".{field}".endswith(_BY_SCAN):
            scans = columns if rows == 1 and field.endswith(".u") else rows
            _check(field, scans, "scans", limits.MOST_SCANS)
        if field.endswith(".U.u"):
            _check(field, columns, "inputs", MOST_STORED_INPUTS)
            _check(field, math.prod(shape), "values", MOST_ARRAY_VALUES, shape)
        if f".{field}".endswith(_MASKS):
            _check(field, math.prod(shape), "values", MOST_MASK_VALUES, shape)
        if not is_sparse:
            self.admit_values(field, math.prod(shape), shape)

    def admit_text(self, field: str, shape: Sequence[int]) -> None:
        _check(field, max(math.prod(shape), *shape), "characters", MOST_CHARACTERS, shape)
        self.admit_values(field, math.prod(shape))

    def admit_values(self, field: str, count: int, shape: Sequence[int] = ()) -> None:
        _check(field, count, "values", MOST_ARRAY_VALUES, shape)
        self._values += count
        if self._values > MOST_FILE_VALUES:
            variable = field.partition(".")[0]
            remedy = "; let it hold the names of DCM files instead" * (variable == "GCM")
            raise TooLargeError(f"{variable} has over {MOST_FILE_VALUES} values in all{remedy}")

    def admit_container(self, field: str, shape: Sequence[int], is_outermost: bool) -> None:
        """A cell or struct array."""
        count = math.prod(shape)
        if is_outermost:
            _check(field, max(shape, default=0), "rows or columns", limits.MOST_SUBJECTS, shape)
            _check(field, count, "entries", MOST_GCM_CELLS, shape)
        else:
            self._entries += count
            _check(field, self._entries, "entries, with the fields before it", MOST_ENTRIES)

    def start_entry(self) -> None:
        """Each entry of the outermost array, such as a subject's DCM, has `MOST_ENTRIES` anew."""
        self._entries = 0


def _check(field: str, count: int, unit: str, most: int, shape: Sequence[int] = ()) -> None:
    if count > most:
        size = f" ({size_text(shape)})" * bool(shape)
        raise TooLargeError(f"{field} has {count} {unit}{size}; the limit is {most}")


def size_text(shape: Iterable[int]) -> str:
    return " x ".join(map(str, shape))
