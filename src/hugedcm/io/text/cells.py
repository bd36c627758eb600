"""What the text of one cell means: a number, a name, or nothing."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from hugedcm.core.errors import InputError
from hugedcm.core.wording import suggestion

# NULL and None are left out: studies use them as names of conditions and groups.
NO_NAME = frozenset({"", "n/a", "N/A", "N/a", "#N/A", "<NA>"})
# How R and NumPy write a missing value, but also negative affect or noradrenaline.
NAME_OR_MISSING = frozenset({"NA", "NaN", "nan"})
MISSING_TEXT = NO_NAME | NAME_OR_MISSING
_MISSING_NUMBER = {text.casefold() for text in MISSING_TEXT} | {"null", "none"}
_TRUTH_VALUES = {"true": 1.0, "false": 0.0}

# The typographic minus, and the full-width forms that East Asian keyboards give.
_TO_ASCII = str.maketrans({"\u2212": "-"} | {chr(c + 0xFEE0): chr(c) for c in b"0123456789+-.,eE"})
_PLAIN_NUMBER = re.compile(
    r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?|[+-]?inf(inity)?", re.IGNORECASE
)
_ANY_NUMBER = re.compile(r"[+-]?(\d+([.,]\d+)*\.?|[.,]\d+)([eE][+-]?\d+)?")
# What is left of a failed calculation, as in a spreadsheet's #DIV/0! or #NAME?.
_FAILED_NUMBER = re.compile(r"[+-]?[Ii]nf|#[A-Z/0]+[!?]")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([,.'\u2019\s])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_WORD_BREAK = re.compile(r"(?<!\d)_|_(?!\d)")
_LITTER = re.compile(r"</?\w+>|&\w+;|\x1b\[[\d;]*m|[\t\n].*")
_FORMULA = re.compile(r"'*\s*[=+\-@]")
_QUOTED_FORMULA = re.compile(r'="([^"]*)"')


def fold(text: str) -> str:
    """The text without differences of case, padding or Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


@lru_cache(maxsize=4096)
def fold_column(name: str) -> str:
    """Like `fold`, and `Trial Type` and `TrialType` are `trial_type`; `V1_1` is not `V11`."""
    return _WORD_BREAK.sub("", fold(name).replace(" ", "_"))


def fold_value(text: str) -> str:
    """Like `fold`, and `1.0` and `01` are `1`, as spreadsheets and pandas rewrite them."""
    whole = re.fullmatch(r"(-?)0*([1-9]\d*|0)(?:[.,]0{1,2}|\.0*)?", folded := fold(text))
    return whole[1] + whole[2] if whole else folded


def fold_id(text: str) -> str:
    """Like `fold_value`, and without the prefix of a BIDS subject, session or run."""
    return fold_value(re.sub(r"^(sub|ses|run)-(?=.)", "", fold(text)))


def place_of(
    name: str,
    names: Sequence[str],
    what: str,
    path: Path,
    folded: Callable[[str], str] = fold_column,
    remedy: str = "",
) -> int:
    """Where a file's `names` have this one: as it is spelt, or else once both are `folded`."""
    found = [n for n, one in enumerate(names) if one == name]
    found = found or [n for n, one in enumerate(names) if folded(one) == folded(name)]
    if len(found) > 1:
        raise InputError(f"{path}: has {len(found)} {what}s named '{name}'; rename them")
    if not found:
        hint = suggestion(name, names)
        advice = f" ({hint}); {remedy}" if remedy else f"; {hint}"
        raise InputError(f"{path}: has no {what} '{name}'{advice}")
    return found[0]


def without_litter(text: str) -> str:
    """What may have been meant by a cell with stray punctuation, markup or a second line."""
    return _LITTER.sub("", text).strip(".,;:'\"* ")


def _in_ascii(cell: str) -> str:
    return cell if cell.isascii() else cell.translate(_TO_ASCII)


def looks_numeric(cell: str) -> bool:
    """Whether the cell is a number in some convention, or stands for a missing or failed one."""
    cell = _in_ascii(cell)
    return cell in MISSING_TEXT or bool(
        _ANY_NUMBER.fullmatch(cell) or _GROUPED.fullmatch(cell) or _FAILED_NUMBER.fullmatch(cell)
    )


def protect(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _PLAIN_NUMBER.fullmatch(text) else text


def unprotect(cell: str) -> str:
    """Undo `protect`, and the `="01"` with which exports keep leading zeros."""
    if cell.startswith("'") and _FORMULA.match(cell):
        return cell[1:]
    quoted = _QUOTED_FORMULA.fullmatch(cell)
    return quoted[1] if quoted else cell


@dataclass(frozen=True)
class NumberStyle:
    """The marks that a table's unambiguous numbers use, which settle what `1,234` is."""

    decimal_marks: frozenset[str] = frozenset()
    group_marks: frozenset[str] = frozenset()

    @classmethod
    def of(cls, cells: Iterable[str], delimiter: str) -> "NumberStyle":
        decimal_marks: set[str] = set()
        group_marks: set[str] = set()
        for cell in set(map(_in_ascii, cells)):
            if _EITHER_MARK.fullmatch(cell):
                continue
            if grouped := _GROUPED.fullmatch(cell):
                group_marks.add(grouped[1])
                decimal_marks.update(grouped[2] or "")
            elif _PLAIN_NUMBER.fullmatch(cell.replace(",", ".")):
                decimal_marks.update(mark for mark in ".," if mark in cell)
        # Spreadsheets separate with semicolons where the comma is the decimal mark.
        if delimiter == ";" and not decimal_marks:
            decimal_marks.add(",")
        return cls(frozenset(decimal_marks), frozenset(group_marks))

    def parse(self, cell: str) -> float:
        """The cell's value, NaN if missing. A `ValueError` gives the cause."""
        cell = _in_ascii(cell).casefold()
        if cell in _MISSING_NUMBER:
            return math.nan
        if cell in _TRUTH_VALUES:
            return _TRUTH_VALUES[cell]
        if either := _EITHER_MARK.fullmatch(cell):
            cell = cell.replace(either[1], "." if self._is_decimal(either[1]) else "")
        elif grouped := _GROUPED.fullmatch(cell):
            cell = cell.replace(grouped[1], "")
        cell = cell.replace(",", ".")
        if not _PLAIN_NUMBER.fullmatch(cell):
            raise ValueError("is not a number")
        return float(cell)

    def _is_decimal(self, mark: str) -> bool:
        if (mark in self.decimal_marks) != (mark in self.group_marks):
            return mark in self.decimal_marks
        if mark == "." and not self.decimal_marks:
            return True
        raise ValueError(
            f"is ambiguous: '{mark}' may mark decimals or thousands; "
            "write all numbers with a decimal point and no thousands separator"
        )
