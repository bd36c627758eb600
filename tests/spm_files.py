"""Small MAT files of every version, laid out as MATLAB and SPM lay them out."""

import dataclasses
import itertools
import os
import shutil
import subprocess

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse

VERSIONS = ("5", "7", "7.3")


def cells(*rows):
    array = np.empty((len(rows), len(rows[0])), object)
    for row, column in np.ndindex(array.shape):
        array[row, column] = rows[row][column]
    return array


def structs(*entries):
    array = np.empty((1, len(entries)), [(name, object) for name in entries[0]])
    for index, entry in enumerate(entries):
        array[0, index] = tuple(entry.values())
    return array


def save(path, version="7", **variables):
    path.parent.mkdir(parents=True, exist_ok=True)
    if version != "7.3":
        scipy.io.savemat(path, variables, do_compression=version == "7")
        return path
    with h5py.File(path, "w", userblock_size=512) as file:
        counter = itertools.count()
        for name, value in variables.items():
            _write_hdf5(file, name, value, counter)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def _write_hdf5(group, name, value, counter):
    def references(entries):
        stored = np.empty(entries.shape, h5py.ref_dtype)
        folder = group.file.require_group("#refs#")
        for index, entry in np.ndenumerate(entries):
            stored[index] = _write_hdf5(folder, str(next(counter)), entry, counter).ref
        return stored.T

    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        value = {field: value[field].item() for field in value.dtype.names}
    if isinstance(value, dict) or getattr(getattr(value, "dtype", None), "names", None):
        node, kind = group.create_group(name), "struct"
        fields = list(value) if isinstance(value, dict) else value.dtype.names
        letters = np.empty(len(fields), h5py.vlen_dtype(np.dtype("S1")))
        for index, field in enumerate(fields):
            letters[index] = np.array(list(field), "S1")
            if isinstance(value, dict):
                _write_hdf5(node, field, value[field], counter)
            else:
                node[field] = references(value[field])
        node.attrs["MATLAB_fields"] = letters
    elif scipy.sparse.issparse(value):
        node, kind, value = group.create_group(name), "double", value.tocsc()
        node.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        node["jc"] = value.indptr.astype(np.uint64)
        if value.nnz:
            node["data"], node["ir"] = value.data, value.indices.astype(np.uint64)
    else:
        if isinstance(value, str):
            value, kind = np.frombuffer(value.encode("utf-16-le"), "<u2")[None], "char"
        else:
            value = np.atleast_2d(value)
            kind = {"O": "cell", "b": "logical"}.get(value.dtype.kind, "double")
        if value.size == 0:
            node = group.create_dataset(name, data=np.array(value.shape, np.uint64))
            node.attrs["MATLAB_empty"] = np.uint8(1)
        elif kind == "cell":
            node = group.create_dataset(name, data=references(value))
        else:
            dtype = {"char": "<u2", "logical": "u1", "double": "f8"}[kind]
            node = group.create_dataset(name, data=value.T.astype(dtype))
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    return node


def small_dcm(seed=0, **changes):
    """V1 drives V5, and the second input modulates that. A change to None removes the field."""
    random = np.random.default_rng(seed)
    b = np.zeros((2, 2, 2))
    b[1, 0, 1] = 1
    dcm = {
        "a": np.array([[1, 0], [1, 1]]),
        "b": b,
        "c": np.array([[1, 0], [0, 0]]),
        "d": np.zeros((2, 2, 0)),
        "U": {"u": random.random((40, 2)), "dt": 0.5, "name": cells(["photic", "attention"])},
        "Y": {"y": random.normal(size=(10, 2)), "dt": 2.0, "name": cells(["V1", "V5"])},
        "TE": 0.04,
        "delays": np.array([[1.0], [2.0]]),
        "options": {"two_state": 0, "stochastic": 0, "centre": 1},
    }
    for field, value in changes.items():
        *outer, last = field.split("__")
        within = dcm[outer[0]] if outer else dcm
        within[last] = value
        if value is None:
            del within[last]
    return dcm


def assert_same(found, expected):
    """Compare dataclasses field by field, apart from where they were read."""
    if dataclasses.is_dataclass(expected):
        for field in dataclasses.fields(expected):
            if field.name != "source" and field.compare:
                assert_same(getattr(found, field.name), getattr(expected, field.name))
    elif isinstance(expected, np.ndarray):
        np.testing.assert_array_equal(found, expected, strict=True)
    else:
        assert found == expected


def octave(script, folder):
    """The lines that Octave prints when it runs `script` in `folder`."""
    program = shutil.which("octave-cli")
    if program is None:
        if os.environ.get("CI") == "true":
            pytest.fail("Octave is not installed")
        pytest.skip("Octave is not installed")
    (folder / "check.m").write_text(script, encoding="utf-8")
    run = subprocess.run(
        [program, "--quiet", "--norc", "--no-history", "check.m"],
        cwd=folder,
        env=os.environ | {"LC_ALL": "C.UTF-8"},
        capture_output=True,
        encoding="utf-8",
    )
    assert run.returncode == 0, run.stderr
    return run.stdout.splitlines()
