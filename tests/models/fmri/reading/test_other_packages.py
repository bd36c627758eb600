"""Series and timing files, laid out as AFNI, FSL and CONN document them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from recorded import TABLES, load, problems_of, put, series, table
from spm_files import cells, save

from hugedcm.core.errors import InputError, Problems
from hugedcm.models.fmri.keys.data import InputDefinition
from hugedcm.models.fmri.reading.locating import locate
from hugedcm.models.fmri.tables.events import read_timing_file
from hugedcm.models.fmri.tables.timeseries import read_region, read_timeseries
from hugedcm.study.reading import read_study

PER_REGION = TABLES | {"timeseries": "ts/{participant_id}_{region}.txt"}
ONE_REGION = {
    "fslmeants": ("", "{x} \n"),
    "fslmeants --transpose": ("", "{x}  "),
    "3dmaskave": ("", "{x} [812 voxels]\n"),
    "3dROIstats": ("File\tSub-brick\tMean_1  \n", "epi+tlrc\t{n}[#{n}]\t{x}\n"),
    "3dROIstats -quiet": ("", "\t{x}\n"),
    "commented": ("# 3dmaskSVD -vnorm\n# ni_dimen = 40\n", " {x}\n"),
    "with a clock": ("scan,signal\n", "{n},{x}\n"),
}


def region_file(path, values, form="fslmeants"):
    header, row = ONE_REGION[form]
    return put(path, header + "".join(row.format(n=n, x=x) for n, x in enumerate(values)))


def block(run):
    """The first and the last second of the run's input, and its area."""
    steps = np.flatnonzero(run.design.inputs)
    return steps[0] / 8, (steps[-1] + 1) / 8, run.design.inputs.sum() / 8


@pytest.mark.parametrize("form", ONE_REGION)
def test_a_file_for_each_region(tmp_path, caplog, form):
    for seed, one in enumerate(["sub-2", "sub-10"]):
        for region, values in zip(["V1", "V5"], series(seed).T, strict=True):
            region_file(tmp_path / f"ts/{one}_{region}.txt", values, form)
    cohort = load(tmp_path, PER_REGION)
    assert cohort.ids == ("sub-2", "sub-10")
    assert_array_equal([one.runs[0].bold for one in cohort.subjects], [series(0), series(1)])
    assert not caplog.text


def test_every_regions_file_is_an_input_of_its_run(tmp_path):
    for run in 1, 2:
        for region, values in zip(["V1", "left_V1"], series(run).T, strict=True):
            region_file(tmp_path / f"a_{region}.{run}.1D", values)
    model = {"regions": ["V1", "left_V1"], "connections": ["V1 -> left_V1"]}
    data = TABLES | {"timeseries": "{participant_id}_{region}.{run}.1D"}
    [subject] = load(tmp_path, data, model=model).subjects
    assert_array_equal([run.bold for run in subject.runs], [series(1), series(2)])
    assert set(tmp_path.glob("*.1D")) < set(
        locate(read_study(tmp_path / "study.yaml"), Problems()).files
    )


def test_missing_and_shorter_files_of_regions_are_named(tmp_path):
    for name, scans in {"a_V5": 40, "b_V1": 40, "b_V5": 39}.items():
        region_file(tmp_path / f"ts/{name}.txt", series(0)[:scans, 0])
    assert problems_of(tmp_path, PER_REGION) == [
        "a: ts/a_V1.txt: no such file",
        "b: ts/b_V5.txt: has 39 scans, but ts/b_V1.txt has 40",
    ]


@pytest.mark.parametrize(
    ("first", "row", "cause"),
    [
        ("", "{} 0.5\n", "2 columns of values"),
        ("V5\n", "{}\n", "is the file of 'V1', but has column 'V5'"),
        ("17\n", "{}\n", "may be column names"),
        ("#DIV/0!\n", "{}\n", "line 1.*is not a number"),
        ("0.5\n#NUM!\n", "{}\n", "line 2.*is not a number"),
        ("inf\n", "{}\n", "line 1.*is not finite"),
        ("0.51x\n", "{}\n", "a mistyped first scan"),
        ("40\n30\n20\n", "{}\n", "fslmeants --showall"),
    ],
)
def test_doubtful_file_of_one_region_is_refused(tmp_path, first, row, cause):
    path = put(tmp_path / "a.txt", first + "".join(map(row.format, series(0)[:, 0])))
    with pytest.raises(InputError, match=cause):
        read_region(path, "V1", ["V1", "V5"])


@pytest.mark.parametrize(
    ("header", "start", "names"),
    [
        ("File\tSub-brick\tMean_1  \tMean_4  \tMean_7\n", "epi\t0[?]\t", ["Mean_7", "Mean_1"]),
        ("#2001\t#2002\t#2101\n", "", ["2101", "2001"]),
        ("", "", ["column_3", "column_1"]),
    ],
    ids=["3dROIstats", "C-PAC", "fslmeants --label"],
)
def test_regions_are_picked_from_the_table_of_an_atlas(tmp_path, caplog, header, start, names):
    path = put(tmp_path / "a.1D", header + "".join(f"{start}{b}\t0\t{a}\n" for a, b in series(0)))
    assert_array_equal(read_timeseries(path, names), series(0))
    assert not caplog.text
    with pytest.raises(InputError, match=r"data\.region_columns"):
        read_timeseries(path, ["V1", "V5"])


def test_a_row_for_each_region_is_refused_with_its_remedy(tmp_path):
    with pytest.raises(InputError, match="1dtranspose"):
        read_timeseries(table(tmp_path / "a.netts", series(0).T[1:], series(0).T[0]), ["V1", "V5"])


@pytest.fixture
def timing(tmp_path):
    def read(text, run=0, runs=1, name="a.txt", **keys):
        definition = InputDefinition(file=name, **keys)
        events = read_timing_file(put(tmp_path / name, text), definition, run, runs)
        return np.column_stack([events.onsets, events.durations, events.amplitudes]).tolist()

    return read


AFNI = {"format": "afni", "duration": 2}


@pytest.mark.parametrize(
    ("text", "keys", "events"),
    [
        ("30:1.5 10:4\n", {}, [[10, 4, 1], [30, 1.5, 1]]),
        ("# go\n10*-2:4\t30*1e-1:1 *\r\n\r\n", {}, [[10, 4, -2], [30, 1, 0.1]]),
        ("10*3 30*0.5\n", AFNI, [[10, 2, 3], [30, 2, 0.5]]),
        ("10 30 50\n", AFNI, [[10, 2, 1], [30, 2, 1], [50, 2, 1]]),
        ("10 30 50\n", {"format": "fsl"}, [[10, 30, 50]]),
        ("0 0.5 1\n", {}, [[0, 0.5, 1]]),
        ("10 20 2\n50 20 3\n", {}, [[10, 20, 2], [50, 20, 3]]),
        ("1 2\n*\n7 *\n", AFNI | {"run": 2, "runs": 3}, [[7, 2, 1]]),
        ("1:2\n* *\n", {"run": 1, "runs": 2}, []),
        ("", AFNI, []),
    ],
)
def test_timing_files(timing, caplog, text, keys, events):
    assert timing(text, **keys) == events
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "keys", "events", "said"),
    [
        ("10\n30\n", AFNI, [[10, 2, 1], [30, 2, 1]], "are taken as one run"),
        ("-1:1\n", {}, [], "taken to mark an empty run"),
        ("30 10 50\n", {"name": "a.1D"}, [[30, 10, 50]], "is read as FSL's"),
    ],
)
def test_guess_about_a_timing_file_is_said(timing, caplog, text, keys, events, said):
    assert timing(text, **keys) == events
    assert said in caplog.text


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("10 30 50\n12 32 52\n", {}, "or AFNI's three onsets of each run; give the input `format"),
        ("10 30 50 70\n", {}, "4 columns, not 3.*`format: afni` and a `duration`"),
        ("10 30 50\n12 32\n", {}, "line 2.*`format: afni` and a `duration`"),
        ("10*2 30*1\n", {}, r"line 1: '10\*2' has no duration"),
        ("10*2,3:1\n", {}, "several amplitudes"),
        ("10:-1\n", {}, "negative duration"),
        ("1e999:1\n", {}, "not finite"),
        ("10,5 20\n", AFNI, "is not a time"),
        ("10 30 410\n", AFNI | {"runs": 2}, "1 row for the subject's 2 runs.*global_to_local"),
        ("10 30\n12 32\n", AFNI, "2 rows for the subject's 1 run"),
        ("0\n1\n1\n0\n", AFNI, "make_stim_times.py"),
        pytest.param("1 " * 300_001, AFNI, "the limit is 100,000 events", id="too many"),
    ],
)
def test_unclear_timing_file_is_refused_with_its_remedy(timing, text, keys, cause):
    with pytest.raises(InputError, match=cause):
        timing(text, **keys)


def test_rows_of_stimulus_times_go_to_the_runs_in_order(tmp_path):
    for one, runs in {"a": [2, 10], "b": [1]}.items():
        for run in runs:
            table(tmp_path / f"{one}_{run}.tsv", series(run))
    put(tmp_path / "a.1D", "10:4\n20*3:2\n")
    put(tmp_path / "b.1D", "30:5\n")
    data = {"timeseries": "{participant_id}_{run}.tsv", "events": None}
    cohort = load(tmp_path, TABLES | data | {"inputs": {"task": {"file": "{participant_id}.1D"}}})
    blocks = [[block(run) for run in one.runs] for one in cohort.subjects]
    assert blocks == [[(10, 14, 4), (20, 22, 6)], [(30, 35, 5)]]


CONN_NAMES = ["Grey Matter", "atlas.OP r (Occipital Pole Right)", "V5"]
CONN = TABLES | {
    "timeseries": "ROI_Subject{participant_id}_Session{run}.mat",
    "region_columns": {"V1": CONN_NAMES[1]},
    "events": "conditions.csv",
}
CONDITIONS = "condition_name, subject_number, session_number, onsets, durations\n"


def conn_file(path, seed, version="7"):
    data = [np.ones((40, 16)), *series(seed).T[:, :, None]]
    return save(path, version, names=cells(CONN_NAMES), data=cells(data))


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_conns_series_and_conditions(tmp_path, version):
    for subject, session in (1, 1), (1, 2), (2, 1):
        name = f"ROI_Subject00{subject}_Session00{session}.mat"
        conn_file(tmp_path / name, 10 * subject + session, version)
    rows = "task, 1, 1, 0 20, 5\ntask, 1, 2, 10 30, 2 4\ntask, 2, , 40, 6\nrest, , , 0, inf\n"
    put(tmp_path / "conditions.csv", CONDITIONS + rows)
    runs = [run for one in load(tmp_path, CONN).subjects for run in one.runs]
    assert_array_equal([run.bold for run in runs], [series(11), series(12), series(21)])
    assert list(map(block, runs)) == [(0, 25, 10), (10, 34, 6), (40, 46, 6)]


@pytest.mark.parametrize(
    ("file", "rows", "cause"),
    [
        ("anna.tsv", "task,1,,10,5\n", "but 'anna' is no such number"),
        ("1.tsv", "task,n/a,,10,5\n", "'n/a' is neither a whole number nor empty"),
        ("sub-02.tsv", "task,1,,10,5\n", "no row with subject_number 2"),
        ("1.tsv", "task,1,1,10,5\ntask,1,2,20,5\n", "the series has no run number"),
        ("1.tsv", "task,,,10 20 30,5 6\n", "line 2, column 'durations': '5 6' is neither"),
        ("1.tsv", "task,,,0:20:60,5\n", "line 2, column 'onset': '0:20:60' is not a number"),
    ],
)
def test_conns_conditions_that_fit_no_run_are_refused(tmp_path, file, rows, cause):
    table(tmp_path / file, series(0))
    put(tmp_path / "conditions.csv", CONDITIONS + rows)
    assert cause in problems_of(tmp_path, TABLES | {"events": "conditions.csv"})[0]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("ROI_Subject001_Condition000.mat", "use CONN's data/ROI_Subject*_Session*.mat"),
        ("ROI_Subject001_Session001.mat", "give the file's names in data.region_columns"),
        ("other.mat", "has no variable names; it holds Y. Of MAT files"),
    ],
)
def test_other_mat_files_are_refused_with_a_remedy(tmp_path, name, cause):
    conn_file(tmp_path / name, 0)
    save(tmp_path / "other.mat", Y=series(0))
    assert cause in problems_of(tmp_path, TABLES | {"timeseries": name})[0]
