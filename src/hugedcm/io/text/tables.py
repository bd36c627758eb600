"""The one reader and the one writer of tables."""

import csv
import gc
import io
import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.errors import InputError
from hugedcm.core.wording import suggestion
from hugedcm.io import memory
from hugedcm.io.atomic import write_text
from hugedcm.io.text.cells import (
    MISSING_TEXT,
    NO_NAME,
    NumberStyle,
    fold_column,
    looks_numeric,
    protect,
    unprotect,
)
from hugedcm.io.text.grid import read_grid
from hugedcm.io.text.layout import TableLayout, find_layout
from hugedcm.io.text.sizes import ANY_TABLE, RowLimit, check_cells

logger = logging.getLogger(__name__)


class Table:
    """Columns of text, read as numbers on request. Unnamed ones are `column_1` and so on."""

    def __init__(
        self, path: Path, layout: TableLayout, delimiter: str, names: Sequence[str]
    ) -> None:
        self.path = path
        self.columns = tuple(name or f"column_{i}" for i, name in enumerate(names, start=1))
        self.has_header = any(names)
        self.has_title = layout.has_title
        self.lines = layout.lines
        self.gaps = layout.gaps
        self._cells = layout.columns
        self._delimiter = delimiter
        self._by_name = _positions_by_name(self.columns)

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, name: str) -> bool:
        return bool(self._positions(name))

    def position(self, name: str) -> int:
        """The column with exactly this name, or else with it in another case or padding."""
        positions = self._positions(name)
        if len(positions) > 1:
            places = " and ".join(str(position + 1) for position in positions[:2])
            raise InputError(f"{self.path}: columns {places} are both named '{name}'; rename one")
        if not positions:
            hint = suggestion(name, self.columns) if self.has_header else "the file has no header"
            raise InputError(f"{self.path}: no column '{name}'; {hint}")
        return positions[0]

    def cells(self, name: str) -> tuple[str, ...]:
        """The column as it is written, without padding."""
        return self._cells[self.position(name)]

    def text(self, name: str) -> list[str | None]:
        """The column as text, with None for `n/a` and empty cells. `NA` is text."""
        return [None if cell in NO_NAME else unprotect(cell) for cell in self.cells(name)]

    def row(self, row: int) -> list[str]:
        return [cells[row] for cells in self._cells]

    def part(self, rows: Sequence[int], names: Sequence[str]) -> "Table":
        """These rows of these columns, which keep their lines."""
        columns = [tuple(cells[row] for row in rows) for cells in map(self.cells, names)]
        layout = TableLayout(
            tuple(names), columns, tuple(self.lines[row] for row in rows), (), False
        )
        return Table(self.path, layout, self._delimiter, names)

    @cached_property
    def missing_spellings(self) -> set[str]:
        """What stands in the table that is surely a missing value, apart from empty cells."""
        found: set[str] = set()
        for cells in map(set, self._cells):
            found |= cells & (MISSING_TEXT if all(map(looks_numeric, cells)) else NO_NAME)
        return found - {""}

    def numbers(
        self,
        names: Sequence[str],
        *,
        rows: Sequence[int] | None = None,
        allow_missing: bool = False,
        allow_infinite: bool = False,
    ) -> Array:
        """The columns, with shape (rows, columns). Missing values, if allowed, are NaN."""
        chosen = range(len(self)) if rows is None else rows
        values = np.empty((len(chosen), len(names)))
        for column, name in zip(values.T, names, strict=True):
            cells = self.cells(name)
            # The fast path; Python alone would read 1_000 as a number.
            with suppress(ValueError):
                picked = cells if rows is None else [cells[row] for row in rows]
                if self._style.decimal_marks <= {"."} and "_" not in "".join(picked):
                    column[:] = list(map(float, picked))
                    continue
            column[:] = [self._number(cells[row], name, row) for row in chosen]
        refused = (np.isnan(values) & (not allow_missing)) | (
            np.isinf(values) & (not allow_infinite)
        )
        if refused.any():
            row, index = np.argwhere(refused)[0]
            cause = "is a missing value" if np.isnan(values[row, index]) else "is not finite"
            raise self.error(chosen[row], names[index], f"{cause}, but a number is needed")
        return values

    def error(self, row: int, name: str, cause: str) -> InputError:
        """An error about one cell, which names its file, line, column and value."""
        cell = self.cells(name)[row]
        value = f"'{cell[:60]}'" if cell else "the empty cell"
        return InputError(f"{self.path}, line {self.lines[row]}, column '{name}': {value} {cause}")

    def _positions(self, name: str) -> list[int]:
        return self._by_name.get(name) or self._by_folded_name.get(fold_column(name), [])

    @cached_property
    def _by_folded_name(self) -> dict[str, list[int]]:
        return _positions_by_name(map(fold_column, self.columns))

    def _number(self, cell: str, name: str, row: int) -> float:
        try:
            return self._style.parse(cell)
        except ValueError as cause:
            raise self.error(row, name, str(cause)) from None

    @cached_property
    def _style(self) -> NumberStyle:
        if not any("," in "".join(cells) for cells in self._cells):
            return NumberStyle()
        return NumberStyle.of(chain.from_iterable(self._cells), self._delimiter)


def _positions_by_name(names: Iterable[str]) -> dict[str, list[int]]:
    positions = defaultdict(list)
    for position, name in enumerate(names):
        positions[name].append(position)
    return dict(positions)


def read_table(
    path: Path,
    expected: Sequence[str] = (),
    *,
    header: Sequence[str] | None = None,
    limit: RowLimit = ANY_TABLE,
) -> Table:
    """Read a text table, an .xlsx workbook, or a table that is held in memory.

    `expected` are column names that help to find the header under a title; they need not exist.
    `header` names the columns in order, unless the file's own header has the same names.
    """
    expected = header or expected
    if store := memory.store_of(path):
        layout, delimiter = _layout_in_memory(store.tables[str(path)], path, limit), ""
    else:
        with _without_garbage_collection():
            grid = read_grid(path, expected, limit)
            layout, delimiter = find_layout(grid, path, expected, header), grid.delimiter
            del grid
    names: Sequence[str] = layout.names
    if header and not set(map(fold_column, header)) <= set(map(fold_column, names)):
        if len(header) != len(names):
            raise InputError(
                f"{path}: has {len(names)} columns, but {len(header)} names are given for them "
                f"({', '.join(header)})"
            )
        names = header
    return Table(path, layout, delimiter, names)


def _layout_in_memory(table: Any, path: Path, limit: RowLimit) -> TableLayout:
    """Nothing need be guessed. The lines are the rows, counted from 1."""
    check_cells(path, table.size)
    names, columns = memory.columns_of(table)
    limit.check(path, len(table), " ".join(names))
    return TableLayout(names, columns, tuple(range(1, len(table) + 1)), gaps=(), has_title=False)


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """The collector would search all rows for cycles, again and again as they are made."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def write_table(path: Path, columns: Mapping[str, Iterable[object]]) -> None:
    """Write columns of equal length as UTF-8 TSV, which is safe to open in a spreadsheet."""
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerow(map(_format, columns))
    writer.writerows(zip(*(map(_format, cells) for cells in columns.values()), strict=True))
    write_text(path, text.getvalue())


def _format(value: object) -> str:
    if isinstance(value, float | np.floating):
        return "n/a" if math.isnan(value) else f"{value:.12g}"
    # The csv module quotes a cell with \n, but before Python 3.13 not always one with \r.
    return "n/a" if value is None else protect(str(value).replace("\r", "\n"))
