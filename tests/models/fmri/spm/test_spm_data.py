import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from spm_files import VERSIONS, cells, save, structs

from hugedcm.core.errors import InputError
from hugedcm.models.fmri.spm.data import read_session

REGIONS = ("lvF", "ldF", "rvF", "rdF")


def test_all_sixty_sessions_equal_their_tables(shared):
    root = shared / "data/semantic_laterality"
    for subject in (f"sub-{number:02}" for number in range(1, 61)):
        folder = root / "spm/GLM" / subject
        data = read_session(folder / "SPM.mat", [folder / f"VOI_{r}_1.mat" for r in REGIONS])
        series, confounds, events = (
            pd.read_csv(root / f"tables/{subject}_{kind}.tsv", sep="\t")
            for kind in ("timeseries", "confounds", "events")
        )
        assert (data.region_names, data.input_names) == (REGIONS, ("Task", "Pictures", "Words"))
        assert (data.tr, data.dt, data.te, data.slice_times) == (3.6, 0.225, None, None)
        assert_allclose(data.bold, series[list(REGIONS)], rtol=0, atol=1e-6)
        assert_allclose(data.confounds, confounds, rtol=0, atol=1e-6)
        inputs = np.zeros((3168, 3))
        for onset, duration, name in events.itertuples(index=False):
            bins = slice(round(onset / 0.225), round((onset + duration) / 0.225))
            inputs[bins, data.input_names.index(name)] += 1
        assert_allclose(data.inputs, inputs - inputs.mean(axis=0), rtol=0, atol=1e-12)


def condition(scans, *names):
    """Each column counts bins from the first scan, times the column's number."""
    values = np.outer(np.arange(-32, 4 * scans), np.arange(1.0, len(names) + 1))
    return {"name": cells(names), "dt": 0.5, "u": scipy.sparse.csc_array(values)}


def design(folder, version="7"):
    sessions = structs(
        {"U": structs(condition(8, "faces"))},
        {"U": structs(condition(10, "words", "wordsxlength^1"), condition(10, "rest"))},
        {"U": np.zeros((0, 0))},
    )
    return save(folder / "SPM.mat", version, SPM={"xY": {"RT": 2.0}, "Sess": sessions})


def voi(folder, name, session, scans, version="7"):
    series = np.arange(scans, dtype=float)[:, None] * len(name)
    fields = {"name": name, "Sess": session, "u": series, "X0": np.eye(scans, 2)}
    return save(folder / f"VOI_{name}_{session}.mat", version, Y=series, xY=fields)


@pytest.mark.parametrize("version", VERSIONS)
def test_second_session_with_a_parametric_modulator(tmp_path, version):
    vois = [voi(tmp_path, name, 2, 10, version) for name in ("SPC", "V1")]
    data = read_session(design(tmp_path, version), vois)
    assert data.region_names == ("SPC", "V1")
    assert data.input_names == ("words", "wordsxlength^1", "rest")
    assert_array_equal(data.inputs, np.outer(np.arange(40), [1, 2, 1]))
    assert_array_equal(data.bold, np.outer(np.arange(10), [3, 2]))
    assert_array_equal(data.confounds, np.eye(10, 2))


@pytest.mark.parametrize("version", VERSIONS)
def test_one_region_and_one_condition_keep_their_axes(tmp_path, version):
    data = read_session(design(tmp_path, version), [voi(tmp_path, "V1", 1, 8, version)])
    assert (data.bold.shape, data.inputs.shape, data.input_names) == ((8, 1), (32, 1), ("faces",))


@pytest.mark.parametrize(
    ("vois", "cause"),
    [
        ([], "no VOI files"),
        ([("V1", 1, 8), ("V5", 2, 8)], r"VOI_V5_2\.mat: xY\.Sess is 2, but .* from session 1"),
        ([("V1", 4, 8)], r"xY\.Sess is 4, but .*SPM\.mat has 3 session"),
        ([("V1", 1, 8), ("V5", 1, 7)], r"VOI_V5_1\.mat: xY\.u is 7 x 1, but .* has 8 scans"),
        ([("V1", 1, 10)], r"SPM\.Sess\(1\)\.U\(1\)\.u covers 8 scans, but .* has 10"),
        ([("V1", 3, 8)], r"SPM\.Sess\(3\)\.U has no conditions"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(tmp_path, vois, cause):
    with pytest.raises(InputError, match=cause):
        read_session(design(tmp_path), [voi(tmp_path, *one) for one in vois])


def test_a_second_level_design_is_refused(tmp_path):
    path = save(tmp_path / "SPM.mat", SPM={"xY": {"P": cells(["con_0001.nii"])}})
    with pytest.raises(InputError, match="not a first-level fMRI design"):
        read_session(path, [voi(tmp_path, "V1", 1, 8)])
