"""Refusing a table that is too large, from counts that are quick to take before it is split."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hugedcm.core import limits
from hugedcm.core.errors import InputError
from hugedcm.io.text.cells import fold

_LINES_OF_COMMENT = 1_000
_SEARCHED_FOR_IDS = 2**20  # Characters.


@dataclass(frozen=True)
class RowLimit:
    """How many rows one kind of table may have."""

    rows: int
    meaning: str
    run_columns: tuple[str, ...] = ()
    """A table with the first of these holds many runs, which they tell apart. The limit is then
    for each run."""

    def check(self, path: Path, lines: int, start: str = "") -> None:
        """`start` is text that includes the header."""
        # Some programs put an empty line after each row.
        if lines > min(2 * self.rows + _LINES_OF_COMMENT, limits.MOST_TABLE_LINES):
            if self.run_columns and _squeezed(self.run_columns[0]) in _squeezed(start):
                ANY_TABLE.check(path, lines)
            else:
                raise self.error(path, f"{lines:,} lines")

    def error(self, path: Path, found: str) -> InputError:
        return InputError(f"{path}: has {found}; the limit is {self.rows:,} {self.meaning}")


ANY_TABLE = RowLimit(limits.MOST_TABLE_LINES, "lines of a table; split it into several files")
PARTICIPANTS = RowLimit(limits.MOST_SUBJECTS, "subjects")


def check_columns(path: Path, columns: int) -> None:
    if columns > limits.MOST_TABLE_COLUMNS:
        raise InputError(
            f"{path}: has more than the limit of {limits.MOST_TABLE_COLUMNS:,} columns"
        )


def check_line_length(path: Path, length: int) -> None:
    if length > limits.MOST_LINE_CHARACTERS:
        most = f"{limits.MOST_LINE_CHARACTERS:,}"
        raise InputError(f"{path}: has a line of {length:,} characters; the limit is {most}")


def check_cells(path: Path, cells: int) -> None:
    if cells > limits.MOST_TABLE_CELLS:
        raise InputError(
            f"{path}: has more than the limit of {limits.MOST_TABLE_CELLS:,} cells; "
            "keep only the columns that the study needs"
        )


def count_words(text: str) -> int:
    """As `len(text.split())` for ASCII spaces, without making the words."""
    filled = np.frombuffer(text.encode(), np.uint8) > ord(" ")
    return int(np.count_nonzero(filled[1:] > filled[:-1]) + filled[:1].sum())


def _squeezed(text: str) -> str:
    return fold(text[:_SEARCHED_FOR_IDS]).replace(" ", "").replace("_", "")
