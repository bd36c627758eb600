"""What differs between subjects, apart from their brains, is made alike or told."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from recorded import (
    EVENTS,
    ROIS,
    SCANS,
    TABLES,
    case,
    fmriprep,
    load,
    put,
    series,
    study_file,
    table,
)
from spm_files import save, small_dcm, structs

from hugedcm import fit
from hugedcm.group.association import coincidences
from hugedcm.io.stored.cohort import load_stored_cohort, save_cohort
from hugedcm.models.fmri import onsets
from hugedcm.models.fmri.reading.loading import load_cohort
from hugedcm.models.fmri.tables.confounds import read_confounds
from hugedcm.study.checking import check_study
from hugedcm.study.reading import read_study

OWN_EVENTS = TABLES | {"events": "{participant_id}.events"}
BIDS = {"bids": {"root": ".", "task": "go"}, "rois": ROIS}
MOTION = "head motion (mean framewise displacement in mm)"


def events(path, rows):
    table(path, [[*row, "task"] for row in rows], EVENTS.split()[:3])


def differences(caplog):
    start = "the subjects differ in "
    told = (text.removeprefix(start) for text in caplog.messages if text.startswith(start))
    return dict(text.split(", which can pass for subgroups: ") for text in told)


@pytest.mark.parametrize(
    ("other", "area"),
    [([(10, 0.1), (30, 0), (50, 0)], 1), ([(10, 1), (30, 1), (50, 1)], 3 / 16)],
    ids=["mostly impulses", "mostly lasting"],
)
def test_an_impulse_has_one_area_in_every_run_whatever_its_tr(tmp_path, caplog, other, area):
    put(tmp_path / "people.csv", "participant_id,TR\na,2\nb,3\n")
    for seed, (one, rows) in enumerate({"a": [(10, 0)], "b": [*other, (70, 0)]}.items()):
        table(tmp_path / f"{one}.tsv", series(seed))
        events(tmp_path / f"{one}.events", rows)
    cohort = load(
        tmp_path, OWN_EVENTS | {"participants": "people.csv", "tr": None, "tr_column": "TR"}
    )
    for subject in cohort.subjects:
        design = subject.runs[0].design
        last = design.inputs[design.inputs != 0][-1]
        assert last * design.tr / 16 == pytest.approx(area)
    assert differences(caplog)["durations of input 'task'"] == "all zero in a; some zero in b"
    assert "repetition time" not in differences(caplog)


def test_one_lasting_event_makes_no_subgroup(shared, tmp_path):
    study = case(shared, tmp_path, "zero-duration-mix")
    cohort = load_cohort(study)
    one = fit(study.file, cohort, inversion={"clusters": [1], "restarts": 1})[1]
    drives = one.means[:, cohort.model.network.names.index("C[task->V1]")]
    # Both halves come from one population. An area of one step would make one 8 times the other.
    assert 2 / 3 < drives[6:].mean() / drives[:6].mean() < 3 / 2
    [sentence] = coincidences(cohort, np.repeat([1, 2], 6))
    assert "all zero in 6 of 6 in cluster 1 and some zero in 6 of 6 in cluster 2" in sentence


def test_a_pooled_condition_that_no_run_has_is_told(tmp_path, caplog):
    for seed, (one, other) in enumerate({"a": "task", "b": "Stop"}.items()):
        table(tmp_path / f"{one}.tsv", series(seed))
        put(tmp_path / f"{one}.events", f"{EVENTS}70\t2\t{other}\n")
    load(tmp_path, OWN_EVENTS | {"inputs": {"task": ["task", "stop", "tsak"]}})
    [message] = (text for text in caplog.messages if "condition" in text)
    assert message.startswith("input 'task': no run has its condition 'tsak'; did you mean 'task'")


def test_a_condition_named_na_leaves_r_s_missing_values_alone(tmp_path):
    table(tmp_path / "a.tsv", series(0))
    put(tmp_path / "events.tsv", EVENTS.replace("task", "na") + "70\t2\tNA\n")
    [subject] = load(tmp_path, TABLES | {"inputs": {"task": "na"}}).subjects
    assert subject.runs[0].design.inputs.sum() * 2 / 16 == 24


def test_check_names_each_run_without_events(shared, tmp_path, caplog):
    check_study(case(shared, tmp_path, "empty-events-run"))
    [message] = caplog.messages
    assert message.startswith("no input has an event")
    assert message.endswith("? sub-07, run-2; sub-08, run-2")


def test_joined_runs_are_told_as_such_and_not_as_like_regions(shared, tmp_path, caplog):
    check_study(case(shared, tmp_path, "concatenated-runs"))
    assert caplog.text.count("jumps in level at scan 101; if runs were joined") == 2
    assert "nearly the same" not in caplog.text


SCAN = np.arange(200)
RUNS = np.eye(3)[np.searchsorted([70, 150], SCAN, "right")]


@pytest.mark.parametrize(
    ("added", "data", "scans"),
    [
        pytest.param(RUNS @ [0, 12, -9], {}, "71 and 151", id="three runs"),
        pytest.param(RUNS @ [0, 50, 50], {"high_pass": 128}, "71", id="filtered"),
        pytest.param(RUNS @ [0, 12, -9], {"confounds": "runs.txt"}, None, id="modelled"),
        pytest.param(40 * np.isin(SCAN, [60, 120, 121]), {}, None, id="spikes"),
        pytest.param(30 * np.sin(SCAN / 40), {}, None, id="drift"),
    ],
)
def test_only_lasting_jumps_that_no_confound_models_are_told(tmp_path, caplog, added, data, scans):
    table(
        tmp_path / "a.tsv", np.random.default_rng(0).normal(size=(200, 2)) + np.outer(added, [1, 0])
    )
    table(tmp_path / "runs.txt", RUNS, ["first", "second", "third"])
    load(tmp_path, TABLES | data)
    told = [record.args[1] for record in caplog.records if "jumps in level" in record.msg]
    assert told == ([scans] if scans else [])


def test_copies_are_found_in_any_run_and_region_despite_scale_and_rounding(tmp_path, caplog):
    runs = {f"{one}_{run}": series(10 * n + run) for n, one in enumerate("abcd") for run in (1, 2)}
    runs["a_2"] = runs["a_1"]
    runs["c_2"] = (2 * runs["b_2"] + np.arange(SCANS)[:, None] / 50).round(2)
    runs["d_1"][:, 1] = runs["b_1"][:, 0]
    for name, values in runs.items():
        table(tmp_path / f"{name}.tsv", values)
    load(tmp_path, TABLES | {"timeseries": "{participant_id}_{run}.tsv"})
    assert caplog.messages == [
        "a, run-2: has the same data as a, run-1",
        "c, run-2: has the same data as b, run-2",
        "d, run-1: has the same data as b, run-1 in V5",
    ]


def test_a_spike_that_all_share_is_no_copy(tmp_path, caplog):
    for seed in range(3):
        table(tmp_path / f"s{seed}.tsv", series(seed) + np.outer(np.arange(SCANS) == 0, [900, 0]))
    load(tmp_path)
    assert "same data" not in caplog.text


def test_half_a_cohort_in_other_units_is_told(tmp_path, caplog):
    for seed in range(6):
        table(tmp_path / f"s{seed}.tsv", series(seed) / (10 if seed < 3 else 1))
    load(tmp_path)
    [message] = caplog.messages
    assert message.startswith("the signal of s3, s4, s5 is at least") and "larger" in message


@pytest.mark.parametrize(
    ("values", "rows", "columns", "name"),
    [
        (series(1), [(10, 12), (46, 12)], "xy", None),
        (series(1) + 100, [(10, 12), (46, 12)], "xy", "scaling (data.rescale)"),
        (series(1)[:30], [(10, 12), (46, 12)], "xy", "number of scans in a run"),
        (series(1), [(10, 0.5), (56, 0.5)], "xy", "size of input 'task'"),
        (series(1), [(5, 6), (23, 6)], "xy", "share of the run that has passed at the last event"),
        (series(1), [(10, 12), (46, 12)], "xz", "confounds used"),
    ],
)
def test_tables_that_differ(tmp_path, caplog, values, rows, columns, name):
    first = series(0), [(10, 12), (46, 12)], "xy"
    for one, (bold, timing, names) in {"a": first, "b": (values, rows, columns)}.items():
        table(tmp_path / f"{one}.tsv", bold)
        events(tmp_path / f"{one}.events", timing)
        table(tmp_path / f"{one}.txt", series(9)[: len(bold)], names)
    load(tmp_path, OWN_EVENTS | {"confounds": "{participant_id}.txt"})
    assert list(differences(caplog)) == ([name] if name else [])


def test_check_compares_the_files_and_sidecars_of_a_dataset(tmp_path, caplog):
    fmriprep(tmp_path, ["sub-01", "sub-02", "sub-03"], [1])
    put(
        next(tmp_path.rglob("sub-02*bold.json")),
        {"EchoTime": 0.04, "StartTime": 0, "RepetitionTime": 2.1},
    )
    put(tmp_path / "sub-03/func/sub-03_task-go_events.tsv", EVENTS)
    bold = next(tmp_path.rglob("sub-03*.nii.gz"))
    bold.rename(bold.with_name(bold.name.replace("preproc", "smoothAROMAnonaggr")))
    check_study(read_study(study_file(tmp_path, BIDS)))
    assert differences(caplog) == {
        "repetition time": "2 s in 2 subjects (sub-01, sub-03); 2.1 s in sub-02",
        "echo time": "0.03 s in 2 subjects (sub-01, sub-03); 0.04 s in sub-02",
        "time of reading within a scan, as a share of TR": "from 0 in sub-02 to 0.5 in "
        "2 subjects (sub-01, sub-03)",
        "version of the image": "desc-preproc_space-MNI in 2 subjects (sub-01, sub-02); "
        "desc-smoothAROMAnonaggr_space-MNI in sub-03",
        "source of the events": "the dataset's file in 2 subjects (sub-01, sub-02); "
        "a file of its own in sub-03",
    }


def test_dcms_whose_inputs_or_vois_spm_treated_differently(tmp_path, caplog):
    for seed, (height, contrast) in enumerate([(1, 0.0), (8, 1.0)]):
        dcm = small_dcm(seed, xY=structs({"Ic": contrast}, {"Ic": contrast}))
        dcm["U"]["u"] = small_dcm()["U"]["u"] * [height, 1]
        save(tmp_path / f"p{seed}.mat", DCM=dcm)
    load(tmp_path, {"dcm": "{participant_id}.mat"}, model=None)
    assert set(differences(caplog)) == {"size of input 'photic'", "adjustment of the VOIs (xY.Ic)"}


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("rp_a.txt", [1, 0, 0, 0.01, 0, 0]),
        ("a.par", [0.01, 0, 0, 1, 0, 0]),
        ("a.1D", [np.degrees(0.01), 0, 0, 1, 0, 0]),
    ],
)
def test_displacement_from_each_packages_motion_parameters(tmp_path, name, row):
    np.savetxt(tmp_path / name, np.outer([0, 1, 0], row))
    assert read_confounds(tmp_path / name).displacement == pytest.approx(1 + 50 * 0.01)


def test_displacement_from_motion_is_fmripreps_own(shared, tmp_path):
    path = shared / "data/fmriprep_confounds/test-v21_desc-confounds_timeseries.tsv"
    bare = put(tmp_path / "bare.tsv", path.read_text().replace("framewise_displacement", "other"))
    assert_allclose(read_confounds(bare).displacement, read_confounds(path).displacement, rtol=1e-5)


def test_clusters_are_held_to_motion_that_no_confound_uses_after_storage(tmp_path):
    ids = [f"sub-{number:02}" for number in range(12)]
    fmriprep(tmp_path, ids, [1])
    for number, one in enumerate(ids):
        moves = [["n/a", 0], *[[number / 10, 0]] * (SCANS - 1)]
        table(next(tmp_path.rglob(f"{one}*confounds*")), moves, ["framewise_displacement", "csf"])
    save_cohort(tmp_path / "cohort.npz", load(tmp_path, BIDS))
    cohort = load_stored_cohort(tmp_path / "cohort.npz")
    [sentence] = coincidences(cohort, np.repeat([1, 2], 6))
    medians = "a median of 0.25 in cluster 1 and a median of 0.85 in cluster 2"
    assert sentence.startswith(f"The clusters differ in {MOTION}: {medians} (p = 0.00")
    assert coincidences(cohort, np.tile([1, 2], 6)) == []


@pytest.mark.parametrize(("count", "agreeing", "shift"), [(4, 2, 8), (6, 2, None), (6, 3, 8)])
def test_two_subjects_speak_only_for_a_cohort_of_which_they_are_half(count, agreeing, shift):
    profiles = np.zeros((count, len(onsets.SHIFTS)))
    profiles[:agreeing] = 50 * np.exp(-np.square((onsets.SHIFTS - 8) / 4))
    assert onsets.judge_shifts(profiles) == onsets.Shifts(shift, {})
