import sys
import tracemalloc
import zlib
from pathlib import Path
from struct import pack

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from spm_files import VERSIONS, cells, octave, save, small_dcm, structs

from hugedcm.core.errors import InputError
from hugedcm.io.matlab import sizes
from hugedcm.io.matlab.variables import Struct, load_variable, save_variable
from hugedcm.models.fmri.limits import check_spm_shape

every_version = pytest.mark.parametrize("version", VERSIONS)


@every_version
@pytest.mark.parametrize("shape", [(1, 1), (3, 1), (1, 3), (1, 1, 3), (2, 3, 4), (2, 2, 0)])
def test_arrays_are_floats_of_matlabs_shape(tmp_path, version, shape):
    values = np.arange(np.prod(shape), dtype=np.uint8).reshape(shape)
    found = load_variable(save(tmp_path / "x.mat", version, first=1, x=values), "x")
    np.testing.assert_array_equal(found, values.astype(float), strict=True)


@every_version
def test_cells_structs_and_text_have_one_form(tmp_path, version):
    value = {
        "z": cells(["a", "b"], ["Gyrus é 左 🧠", ""]),
        "one": cells(["V5"]),
        "many": structs({"name": "V1"}, {"name": "V5"}),
        "single": structs({"name": "V1"}),
    }
    found = load_variable(save(tmp_path / "x.mat", version, x=value), "x")
    assert found == {
        "z": ["a", "Gyrus é 左 🧠", "b", ""],
        "one": ["V5"],
        "many": [{"name": "V1"}, {"name": "V5"}],
        "single": {"name": "V1"},
    }
    assert list(found) == ["z", "one", "many", "single"]
    assert found["z"].shape == (2, 2)


@every_version
def test_a_struct_array_keeps_its_length_without_any_of_the_chosen_fields(tmp_path, version):
    path = save(tmp_path / "x.mat", version, x=structs({"a": 1.0}, {"a": 2.0}, {"a": 3.0}))
    assert load_variable(path, "x", ["name"]) == [{}, {}, {}]


def test_char_matrix_gives_its_rows_without_padding(tmp_path):
    path = save(tmp_path / "x.mat", x=np.array(["V1 ", "SPC"]))
    assert load_variable(path, "x") == ["V1", "SPC"]


@every_version
def test_sparse_is_made_dense_on_request_even_if_all_zero(tmp_path, version):
    values = np.array([[0, 2.0], [0, 0], [3, 0]])
    huge = scipy.sparse.eye_array(20_000, format="csc")
    fields = {"u": scipy.sparse.csc_array(values), "zero": scipy.sparse.csc_array((4, 1))}
    path = save(tmp_path / "x.mat", version, x=fields | {"huge": huge})
    struct = Struct.load(path, "x", ["u", "zero", "huge"])
    np.testing.assert_array_equal(struct.array("u"), values)
    np.testing.assert_array_equal(struct.array("zero"), np.zeros((4, 1)), strict=True)
    with pytest.raises(InputError, match=r"x\.huge is too large: 20000 x 20000"):
        struct.array("huge")


@every_version
def test_only_the_chosen_fields_and_column_are_loaded(tmp_path, version):
    rows = [[{"U": {"name": f"{r}{c}", "u": 1}, "Y": 2} for c in "ab"] for r in "12"]
    path = save(tmp_path / "x.mat", version, x=cells(*rows))
    found = load_variable(path, "x", ["U.name", "absent"], column=1)
    assert [entry.size for entry in found[:2]] == [0, 0]
    assert found[2:] == [{"U": {"name": "1b"}}, {"U": {"name": "2b"}}]


@every_version
def test_a_huge_unused_field_takes_no_memory(tmp_path, version):
    path = save(tmp_path / "x.mat", version, SPM={"xVol": np.zeros((2000, 2000)), "RT": 2.0})
    tracemalloc.start()
    found = load_variable(path, "SPM", ["RT"])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == {"RT": 2.0}
    assert peak < 8e6  # the field has 32 MB


def test_an_object_is_an_empty_array(tmp_path):
    nifti = scipy.io.matlab.MatlabObject(structs({"dat": np.ones(3)}), "nifti")
    found = load_variable(save(tmp_path / "x.mat", x={"private": nifti, "after": "kept"}), "x")
    assert (found["private"].size, found["after"]) == (0, "kept")


def test_a_v73_function_handle_is_an_empty_array(tmp_path):
    path = save(tmp_path / "x.mat", "7.3", x={"IS": {"matlabroot": "/opt"}, "after": "kept"})
    with h5py.File(path, "r+") as file:
        file["x/IS"].attrs["MATLAB_class"] = np.bytes_("function_handle")
    found = load_variable(path, "x")
    assert (found["IS"].size, found["after"]) == (0, "kept")


def test_matlabs_own_function_handles_and_big_endian_files():
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    if not folder.is_dir():
        pytest.skip("SciPy is installed without its test files")
    assert load_variable(folder / "some_functions.mat", "sqr").size == 0
    assert load_variable(folder / "some_functions.mat", "b") == 52
    found = load_variable(folder / "teststruct_6.1_SOL2.mat", "teststruct")
    assert found["stringfield"] == "Rats live on no evil star."
    np.testing.assert_allclose(found["doublefield"], [[np.sqrt(2), np.e, np.pi]])


def test_text_survives_octave_in_both_directions(tmp_path):
    save_variable(tmp_path / "ours.mat", "x", {"names": cells(["é", "Wörter 左 🧠", "V1"])})
    script = """load ours.mat; printf('%s\\n', x.names{:}); x.on = sparse([true false]);
        save -v7 v7.mat x; save -v6 v6.mat x; save -text text.mat x"""
    assert octave(script, tmp_path) == ["é", "Wörter 左 🧠", "V1"]
    for name in ("v6.mat", "v7.mat"):
        assert load_variable(tmp_path / name, "x", ["names"]) == {
            "names": ["é", "Wörter 左 🧠", "V1"]
        }
    with pytest.raises(InputError, match="Octave's text"):
        load_variable(tmp_path / "text.mat", "x")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "damaged or incomplete"),
        (b"MATLAB 5.0 MAT-file", "damaged or incomplete"),
        (b"onset\tduration\n" * 20, "not a MAT file"),
        (b"# Created by Octave 7.3.0\n# name: DCM\n", r"Octave's text.*'-v7'"),
        (b"version https://git-lfs", "fetch its content"),
        (None, "cannot be read"),
    ],
)
def test_other_files_are_refused_with_the_cause(tmp_path, content, cause):
    path = tmp_path / "DCM.mat"
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(InputError, match=rf"DCM\.mat: .*{cause}"):
        load_variable(path, "DCM")


@every_version
def test_a_missing_variable_lists_those_that_exist(tmp_path, version):
    path = save(tmp_path / "x.mat", version, F=1, GCM=cells(["a"]))
    with pytest.raises(InputError, match=r"x\.mat: has no variable DCM; it holds F, GCM$"):
        load_variable(path, "DCM")


@every_version
@pytest.mark.parametrize("share", [0.3, 0.99])
def test_a_truncated_file_is_refused(tmp_path, version, share):
    path = save(tmp_path / "x.mat", version, DCM=small_dcm())
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=r"x\.mat: .*damaged or incomplete"):
        load_variable(path, "DCM")


@pytest.mark.parametrize("version", ["5", "7"])
def test_changed_bytes_never_crash_and_never_pass_a_checksum(tmp_path, version):
    value = {"u": scipy.sparse.eye_array(3, format="csc"), "name": cells(["V1"]), "dt": 0.5}
    path = save(tmp_path / "x.mat", version, x=value)
    whole, refused = path.read_bytes(), 0
    for place in range(128, len(whole)):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            struct = Struct.load(path, "x", value)
            found = struct.array("u")[:4].tolist(), struct.texts("name"), struct.number("dt")
        except InputError:
            refused += 1
        else:
            assert version == "5" or found == (np.eye(3).tolist(), ["V1"], 0.5)
    assert refused > 100


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (np.zeros((0, 0)), r"Y\.dt is missing or empty"),
        ("2", r"Y\.dt does not hold real numbers"),
        (1j, r"Y\.dt does not hold real numbers"),
        (np.ones((1, 2)), r"Y\.dt should be one number, but is 1 x 2"),
        (np.array([[1, np.nan]]), r"Y\.dt\(1,2\) is NaN"),
    ],
)
def test_a_faulty_field_is_named(tmp_path, value, cause):
    struct = Struct.load(save(tmp_path / "x.mat", DCM={"Y": {"dt": value}}), "DCM", ["Y"])
    with pytest.raises(InputError, match=rf"x\.mat: DCM\.{cause}"):
        struct.number("Y.dt")


def claim(path, version, field, shape, kind="double"):
    """A tiny file whose `DCM.<field>` has this shape, but none of the data."""
    value = {"cell": cells(["a"] * 7), "char": "x" * 7, "double": np.ones((1, 7))}[kind]
    for name in reversed(field.split(".")):
        value = {name: value}
    save(path, "7.3" if version == "7.3" else "5", DCM=value)
    if version == "7.3":
        with h5py.File(path, "r+") as file:
            dtype = file[name := f"DCM/{field.replace('.', '/')}"].dtype
            del file[name]
            node = file.create_dataset(name, shape[::-1], dtype, chunks=True)
            node.attrs["MATLAB_class"] = np.bytes_(kind)
        return path
    content = path.read_bytes().replace(pack("<4i", 5, 8, 1, 7), pack("<4i", 5, 8, *shape))
    if version == "7":
        packed = zlib.compress(content[128:])
        content = content[:128] + pack("<II", 15, len(packed)) + packed
    path.write_bytes(content)
    return path


@every_version
@pytest.mark.parametrize(
    ("field", "shape", "kind", "cause"),
    [
        ("Y.y", (10**8, 2), "double", "100000000 scans; the limit is 50000"),
        ("Y.y", (50_001, 2), "double", "50001 scans"),
        ("Y.y", (100, 10**7), "double", r"values \(100 x 10000000\)"),
        ("xY.u", (1, 10**6), "double", "1000000 scans"),
        ("U.u", (10**8, 2), "double", "200000000 values"),
        ("U.u", (2, 10**6), "double", "1000000 inputs"),
        ("a", (5000, 5000), "double", "25000000 values"),
        ("Cp", (10**5, 10**5), "double", "10000000000 values"),
        ("name", (1, 10**9), "char", "1000000000 characters"),
        ("Y.name", (1, 10**8), "cell", "entries"),
    ],
)
def test_an_array_is_refused_by_its_stored_shape(tmp_path, version, field, shape, kind, cause):
    path = claim(tmp_path / "x.mat", version, field, shape, kind)
    tracemalloc.start()
    with pytest.raises(InputError, match=rf"x\.mat: DCM\.{field} has .*{cause}"):
        load_variable(path, "DCM", check=check_spm_shape)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8e6


@every_version
def test_the_limit_of_scans_is_allowed_and_holds_for_sparse_series(tmp_path, version):
    path = save(tmp_path / "x.mat", version, DCM={"Y": {"y": np.ones((50_000, 2))}})
    assert load_variable(path, "DCM", check=check_spm_shape)["Y"]["y"].shape == (50_000, 2)
    save(path, version, DCM={"Y": {"y": scipy.sparse.csc_array((10**8, 2))}})
    with pytest.raises(InputError, match="100000000 scans"):
        load_variable(path, "DCM", check=check_spm_shape)


@every_version
def test_a_gcms_values_add_up_but_its_entries_count_by_subject(tmp_path, version, monkeypatch):
    path = save(tmp_path / "x.mat", version, GCM=cells(*[[small_dcm()]] * 10))
    monkeypatch.setattr(sizes, "MOST_ENTRIES", 10)
    assert len(load_variable(path, "GCM")) == 10
    monkeypatch.setattr(sizes, "MOST_FILE_VALUES", 1000)
    with pytest.raises(InputError, match=r"GCM has over 1000 values in all; .* names of DCM files"):
        load_variable(path, "GCM")


def test_data_beyond_an_arrays_shape_are_not_loaded(tmp_path):
    with pytest.raises(InputError, match="holds more than its size allows"):
        load_variable(claim(tmp_path / "x.mat", "7", "a", (1, 1)), "DCM")


def test_a_broken_h5py_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    path = save(tmp_path / "x.mat", "7.3", x=1)
    (tmp_path / "h5py.py").write_text("raise ValueError('numpy.dtype size changed')")
    monkeypatch.syspath_prepend(tmp_path)
    for module in ("h5py", "hugedcm.io.matlab.mat73"):
        monkeypatch.delitem(sys.modules, module, raising=False)
    with pytest.raises(InputError, match=r"needs h5py, which fails to load \(numpy\.dtype"):
        load_variable(path, "x")
