"""Reading regional time series from tables."""

import logging
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from hugedcm.dcm.arrays import Array
from hugedcm.errors import InputError, Problems
from hugedcm.io.text.cells import fold_id, unprotect
from hugedcm.io.text.decoding import version_of
from hugedcm.io.text.sizes import SCANS
from hugedcm.io.text.tables import Table, read_table
from hugedcm.study.section import suggestion

logger = logging.getLogger(__name__)

CLOCK_COLUMNS = ("scan", "volume", "time")

Key = tuple[str, ...]


def read_timeseries(
    path: Path, regions: Sequence[str], select: Mapping[str, str] | None = None
) -> Array:
    """The regions' series, with shape (scans, regions).

    `select` maps columns to values, and picks the rows of one run from a table of many.
    """
    if select:
        table, rows = _select_rows(path, regions, select)
    else:
        table, rows = read_table(path, regions, limit=SCANS), None
        table.require_one_row_per_scan()
        for column in sorted({"participant_id", "session", "run"}.difference(regions)):
            if table.has(column) and len(set(table.cells(column))) > 1:
                logger.warning("%s: has more than one '%s', but is taken as one run", path, column)
    series = table.numbers(_region_columns(table, regions), rows=rows)
    constant = [name for name, one in zip(regions, series.T, strict=True) if np.ptp(one) == 0]
    if constant:
        raise InputError(
            *(f"{path}: region '{name}' is constant over {len(series)} scans" for name in constant)
        )
    _warn_of_uneven_clock(table, rows, regions)
    return series


def runs_in_long_table(path: Path, id_column: str) -> list[dict[str, str]]:
    """What selects each run of a table that holds many; nothing if it has no column of ids."""
    table = read_table(path, [id_column], limit=replace(SCANS, id_column=id_column))
    if not table.has(id_column):
        return []
    keys = [column for column in (id_column, "session", "run") if table.has(column)]
    runs = []
    for cells, scans in Counter(zip(*map(table.cells, keys), strict=True)).items():
        runs.append({key: unprotect(cell) or "n/a" for key, cell in zip(keys, cells, strict=True)})
        if scans > SCANS.rows:
            raise SCANS.error(path, f"{scans:,} rows with {_described(runs[-1])}")
    return runs


def _described(select: Mapping[str, str]) -> str:
    return ", ".join(f"{column} '{value}'" for column, value in select.items())


def _region_columns(table: Table, regions: Sequence[str]) -> Sequence[str]:
    if not table.has_header:
        if len(table.columns) != len(regions):
            hint = "scans must be rows" if len(table) == len(regions) else "add a header"
            raise InputError(
                f"{table.path}: has no header and {len(table.columns)} columns, "
                f"but the model has {len(regions)} regions; {hint}"
            )
        if table.has_title:
            logger.warning(
                "%s: the text above line %d names no regions, so the columns are taken as %s",
                *(table.path, table.lines[0], ", ".join(regions)),
            )
        return table.columns
    problems = Problems()
    region_at: dict[int, str] = {}
    for region in regions:
        with problems.gather():
            other = region_at.setdefault(table.position(region), region)
            if other != region:
                raise InputError(f"{table.path}: '{other}' and '{region}' match the same column")
    problems.raise_any()
    return regions


def _select_rows(
    path: Path, regions: Sequence[str], select: Mapping[str, str]
) -> tuple[Table, list[int]]:
    table, rows_by_key = _read_long_table(path, version_of(path), tuple(regions), tuple(select))
    rows = rows_by_key.get(tuple(map(fold_id, select.values())))
    if rows is None:
        known = (", ".join(table.cells(c)[run[0]] for c in select) for run in rows_by_key.values())
        hint = suggestion(", ".join(select.values()), known)
        raise InputError(f"{path}: no rows with {_described(select)}; {hint}")
    for column in select:
        cells = table.cells(column)
        for row in rows:
            if cells[row] != cells[rows[0]]:
                raise table.error(row, column, f"may or may not be the same as '{cells[rows[0]]}'")
    return table, rows


@lru_cache(maxsize=4)
def _read_long_table(
    path: Path, version: object, regions: Key, key_columns: Key
) -> tuple[Table, dict[Key, list[int]]]:
    """The table and the rows of each run in it. `version` only keeps the cache fresh."""
    table = read_table(path, regions + key_columns)
    folded_columns = []
    for column in key_columns:
        cells = table.text(column)
        if None in cells:
            raise table.error(cells.index(None), column, "does not say whose scan this row is")
        folded = {cell: fold_id(cell) for cell in set(cells) if cell}
        folded_columns.append([folded[cell] for cell in cells if cell])
    rows_by_key = defaultdict(list)
    for row, key in enumerate(zip(*folded_columns, strict=True)):
        rows_by_key[key].append(row)
    return table, dict(rows_by_key)


def _warn_of_uneven_clock(table: Table, rows: list[int] | None, regions: Sequence[str]) -> None:
    """Rows are taken as consecutive scans; a column that counts them can show otherwise."""
    for name in CLOCK_COLUMNS:
        if name in regions or not table.has(name):
            continue
        with suppress(InputError):  # Then the column is no clock.
            steps = np.diff(table.numbers([name], rows=rows)[:, 0])
            usual = np.median(steps)
            uneven = np.flatnonzero(np.abs(steps - abs(usual)) > abs(usual) / 2)
            if uneven.size:
                row = rows[uneven[0] + 1] if rows else uneven[0] + 1
                cause = "breaks the even rise, but the rows are taken as consecutive scans"
                logger.warning("%s", table.error(row, name, cause))
