"""Tables that a study gives from memory, in place of files.

Each gets a name such as `<data.events of sub-01>`, and the study gets the path pattern of those
names. So every model finds and reads them as it does files, and its messages say which is meant.
"""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np

from hugedcm.core.errors import InputError


class TableStore:
    """DataFrames and arrays by their names, and those names by the pattern that they fit."""

    def __init__(self) -> None:
        self.tables: dict[str, Any] = {}
        self.names: dict[str, list[str]] = {}

    def take(self, study: Mapping[str, Any]) -> dict[str, Any]:
        """Keep the tables under `data`, and give the study with patterns in their place."""
        if not isinstance(data := study.get("data"), Mapping):
            return dict(study)
        return {**study, "data": {key: self._pattern(key, value) for key, value in data.items()}}

    def _pattern(self, key: str, given: Any) -> Any:
        """That of one key's tables; or its value, if that holds none."""
        by_subject = isinstance(given, Mapping)
        owners = {f" of {one}": own for one, own in given.items()} if by_subject else {"": given}
        if not any(_is_table(one) for own in owners.values() for one in _runs(own)):
            return os.fspath(given) if isinstance(given, os.PathLike) else given
        if by_subject and (
            len(owners) < len(given) or any(o == " of " or "/" in o for o in owners)
        ):
            raise InputError(f"data.{key}: each id must be given once, not empty and without '/'")
        has_runs = any(isinstance(own, list | tuple) for own in owners.values())
        pattern = f"<data.{key}{' of {participant_id}' * by_subject}{', run {run}' * has_runs}>"
        self.names[pattern] = []
        for owner, own in owners.items():
            for number, table in enumerate(_runs(own), start=1):
                name = f"<data.{key}{owner}{f', run {number}' * has_runs}>"
                if not _is_table(table):
                    raise InputError(f"{name}: must be a DataFrame or an array, not {table!r:.40}")
                if table.ndim not in (1, 2):
                    raise InputError(f"{name}: has shape {table.shape}; give runs as a list")
                self.tables[name] = table
                self.names[pattern].append(name)
        return pattern


_STORE: ContextVar[TableStore | None] = ContextVar("store", default=None)


@contextmanager
def holding() -> Iterator[TableStore]:
    """Within the block, the readers of this thread find what the store has taken."""
    token = _STORE.set(store := TableStore())
    try:
        yield store
    finally:
        _STORE.reset(token)


def store_of(path: Path) -> TableStore | None:
    """The store that has a table of this name, if there is one."""
    return store if (store := _STORE.get()) and str(path) in store.tables else None


def names_of(pattern: str) -> list[str] | None:
    """The names of the tables that the pattern stands for; None if it is one of files."""
    return store.names.get(pattern) if (store := _STORE.get()) else None


def columns_of(table: Any) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    """A table's column names, empty if it has none, and its cells as text that loses no digit."""
    import pandas as pd

    frame = pd.DataFrame(table)
    is_bare = isinstance(frame.columns, pd.RangeIndex)
    if levels := [one for one in frame.index.names if one and not (is_bare or one in frame)]:
        frame = frame.reset_index(levels)
    names = tuple("" if is_bare else str(name).strip() for name in frame.columns)
    return names, [tuple(map(_text, column.tolist(), column.isna())) for _, column in frame.items()]


def _text(value: object, is_missing: bool) -> str:
    # A float32 prints fewer digits than the double of its value has.
    exact = float(value) if isinstance(value, np.floating) else value
    return "n/a" if is_missing else str(exact).strip()


def _is_table(value: object) -> bool:
    return hasattr(value, "ndim") and not np.isscalar(value)


def _runs(own: Any) -> list[Any]:
    return list(own) if isinstance(own, list | tuple) and own else [own]
