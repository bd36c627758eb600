import json

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

from hugedcm.core.errors import InputError
from hugedcm.models.fmri.keys.data import ConfoundChoice
from hugedcm.models.fmri.tables.confounds import read_confounds

OLDER = "test_desc-confounds_regressors.tsv"
STEADY = "no_nonsteady_desc-confounds_regressors.tsv"
V21 = "test-v21_desc-confounds_timeseries.tsv"


@pytest.fixture
def confounds_of(tmp_path):
    def read(text, **choice):
        (tmp_path / "c.tsv").write_text(text)
        confounds = read_confounds(tmp_path / "c.tsv", ConfoundChoice(**choice))
        return dict(zip(confounds.names, confounds.values.T.tolist(), strict=True))

    return read


@pytest.fixture
def fmriprep(shared):
    return shared / "data/fmriprep_confounds"


def test_only_the_first_row_is_filled(confounds_of):
    assert confounds_of("a,b\nn/a,1\n2,3\n") == {"a": [2, 2], "b": [1, 3]}
    with pytest.raises(InputError, match=r"line 3, column 'a'.*missing"):
        confounds_of("a,b\n1,1\nn/a,3\n")


def test_outliers_join_the_chosen_columns_unless_switched_off(confounds_of):
    text = "a_1,b,motion_outlier00,non_steady_state_outlier00\n1,x,0,1\n2,y,1,0\n"
    assert list(confounds_of(text, columns=["A_*", "a_1"])) == [
        "a_1",
        "non_steady_state_outlier00",
        "motion_outlier00",
    ]
    assert list(confounds_of(text, columns="a_1", outliers=False)) == ["a_1"]


def test_unknown_name_is_an_error_and_unmatched_pattern_a_warning(confounds_of, caplog):
    with pytest.raises(InputError, match="did you mean 'csf'"):
        confounds_of("csf,b\n1,2\n", columns="cfs")
    assert confounds_of("csf,b\n1,2\n", columns="rot_*") == {}
    assert "no column matches 'rot_*'" in caplog.text


def test_unknown_strategy_suggests_the_nearest():
    with pytest.raises(ValidationError, match="did you mean 'acompcor'"):
        ConfoundChoice(strategy="a_comp_cor")


def test_headerless_realignment_parameters_expand_to_24(confounds_of):
    text = "".join(f"   {value:.7e}" * 6 + "\n" for value in (0, 2, -1))
    assert list(confounds_of(text).values()) == [[0, 2, -1]] * 6
    expanded = confounds_of(text, strategy="motion24")
    assert len(expanded) == 24
    assert expanded["column_6_derivative1_power2"] == [4, 4, 9]


def test_names_of_early_fmriprep(confounds_of):
    names = "X Y Z RotX RotY RotZ WhiteMatter CSF aCompCor00 Cosine00 NonSteadyStateOutlier00"
    text = f"{names} other\n" + "1 " * 12
    strategy = ["motion6", "wm_csf", "acompcor", "cosine"]
    assert list(confounds_of(text, strategy=strategy)) == names.split()


def test_scrub_adds_spikes_for_scans_without_one(confounds_of):
    text = "framewise_displacement,std_dvars,motion_outlier00\nn/a,n/a,0\n.6,1,0\n.1,2,0\n.9,1,1\n"
    assert confounds_of(text, strategy="scrub") == {
        "scrub_scan_2": [0, 1, 0, 0],
        "scrub_scan_3": [0, 0, 1, 0],
        "motion_outlier00": [0, 0, 0, 1],
    }


def test_acompcor_takes_the_combined_mask_named_in_the_sidecar(confounds_of, tmp_path):
    masks = {"a_comp_cor_00": {"Mask": "CSF"}, "a_comp_cor_01": {"Mask": "combined"}}
    (tmp_path / "c.json").write_text(json.dumps(masks))
    chosen = confounds_of(",".join(masks) + "\n1,2\n", strategy="acompcor", components=1)
    assert chosen == {"a_comp_cor_01": [2]}


@pytest.mark.parametrize(("name", "columns"), [(OLDER, 189), (STEADY, 188), (V21, 84)])
def test_real_table_whole_agrees_with_pandas(fmriprep, caplog, name, columns):
    confounds = read_confounds(fmriprep / name)
    expected = pd.read_csv(fmriprep / name, sep="\t").bfill()
    assert confounds.values.shape == (30, columns)
    assert confounds.names == tuple(expected)
    np.testing.assert_allclose(confounds.values, expected, rtol=1e-12, atol=1e-15)
    assert "data.confound_choice" in caplog.text


@pytest.mark.parametrize(("name", "count"), [(OLDER, 42), (STEADY, 41), (V21, 62)])
def test_real_strategies_give_fmripreps_own_columns(fmriprep, name, count):
    strategy = ["motion24", "wm_csf", "global_signal", "acompcor", "tcompcor", "cosine"]
    confounds = read_confounds(fmriprep / name, ConfoundChoice(strategy=strategy))
    expected = pd.read_csv(fmriprep / name, sep="\t").bfill()[list(confounds.names)]
    assert len(confounds.names) == count
    np.testing.assert_allclose(confounds.values, expected, atol=1e-9)
