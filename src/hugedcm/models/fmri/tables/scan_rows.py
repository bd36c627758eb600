"""Whether a table's rows are the scans of one run, and not labels, gaps or several runs."""

import logging
from collections.abc import Collection

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.errors import InputError
from hugedcm.io.text.tables import Table

logger = logging.getLogger(__name__)

RUN_COLUMNS = ("participant_id", "subject", "session", "run")
FEWEST_ROWS = 8  # To tell what is usual in a column.
RARE = 0.02
COORDINATES = 3


def require_one_row_per_scan(table: Table) -> None:
    """Refuse what would shift every later scan in time if it were misjudged."""
    if not table.lines:
        raise InputError(f"{table.path}: has no rows of data")
    if table.gaps:
        raise InputError(
            f"{table.path}, line {table.gaps[0]}: has no values, and may stand for a scan; "
            "fill it in if it does, and delete the line if not"
        )
    first = table.row(0)
    counts = ([str(start + i) for i in range(len(first))] for start in (0, 1))
    if not table.has_header and len(first) > 1 and first in counts:
        raise InputError(
            f"{table.path}, line {table.lines[0]}: '{' '.join(first[:5])}' may be column "
            "numbers or the first scan; give the columns names"
        )


def warn_of_several_runs(table: Table, other_uses: Collection[str]) -> None:
    """For a table that is taken as one run's. Columns in `other_uses` say nothing about that."""
    for column in RUN_COLUMNS:
        if column not in other_uses and table.has(column) and len(set(table.cells(column))) > 1:
            message = "%s: has more than one '%s', but is taken as one run"
            logger.warning(message, table.path, column)


def check_first_rows(table: Table, values: Array) -> None:
    """Labels are whole numbers. Refuse them if the later rows are neither whole nor near them,
    and warn if only one of the two holds. `values` are columns of the table.
    """
    if len(values) < FEWEST_ROWS:
        return
    whole = values == values.round()
    if whole[:COORDINATES].all() and _chance(whole, COORDINATES) < RARE**COORDINATES:
        raise InputError(
            f"{table.path}: its first three rows are whole numbers, unlike the rest, as are the "
            "voxel coordinates of `fslmeants --showall`; extract the mean without that option"
        )
    first, later = values[0], values[1:]
    if not whole[0].all() or first.min() < 0 or len(set(first)) < len(first):
        return
    is_rare = _chance(whole, 1) < RARE
    low, high = later.min(axis=0), later.max(axis=0)
    is_far = bool((np.maximum(first - high, low - first) > high - low).any())
    doubt = f"{table.path}, line {table.lines[0]}: '{' '.join(f'{x:.0f}' for x in first[:5])}'"
    remedy = "if they are names, match them in data.region_columns, and if not, add a header"
    if is_rare and is_far:
        raise InputError(f"{doubt} may be column names, such as atlas labels, or a scan; {remedy}")
    if is_rare or is_far:
        logger.warning("%s is taken as the first scan, but may be column names; %s", doubt, remedy)


def _chance(whole: Array, rows: int) -> float:
    """That all cells of the first rows are whole, if they are so as often as the later ones."""
    later = whole[rows:]
    return float((later.sum() + 0.5) / (later.size + 1)) ** whole[:rows].size
