"""Splitting a text file or a workbook into rows of cells."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from hugedcm.errors import InputError
from hugedcm.io.text.cells import fold_column, looks_numeric
from hugedcm.io.text.decoding import check_size, decode, read_bytes

SPACES = " "
# The separator and the header are looked for in this many rows.
SAMPLE_ROWS = 40

# In order of preference, since commas also occur inside numbers and spaces inside names.
_DELIMITERS = ("\t", ";", ",", "|", SPACES)
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Grid:
    """Unpadded cells. An empty line is a row of no cells; a workbook has no delimiter."""

    rows: list[Row]
    delimiter: str = ""


def read_grid(path: Path, expected: Sequence[str]) -> Grid:
    """The cells of the file, whose kind is told by its content and not by its name."""
    content = read_bytes(path)
    if content.startswith(b"PK\x03\x04"):
        return _read_workbook(content, path, expected)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old (.xls) or encrypted workbook; save it as .xlsx or CSV")
    lines = (text := decode(content, path)).split("\n")
    if declared := _DECLARED_DELIMITER.match(text):
        delimiter, lines[0] = declared[1], ""
    else:
        delimiter = _find_delimiter(lines, expected, path)
    try:
        rows = list(_split(lines, delimiter))
    except (csv.Error, ValueError) as error:
        raise InputError(f"{path}: is not a table, or a quote is never closed ({error})") from None
    if '"' in text:
        _refuse_swallowed_rows(rows, delimiter, path)
    return Grid(rows, delimiter)


def count_names(cells: Iterable[str], expected: Sequence[str]) -> int:
    """How many of the expected column names are among the cells."""
    names = {fold_column(cell.removeprefix("#")) for cell in cells}
    return sum(fold_column(name.removeprefix("#")) in names for name in expected)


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


def _read_workbook(content: bytes, path: Path, expected: Sequence[str]) -> Grid:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(path, sum(member.file_size for member in archive.infolist()))
        sheets = _visible_sheets(content)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise InputError(f"{path}: is not a readable .xlsx workbook ({error})") from None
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


def _visible_sheets(content: bytes) -> dict[str, list[Row]]:
    import openpyxl

    sheets = {}
    with warnings.catch_warnings(action="ignore"):  # About styles, which do not matter here.
        workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for sheet in workbook.worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()  # Some programs state a wrong size.
                sheets[sheet.title] = [
                    Row(number, [_cell_text(value) for value in values] or [""])
                    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1)
                ]
    return sheets


def _cell_text(value: object) -> str:
    return "" if value is None else str(value).strip()
