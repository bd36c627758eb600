"""Reading who takes part in a study."""

import logging
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from hugedcm.core.cohort import Trait
from hugedcm.core.errors import InputError, Problems
from hugedcm.io.text.cells import (
    MISSING_TEXT,
    NAME_OR_MISSING,
    fold,
    fold_column,
    fold_id,
    fold_value,
    looks_numeric,
    without_litter,
)
from hugedcm.io.text.sizes import PARTICIPANTS
from hugedcm.io.text.tables import Table, read_table

logger = logging.getLogger(__name__)

MOST_PADDED_DIGITS = 6
_SUMMARIES = ("total", "sum", "mean", "average")  # A spreadsheet may end with such a row.


@dataclass(frozen=True)
class Participants:
    ids: tuple[str, ...]
    labels: tuple[str | None, ...] | None
    """Known groups, if a column was named; None for a participant without one."""
    table: Table
    """All columns, with one row per id."""
    traits: list[dict[str, Trait]]
    """Each row by column name: numbers where a whole column is numeric, and else text."""

    @cached_property
    def rows(self) -> dict[str, int]:
        """Each id's row, under its folded form."""
        return {fold_id(one): row for row, one in enumerate(self.ids)}


def label_and_traits(
    people: Participants | None, participant_id: str
) -> tuple[str | None, dict[str, Trait]]:
    """What the table, if there is one, says of this participant."""
    if people is None or (row := people.rows.get(fold_id(participant_id))) is None:
        return None, {}
    return people.labels[row] if people.labels else None, people.traits[row]


def read_participants(
    path: Path, id_column: str = "participant_id", label: str | None = None
) -> Participants:
    table = read_table(path, [id_column, label] if label else [id_column], limit=PARTICIPANTS)
    return participants_in(table, id_column, label)


def participants_in(table: Table, id_column: str, label: str | None) -> Participants:
    path, ids = table.path, table.text(id_column)
    if not ids:
        raise InputError(f"{path}: lists no participants")
    problems = Problems()
    first_row: dict[str, int] = {}
    for row, name in enumerate(ids):
        with problems.gather():
            if name is None or (name in NAME_OR_MISSING and _is_all_missing(table, row)):
                raise table.error(row, id_column, "is no id; every row needs one")
            if fold_column(name) == fold_column(id_column):
                raise table.error(row, id_column, "repeats the header; delete the line")
            first = first_row.setdefault(fold_id(name), row)
            if first != row:
                cause = f"is the same participant as '{ids[first]}' on line {table.lines[first]}"
                raise table.error(row, id_column, cause)
    problems.raise_any()
    if fold(ids[-1] or "") in _SUMMARIES:
        logger.warning("%s", table.error(len(ids) - 1, id_column, "is taken as a participant"))
    labels = _labels(table, label) if label else None
    names = {table.position(id_column): ids} | ({table.position(label): labels} if label else {})
    columns = {}
    for position, name in enumerate(table.columns):
        with suppress(InputError):  # A name that two columns share stands for neither.
            columns[name] = _trait(table, name, names.get(position))
    traits = [{name: cells[row] for name, cells in columns.items()} for row in range(len(ids))]
    return Participants(tuple(filter(None, ids)), labels, table, traits)


def _is_all_missing(table: Table, row: int) -> bool:
    return all(cell in MISSING_TEXT for cell in table.row(row))


def _categories(table: Table, column: str, is_label: bool) -> list[str | None]:
    """The column as text. `NA` is a missing value, unless the table suggests that it is a name."""
    cells = table.text(column)
    levels = set(filter(None, cells))
    if not (doubtful := levels & NAME_OR_MISSING):
        return cells
    is_name = is_label and len(levels - doubtful) == 1  # One group alone is no grouping.
    is_name = is_name or (table.missing_spellings == {"n/a"})
    logger.warning(
        "%s, column '%s': '%s' is taken as %s; write n/a for a missing value, and spell a name out",
        *(table.path, column, min(doubtful), "a name" if is_name else "a missing value"),
    )
    return cells if is_name else [None if cell in doubtful else cell for cell in cells]


def _trait(table: Table, name: str, as_text: Sequence[str | None] | None) -> Sequence[Trait]:
    """`as_text` is the column if it holds the ids or labels, which have had their own checks."""
    try:
        values = table.numbers([name], allow_missing=True)[:, 0].tolist()
    except InputError as error:
        if as_text:
            return as_text
        cells = _categories(table, name, is_label=False)
        filled = list(filter(None, cells))
        spellings: dict[str, str] = {}
        if 2 * sum(map(looks_numeric, filled)) > len(filled):
            logger.warning("%s, so as a covariate the column would be categories", error)
        elif twins := [one for one in filled if spellings.setdefault(fold(one), one) != one]:
            # They are not joined, since case tells genotypes apart.
            message = "%s, column '%s': as a covariate, '%s' and '%s' would be two categories"
            logger.warning(message, table.path, name, spellings[fold(twins[0])], twins[0])
        return cells
    return [None if math.isnan(value) else value for value in values]


def id_spellings(participant_id: str) -> list[str]:
    """How file names may spell this id, from the most likely: `1`, `sub-1`, `01`, `sub-01`, ..."""
    stems = [re.sub(r"(?i)^sub-(?=.)", "", participant_id)]
    # Spreadsheets drop leading zeros, and pandas may add ".0".
    if number := re.fullmatch(r"(0|[1-9][0-9]*)(\.0+)?", participant_id):
        stems += [number[1].zfill(digits) for digits in range(1, MOST_PADDED_DIGITS + 1)]
    spellings = (prefix + stem for stem in stems for prefix in ("", "sub-"))
    return list(dict.fromkeys([participant_id, *spellings]))


def _labels(table: Table, column: str) -> tuple[str | None, ...]:
    """The column, with each group under the spelling that it has first."""
    labels = _categories(table, column, is_label=True)
    first_spelling: dict[str, str] = {}
    spelling = {}
    for label in dict.fromkeys(filter(None, labels)):
        spelling[label] = first_spelling.setdefault(fold_value(label), label)
        if spelling[label] != label:
            logger.warning(
                "%s: '%s' and '%s' count as one group", table.path, spelling[label], label
            )
    for label in first_spelling.values():
        if (meant := without_litter(label)) != label and fold_value(meant) in first_spelling:
            logger.warning("%s: '%s' does not count as group '%s'", table.path, label, meant)
    return tuple(spelling[label] if label else None for label in labels)
