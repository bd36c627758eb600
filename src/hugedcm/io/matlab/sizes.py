"""How large the arrays of a MAT file may be. Its readers ask before they load one.

Compression lets a file of kilobytes hold arrays of gigabytes, so the file's size says nothing.
"""

import math
from collections.abc import Callable, Iterable, Sequence

from hugedcm.core import limits

MOST_ARRAY_VALUES = 5 * 10**7
MOST_FILE_VALUES = 2**27
MOST_CHARACTERS = 10**6
MOST_GCM_CELLS = 10 * limits.MOST_SUBJECTS
MOST_ENTRIES = 20_000  # In all the cell and struct arrays of one DCM or other struct.

ShapeCheck = Callable[[str, Sequence[int]], None]  # A model's own limits, by field and shape.


class TooLargeError(Exception):
    """Names the field, its size and the limit."""


class Allowance:
    """What is left for one variable. A `field` is named without indices, as in `GCM.Y.y`."""

    def __init__(self, check: ShapeCheck | None = None) -> None:
        self._check = check
        self._values = self._entries = 0

    def admit_array(self, field: str, shape: Sequence[int], is_sparse: bool = False) -> None:
        """Numbers. What a sparse array stores is counted by `admit_values`."""
        if self._check:
            self._check(field, shape)
        if not is_sparse:
            self.admit_values(field, math.prod(shape), shape)

    def admit_text(self, field: str, shape: Sequence[int]) -> None:
        check_count(field, max(math.prod(shape), *shape), "characters", MOST_CHARACTERS, shape)
        self.admit_values(field, math.prod(shape))

    def admit_values(self, field: str, count: int, shape: Sequence[int] = ()) -> None:
        check_count(field, count, "values", MOST_ARRAY_VALUES, shape)
        self._values += count
        if self._values > MOST_FILE_VALUES:
            variable = field.partition(".")[0]
            remedy = "; let it hold the names of DCM files instead" * (variable == "GCM")
            raise TooLargeError(f"{variable} has over {MOST_FILE_VALUES} values in all{remedy}")

    def admit_container(self, field: str, shape: Sequence[int], is_outermost: bool) -> None:
        """A cell or struct array."""
        count = math.prod(shape)
        if is_outermost:
            check_count(
                field, max(shape, default=0), "rows or columns", limits.MOST_SUBJECTS, shape
            )
            check_count(field, count, "entries", MOST_GCM_CELLS, shape)
        else:
            self._entries += count
            check_count(field, self._entries, "entries, with the fields before it", MOST_ENTRIES)

    def start_entry(self) -> None:
        """Each entry of the outermost array, such as a subject's DCM, has `MOST_ENTRIES` anew."""
        self._entries = 0


def check_count(field: str, count: int, unit: str, most: int, shape: Sequence[int] = ()) -> None:
    if count > most:
        size = f" ({size_text(shape)})" * bool(shape)
        raise TooLargeError(f"{field} has {count} {unit}{size}; the limit is {most}")


def size_text(shape: Iterable[int]) -> str:
    return " x ".join(map(str, shape))
