"""The cells of an .xlsx workbook, as text."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from hugedcm.core import limits
from hugedcm.core.errors import InputError
from hugedcm.io.text.decoding import check_size
from hugedcm.io.text.sizes import ANY_TABLE, RowLimit, check_cells

Sheet = list[list[str]]

_START = 2**18  # Bytes of a part's XML, in which a header would be.


def read_sheets(content: bytes, path: Path, limit: RowLimit) -> dict[str, Sheet]:
    """The rows of each visible sheet, up to its last that is not empty."""
    import openpyxl

    try:
        _check_parts(content, path, limit)
        sheets = {}
        with warnings.catch_warnings(action="ignore"):  # About styles, which do not matter here.
            workbook = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in workbook.worksheets:
                if sheet.sheet_state == "visible":
                    sheet.reset_dimensions()  # Some programs state a wrong size.
                    sheets[sheet.title] = _as_text(sheet.iter_rows(values_only=True), path)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise InputError(f"{path}: is not a readable .xlsx workbook ({error})") from None
    return sheets


def _check_parts(content: bytes, path: Path, limit: RowLimit) -> None:
    """Count tags, which takes a hundredth of the time of parsing them."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(path, sum(member.file_size for member in archive.infolist()))
        parts = {name: archive.read(name) for name in archive.namelist() if name.endswith(".xml")}
    sheets = [xml for name, xml in parts.items() if "worksheets/" in name]
    strings = [xml for name, xml in parts.items() if "sharedstrings" in name.lower()]
    if sum(_count(xml, b"si") for xml in strings) > limits.MOST_WORKBOOK_TEXTS:
        raise InputError(
            f"{path}: has more than the limit of {limits.MOST_WORKBOOK_TEXTS:,} different texts; "
            "save the table as CSV"
        )
    for xml in sheets:
        # Rows that are only formatted hold no values.
        rows = min(_count(xml, b"row"), _count(xml, b"v") + _count(xml, b"is"))
        start = b"".join(part[:_START] for part in (*strings, xml))
        limit.check(path, rows, start.decode(errors="replace"))


def _count(xml: bytes, tag: bytes) -> int:
    """How often the element is closed. Some programs give all tags the prefix `x:`."""
    return xml.count(b"</%s>" % tag) or xml.count(b"</x:%s>" % tag)


def _as_text(rows: Iterable[Sequence[object]], path: Path) -> Sheet:
    sheet: Sheet = []
    cells = 0
    for number, values in enumerate(rows, start=1):
        # One far cell makes a row wide, or a sheet long, at no cost in the file.
        check_cells(path, cells := cells + len(values))
        ANY_TABLE.check(path, number)
        if values.count(None) < len(values):
            sheet += [[""]] * (number - 1 - len(sheet))
            sheet.append(["" if value is None else str(value).strip() for value in values])
    return sheet
