"""MATLAB's v7.3 files: HDF5 with reversed axes, and with references in place of cells."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy.sparse import csc_array

from hugedcm.io.matlab.mat5 import Selection
from hugedcm.io.matlab.sizes import Allowance

NUMERIC_CLASSES = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def variable_names(path: Path) -> list[str]:
    with h5py.File(path, "r", locking=False) as file:
        return [name for name in file if not name.startswith("#")]


def read(path: Path, name: str, keep: Selection, column: int | None, allowance: Allowance) -> Any:
    """A variable's selected parts, as dicts and arrays of numbers, of text or of objects."""
    # Locks fail on many network file systems.
    with h5py.File(path, "r", locking=False) as file:
        return _Reader(allowance).value(file[name], keep, name, column, is_outermost=True)


class _Reader:
    def __init__(self, allowance: Allowance) -> None:
        self.allowance = allowance

    def value(
        self,
        node: Any,
        keep: Selection,
        field: str,
        column: int | None = None,
        is_outermost: bool = False,
    ) -> Any:
        kind = node.attrs.get("MATLAB_class", "")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if node.attrs.get("MATLAB_empty", 0):
            # The data of an empty array are its size.
            shape = [int(size) for size in node[:64].ravel()]
            dtype = {"char": str, "cell": object, "struct": object}.get(kind, float)
            return np.empty(shape if 0 in shape else (0, 0), dtype)
        if "MATLAB_sparse" in node.attrs:
            return self._sparse(node, field)
        if kind == "struct":
            return self._struct(node, keep, field, is_outermost)
        if kind == "cell":
            return self._cells(node, keep, field, column, is_outermost)
        if kind == "char":
            self.allowance.admit_text(field, node.shape[::-1])
            rows = np.atleast_2d(node[()].T).astype("<u2")
            return np.array([row.tobytes().decode("utf-16-le", errors="replace") for row in rows])
        if kind in NUMERIC_CLASSES:
            self.allowance.admit_array(field, node.shape[::-1])
            values = node[()].T
            return values["real"] + 1j * values["imag"] if values.dtype.names else values
        return np.empty((0, 0))  # an object or a function handle

    def _sparse(self, node: Any, field: str) -> Any:
        shape = int(node.attrs["MATLAB_sparse"]), node["jc"].size - 1
        self.allowance.admit_array(field, shape, is_sparse=True)
        for part in {"jc", "data", "ir"} & node.keys():
            self.allowance.admit_values(field, node[part].size)
        values, rows = (node[part][()] if part in node else [] for part in ("data", "ir"))
        starts = node["jc"][()].astype(np.int64)
        return csc_array((values, np.asarray(rows, np.int64), starts), shape=shape)

    def _cells(
        self, node: Any, keep: Selection, field: str, column: int | None, is_outermost: bool
    ) -> Any:
        self.allowance.admit_container(field, node.shape[::-1], is_outermost)
        references = np.atleast_2d(node[()].T)
        cells = np.empty(references.shape, object)
        for index, reference in np.ndenumerate(references):
            if is_outermost:
                self.allowance.start_entry()
            wanted = column is None or len(references) == 1 or index[1] == column
            cells[index] = (
                self.value(node.file[reference], keep, field) if wanted else np.empty((0, 0))
            )
        return cells

    def _struct(self, node: Any, keep: Selection, field: str, is_outermost: bool) -> Any:
        # HDF5 sorts names; the attribute has MATLAB's order.
        ordered = [letters.tobytes().decode() for letters in node.attrs.get("MATLAB_fields", [])]
        fields = {
            name: (node[name], None if keep is None else keep[name], f"{field}.{name}")
            for name in dict.fromkeys([*ordered, *node])
            if keep is None or name in keep
        }
        # In a struct array each field is an array of references that has no class of its own.
        first = next(iter(node.values()), None)
        if not isinstance(first, h5py.Dataset) or "MATLAB_class" in first.attrs:
            return {name: self.value(*where) for name, where in fields.items()}
        if not fields:
            self.allowance.admit_container(field, first.shape[::-1], is_outermost)
        columns = {name: self._cells(*where, None, is_outermost) for name, where in fields.items()}
        structs = np.empty((1, 1, *first.shape[::-1])[-max(2, first.ndim) :], object)
        for index in np.ndindex(structs.shape):
            structs[index] = {name: values[index] for name, values in columns.items()}
        return structs
