"""Which columns of events tables may hold the conditions, for a study file to offer."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from hugedcm.core.errors import InputError
from hugedcm.io.text.cells import NAME_OR_MISSING, fold_column, looks_numeric
from hugedcm.io.text.tables import read_table
from hugedcm.models.fmri.limits import EVENTS

USUAL_COLUMN = "trial_type"

# BIDS gives these columns other meanings.
_NO_CONDITIONS = {"onset", "duration", "responsetime", "sample", "stimfile", "hed", "channel"}
_LIKE_CONDITIONS = re.compile(r"cond|type|categ|^(event|block|task|stim(ulus)?|value)(name)?$")
_LIKE_BEHAVIOUR = re.compile(r"resp|correct|acc|key|button")
_REST = re.compile(r"(rest(ing)?|fix(ation)?(cross)?|baseline|null|blank|iti|isi)(block|trial)?")


def condition_columns(paths: Sequence[Path], most: int) -> dict[str, list[str]]:
    """Each column with up to `most` different names in it, and those; the likeliest first."""
    levels: dict[str, set[str]] = defaultdict(set)
    tables: Counter[str] = Counter()
    spelling = {fold_column(USUAL_COLUMN): USUAL_COLUMN}
    for path in paths:
        with suppress(InputError):  # `hugedcm check` tells of it.
            table = read_table(path, ("onset", "duration", USUAL_COLUMN), limit=EVENTS)
            for column in table.columns if table.has_header else ():
                name = spelling.setdefault(fold_column(column), column)
                levels[name].update(filter(None, table.text(column)))
                tables[name] += 1

    def doubt(name: str) -> tuple[bool, bool, bool, int, bool]:
        is_behaviour = bool(_LIKE_BEHAVIOUR.search(fold_column(name)))
        is_constant = len(levels[name]) == 1
        return (
            name != USUAL_COLUMN,
            is_behaviour,
            not _is_named_so(name),
            -tables[name],
            is_constant,
        )

    fitting = [name for name, own in levels.items() if len(own) <= most and _may_be(name, own)]
    return {name: sorted(levels[name]) for name in sorted(fitting, key=doubt)}


def is_rest(condition: str) -> bool:
    """Whether the name is a usual one for rest, or for no condition."""
    return condition in NAME_OR_MISSING or bool(_REST.fullmatch(fold_column(condition)))


def _is_named_so(column: str) -> bool:
    return bool(_LIKE_CONDITIONS.search(fold_column(column)))


def _may_be(column: str, levels: set[str]) -> bool:
    """Numbers are taken for codes of conditions only if the column's name suggests it."""
    if not levels - NAME_OR_MISSING or fold_column(column) in _NO_CONDITIONS:
        return False
    return _is_named_so(column) or not all(map(looks_numeric, levels))
