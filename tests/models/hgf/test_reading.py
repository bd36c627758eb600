"""Trials as experiments save them give the same cohort, or a refusal with the remedy."""

import numpy as np
import pandas as pd
import pytest
import yaml

import hugedcm
from hugedcm.analysis.subjects import fit_each
from hugedcm.core.errors import InputError
from hugedcm.models.hgf.model import trials_of
from hugedcm.models.hgf.screening import flag
from hugedcm.models.hgf.simulation import draw_task, play
from hugedcm.models.hgf.trials import Trials
from hugedcm.models.hgf.variants import Variant
from hugedcm.study.reading import read_study
from hugedcm.study.subjects import SingleSubject

IDS = ["sub-01", "sub-02", "sub-10"]


@pytest.fixture(scope="module")
def frames():
    """Simulated people with 80 trials, of which the fourth is missed."""
    random, found = np.random.default_rng(0), {}
    for name in IDS:
        task = draw_task(random, [(40, 0.85), (40, 0.15)])
        one = play(Variant.named(7), task, np.array([-1.5, 0, 0, 2]), random)
        one.response[3] = np.nan
        columns = {"input": one.input, "response": one.response, "cue": one.cue}
        found[name] = pd.DataFrame({"trial": range(1, 81), **columns})
    return found


@pytest.fixture
def load(tmp_path):
    def load(files, variant=7, preset="default", model=None, **data):
        for name, content in files.items():
            (path := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            if isinstance(content, str):
                path.write_text(content)
            elif name.endswith(".csv"):
                content.to_csv(path, index=False)
            else:
                content.to_csv(path, index=False, sep="\t", na_rep="n/a")
        data = (
            data if {"trials", "bids"} & data.keys() else {"trials": "{participant_id}.tsv", **data}
        )
        study = {"subject_model": "hgf", "preset": preset, "data": data}
        study["model"] = model or {"variant": variant}
        (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
        return hugedcm.load(tmp_path / "study.yaml")

    return load


def each(frames, change=lambda frame: frame, name="{}.tsv"):
    return {name.format(one): change(frame.copy()) for one, frame in frames.items()}


def coded(inputs=None, responses=None, missed=None):
    def change(frame):
        for column, codes in ("input", inputs), ("response", responses):
            if codes:
                frame[column] = [missed if np.isnan(x) else codes[int(x)] for x in frame[column]]
        return frame

    return change


def assert_same(cohort, frames, columns=("input", "response", "cue")):
    assert len(cohort.subjects) == len(frames)
    for trials, frame in zip(trials_of(cohort), frames.values(), strict=True):
        for column in columns:
            np.testing.assert_allclose(getattr(trials, column), frame[column], rtol=1e-12)


def test_a_file_a_person_beside_a_table_of_participants(load, frames):
    files = each(frames) | {"participants.tsv": "participant_id\tgroup\n1\ta\n2\tb\n10\ta\n"}
    assert_same(cohort := load(files), frames)
    assert cohort.ids == tuple(IDS)
    cohort = load(files, participants="participants.tsv", label="group", exclude=["2"])
    assert (cohort.ids, cohort.labels) == (("1", "10"), ["a", "a"])


def test_a_long_table_in_any_order_gives_trials_groups_and_covariates(load, frames, caplog):
    parts = [
        f.assign(Subject=n, group="ab"[len(n) % 2], age=int(n[-2:])) for n, f in frames.items()
    ]
    parts[1]["group"] = "b"
    table = pd.concat(parts).sort_values("trial", key=lambda x: x.astype(str), kind="stable")
    cohort = load({"all.csv": table}, trials="all.csv", label="group")
    assert_same(cohort, frames)
    assert cohort.labels == ["a", "b", "a"]
    assert [one["age"] for one in cohort.traits.values()] == [1, 2, 10]
    assert "sorted by this column" in caplog.text


@pytest.mark.parametrize(
    ("change", "data"),
    [
        (coded((False, True), ("FALSE", "TRUE"), "NA"), {}),
        (coded(None, ("no", "Yes"), ""), {}),
        (coded((1, 2), (1, 2), "NaN"), {}),
        (coded((2, 1), (2, 1)), {}),
        (coded((-1, 1), ("-1.0", "1.0")), {}),
        (coded(("right", "left"), ("['right']", "['left']"), "[]"), {}),
        (coded(None, (1, 2), 0), {"response_coding": {1: 0, 2: 1, 0: "missed"}}),
        (coded(None, (0, 1), -1), {"response_coding": {-1: "missed"}}),
        (coded((1, 2), (1, 2), 0), {"response_coding": {0: "missed"}}),
        (coded(None, (True, False)), {"response_coding": {True: 0, False: 1}}),
        (coded(("j", "f"), ("j", "f")), {"response_coding": {"j": 0, "f": 1}}),
        (coded(("j", "f"), ("j", "f")), {"input_coding": {"j": 0, "f": 1}}),
        (
            coded(("blue", "green"), ("J", "f"), "None"),
            {"input_coding": {"blue": 0, "green": 1}, "response_coding": {"j": 0, "f": 1}},
        ),
        (lambda frame: frame.assign(cue=100 * frame.cue), {"cue_scale": 100}),
        (
            lambda frame: frame.rename(
                columns={"input": "Advice OK", "response": "y", "cue": "pie"}
            ),
            {"input_column": "Advice OK", "response_column": "y", "cue_column": "pie"},
        ),
    ],
)
def test_codings_give_the_same_trials(load, frames, change, data):
    assert_same(load(each(frames, change), **data), frames)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (coded(None, (1, 2)), r"responses are 1 and 2 and the inputs 0 and 1.*\{1: 0, 2: 1\}"),
        (coded(None, (2, 1)), r"data.response_coding: \{2: 0, 1: 1\} \(that way round"),
        (coded(None, ("j", "f")), r"sub-01.tsv, line \d+.*data.response_coding: \{j: 0, f: 1\}"),
        (coded((1, 2), None), r"data.input_coding: \{1: 0, 2: 1\}"),
        (coded("bg", "jf"), r"input_coding: \{g: 0, b: 1\} and data.response_coding: \{f: 0, j: 1"),
        (coded((1, 2), (1, 2), 0), r"line 5, .*'0' is a third response.*\{1: 0, 2: 1, 0: missed\}"),
        (lambda f: coded((1, 2), (1, 2))(f).assign(cue=0.5), "which option the cue is"),
        (lambda f: f.assign(cue=100 * f.cue), "line 2, column 'cue'.*data.cue_scale: 100"),
        (lambda f: f.assign(cue=f.cue.where(f.trial != 9)), "line 10, column 'cue'.*write 0.5"),
        (lambda f: f.drop(columns="cue"), "no column 'cue'.*2, 5, 8 or standard"),
        (lambda f: f.rename(columns={"input": "inputs"}), "did you mean 'inputs'.*input_column"),
        (lambda f: f.assign(response=np.nan), "sub-01.*no row has both.*data.exclude"),
        (lambda f: f.iloc[:0], "no row has both"),
        (lambda f: f.assign(input=f.cue), "is a third input"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_the_remedy(load, frames, change, message):
    with pytest.raises(InputError, match=message):
        load(each(frames, change))


def test_the_coding_is_the_cohorts_and_not_each_persons(load, frames):
    files = each(frames, coded((1, 2), (1, 2)))
    files["sub-02.tsv"]["response"] = 1
    assert not trials_of(load(files, variant=8))[1].response.any()
    with pytest.raises(InputError, match="is a third input"):
        load(files | {"sub-10.tsv": frames["sub-10"]})


def test_rewards_say_which_option_was_right(load, frames):
    def rewarded(frame):
        return frame.assign(input=(frame.input == frame.response).astype(int))

    expected = {n: f.assign(input=f.input.where(f.response.notna())) for n, f in frames.items()}
    assert_same(load(each(frames, rewarded), input_is_reward=True), expected)
    keys = each(frames, lambda frame: coded(None, "jf")(rewarded(frame)))
    assert_same(load(keys, input_is_reward=True), expected)


def psychopy(frame, practice_key="practice.keys"):
    """Instructions, a practice loop, the trials with a pause, and a last screen."""
    trials = coded(("left", "right"), ("left", "right"), "None")(frame).drop(columns="trial")
    trials = trials.rename(columns={"input": "corrAns", "response": "key_resp.keys"})
    practice = trials[:4].rename(columns={"key_resp.keys": practice_key})
    trials["trials.thisN"], practice["practice.thisN"] = range(80), range(4)
    trials["feedback.started"] = 10 + 3.0 * np.arange(80)
    screen = pd.DataFrame({"text": ['Press "space",\nthen wait'], "key_resp.keys": ["space"]})
    rows = pd.concat([screen, practice, screen, trials[:40], screen, trials[40:], screen])
    return rows.assign(participant="p", session="001", psychopyVersion="2023.2.3", **{"": ""})


def test_psychopys_files_lose_their_instructions_and_practice(load, frames, caplog):
    name = "data/{}_advice_2024-03-01_10h15.22.123.csv"
    data = {"input_column": "corrAns", "response_column": "key_resp.keys"}
    data |= {"trials": "data/{participant_id}_advice_*.csv", "onset_column": "feedback.started"}
    assert_same(cohort := load(each(frames, psychopy, name), **data), frames)
    assert cohort.subjects[0].runs[0].onset[:2].tolist() == [10, 13]
    assert "left out the rows of practice" in caplog.text

    alike = each(frames, lambda frame: psychopy(frame, "key_resp.keys"), name)
    assert len(trials_of(load(alike, **data))[0]) == 84
    assert "write data.only_rows: {trials.thisN: '*'}" in caplog.text
    assert_same(load(alike, **data, only_rows={"trials.thisN": "*"}), frames)


@pytest.mark.parametrize("place", ["beh/{}_beh.tsv", "func/{}_events.tsv"])
def test_bids_runs_carry_on_and_sessions_start_afresh(load, frames, caplog, place):
    files = {"bids/participants.tsv": "participant_id\tgroup\nsub-01\ta\nsub-02\tb\nsub-10\ta\n"}
    for name, frame in frames.items():
        for part, (session, run) in enumerate([(1, 2), (1, 10), (2, 1), (2, 2)]):
            file = place.format(f"{name}_ses-{session}_task-advice_run-{run}")
            files[f"bids/{name}/ses-{session}/{file}"] = frame[20 * part : 20 * part + 20]
    files[f"bids/sub-01/{place.format('sub-01_task-other')}"] = "nothing\n"
    bids = {"root": "bids", "task": "advice"}
    assert_same(cohort := load(files, bids=bids, label="group"), frames)
    assert cohort.labels == ["a", "b", "a"]
    assert np.flatnonzero(trials_of(cohort)[0].resets).tolist() == [0, 40]
    assert "learning carries on through ses-1_run-2, ses-1_run-10" in caplog.text
    assert trials_of(load({}, bids=bids, reset_at=["session", "run"]))[0].resets.sum() == 4
    assert trials_of(load({}, bids=bids, reset_at=[]))[0].resets.sum() == 1
    assert_same(load({}, bids=bids | {"session": 2}), {n: f[40:] for n, f in frames.items()})
    with pytest.raises(InputError, match="did you mean 'advice'"):
        load({}, bids=bids | {"task": "advise"})


def test_blocks_reset_beliefs_only_if_the_study_says_so(load, frames):
    blocks = np.repeat(["stable", "volatile", "stable", "stable"], 20)
    files = each(
        frames, lambda f: f.assign(block=blocks, session=np.repeat(["pre", "post"], [60, 20]))
    )
    for keys, starts in ({}, [0, 60]), ({"reset_at": "block"}, [0, 20, 40]):
        assert_same(cohort := load(files, **keys), frames)
        assert np.flatnonzero(trials_of(cohort)[0].resets).tolist() == starts
    with pytest.raises(InputError, match="afresh 80 times in 80 trials"):
        load(files, reset_at="trial")


def test_a_trial_without_input_or_response_keeps_its_place(load, frames):
    blank = each(frames, lambda f: f.assign(input=f.input.where(f.trial != 4)), "{}.csv")
    assert_same(load(blank, trials="{participant_id}.csv"), blank)


def test_people_without_files_and_files_without_ids_are_refused(load, frames):
    files = each(frames) | {"people.tsv": "participant_id\nsub-01\nsub-03\n"}
    with pytest.raises(InputError, match=r"no file of sub-03.*data.exclude"):
        load(files, participants="people.tsv")
    with pytest.raises(InputError, match="no column 'participant_id' to say whose"):
        load(files, participants="people.tsv", trials="sub-01.tsv")


def test_fixed_values_that_leave_no_valid_trajectory_are_refused(load, frames):
    with pytest.raises(InputError, match=r"no valid trajectory .* sub-01.*model.fixed"):
        load(each(frames), model={"fixed": {"omega": 1, "kappa": 3, "theta": 5}})


def test_a_long_task_gets_a_start_that_passes_the_toolboxs_test_for_jumps(load):
    task = draw_task(np.random.default_rng(1), [(40, 0.9), (40, 0.1), (40, 0.5)] * 5)
    files = {"sub-01.tsv": pd.DataFrame({"input": task.input, "response": np.roll(task.input, 1)})}
    cohort = load(files, variant=5, preset="toolbox")
    fits = fit_each(cohort, SingleSubject(priors="toolbox", extra_starts=0)).fits
    assert fits.squared_error[0, 0] < 2 * np.log(2) * 600  # A coin's.


@pytest.mark.parametrize("numbered", [True, False])
@pytest.mark.parametrize("repeats_response", [True, False])
def test_two_rows_a_trial_are_refused_until_one_is_chosen(load, frames, numbered, repeats_response):
    def events(frame):
        frame = frame if numbered else frame.drop(columns="trial")
        outcome = frame.assign(
            trial_type="outcome", response=frame.response if repeats_response else np.nan
        )
        return pd.concat([frame.assign(trial_type="choice"), outcome]).sort_index(kind="stable")

    with pytest.raises(InputError, match=r"several rows .* data.only_rows: \{trial_type: choice\}"):
        load(each(frames, events))
    assert_same(load({}, only_rows={"trial_type": "choice"}), frames)


def test_rows_of_fixation_are_no_trials(load, frames):
    files = each(frames, lambda f: pd.concat([f, f[["trial"]]]).sort_index(kind="stable"))
    assert_same(load(files), frames)


def test_a_long_table_needs_a_known_column_of_ids(load, frames):
    table = pd.concat([frame.assign(ID=name) for name, frame in frames.items()])
    assert_same(load({"all.csv": table}, trials="all.csv"), frames)
    with pytest.raises(InputError, match=r"no column 'IDs' \(did you mean 'ID'"):
        load({}, trials="all.csv", id_column="IDs")
    with pytest.raises(InputError, match="to say whose each trial is"):
        load({"all.csv": table.rename(columns={"ID": "who"})}, trials="all.csv")


def test_trial_numbers_that_start_again_or_list_conditions(load, frames, caplog):
    visits = np.repeat(["drug", "placebo"], 40)
    load(each(frames, lambda f: f.assign(trial=f.index % 40, visit=visits)))
    assert (
        "line 42: the trial numbers start again" in caplog.text and "reset_at: visit" in caplog.text
    )
    shuffled = each(frames, lambda f: f.assign(trial=f.trial * 7 % 81))
    assert_same(load(shuffled, sort_by_trial=False), frames)
    assert_same(load({n: f.assign(onset=f.index * 2) for n, f in shuffled.items()}), frames)


def test_aborted_starts_are_not_taken_for_runs(load, frames, caplog):
    files = each(frames, name="{}_12h00.csv") | {"sub-01_11h58.csv": "text,keys\nhello,space\n"}
    assert_same(load(files, trials="{participant_id}_*.csv"), frames)
    with pytest.raises(InputError, match=r"either \{run\} or one"):
        load(files, trials="{participant_id}_{run}_*.csv")
    assert "ended before its first trial" in caplog.text
    with pytest.raises(InputError, match=r"sub-01_11h59\.csv: .*aborted"):
        load({"sub-01_11h59.csv": frames["sub-01"][:12]}, trials="{participant_id}_*.csv")


def test_each_bids_session_has_its_own_folder(load, frames):
    frame, stem = frames["sub-01"], "sub-01_ses-{}_task-advice_{}.tsv"
    files = {f"bids/sub-01/ses-1/beh/{stem.format(1, 'beh')}": frame[:20]}
    files[f"bids/sub-01/ses-2/func/{stem.format(2, 'acq-a_events')}"] = frame[20:50]
    files[f"bids/sub-01/ses-2/func/{stem.format(2, 'acq-b_events')}"] = frame[50:]
    bids = {"root": "bids", "task": "advice"}
    assert_same(load(files, bids=bids), {"sub-01": frame})
    assert_same(load({}, bids=bids | {"session": 2}), {"sub-01": frame[20:]})


def test_tables_from_memory(frames):
    study = {"subject_model": "hgf", "data": {"trials": frames}, "model": {"variant": 7}}
    assert_same(hugedcm.load(study), frames)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ({}, "standard"),
        ({"variant": "3"}, "3"),
        ({"volatility": "sets_noise"}, "1"),
        ({"choices_from": "belief"}, "5"),
        ({"choices_from": "cue", "volatility": "ignored"}, "9"),
        ({"variant": 10}, "must be a number from 1 to 9"),
        ({"variant": True}, "must be a number from 1 to 9"),
        ({"variant": 1, "volatility": "ignored"}, "give either"),
        ({"variant": 7, "fixed": {"kappa": 1}}, "defines variant 7"),
        ({"fixed": {"kapa": 1}}, "did you mean 'kappa'"),
        ({"fixed": {"theta": 0}}, "must be above 0"),
        ({"fixed": {"theta": 1, "omega": -3, "beta": 2}}, "no parameter to estimate"),
        ({"variant": 2, "compare": 2}, "needs another variant"),
    ],
)
def test_a_variant_is_named_by_number_or_in_words(tmp_path, model, expected):
    study = {"subject_model": "hgf", "data": {"trials": "all.tsv"}, "model": model}
    (file := tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    if " " in expected:
        with pytest.raises(InputError, match=expected):
            read_study(file)
    else:
        assert read_study(file).described_model().name == expected


def test_people_who_do_not_learn_are_flagged_and_learners_are_not(load, frames, caplog):
    random = np.random.default_rng(0)
    tasks = [draw_task(random) for _ in range(200)]
    learners = [play(Variant.named(8), one, np.array([-2, 0, 0.5]), random) for one in tasks]
    assert not any(map(flag, learners))
    coins = [flag(Trials.of(one.input, random.integers(2, size=200), one.cue)) for one in tasks]
    assert coins.count(None) <= 16  # Four tests at 1% pass 8 at most, with an SD of 2.8.
    inputs, responses = learners[0].input, learners[0].response
    assert flag(Trials.of(inputs, 1 - responses)) == "reversed"
    assert flag(Trials.of(inputs, inputs)) == "foresight"
    assert flag(Trials.of(inputs[:20], responses[:20])) == "few_trials"
    load(each(frames) | {"sub-02.tsv": frames["sub-02"].assign(response=1)})
    assert "sub-02 gave one answer on at least 95% of the trials" in caplog.text


def test_one_bad_onset_costs_no_other_trial_its_own(load, frames, caplog):
    onsets = [*range(5), "#DIV/0!", *range(6, 80)]
    files = each(frames, lambda frame: frame.assign(onset=onsets))
    expected = np.where(np.arange(80) == 5, np.nan, np.arange(80))
    np.testing.assert_array_equal(trials_of(load(files))[0].onset, expected)
    assert "line 7, column 'onset': '#DIV/0!' is not a number, so that trial" in caplog.text
    with pytest.raises(InputError, match="line 7, column 'onset'"):
        load(files, onset_column="onset")


def test_a_label_may_change_its_case_within_a_person_but_not_its_value(load, frames):
    long = pd.concat([frame.assign(participant_id=one) for one, frame in frames.items()])
    long["group"] = ["control"] * 79 + ["Control"] + ["patient"] * 160
    cohort = load({"all.csv": long}, trials="all.csv", label="group")
    assert cohort.labels == ["control", "patient", "patient"]
    long["group"] = ["control"] * 79 + ["patient"] * 161
    with pytest.raises(InputError, match="line 81, column 'group': 'patient' changes within"):
        load({"all.csv": long}, trials="all.csv", label="group")
