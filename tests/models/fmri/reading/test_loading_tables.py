import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from recorded import EVENTS, SCANS, TABLES, load, problems_of, put, series, study_file, table

from hugedcm.cli import main
from hugedcm.models.fmri.reading.loading import load_cohort
from hugedcm.study.reading import read_study


def runs_of(cohort):
    return {(one.id, run.name): run for one in cohort.subjects for run in one.runs}


def test_subjects_are_found_by_pattern_among_the_studys_other_tables(tmp_path):
    for number in 10, 2:
        table(tmp_path / f"s{number}.tsv", series(number))
        table(tmp_path / f"s{number}_motion.tsv", series(0), ["x", "y"])
    cohort = load(tmp_path, TABLES | {"confounds": "{participant_id}_motion.tsv"})
    assert cohort.ids == ("s2", "s10")
    run = cohort.subjects[1].runs[0]
    assert_array_equal(run.bold, series(10))
    assert run.degrees_of_freedom == SCANS - 4
    assert_allclose(run.adjust(series(0)), 0, atol=1e-12)


def test_each_run_of_each_session_gets_its_own_events(tmp_path):
    put(tmp_path / "people.csv", "participant_id;group;TR\n1;a;2\n2;b;1,5\n")
    runs = [("01", "pre", 2), ("01", "pre", 10), ("01", "post", 1), ("02", "pre", 1)]
    for seed, (subject, session, run) in enumerate(runs):
        table(tmp_path / f"sub-{subject}/{session}/run-{run}.tsv", series(seed))
        events = f"onset,duration,trial_type\n{6 * seed},6,task\n"
        put(tmp_path / f"sub-{subject}/{session}/run-{run}_events.tsv", events)
    stem = "{participant_id}/{session}/run-{run}"
    data = {"timeseries": f"{stem}.tsv", "events": f"{stem}_events.tsv", "tr_column": "TR"}
    cohort = load(tmp_path, data | {"participants": "people.csv", "label": "group"})
    assert [one.label for one in cohort.subjects] == ["a", "b"]
    found = runs_of(cohort)
    assert [name for _, name in found][:3] == ["ses-post_run-1", "ses-pre_run-2", "ses-pre_run-10"]
    for seed, (subject, session, number) in enumerate(runs):
        run = found[subject[1], f"ses-{session}_run-{number}"]
        assert_array_equal(run.bold, series(seed))
        assert run.design.tr == (2 if subject == "01" else 1.5)
        assert np.flatnonzero(run.design.inputs)[0] * run.design.tr / 16 == 6 * seed


def test_only_those_who_take_part_need_a_tr(tmp_path):
    put(tmp_path / "people.tsv", "participant_id\tTR\na\t2\nb\tn/a\n")
    for seed, one in enumerate("ab"):
        table(tmp_path / f"{one}.tsv", series(seed))
    data = TABLES | {"participants": "people.tsv", "tr": None, "tr_column": "TR"}
    assert load(tmp_path, data | {"exclude": "b"}).ids == ("a",)
    assert problems_of(tmp_path, data)[0].startswith("b: people.tsv, line 3, column 'TR'")


def test_a_table_of_participants_that_the_study_does_not_name_is_no_subject(tmp_path):
    put(tmp_path / "participants.tsv", "participant_id\tage\na\t30\nb\t40\n")
    for seed, one in enumerate("ab"):
        table(tmp_path / f"{one}.tsv", series(seed))
    assert load(tmp_path).ids == ("a", "b")


def test_an_events_table_is_no_subject_however_its_path_is_spelt(tmp_path):
    put(tmp_path / "events.tsv", EVENTS)
    table(tmp_path / "a.tsv", series(0))
    assert load(tmp_path, TABLES | {"events": f"../{tmp_path.name}/events.tsv"}).ids == ("a",)


def test_one_new_subject_loads_under_a_study_that_needs_many_to_fit(tmp_path, capsys):
    put(tmp_path / "people.tsv", "participant_id\tage\na\t30\n")
    table(tmp_path / "a.tsv", series(0))
    inversion = {"clusters": [1, 2], "covariates": "age"}
    cohort = load(tmp_path, TABLES | {"participants": "people.tsv"}, inversion=inversion)
    assert cohort.traits["a"]["age"] == 30
    assert main(["check", str(tmp_path / "study.yaml")]) == 1
    assert "K = 2 exceeds" in capsys.readouterr().err


def test_long_table_is_split_by_subject_and_run(tmp_path):
    keys = [("a", 1), ("b", 1), ("a", 2)]
    rows = [[*key, *series(seed)[scan]] for scan in range(SCANS) for seed, key in enumerate(keys)]
    table(tmp_path / "all.tsv", rows, ["participant_id", "run", "V1", "V5"])
    found = runs_of(load(tmp_path, TABLES | {"timeseries": "all.tsv"}))
    assert len(found) == 3
    for seed, (subject, run) in enumerate(keys):
        assert_array_equal(found[subject, f"run-{run}"].bold, series(seed))


def test_runs_joined_in_a_subjects_own_table_are_reported(tmp_path, caplog):
    table(tmp_path / "a.tsv", np.c_[series(0), np.arange(SCANS) // 20], ["V1", "V5", "run"])
    load(tmp_path)
    assert "more than one 'run', but is taken as one run" in caplog.text


def inputs_for(folder, rows, **model):
    table(folder / "a.tsv", series(0))
    table(folder / "events.tsv", [[*row, "task"] for row in rows], EVENTS.split()[:3])
    cohort = load(folder, model={"steps_per_scan": 8} | model)  # Steps of 0.25 s.
    return cohort.subjects[0].runs[0].design.inputs[:, 0]


@pytest.mark.parametrize(
    ("rows", "lead", "start"),
    [
        pytest.param([(0.3, 0.5)], 0, [0, 0.8, 1, 0.2], id="off the grid"),
        pytest.param([(0.5, 0.5), (0.25, 0.5)], 0, [0, 1, 2, 1], id="overlapping and unsorted"),
        pytest.param([(0.6, 0), (0, 0)], 0, [4, 0, 4], id="impulses have unit area"),
        pytest.param([(0.6, 0), (0, 0.25)], 0, [1, 0, 1], id="zero among other durations"),
        pytest.param([(-1.5, 2)], 8, [0, 0, *[1] * 8], id="before the first scan"),
        pytest.param([(-500, 500.25)], 128, [1] * 129, id="long before the first scan"),
    ],
)
def test_events_become_means_over_the_steps(tmp_path, rows, lead, start):
    expected = np.zeros(lead + 8 * SCANS)
    expected[: len(start)] = start
    assert_allclose(inputs_for(tmp_path, rows), expected, atol=1e-12)


def test_centring_uses_the_recorded_part_of_the_run(tmp_path):
    inputs = inputs_for(tmp_path, [(-2, 22)], center_inputs=True)
    assert_array_equal(inputs, np.repeat([0.75, -0.25], [88, 240]))


def test_late_events_are_cut_and_reported(tmp_path, caplog):
    assert inputs_for(tmp_path, [(0, 1), (79, 5), (80, 0)]).sum() == 8
    assert "2 of 3 events end after the run's 80 s, the last at 84 s" in caplog.text


def test_pooled_modulated_and_fsl_inputs_reach_the_model_in_its_order(tmp_path):
    table(tmp_path / "a.tsv", series(0))
    put(tmp_path / "events.tsv", "onset\tduration\tkind\tload\n0\t2\t1\t3\n4\t2\t2\t-1\n")
    put(tmp_path / "a_cue.txt", "2 2 0.5\n")
    inputs = {"cue": {"file": "{participant_id}_cue.txt"}, "task": [1, 2]}
    inputs["load"] = {"all_events": True, "amplitude": "load"}
    data = TABLES | {"inputs": inputs, "condition_column": "kind"}
    cohort = load(tmp_path, data, model={"modulating": {"load": "V1 -> V5", "cue": "V5 -> V5"}})
    assert cohort.model.network.inputs == ("task", "load", "cue")
    by_scan = cohort.subjects[0].runs[0].design.inputs[:64:16]
    assert_array_equal(by_scan, [[1, 3, 0], [0, 0, 0.5], [1, -1, 0], [0, 0, 0]])


@pytest.mark.parametrize("name", ["two_region", "three_region"])
def test_reference_cohorts_give_the_toolboxs_inputs_and_no_warning(shared, name, caplog):
    cohort = load_cohort(read_study(shared / "reference/huge" / name / "study.yaml"))
    expected = np.load(shared / "reference/huge" / name / "expected.npz")["inputs"]
    for subject in cohort.subjects:
        assert_array_equal(subject.runs[0].design.inputs, expected)
    assert not caplog.text


CENTRED = series(0) - series(0).mean(axis=0)


@pytest.mark.parametrize(
    ("rule", "given", "expected", "warning"),
    [
        (None, CENTRED, CENTRED, ""),
        (None, [800, 50] * (1 + CENTRED / 100), CENTRED, "turned into percent"),
        (None, 40 * CENTRED, 4 * CENTRED / np.ptp(CENTRED), "shrunk to a range of 4"),
        ("percent", 5 * (1 + CENTRED / 100), CENTRED, ""),
        ("spm", 2 * CENTRED, 4 * CENTRED / np.ptp(CENTRED), ""),
        ("spm", CENTRED / 9, CENTRED / 9, ""),
        ("none", 40 * CENTRED, 40 * CENTRED, "vary too much"),
    ],
)
def test_rescaling(tmp_path, caplog, rule, given, expected, warning):
    table(tmp_path / "a.tsv", given)
    run = load(tmp_path, TABLES | {"rescale": rule}).subjects[0].runs[0]
    assert_allclose(run.bold, expected, atol=1e-10)
    assert_allclose((given - given.mean(axis=0)) * run.scale, expected, atol=1e-10)
    assert warning in caplog.text and bool(warning) == bool(caplog.text)


def test_percent_of_no_baseline_is_refused(tmp_path):
    table(tmp_path / "a.tsv", CENTRED)
    assert "no baseline" in problems_of(tmp_path, TABLES | {"rescale": "percent"})[0]


def test_check_lists_every_problem_of_every_subject(tmp_path, capsys):
    put(tmp_path / "people.tsv", "participant_id\na\nb\nc\nd\ngood\n")
    for seed, one in enumerate(["a", "b", "c", "d", "good"]):
        table(tmp_path / f"{one}.tsv", series(seed))
        table(tmp_path / f"{one}_motion.tsv", series(9), ["x", "y"])
        put(tmp_path / f"{one}_events.tsv", EVENTS)
    (tmp_path / "a_events.tsv").unlink()
    table(tmp_path / "a.tsv", series(0), ["V1", "V55"])
    table(tmp_path / "b.tsv", [*series(0)[:-1], [1, "n/a"]])
    put(tmp_path / "b_events.tsv", EVENTS.replace("12", "-12"))
    table(tmp_path / "b_motion.tsv", [*series(0)[:-1], [1, "?"]], ["x", "y"])
    table(tmp_path / "c_motion.tsv", series(9)[1:], ["x", "y"])
    put(tmp_path / "d_events.tsv", EVENTS.replace("task", "rest"))
    files = {"events": "{participant_id}_events.tsv", "confounds": "{participant_id}_motion.tsv"}
    data = TABLES | files | {"participants": "people.tsv"}
    assert main(["check", str(study_file(tmp_path, data))]) == 1
    assert capsys.readouterr().err.replace(f"{tmp_path}/", "").splitlines() == [
        "error: a: a_events.tsv: no such file",
        "error: a: a.tsv: no column 'V5'; did you mean 'V55'?",
        "error: b: b_events.tsv, line 2, column 'duration': '-12' is a negative duration",
        "error: b: b.tsv, line 41, column 'V5': 'n/a' is a missing value, but a number is needed",
        "error: b: b_motion.tsv, line 41, column 'y': '?' is not a number",
        "error: c: c_motion.tsv: has 39 rows, but c.tsv has 40 scans",
        "error: d: no driving input has an event within the run; see data.exclude",
    ]
    assert main(["check", str(study_file(tmp_path, data | {"exclude": list("abcd")}))]) == 0
    assert "1 subject, 1 run of 40 scans, TR 2 s; 2 regions" in capsys.readouterr().out


def test_fault_in_a_shared_file_is_told_once(tmp_path):
    for seed in range(6):
        table(tmp_path / f"s{seed}.tsv", series(seed))
    put(tmp_path / "events.tsv", EVENTS.replace("46", "soon"))
    expected = "s0 and 5 more: events.tsv, line 3, column 'onset': 'soon' is not a number"
    assert problems_of(tmp_path) == [expected]


@pytest.mark.parametrize(
    ("data", "model", "message"),
    [
        ({"timeseries": "x/{participant_id}.tsv"}, {}, "no file fits data.timeseries"),
        ({"timeseries": "{subject}.tsv"}, {}, "no such file"),
        ({"events": "{run}.tsv"}, {}, "the runs have no {run}"),
        ({"events": None}, {}, "set data.events"),
        ({"exclude": "aa"}, {}, "did you mean 'a'"),
        ({"slice_time": 3}, {}, "not from 0 to TR"),
        ({"tr": 0.05}, {}, "are onsets in seconds?"),
        ({}, {"driving": {"tsak": "V5"}}, "did you mean 'task'"),
    ],
)
def test_mistaken_settings_are_named(tmp_path, data, model, message):
    table(tmp_path / "a.tsv", series(0))
    assert message in problems_of(tmp_path, TABLES | data, model=model)[0]


@pytest.mark.parametrize(
    ("scans", "message"), [(50_001, "the limit is 50000"), (50_000, "the limit is 50,000,000")]
)
def test_runs_beyond_the_limits_are_refused(tmp_path, scans, message):
    table(tmp_path / "a.tsv", np.resize(series(0), (scans, 2)))
    model = {"steps_per_scan": 500, "driving": {"b": "V1", "c": "V1"}}
    assert message in problems_of(tmp_path, model=model)[0]


def test_copied_regions_and_subjects_and_odd_units_are_reported(tmp_path, caplog):
    table(tmp_path / "a.tsv", series(0)[:, [0, 0]] + series(1) / 20)
    for one in "bc":
        table(tmp_path / f"{one}.tsv", series(2))
    table(tmp_path / "d.tsv", series(3) / 100)
    load(tmp_path)
    twin_regions, twin_subjects, units = caplog.messages
    assert twin_regions.startswith("a: regions 'V1' and 'V5' are nearly the same series")
    assert twin_subjects == "c: has the same data as b"
    assert units.startswith("d: its signal is 0.01")


def shifted_real_cohort(shared, folder, shift, subjects):
    source = shared / "data/semantic_laterality"
    for path in source.glob("tables/*_events.tsv"):
        header, *rows = (line.split("\t") for line in path.read_text().splitlines())
        moved = shift * path.name.startswith(subjects)
        table(folder / path.name, [[float(row[0]) + moved, *row[1:]] for row in rows], header)
    events = {"events": str(folder / "{participant_id}_events.tsv")}
    load_cohort(read_study(source / "study.yaml", {"data": events}))


@pytest.mark.parametrize("shift", [0, -6, 6])
def test_real_onsets_are_doubted_only_if_shifted(shared, tmp_path, caplog, shift):
    shifted_real_cohort(shared, tmp_path, shift, "sub-")
    if not shift:
        assert not caplog.text
        return
    [record] = [one for one in caplog.records if "fit far better" in one.msg]
    who, seconds, direction = record.args
    assert (who, direction) == ("the whole cohort", "earlier" if shift > 0 else "later")
    assert abs(seconds - abs(shift)) <= 2  # Responses are early or late by as much.


@pytest.mark.parametrize("shift", [-10, 6])
def test_shift_of_simulated_onsets_is_measured(shared, tmp_path, caplog, shift):
    source = shared / "reference/huge/two_region"
    header, *rows = (line.split("\t") for line in (source / "events.tsv").read_text().splitlines())
    moved = table(tmp_path / "e.tsv", [[float(r[0]) + shift, *r[1:]] for r in rows], header)
    load_cohort(read_study(source / "study.yaml", {"data": {"events": str(moved)}}))
    [(who, seconds, direction)] = [one.args for one in caplog.records if "far better" in one.msg]
    assert who == "the whole cohort"
    assert abs((seconds if direction == "earlier" else -seconds) - shift) <= 2


def test_one_subjects_shifted_onsets_name_that_subject(shared, tmp_path, caplog):
    shifted_real_cohort(shared, tmp_path, -10.8, "sub-37")
    assert [one.args[0] for one in caplog.records if "fit far better" in one.msg] == ["sub-37"]


def test_a_third_of_a_cohort_with_shifted_onsets_is_named_and_nobody_else(shared, tmp_path, caplog):
    shifted_real_cohort(shared, tmp_path, -6, ("sub-1", "sub-2"))
    named = [one.args[0] for one in caplog.records if "fit far better" in one.msg]
    assert len(named) >= 10 and all(one.startswith(("sub-1", "sub-2")) for one in named)


def test_mice_with_one_schedule_and_odd_responses_give_no_warning(shared, caplog):
    load_cohort(read_study(shared / "data/mouse_opto/task_study.yaml"))
    assert not caplog.text
