"""Splitting a text file or a workbook into rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

from hugedcm.core import limits
from hugedcm.core.errors import InputError
from hugedcm.io.text.cells import fold_column, looks_numeric
from hugedcm.io.text.decoding import decode, read_bytes
from hugedcm.io.text.sizes import (
    RowLimit,
    check_cells,
    check_columns,
    check_line_length,
    count_words,
)
from hugedcm.io.text.workbooks import read_sheets

SPACES = " "
# The separator and the header are looked for in this many rows.
SAMPLE_ROWS = 40

# In order of preference, since commas also occur inside numbers and spaces inside names.
_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_MAT_HEADER = re.compile(rb"MATLAB \d\.\d MAT-file")
_VOXEL_COUNT = re.compile(r" \[\d+ voxels\]$", re.MULTILINE)  # After each value of 3dmaskave.
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Grid:
    """Unpadded cells. An empty line is a row of no cells; a workbook has no delimiter."""

    rows: list[Row]
    delimiter: str = ""


def read_grid(path: Path, expected: Sequence[str], limit: RowLimit) -> Grid:
    """The cells of the file, whose kind is told by its content and not by its name."""
    content = read_bytes(path)
    if is_workbook(content):
        return _read_workbook(content, path, expected, limit)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old (.xls) or encrypted workbook; save it as .xlsx or CSV")
    if _MAT_HEADER.match(content):
        raise InputError(f"{path}: is a MAT file, not a table; export its values as CSV")
    text = _without_empty_end(decode(content, path))
    limit.check(path, text.count("\n") + 1, text)
    if " voxels]" in text:
        text = _VOXEL_COUNT.sub("", text)
    lines = text.split("\n")
    check_line_length(path, max(map(len, lines)))
    if declared := _DECLARED_DELIMITER.match(text):
        delimiter, lines[0] = declared[1], ""
    else:
        delimiter = _find_delimiter(lines, expected, path)
    cells = count_words(text) if delimiter == SPACES else text.count(delimiter) + len(lines)
    check_cells(path, cells)
    try:
        if limit.run_columns and len(lines) > limit.rows:
            _check_runs(lines, delimiter, limit, path)
        rows = list(_split(lines, delimiter))
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path}: is not a table, or a quote is never closed ({error})") from None
    if '"' in text:
        _refuse_swallowed_rows(rows, delimiter, path)
    return Grid(rows, delimiter)


def is_workbook(content: bytes) -> bool:
    return content.startswith(b"PK\x03\x04")


def is_mat_file(path: Path) -> bool:
    """By its content, since FSL names text files `.mat` too."""
    try:
        if not path.is_file():  # Opening a pipe would wait.
            return False
        with path.open("rb") as file:
            return bool(_MAT_HEADER.match(file.read(32)))
    except (OSError, ValueError):  # Its reader says what is wrong.
        return False


def count_names(cells: Iterable[str], expected: Sequence[str]) -> int:
    """How many of the expected column names are among the cells."""
    wanted = [fold_column(name.removeprefix("#")) for name in expected]
    # Folding is slow, and most cells are numbers that no name starts like.
    other_starts = set("-0123456789") - {name[:1] for name in wanted}
    names = {fold_column(cell.removeprefix("#")) for cell in cells if cell[:1] not in other_starts}
    return sum(name in names for name in wanted)


def _without_empty_end(text: str) -> str:
    """Spreadsheets may export a million rows of empty cells under a table."""
    end = text.find("\n", len(text.rstrip().rstrip("\n\t ,;")))
    return text if end < 0 else text[:end]


def _check_runs(lines: Sequence[str], delimiter: str, limit: RowLimit, path: Path) -> None:
    """Count the rows of each run, which is several times quicker than keeping them."""
    rows = _bare_rows(lines, delimiter)
    sample = islice(rows, SAMPLE_ROWS)
    header = next((cells for cells in sample if count_names(cells, limit.run_columns[:1])), [])
    if keys := [i for i, name in enumerate(header) if count_names([name], limit.run_columns)]:
        whole = (cells for cells in rows if len(cells) == len(header) and cells[keys[0]])
        for run, count in Counter(map(itemgetter(*keys), whole)).most_common(1):
            if count > limit.rows:
                raise limit.error(path, f"{count:,} rows for {run!r}")


def _bare_rows(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == SPACES:
        return map(str.split, lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _split(lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    if delimiter == SPACES:
        for number, line in enumerate(lines, start=1):
            if '"' in line:
                yield Row(number, [quoted.strip() or bare for quoted, bare in _WORD.findall(line)])
            else:
                yield Row(number, line.split())
        return
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    number = 1
    for cells in reader:
        yield Row(number, list(map(str.strip, cells)) if lines[number - 1].strip(" ") else [])
        number = reader.line_num + 1


def _find_delimiter(lines: Sequence[str], expected: Sequence[str], path: Path) -> str:
    """The separator that brings out the expected names, and gives most rows the same width."""
    sample = list(islice(filter(str.strip, lines), SAMPLE_ROWS))
    for line in sample:
        words = len(line.split(maxsplit=limits.MOST_TABLE_COLUMNS))
        check_columns(path, max(words, *(line.count(mark) + 1 for mark in _DELIMITERS[:-1])))
    body = [line for line in sample if not line.startswith("# ")] or sample
    candidates = [mark for mark in _DELIMITERS if any(mark in line for line in body)]
    if "," in candidates and _commas_are_decimal(body):
        if all(looks_numeric(line.strip()) for line in body):
            raise InputError(
                f"{path}: rows like '{body[-1].strip()}' may be two columns or one with a "
                "decimal comma; add a header"
            )
        candidates.remove(",")
    if len(candidates) == 1 and candidates != [SPACES]:
        return candidates[0]
    merits = {mark: merit for mark in candidates if (merit := _merit(body, mark, expected))}
    # Where nothing splits the rows, there is one column.
    return max(merits, key=merits.__getitem__, default="\t")


def _merit(
    lines: Sequence[str], delimiter: str, expected: Sequence[str]
) -> tuple[bool, int, bool] | None:
    """Whether names are found, how many rows agree in width, and whether numbers come out."""
    try:
        rows = [row.cells for row in _split(lines, delimiter)]
    except csv.Error:
        return None
    widths = Counter(len(cells) for cells in rows if len(cells) > 1)
    if 2 * widths.total() < len(rows):
        return None
    [(width, agreeing)] = widths.most_common(1)
    named = {len(cells) for cells in rows if count_names(cells, expected)}
    if delimiter == SPACES:
        if named == {1} or len(rows[-1]) == 1:
            return None
        named &= {width, width - 1}
    return bool(named), agreeing, all(map(looks_numeric, rows[-1]))


def _commas_are_decimal(lines: Sequence[str]) -> bool:
    """True for rows like `1,5 2,5`, and for rows like `1,5` under a header without commas."""
    with_comma = [line.split() for line in lines if "," in line]
    if not all(looks_numeric(word) and word.count(",") < 2 for word in with_comma[-1]):
        return False
    if len(with_comma[-1]) > 1:
        return True
    return all(looks_numeric(words[0]) and "." not in words[0] for words in with_comma)


def _refuse_swallowed_rows(rows: Sequence[Row], delimiter: str, path: Path) -> None:
    """A cell may span lines, but not hold whole rows: that is the work of a stray quote."""
    for line, cells in rows:
        for cell in cells:
            if "\n" in cell and cell.count(delimiter) >= len(cells) - 1:
                raise InputError(f'{path}, line {line}: a quote (") is opened and not closed')


def _read_workbook(content: bytes, path: Path, expected: Sequence[str], limit: RowLimit) -> Grid:
    sheets = {
        title: [Row(number, cells) for number, cells in enumerate(rows, start=1)]
        for title, rows in read_sheets(content, path, limit).items()
    }
    found = {
        title: max(count_names(row.cells, expected) for row in rows[:SAMPLE_ROWS])
        for title, rows in sheets.items()
        if any(any(row.cells) for row in rows)
    }
    best = [title for title, count in found.items() if count == max(found.values())]
    if len(best) > 1:
        raise InputError(
            f"{path}: the table could be on any of the sheets {', '.join(best)}; "
            "save the right one as a file of its own"
        )
    return Grid(sheets[best[0]] if best else [])
