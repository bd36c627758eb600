"""Files that can be read in two ways: the right value, or a message that says what was guessed."""

import numpy as np
import pytest
import yaml
from numpy.testing import assert_array_equal
from recorded import ROIS, TABLES, fmriprep, load, problems_of, put, series, table
from spm_files import cells, save, small_dcm

from hugedcm.cli import main
from hugedcm.core.errors import InputError
from hugedcm.io.text.participants import read_participants
from hugedcm.io.text.tables import read_table, write_table
from hugedcm.models.fmri.reading.loading import load_cohort
from hugedcm.models.fmri.tables.timeseries import read_timeseries
from hugedcm.study.reading import read_study

REGIONS = ["V1", "V5"]


def test_na_is_a_condition_and_a_group(tmp_path, caplog):
    for seed, one in enumerate("abcd"):
        table(tmp_path / f"{one}.tsv", series(seed))
    put(tmp_path / "p.tsv", "participant_id\tgroup\na\tPA\nb\tPA\nc\tNA\nd\tNA\n")
    rows = "".join(f"{12 * n}\t5\t{name}\n" for n, name in enumerate(["PA", "NA", "n/a"] * 2))
    put(tmp_path / "events.tsv", f"onset\tduration\ttrial_type\n{rows}")
    data = {"participants": "p.tsv", "label": "group", "inputs": {"task": ["PA", "NA"]}}
    subjects = load(tmp_path, TABLES | data).subjects
    assert subjects[0].runs[0].design.inputs.sum() * 2 / 16 == 4 * 5
    assert [one.label for one in subjects] == ["PA", "PA", "NA", "NA"]
    assert "column 'group': 'NA' is taken as a name" in caplog.text


@pytest.mark.parametrize(("age", "third"), [("n/a", "NA"), ("NA", None), ("30", None)])
@pytest.mark.parametrize("label", ["site", None])
def test_na_among_names_follows_the_tables_other_gaps(tmp_path, caplog, age, third, label):
    path = put(tmp_path / "p.csv", f"participant_id,site,age\na,EU,{age}\nb,SA,20\nc,NA,21\n")
    assert [row["site"] for row in read_participants(path, label=label).traits] == [
        *("EU", "SA", third)
    ]
    assert f"'NA' is taken as {'a name' if third else 'a missing value'}" in caplog.text


def test_na_is_an_id_unless_its_row_is_empty(tmp_path, caplog):
    people = read_participants(put(tmp_path / "p.csv", "participant_id,age\nJB,NA\nNA,20\n"))
    assert (people.ids, [row["age"] for row in people.traits]) == (("JB", "NA"), [None, 20])
    assert not caplog.text
    with pytest.raises(InputError, match="is no id"):
        read_participants(put(tmp_path / "p.csv", "participant_id,age\nJB,20\nNA,NA\n"))


def test_row_of_totals_is_reported(tmp_path, caplog):
    read_participants(put(tmp_path / "p.csv", "participant_id,age\na,20\nb,30\nTotal,50\n"))
    assert "line 4, column 'participant_id': 'Total' is taken as a participant" in caplog.text


def test_na_in_results_reads_back(tmp_path):
    write_table(tmp_path / "a.tsv", {"region": ["NA", None, "nan"], "x": [1, 2, 3]})
    assert read_table(tmp_path / "a.tsv").text("region") == ["NA", None, "nan"]


def test_na_as_the_id_of_scans_is_reported(tmp_path, caplog):
    path = put(tmp_path / "a.csv", "id,V1\nNA,1\nNA,2\n")
    assert read_timeseries(path, ["V1"], {"id": "NA"}).tolist() == [[1], [2]]
    assert "line 2, column 'id': 'NA' is taken as a name" in caplog.text


@pytest.mark.parametrize("labels", [(17, 53), (53.0, 17.0), ("1.7e+01", "5.3e+01"), (1002, 0)])
def test_atlas_labels_are_not_taken_for_a_scan(tmp_path, labels):
    table(tmp_path / "a.tsv", series(0), labels)
    [problem] = problems_of(tmp_path)
    assert "line 1" in problem and "may be column names" in problem and "region_columns" in problem


def test_atlas_labels_name_columns_on_request(tmp_path, caplog):
    table(tmp_path / "a.tsv", series(0), (53, 17))
    cohort = load(tmp_path, TABLES | {"region_columns": {"V1": 17, "V5": 53}})
    assert_array_equal(cohort.subjects[0].runs[0].bold, series(0)[:, ::-1])
    assert not caplog.text
    assert "no 'V9'" in problems_of(tmp_path, TABLES | {"region_columns": {"V9": 17}})[0]


@pytest.mark.parametrize(
    ("first", "later"),
    [((2, 1), series(0)), ((17, 53), (1000 + 10 * series(0)).astype(int))],
    ids=["labels within the range", "whole data"],
)
def test_first_row_that_is_less_clearly_labels_is_reported(tmp_path, caplog, first, later):
    assert len(read_timeseries(table(tmp_path / "a.tsv", later, first), REGIONS)) == 41
    assert "is taken as the first scan, but may be column names" in caplog.text


def test_ordinary_series_without_a_header_pass_in_silence(tmp_path, caplog):
    for seed in range(20):
        for values in (1000 + 10 * series(seed)).round(), series(seed) - series(seed)[0]:
            path = table(tmp_path / "a.tsv", values[1:], values[0])
            assert_array_equal(read_timeseries(path, REGIONS), values)
    assert not caplog.text


def test_events_of_several_runs_in_one_table_are_reported(tmp_path, caplog):
    table(tmp_path / "a.tsv", series(0))
    put(tmp_path / "events.tsv", "onset,duration,trial_type,run\n4,9,task,1\n30,9,task,2\n")
    load(tmp_path)
    assert "events.tsv: has more than one 'run', but is taken as one run" in caplog.text


def gcm_of(folder, places, listed=None):
    """Each row's seed is its number. Returns the section `data`."""
    for seed, place in enumerate(places):
        save(folder / place, DCM=small_dcm(seed))
    save(folder / "GCM.mat", GCM=cells(*([place] for place in places)))
    if listed:
        put(folder / "p.tsv", "".join(f"{one}\n" for one in ["participant_id", *listed]))
    return {"gcm": "GCM.mat", "participants": "p.tsv" if listed else None}


def in_folders(*folders):
    return [f"{folder}/DCM_full.mat" for folder in folders]


TWO_GROUPS = in_folders("controls/sub-01", "controls/sub-02", "patients/sub-01", "patients/sub-02")


@pytest.mark.parametrize(
    ("places", "listed", "rows", "said"),
    [
        (
            in_folders("sub-HC_01", "sub-HC_02", "sub-SZ_01"),
            None,
            {"sub-HC_01": [0], "sub-HC_02": [1], "sub-SZ_01": [2]},
            "sub-HC_01, sub-HC_02, sub-SZ_01 are taken as subjects",
        ),
        (TWO_GROUPS, "abcd", {"a": [0], "b": [1], "c": [2], "d": [3]}, "matched in order"),
        (TWO_GROUPS, "1234", {"1": [0], "2": [1], "3": [2], "4": [3]}, "matched in order"),
        (in_folders("HC01", "SZ01"), ["SZ01", "HC01"], {"SZ01": [1], "HC01": [0]}, ""),
        (
            TWO_GROUPS[::2],
            ["patients_01", "controls_01"],
            {"patients_01": [1], "controls_01": [0]},
            "",
        ),
        (in_folders("anna", "ben"), None, {"sub-01": [0], "sub-02": [1]}, "called sub-01 onwards"),
        (in_folders("sub-07/run1", "sub-07/run2"), None, {"sub-07": [0, 1]}, "sub-07 (2 rows)"),
        (
            in_folders("ses-1/sub-01", "ses-1/sub-02", "ses-2/sub-01"),
            None,
            {"sub-01": [0, 2], "sub-02": [1]},
            "runs of one subject: sub-01 (2 rows); if they are not, give data.participants",
        ),
        (
            in_folders("pre/sub-01", "pre/sub-02", "post/sub-01"),
            ["sub-01", "sub-02"],
            {"sub-01": [0, 2], "sub-02": [1]},
            "sub-01 (2 rows)",
        ),
    ],
)
def test_each_row_of_a_gcm_goes_to_its_subject(tmp_path, caplog, places, listed, rows, said):
    cohort = load(tmp_path, gcm_of(tmp_path, places, listed), model=None)
    assert cohort.ids == tuple(rows)
    for subject in cohort.subjects:
        expected = [small_dcm(row)["Y"]["y"] for row in rows[subject.id]]
        assert_array_equal([run.bold for run in subject.runs], expected)
    assert said in caplog.text


@pytest.mark.parametrize(
    "places",
    [
        TWO_GROUPS,
        in_folders("sub-01_HC", "sub-02_HC", "sub-01_SZ"),
        ["DCM_sub-01_1.mat", "DCM_sub-02_1.mat", "DCM_sub-01_2.mat"],
        ["HC_sub-01.mat", "HC_sub-02.mat", "SZ_sub-01.mat"],
        ["DCM_sub-01_HC.mat", "DCM_sub-02_HC.mat", "DCM_sub-001_SZ.mat"],
    ],
)
def test_rows_that_may_be_namesakes_are_not_merged(tmp_path, places):
    [problem] = problems_of(tmp_path, gcm_of(tmp_path, places), model=None)
    assert "are sub-01, sub-02, but" in problem and "give data.participants" in problem
    assert "may be two people" in init(tmp_path, tmp_path / "GCM.mat")


def test_order_that_contradicts_a_rows_id_is_refused(tmp_path):
    data = gcm_of(tmp_path, in_folders("sub-02", "pilot"), ["sub-01", "sub-02"])
    assert "row 1 is 'sub-02' here and 'sub-01' there" in problems_of(tmp_path, data, model=None)[0]


def test_file_that_stands_in_for_a_moved_one_is_named(tmp_path, caplog):
    here = save(tmp_path / "sub-01/DCM.mat", DCM=small_dcm())
    save(tmp_path / "GCM.mat", GCM=cells(["/old/sub-01/DCM.mat"]))
    assert load(tmp_path, {"gcm": "GCM.mat"}, model=None).ids == ("sub-01",)
    assert f"/old/sub-01/DCM.mat is not there, so {here} is taken" in caplog.text


def init(folder, source):
    assert main(["init", str(source), "--out", str(folder / "new.yaml")]) == 0
    return (folder / "new.yaml").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("columns", "column", "task", "said"),
    [
        ({"stim_type": "FACE HOUSE n/a"}, "stim_type", ["FACE", "HOUSE"], "this is a guess"),
        ({"trial_type": "n/a n/a n/a", "kind": "a b NA"}, "kind", ["a", "b"], 'as rest: "NA"'),
        ({"hand": "l r l", "condition": "1 2 n/a"}, "condition", ["1", "2"], '# Or "hand"'),
        ({"response_type": "x y x", "show": "a b n/a"}, "show", ["a", "b"], "leave out any rest"),
        ({"cond": "x y z", "Trial Type": "a b Rest"}, None, ["a", "b"], 'as rest: "Rest"'),
    ],
)
def test_init_offers_the_column_of_conditions_without_rest(tmp_path, columns, column, task, said):
    root = fmriprep(tmp_path / "bids", runs=[1])
    rows = zip([10, 30, 40], [2, 2, 20], *map(str.split, columns.values()), strict=True)
    table(root / "task-go_events.tsv", rows, ["onset", "duration", *columns])
    text = init(tmp_path, root)
    data = yaml.safe_load(text)["data"]
    assert (data.get("condition_column"), data["inputs"]) == (column, {"task": task})
    assert said in text
    cohort = load_cohort(read_study(tmp_path / "new.yaml", {"data": {"rois": ROIS}}))
    assert np.sum(cohort.subjects[0].runs[0].design.inputs) * 2 / 16 == 4


def test_init_says_when_every_row_counts_as_task(tmp_path):
    root = fmriprep(tmp_path / "bids", runs=[1])
    put(root / "task-go_events.tsv", "onset\tduration\tforce\n10\t2\t0.5\n")
    text = init(tmp_path, root)
    assert "all_events: true" in text and "rest count as task" in text and "trial_type" not in text
