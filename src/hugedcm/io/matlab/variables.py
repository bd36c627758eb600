"""Variables of MATLAB files, in one form whatever the file's version.

| MATLAB                  | Here                                                     |
|-------------------------|----------------------------------------------------------|
| numeric, logical        | float array of MATLAB's shape, so with at least two axes |
| sparse                  | SciPy sparse array, until `Struct.array` is asked for it |
| char                    | `str`; a `Cells` of them if it has several rows          |
| 1 x 1 struct            | `dict`                                                   |
| cell, struct array      | `Cells`                                                  |
| object, function handle | empty array                                              |
"""

import importlib
import io
import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import scipy.io
import scipy.sparse

from hugedcm.core.arrays import Array
from hugedcm.core.errors import InputError
from hugedcm.io.matlab import mat5
from hugedcm.io.matlab.sizes import (
    MOST_ARRAY_VALUES,
    Allowance,
    ShapeCheck,
    TooLargeError,
    size_text,
)


class Cells(list[Any]):
    """The entries of a cell or struct array, first index running fastest."""

    def __init__(self, entries: Iterable[Any], shape: tuple[int, ...]) -> None:
        super().__init__(entries)
        self.shape = shape


def load_variable(
    path: Path,
    name: str,
    fields: Iterable[str] | None = None,
    column: int | None = None,
    check: ShapeCheck | None = None,
) -> Any:
    """Load one variable, or only those of its `fields` (such as `U.name`) that it has.

    Fields are looked up through cell and struct arrays. Of a cell array with several rows,
    `column` loads that column and leaves the other cells empty. `check` may refuse an array.
    """
    keep = None if fields is None else _selection(fields)
    mat73 = _hdf5_reader(path) if _is_hdf5(path) else None
    try:
        if mat73:
            names = mat73.variable_names(path)
            if name in names:
                return _uniform(mat73.read(path, name, keep, column, Allowance(check)))
        else:
            with path.open("rb") as file:
                found = mat5.extract(file, name, keep, column, Allowance(check))
            if isinstance(found, bytes):
                return _uniform(scipy.io.loadmat(io.BytesIO(found))[name])
            names = found
    except TooLargeError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path}: there is not enough memory to load {name}") from None
    # On damaged bytes SciPy, zlib and h5py raise nearly every kind of exception.
    except Exception as error:
        raise InputError(f"{path}: this MAT file is damaged or incomplete ({error})") from error
    raise InputError(f"{path}: has no variable {name}; it holds {', '.join(names) or 'none'}")


def save_variable(path: Path, name: str, value: Any) -> None:
    """Write a v7 file. Dicts become structs, and object arrays become cell arrays."""
    plain = io.BytesIO()
    scipy.io.savemat(plain, {name: value}, oned_as="column")
    plain.seek(0)
    path.write_bytes(mat5.compress_with_utf16(plain))


def _hdf5_reader(path: Path) -> Any:
    try:
        return importlib.import_module("hugedcm.io.matlab.mat73")
    except (ImportError, ValueError) as error:  # The latter if it was built for another NumPy.
        raise InputError(
            f"{path}: a v7.3 file needs h5py, which fails to load ({error}); upgrade h5py"
        ) from error


def _is_hdf5(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            header = file.read(mat5.HEADER_BYTES)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from error
    if header[124:] in (b"\0\1IM", b"\1\0MI", b"\0\2IM", b"\2\0MI"):
        return 2 in header[124:126]
    if header.startswith((b"# Created by Octave", b"# name:", b"Octave-1-", b"\x89HDF")):
        cause = "is in Octave's text, binary or HDF5 format; save it again with save('-v7', ...)"
    elif header.startswith((b"version https://git-lfs", b"/annex/objects")):
        cause = "is a Git LFS or git-annex pointer; fetch its content first"
    elif not header or header.startswith(b"MATLAB"):
        cause = "this MAT file is damaged or incomplete (it has no whole header)"
    else:
        cause = "is not a MAT file of version 5, 7 or 7.3"
    raise InputError(f"{path}: {cause}")


def _selection(fields: Iterable[str]) -> mat5.Selection:
    within: dict[str, list[str]] = {}
    for field in fields:
        first, _, rest = field.partition(".")
        within.setdefault(first, []).append(rest)
    return {name: None if "" in rests else _selection(rests) for name, rests in within.items()}


def _uniform(raw: Any) -> Any:
    if raw is None:  # SciPy's struct without fields
        return {}
    if isinstance(raw, dict):
        return {name: _uniform(value) for name, value in raw.items()}
    if isinstance(raw, np.void):
        return {name: _uniform(raw[name]) for name in raw.dtype.names or ()}
    if scipy.sparse.issparse(raw):
        raw = scipy.sparse.csc_array(raw)
        raw.check_format()
        return raw if raw.dtype.kind == "c" else raw.astype(float)
    if raw.dtype.kind == "U":
        rows = [str(row) for row in raw.ravel()]
        return Cells(map(str.rstrip, rows), (len(rows), 1)) if len(rows) > 1 else "".join(rows)
    if raw.dtype.kind in "OV":
        cells = Cells(map(_uniform, raw.ravel(order="F")), raw.shape)
        is_one_struct = raw.size == 1 and (raw.dtype.kind == "V" or raw.item() is None)
        return cells[0] if is_one_struct else cells
    if raw.shape == (1, 0):  # as SciPy gives an array that was never assigned
        return np.empty((0, 0))
    return np.atleast_2d(raw if raw.dtype.kind == "c" else raw.astype(float, copy=False))


def is_empty(value: Any) -> bool:
    return value is None or (0 in value.shape if hasattr(value, "shape") else not value)


@dataclass(frozen=True)
class Struct:
    """A struct whose fields are checked as they are read. Fields may be nested: `Y.dt`."""

    fields: dict[str, Any]
    source: str  # the file, for messages
    label: str  # where in the file, such as `SPM.Sess(2)`

    @classmethod
    def load(
        cls, path: Path, name: str, fields: Iterable[str], check: ShapeCheck | None = None
    ) -> Self:
        value = load_variable(path, name, fields, check=check)
        if not isinstance(value, dict):
            raise InputError(f"{path}: {name} is not a single struct")
        return cls(value, str(path), name)

    def error(self, field: str, cause: str) -> InputError:
        return InputError(f"{self.source}: {self.label}.{field} {cause}")

    def get(self, field: str) -> Any:
        """The field's value as loaded, or None if it is missing or empty."""
        value: Any = self.fields
        for name in field.split("."):
            value = value.get(name) if isinstance(value, dict) else None
        return None if is_empty(value) else value

    def has(self, field: str) -> bool:
        return self.get(field) is not None

    def numeric(self, field: str) -> Any:
        """A real matrix, left sparse if it is."""
        value = self.get(field)
        if value is None:
            raise self.error(field, "is missing or empty")
        if getattr(value, "dtype", None) != np.float64:
            raise self.error(field, "does not hold real numbers")
        return value

    def array(self, field: str) -> Array:
        """A dense array of finite numbers."""
        value = self.numeric(field)
        if scipy.sparse.issparse(value):
            if math.prod(value.shape) > MOST_ARRAY_VALUES:
                raise self.error(field, f"is too large: {size_text(value.shape)}")
            value = value.toarray()
        if not np.isfinite(value).all():
            place = ",".join(str(index + 1) for index in np.argwhere(~np.isfinite(value))[0])
            raise self.error(f"{field}({place})", "is NaN or infinite")
        return np.ascontiguousarray(value)

    def number(self, field: str) -> float:
        value = self.array(field)
        if value.size != 1:
            raise self.error(field, f"should be one number, but is {size_text(value.shape)}")
        return value.item()

    def flag(self, field: str) -> bool:
        """A switch, which is off if it is missing."""
        return self.has(field) and bool(self.array(field).any())

    def texts(self, field: str) -> list[str]:
        """Text or (nested) cells of text, unpadded. An entry that is not text gives ''."""
        return _texts(self.get(field)) if self.has(field) else []

    def text(self, field: str) -> str:
        return next(iter(self.texts(field)), "")

    def structs(self, field: str) -> list["Struct"]:
        """The entries of a struct array, be they none, one or many."""
        value = self.get(field)
        entries = [] if value is None else value if isinstance(value, Cells) else [value]
        if not all(isinstance(entry, dict) for entry in entries):
            raise self.error(field, "is not a struct")
        return [
            Struct(entry, self.source, f"{self.label}.{field}({number})")
            for number, entry in enumerate(entries, 1)
        ]


def _texts(value: Any) -> list[str]:
    if isinstance(value, Cells):
        return [text for entry in value for text in _texts(entry)] or [""]
    return [value.strip() if isinstance(value, str) else ""]
