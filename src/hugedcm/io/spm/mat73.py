"""MATLAB's v7.3 files: HDF5 with reversed axes, and with references in place of cells."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.sparse import csc_array

from hugedcm.io.spm.mat5 import Selection

NUMERIC_CLASSES = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def variable_names(path: Path) -> list[str]:
    with h5py.File(path, "r", locking=False) as file:
        return [name for name in file if not name.startswith("#")]


def read(path: Path, name: str, keep: Selection, column: int | None) -> Any:
    """A variable's selected parts, as dicts and arrays of numbers, of text or of objects."""
    # Locks fail on many network file systems.
    with h5py.File(path, "r", locking=False) as file:
        return _value(file[name], keep, column)


def _value(node: Any, keep: Selection, column: int | None = None) -> Any:
    kind = node.attrs.get("MATLAB_class", "")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if node.attrs.get("MATLAB_empty", 0):
        # The data of an empty array are its size.
        shape = [int(size) for size in node[()].ravel()]
        dtype = {"char": str, "cell": object, "struct": object}.get(kind, float)
        return np.empty(shape if 0 in shape else (0, 0), dtype)
    if "MATLAB_sparse" in node.attrs:
        starts = node["jc"][()].astype(np.int64)
        values, rows = (node[part][()] if part in node else [] for part in ("data", "ir"))
        shape = [int(node.attrs["MATLAB_sparse"]), len(starts) - 1]
        return csc_array((values, np.asarray(rows, np.int64), starts), shape=tuple(shape))
    if kind == "struct":
        return _struct(node, keep)
    if kind == "cell":
        return _cells(node, keep, column)
    if kind == "char":
        rows = np.atleast_2d(node[()].T).astype("<u2")
        return np.array([row.tobytes().decode("utf-16-le", errors="replace") for row in rows])
    if kind in NUMERIC_CLASSES:
        values = node[()].T
        return values["real"] + 1j * values["imag"] if values.dtype.names else values
    return np.empty((0, 0))  # an object or a function handle


def _cells(node: Any, keep: Selection, column: int | None = None) -> Any:
    references = np.atleast_2d(node[()].T)
    cells = np.empty(references.shape, object)
    for index, reference in np.ndenumerate(references):
        wanted = column is None or len(references) == 1 or index[1] == column
        cells[index] = _value(node.file[reference], keep) if wanted else np.empty((0, 0))
    return cells


def _struct(node: Any, keep: Selection) -> Any:
    # HDF5 sorts names; the attribute has MATLAB's order.
    ordered = [letters.tobytes().decode() for letters in node.attrs.get("MATLAB_fields", [])]
    fields = {
        name: None if keep is None else keep[name]
        for name in dict.fromkeys([*ordered, *node])
        if keep is None or name in keep
    }
    # In a struct array each field is an array of references that has no class of its own.
    if not fields or any("MATLAB_class" in node[name].attrs for name in fields):
        return {name: _value(node[name], within) for name, within in fields.items()}
    columns = {name: _cells(node[name], within) for name, within in fields.items()}
    structs = np.empty(next(iter(columns.values())).shape, object)
    for index in np.ndindex(structs.shape):
        structs[index] = {name: values[index] for name, values in columns.items()}
    return structs
