"""Finding the header and the data among the rows of a file."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, islice, zip_longest
from pathlib import Path

from hugedcm.core.errors import InputError
from hugedcm.io.text.cells import looks_numeric, unprotect
from hugedcm.io.text.grid import SAMPLE_ROWS, SPACES, Grid, Row, count_names
from hugedcm.io.text.sizes import check_cells, check_columns

logger = logging.getLogger(__name__)


class EmptyFileError(InputError):
    """The file has no cells at all."""


class RaggedRowError(InputError):
    """A row has more or fewer cells than the others."""


@dataclass(frozen=True)
class TableLayout:
    names: tuple[str, ...]
    """One per column; empty where the file gives none."""
    columns: list[tuple[str, ...]]
    lines: tuple[int, ...]
    """The line on which each row starts."""
    gaps: tuple[int, ...]
    """Lines left out that may stand for a row: empty cells, or numbers commented out."""
    has_title: bool


def find_layout(
    grid: Grid, path: Path, expected: Sequence[str], given_names: Sequence[str] | None
) -> TableLayout:
    sample = list(islice((row for row in grid.rows if any(row.cells)), SAMPLE_ROWS))
    if not sample:
        raise EmptyFileError(f"{path}: is empty")
    header, start = _find_header(sample, grid.delimiter, expected, given_names)
    names = _names_in(header, grid.delimiter) if header else []
    if header and header.cells[0] in expected:
        names[:1] = header.cells[:1]  # A name may start with #.
    elif header and all(cell.startswith("#") for cell in header.cells if cell):
        names = [name.removeprefix("#") for name in names]  # As in C-PAC's .1D files.
    rest = [row for row in grid.rows if row.line > start]
    rows = [row for row in rest if any(row.cells) and not _is_comment(row.cells, grid.delimiter)]
    if names and _numbers_the_rows(rows, len(names)):
        names = ["", *names]  # R's write.table gives its row numbers no header cell.
    width = len(names) or max((len(row.cells) for row in rows), default=0)
    check_columns(path, width)
    check_cells(path, width * len(rows))  # Short rows are filled.
    _check_widths(rows, len(names), grid.delimiter, path)

    columns = _transposed(rows, width)
    kept = [
        (name, cells)
        for position, (name, cells) in enumerate(zip_longest(names, columns, fillvalue=""))
        if name or (any(cells) and not (names and position == 0 and _counts_up(cells)))
    ]
    lines = tuple(row.line for row in rows)
    return TableLayout(
        names=tuple(name for name, _ in kept),
        columns=[tuple(cells) for _, cells in kept],
        lines=lines,
        gaps=_find_gaps(rest, lines, len(kept)),
        has_title=sample[0].line < (header.line if header else start + 1),
    )


def _transposed(rows: Sequence[Row], width: int) -> list[tuple[str, ...]]:
    filled = (cells if len(cells) == width else (cells + [""] * width)[:width] for _, cells in rows)
    every = tuple(chain.from_iterable(filled))
    return [every[position::width] for position in range(width)]


def _find_header(
    sample: list[Row], delimiter: str, expected: Sequence[str], given_names: Sequence[str] | None
) -> tuple[Row | None, int]:
    """The header row, if any, and the last line before the data."""
    holds_data = _holds_a_number if given_names else _is_mostly_numbers
    body = [row for row in sample if not _is_comment(row.cells, delimiter)] or sample
    first_data = next((row for row in body if holds_data(row.cells)), None)
    above = sample[: sample.index(first_data)] if first_data else sample
    [(width, _)] = Counter(len(row.cells) for row in reversed(body)).most_common(1)

    def merit(row: Row) -> tuple[int, bool, int]:
        names = _names_in(row, delimiter)
        fits = delimiter != SPACES or len(names) == width
        # The first cell does not count: titles fill it, and an index column leaves it empty.
        return count_names(names, expected), fits, sum(map(bool, names[1:]))

    candidates = [row for row in above if row in body or _is_commented_header(merit(row), expected)]
    best = max(candidates, key=merit, default=None)
    named = merit(best)[0] if best else 0
    if named < len(expected):
        # Columns may be named by numbers, and a title may be mostly numbers.
        for row in body[body.index(first_data) :] if first_data else ():
            is_candidate = row is first_data or not _is_mostly_numbers(row.cells)
            if is_candidate and count_names(row.cells, expected) == len(expected):
                return row, row.line
    if best and (named or not first_data or _spans(best.cells, first_data.cells, delimiter)):
        return best, best.line
    return None, above[-1].line if above else 0


def _is_commented_header(merit: tuple[int, bool, int], expected: Sequence[str]) -> bool:
    """NumPy's savetxt writes the header as a comment."""
    return merit[0] > 0 and merit[1] and (merit[2] > 0 or len(expected) == 1)


def _spans(cells: list[str], data: list[str], delimiter: str) -> bool:
    """Whether a row of text is as wide as a header of these data, and so is no title."""
    if delimiter == SPACES:
        return len(cells) == len(data) or _numbers_the_rows([Row(0, data)], len(cells))
    return any(cells[1:]) or sum(map(bool, data)) == 1


def _names_in(header: Row, delimiter: str) -> list[str]:
    first, *others = header.cells
    if first == "#":
        cells = others if delimiter == SPACES else header.cells
    else:
        cells = [first.removeprefix("#").strip(), *others]
    return [unprotect(cell) for cell in cells]


def _is_comment(cells: list[str], delimiter: str) -> bool:
    if not cells[0].startswith(("#", "```")) or looks_numeric(cells[0]):
        return False
    # A cell such as #### or #12 may be a stimulus or an id.
    is_alone = not any(cells[1:]) and not cells[0][1:].isdigit()
    return is_alone or delimiter == SPACES or cells[0].startswith("# ")


def _is_mostly_numbers(cells: list[str]) -> bool:
    filled = list(filter(None, cells))
    return 2 * sum(map(looks_numeric, filled)) > len(filled)


def _holds_a_number(cells: list[str]) -> bool:
    return any(map(looks_numeric, filter(None, cells)))


def _counts_up(cells: Sequence[str]) -> bool:
    return any(
        all(cell == str(number) for number, cell in enumerate(cells, start)) for start in (0, 1)
    )


def _numbers_the_rows(rows: Sequence[Row], named: int) -> bool:
    return (
        bool(rows)
        and all(len(row.cells) == named + 1 and row.cells[-1] for row in rows)
        and all(row.cells[0] == str(number) for number, row in enumerate(rows, start=1))
    )


def _check_widths(rows: Sequence[Row], named: int, delimiter: str, path: Path) -> None:
    if not rows:
        return
    width = named or len(rows[0].cells)
    reference = "the header" if named else f"line {rows[0].line}"
    short = []
    for line, cells in rows:
        if len(cells) == width:
            continue
        problem = f"{path}, line {line}: has {len(cells)} cells, but {reference} has {width}"
        if any(cells[width:]) and (delimiter or named):
            hint = "; quote cells that hold a comma" if delimiter == "," else ""
            raise RaggedRowError(problem + hint)
        if len(cells) < width and delimiter == SPACES:
            raise RaggedRowError(f"{problem}; write n/a for a missing value")
        if len(cells) < width and delimiter:
            short.append(problem)
    # Editors strip trailing tabs, so a short row is most often a whole one.
    if short:
        logger.warning("%s; the last cells of %d such rows count as empty", short[0], len(short))


def _find_gaps(rest: Sequence[Row], lines: Sequence[int], width: int) -> tuple[int, ...]:
    if not lines or rest[len(lines) - 1].line == lines[-1]:
        return ()
    used = set(lines)

    def may_be_a_row(line: int, cells: list[str]) -> bool:
        if not cells:  # With one column, an empty line is all that is left of a missing value.
            return width == 1
        words = " ".join(cells).lstrip("# ").split()
        return not any(cells) or (len(words) == width and _is_mostly_numbers(words))

    return tuple(
        line
        for line, cells in rest
        if line not in used and line < lines[-1] and may_be_a_row(line, cells)
    )
