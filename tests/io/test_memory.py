"""Studies whose tables are DataFrames and arrays. The data are simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from running import TINY, write_study

import hugedcm
from hugedcm.io import memory, patterns
from hugedcm.io.text.tables import read_table

REGIONS = TINY["model"]["regions"]
EVENTS = pd.DataFrame({"onset": [10, 50, 90, 130], "duration": 16, "trial_type": "u"})
QUICK = {"clusters": [1, 2], "restarts": 1, "shared_starts": 1}


@pytest.fixture(scope="module")
def series():
    return {one.id: one.runs[0].bold for one in hugedcm.load(TINY).subjects[3:9]}


def study(**data):
    return {"data": {"events": EVENTS, "tr": 2, "te": 0.04} | data, "model": TINY["model"]}


def frame(values):
    return pd.DataFrame(values, columns=REGIONS)


def test_the_fit_is_that_of_the_same_data_in_files(series, tmp_path, monkeypatch):
    people = pd.DataFrame({"participant_id": [*series], "age": np.sqrt(np.arange(400, 406))})
    drift = np.random.default_rng(0).normal(size=(80, 2))
    for one, values in series.items():
        frame(values).to_csv(tmp_path / f"{one}.csv", index=False)
    for name, table in {"events": EVENTS, "people": people, "drift": pd.DataFrame(drift)}.items():
        table.to_csv(tmp_path / f"{name}.txt", index=False, header=name != "drift")
    paths = {"events": "events.txt", "participants": "people.txt", "confounds": "drift.txt"}
    file = write_study(tmp_path / "s.yaml", study(timeseries="{participant_id}.csv", **paths))
    inversion = QUICK | {"covariates": "age"}
    expected = hugedcm.fit(file, inversion=inversion)

    (empty := tmp_path / "empty").mkdir()
    monkeypatch.chdir(empty)
    frames = {one: frame(values)[REGIONS[::-1]] for one, values in series.items()}
    given = study(
        timeseries=frames, participants=people.set_index("participant_id"), confounds=drift
    )
    found = hugedcm.fit(given, inversion=inversion)
    for k in 1, 2:
        assert found[k].free_energy == expected[k].free_energy
        assert_array_equal(found[k].means, expected[k].means)
    assert not any(empty.iterdir())


@pytest.mark.parametrize("dtype", [np.float64, np.float32, object])
def test_every_bit_arrives(dtype):
    values = np.random.default_rng(0).normal(size=(50, 3)) * [1e-30, 1, 1e30]
    values = values.astype(dtype)
    with memory.holding() as store:
        pattern = store.take({"data": {"trials": {7: values}}})["data"]["trials"]
        [found] = patterns.find(pattern, Path("elsewhere"))
        table = read_table(patterns.fill(pattern, Path("elsewhere"), found))
    assert found == {"participant_id": "7"}
    assert_array_equal(table.numbers(table.columns), values.astype(float))


def test_lists_are_runs_and_bare_arrays_have_the_models_regions(series):
    first, second, third, *_ = series.values()
    given = {"b": [first, frame(second)] * 5 + [third], "a": third}
    a, b = hugedcm.load(study(timeseries=given, events={"a": EVENTS[:2], "b": EVENTS})).subjects
    assert [run.name for run in b.runs] == [f"run-{n}" for n in range(1, 12)]
    assert_array_equal([run.bold for run in b.runs[-3:]], [first, second, third])
    assert 2 * a.runs[0].design.inputs.sum() == b.runs[0].design.inputs.sum()


def test_a_long_table_is_read_anew_once_it_has_changed(series):
    long = pd.concat({one: frame(own) for one, own in series.items()}, names=["participant_id"])
    for _ in range(2):
        long["R1"] /= 2
        cohort = hugedcm.load(study(timeseries=long))
        assert cohort.ids == tuple(series)
        assert_array_equal(cohort.subjects[-1].runs[0].bold, long[-80:])


def test_a_change_replaces_the_subjects(series):
    given = study(timeseries=series)
    assert hugedcm.load(given, data={"timeseries": {"new": series["sub-04"]}}).ids == ("new",)


GOOD = np.random.default_rng(0).normal(size=(80, 2))
HOLED = frame(GOOD).mask(frame(GOOD) == GOOD[4, 1]).convert_dtypes()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"timeseries": {"a": GOOD, "b": HOLED}}, "<data.timeseries of b>, line 5, column 'R2'"),
        ({"timeseries": {"a": [GOOD, GOOD.T]}}, "<data.timeseries of a, run 2>: .* transpose"),
        ({"timeseries": {"a": frame(GOOD)[["R1"]]}}, "<data.timeseries of a>: no column 'R2'"),
        ({"timeseries": {"a": GOOD * [1, 0]}}, "<data.timeseries of a>: region 'R2' is constant"),
        ({"timeseries": {"a": GOOD[:0]}}, "<data.timeseries of a>: has no rows"),
        ({"timeseries": {"a": GOOD, "b": "b.tsv"}}, "<data.timeseries of b>: must be a DataFrame"),
        ({"timeseries": {"a": GOOD[None]}}, r"<data.timeseries of a>: has shape \(1, 80, 2\)"),
        ({"timeseries": {"a/b": GOOD}}, "data.timeseries: each id"),
        ({"timeseries": {1: GOOD, "1": GOOD}}, "data.timeseries: each id"),
        ({"timeseries": {"a": GOOD}, "events": {"b": EVENTS}}, "<data.events of a>: is not given"),
        ({"timeseries": GOOD, "confounds": GOOD[1:]}, "<data.confounds>: has 79 rows"),
    ],
)
def test_errors_name_the_key_and_the_subject(data, message):
    with pytest.raises(hugedcm.InputError, match=message):
        hugedcm.load(study(**data))
