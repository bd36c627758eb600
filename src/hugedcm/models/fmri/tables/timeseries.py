"""Reading regional time series from tables."""

import logging
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.errors import InputError, Problems
from hugedcm.core.wording import suggestion
from hugedcm.io.text.cells import NAME_OR_MISSING, fold_column, fold_id
from hugedcm.io.text.decoding import version_of
from hugedcm.io.text.tables import Table, read_table
from hugedcm.models.fmri.limits import SCANS
from hugedcm.models.fmri.tables.scan_rows import (
    RUN_COLUMNS,
    check_first_rows,
    require_one_row_per_scan,
    warn_of_several_runs,
)

logger = logging.getLogger(__name__)

CLOCK_COLUMNS = ("scan", "volume", "time")
FEWEST_CLOCK_STEPS = 10
_ROISTATS_COLUMNS = ("File", "Sub-brick", "name")  # AFNI's 3dROIstats puts them first.
_NO_REGIONS = (*CLOCK_COLUMNS, *RUN_COLUMNS, *_ROISTATS_COLUMNS, "Unnamed: 0", "index", "note")
_LABEL = re.compile(r"\d+(\.0)?")
_NUMBER_START = re.compile(r"[+-]?[.,]?\d")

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
        require_one_row_per_scan(table)
        warn_of_several_runs(table, regions)
    names = _region_columns(table, regions)
    series = table.numbers(names, rows=rows)
    if not table.has_header:
        check_first_rows(table, series)
    refuse_constant(path, regions, series)
    _warn_of_uneven_clock(table, rows, regions)
    return series


def read_parcels(
    path: Path, wanted: Sequence[str] = (), select: Mapping[str, str] | None = None
) -> dict[str, Array]:
    """Each region's series by its name, with NaN for missing values. Without a header, the
    regions are `column_1` and so on.

    Of the `wanted` regions, those that the table has; by default all its columns, but for clocks
    and ids. `select` is as for `read_timeseries`.
    """
    if select:
        table, rows = _select_rows(path, wanted, select)
    else:
        table, rows = read_table(path, wanted, limit=SCANS), None
        if not table.has_header and (labels := _labels_in_first_row(table)):
            table = read_table(path, labels, limit=SCANS)
        require_one_row_per_scan(table)
        warn_of_several_runs(table, wanted)
    others = set(map(fold_column, (*_NO_REGIONS, *(select or ()))))
    names = [name for name in table.columns if fold_column(name) not in others]
    if names and not wanted and _rises_evenly(table, names[0], rows):
        logger.warning("%s: '%s' rises evenly, so is taken as a clock", path, names.pop(0))
    # pandas counts the columns of an array that has no names.
    is_counted = names == [str(n) for n in range(len(names))] and not any(map(table.has, wanted))
    if wanted and not is_counted and (table.has_header or any(map(table.has, wanted))):
        names = list(filter(table.has, wanted))
        if not names:
            _region_columns(table, wanted[:3])
    series = table.numbers(names, rows=rows, allow_missing=True)
    if not table.has_header:
        check_first_rows(table, series)
    _warn_of_uneven_clock(table, rows, wanted)
    names = [f"column_{n + 1}" for n in range(len(names))] if is_counted else names
    return dict(zip(names, series.T, strict=True))


def _rises_evenly(table: Table, name: str, rows: list[int] | None) -> bool:
    """As the scans' times do, whatever their column is called and however they were rounded."""
    steps = np.diff(table.numbers([name], rows=rows, allow_missing=True)[:, 0])
    return len(steps) >= FEWEST_CLOCK_STEPS and bool(np.ptp(steps) < steps.min() / 2)


def _labels_in_first_row(table: Table) -> list[str]:
    """Rising whole numbers above fractions are an atlas's labels, as pandas writes them."""
    cells = list(filter(None, table.row(0))) if len(table) > 1 else []
    if len(cells) < 2 or not all(map(_LABEL.fullmatch, cells)):
        return []
    is_rising = (np.diff([float(cell) for cell in cells]) > 0).all()
    return cells if is_rising and not all(map(_LABEL.fullmatch, table.row(1))) else []


def read_region(path: Path, region: str, regions: Sequence[str]) -> Array:
    """The series in a file of one of the regions: its only column, or its only row."""
    table = read_table(path, [region], limit=SCANS)
    if len(table) == 1 and not table.has_header and not table.has(region):
        series = table.numbers(table.columns).T
    else:
        require_one_row_per_scan(table)
        warn_of_several_runs(table, regions)
        series = table.numbers([_only_column(table, region, regions)])
        _warn_of_uneven_clock(table, None, regions)
    if not table.has_header:
        check_first_rows(table, series)
    refuse_constant(path, [region], series)
    return series[:, 0]


def refuse_constant(path: Path, regions: Sequence[str], series: Array) -> None:
    constant = [name for name, one in zip(regions, series.T, strict=True) if np.ptp(one) == 0]
    if constant:
        raise InputError(
            *(f"{path}: region '{name}' is constant over {len(series)} scans" for name in constant)
        )


def _only_column(table: Table, region: str, regions: Sequence[str]) -> str:
    if table.has(region):
        return region
    others = set(map(fold_column, (*CLOCK_COLUMNS, *RUN_COLUMNS, *_ROISTATS_COLUMNS)))
    names = [name for name in table.columns if fold_column(name) not in others]
    if len(names) != 1:
        raise InputError(
            f"{table.path}: has {len(names)} columns of values, but a file of one region needs "
            "one; write the region's mean alone, or choose a column in data.region_columns"
        )
    if fold_column(names[0]) in map(fold_column, regions):
        raise InputError(f"{table.path}: is the file of '{region}', but has column '{names[0]}'")
    if not _NUMBER_START.match(names[0]):
        return names[0]
    raise InputError(
        f"{table.path}: '{names[0][:60]}' may be the column's name or a mistyped first scan; "
        "correct it, or give the name in data.region_columns"
    )


def runs_in_long_table(path: Path, id_column: str) -> list[dict[str, str]]:
    """What selects each run of a table that holds many; nothing if it has no column of ids."""
    columns = (id_column, "session", "run")
    table = read_table(path, [id_column], limit=replace(SCANS, run_columns=columns))
    if not table.has(id_column):
        return []
    keys = [column for column in columns if table.has(column)]
    rows = dict.fromkeys(zip(*map(table.text, keys), strict=True))
    return [{key: cell or "n/a" for key, cell in zip(keys, row, strict=True)} for row in rows]


def _region_columns(table: Table, regions: Sequence[str]) -> Sequence[str]:
    if not table.has_header and not all(map(table.has, regions)):
        if len(table.columns) != len(regions):
            hint = "add a header, or choose them in data.region_columns, as in {V1: column_3}"
            if len(table) == len(regions):
                hint = "scans must be rows, so transpose it, as AFNI's 1dtranspose does"
            raise InputError(
                f"{table.path}: has no header and {len(table.columns)} columns, "
                f"but the model has {len(regions)} regions; {hint}"
            )
        if named := next(filter(table.has, regions), None):
            raise InputError(
                f"{table.path}: has no header, and data.region_columns gives '{named}'; "
                "give every region's column there"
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
    if problems.found and not any(map(table.has, regions)):
        problems.found[-1] += " (data.region_columns matches regions with other names)"
    problems.raise_any()
    return regions


def _select_rows(
    path: Path, regions: Sequence[str], select: Mapping[str, str]
) -> tuple[Table, list[int]]:
    table, rows_by_key = _read_long_table(path, version_of(path), tuple(regions), tuple(select))
    rows = rows_by_key.get(tuple(map(fold_id, select.values())))
    if rows is None:
        wanted = ", ".join(f"{column} '{value}'" for column, value in select.items())
        known = (", ".join(table.cells(c)[run[0]] for c in select) for run in rows_by_key.values())
        hint = suggestion(", ".join(select.values()), known)
        raise InputError(f"{path}: no rows with {wanted}; {hint}")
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
        for doubtful in sorted(NAME_OR_MISSING.intersection(cells)):
            cause = "is taken as a name; if it is a missing value, fill it in"
            logger.warning("%s", table.error(cells.index(doubtful), column, cause))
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
