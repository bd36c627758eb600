import json
import logging

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from images import AFFINE, SHAPE, save
from nibabel import cifti2
from rdcm_studies import NAMES, autoregression, fitted, load, study_in, write_series

import hugedcm
from hugedcm.analysis.cohorts import cohort_of
from hugedcm.core.errors import InputError
from hugedcm.io.images.atlases import Parcel, read_labels
from hugedcm.io.images.nifti import ImageFile
from hugedcm.models.fmri.reading.jobs import extract
from hugedcm.models.template import write_template
from hugedcm.study.checking import check_study
from hugedcm.study.document import parse_study
from hugedcm.study.reading import read_study
from hugedcm.workflow.plan import Plan

RUNS = [autoregression(np.random.default_rng(seed), 60) for seed in range(5)]


def series_of(cohort, subject=0):
    return cohort.subjects[subject].runs[0].series


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("columns", [NAMES, range(4), [1.0, 2.0, 7.0, 11.0]], ids=str)
def test_tables_as_pandas_writes_nilearns_series(tmp_path, columns, index):
    pd.DataFrame(RUNS[0], columns=columns).to_csv(tmp_path / "s1.csv", index=index)
    cohort = load(tmp_path, {"timeseries": "{participant_id}.csv"})
    counted = [f"column_{n}" for n in (1, 2, 3, 4)]
    assert cohort.model.regions == tuple(map(str, counted if columns == range(4) else columns))
    assert series_of(cohort) == pytest.approx(RUNS[0])


@pytest.mark.parametrize("clock", [None, "Time (s)"])
def test_the_scans_times_are_no_region(tmp_path, clock):
    times = pd.Index((0.72 * np.arange(60)).round(1), name=clock)
    pd.DataFrame(RUNS[0], times, NAMES).to_csv(tmp_path / "s1.csv")
    assert load(tmp_path, {"timeseries": "{participant_id}.csv"}).model.regions == NAMES


def test_a_region_is_the_same_in_another_case(tmp_path):
    write_series(tmp_path, RUNS[:1])
    write_series(tmp_path, RUNS[1:2], [name.lower() for name in NAMES], "t{}.tsv")
    cohort = load(tmp_path)
    assert cohort.model.regions == NAMES
    assert series_of(cohort, 1) == pytest.approx(RUNS[1])


@pytest.mark.parametrize("suffix", ["npy", "txt", "csv"])
def test_columns_without_a_header_are_named_by_the_atlass_table(tmp_path, suffix):
    np.save(tmp_path / "s1.npy", RUNS[0])
    np.savetxt(tmp_path / "s1.txt", RUNS[0])
    pd.DataFrame(RUNS[0]).to_csv(tmp_path / "s1.csv")
    (tmp_path / "labels.csv").write_text("index,name,network\n1,a,x\n2,b,y\n3,c,x\n4,d,y\n")
    data = {"timeseries": f"{{participant_id}}.{suffix}", "atlas_labels": "labels.csv"}
    model = load(tmp_path, data).model
    assert (model.regions, model.order) == (tuple("abcd"), (0, 2, 1, 3))
    chosen = load(tmp_path, data, model={"regions": ["d", "a"]})
    assert series_of(chosen) == pytest.approx(RUNS[0][:, [3, 0]])


def test_a_parcel_may_be_absent_empty_or_constant_in_some_subjects(tmp_path, caplog):
    write_series(tmp_path, [RUNS[0], RUNS[1] * [1, np.nan, 1, 1], RUNS[2] * [1, 1, 0, 1], RUNS[3]])
    pd.DataFrame(RUNS[4], columns=NAMES).iloc[:, 1:].to_csv(tmp_path / "s5.tsv", sep="\t")
    cohort, level = load(tmp_path), fitted(tmp_path)
    assert [np.flatnonzero(one.runs[0].missing).tolist() for one in cohort.subjects] == [
        *([], [1], [2], [], [0])
    ]
    assert "region 'V5' is missing or constant in s2" in caplog.text
    unknown = np.array(["V5" in name for name in level.model.names])
    assert level.sds[1, unknown] ** 2 == pytest.approx(level.prior_covariance[unknown])
    assert (level.sds[1, ~unknown] ** 2 < level.prior_covariance[~unknown] / 4).all()


def test_a_parcel_that_most_lack_is_left_out(tmp_path, caplog):
    write_series(tmp_path, [RUNS[0], *(run * [1, np.nan, 1, 1] for run in RUNS[1:3])])
    assert load(tmp_path).model.regions == ("V1", "SPC", "M1")
    assert "left out 1 region that most subjects lack: V5" in caplog.text


def ptseries(path, series, tr=0.8):
    vertices = (cifti2.BrainModelAxis.from_surface([n], 9, "cortex_left") for n in range(4))
    parcels = cifti2.ParcelsAxis.from_brain_models(list(zip(NAMES, vertices, strict=True)))
    axes = cifti2.SeriesAxis(0, tr, len(series)), parcels
    nib.save(cifti2.Cifti2Image(series.astype(np.float32), axes), path)


def test_cifti_gives_names_series_and_tr(tmp_path):
    ptseries(tmp_path / "s1.ptseries.nii", RUNS[0])
    cohort = load(tmp_path, {"timeseries": "{participant_id}.ptseries.nii", "tr": None})
    assert (cohort.model.regions, cohort.model.step) == (NAMES, 0.8)
    assert series_of(cohort) == pytest.approx(RUNS[0], abs=1e-6)
    (tmp_path / "s1.ptseries.nii").write_bytes((tmp_path / "s1.ptseries.nii").read_bytes()[:700])
    with pytest.raises(InputError, match=r"s1\.ptseries\.nii"):
        load(tmp_path, {"timeseries": "{participant_id}.ptseries.nii"})


@pytest.mark.parametrize("is_dropped", [True, False])
def test_init_on_xcpd_gives_a_study_that_knows_its_censored_scans(tmp_path, is_dropped):
    censored = np.isin(np.arange(60), [7, 8, 30])
    for number, run in enumerate(RUNS, start=1):
        folder, start = (
            tmp_path / f"xcp_d/sub-{number}/ses-a/func",
            f"sub-{number}_ses-a_task-rest_dir-AP_run-1",
        )
        stem = f"{start}_space-MNI152NLin6Asym_seg-4S156Parcels_stat-mean_timeseries"
        write_series(folder, [run[~censored] if is_dropped else run], pattern=f"{stem}.tsv")
        (folder / f"{stem}.json").write_text(json.dumps({"RepetitionTime": 1.5}))
        flags = pd.DataFrame({"framewise_displacement": censored * 1})
        flags.to_csv(folder / f"{start}_outliers.tsv", index=False)
    write_template(tmp_path / "xcp_d", tmp_path / "study.yaml")
    study = read_study(tmp_path / "study.yaml")
    cohort = cohort_of(study)
    assert (cohort.ids[-1], cohort.model.step, len(study.input_files())) == ("sub-5", 1.5, 15)
    expected = np.where(censored[:, None], np.nan, RUNS[0])
    assert series_of(cohort) == pytest.approx(expected, nan_ok=True)


def test_init_on_resting_bids_extracts_every_label_in_one_pass(tmp_path, monkeypatch):
    atlas = np.zeros(SHAPE, np.int16)
    atlas[1:7, :5] = np.arange(1, 31).reshape(6, 5, 1) * 10
    signals = np.random.default_rng(0).standard_normal((4, 31, 40))
    for number, signal in enumerate(signals, start=1):
        (folder := tmp_path / f"bids/sub-{number}/func").mkdir(parents=True)
        voxels = 100 + signal[atlas // 10]
        voxels[(atlas == 20) & (number == 2) & (np.arange(SHAPE[2]) > 2)] = 0  # Signal dropout.
        save(folder / f"sub-{number}_task-rest_desc-preproc_bold.nii.gz", voxels)
    (tmp_path / "bids/task-rest_bold.json").write_text('{"RepetitionTime": 2}')
    save(tmp_path / "atlas_dseg.nii.gz", atlas, AFFINE, axes="LPS")
    names = [f"7Networks_LH_{'Vis' if n % 2 else 'Default'}_{n}" for n in range(1, 31)]
    table = pd.DataFrame({"index": np.arange(1, 31) * 10, "name": names})
    table.to_csv(tmp_path / "atlas_dseg.tsv", sep="\t", index=False)
    write_template(tmp_path / "bids", tmp_path / "study.yaml")
    study = read_study(tmp_path / "study.yaml")
    assert "4 runs of 40 scans, TR 2 s; 30 regions" in check_study(study)

    passes, stream = [], ImageFile.stream
    monkeypatch.setattr(ImageFile, "stream", lambda self: passes.append(self.path) or stream(self))
    cohort = cohort_of(study)
    assert sum("bold" in path.name for path in passes) == 4
    assert cohort.model.regions == tuple(names)
    assert cohort.model.networks[:2] == ("Vis", "Default")
    assert series_of(cohort) == pytest.approx(100 + signals[0, 1:].T)
    assert np.flatnonzero(cohort.subjects[1].runs[0].missing).tolist() == [1]

    plan = Plan({"studies": [str(study.file)], "output": str(tmp_path / "out")}, study.file)
    settings = plan.extraction_settings("study", plan.image_stems("study")[1])
    extract(settings, tmp_path / "out", tmp_path / "parcels.png", tmp_path / "warnings.json")
    assert pd.read_csv(tmp_path / "out/sub-2_run-1.tsv", sep="\t").shape == (40, 29)


@pytest.mark.parametrize(
    "text",
    [
        "index\tname\n0\tBackground\n1\tleft\n2\tright\n",
        "index\tlabel\tnetwork_id\n1\tleft\t5\n2\tright\t6\n",
        "1\tleft\t120\t18\t131\t0\n2\tright\t120\t18\t132\t0\n",
        "1 left 2001\n2 right 2002\n",
        "name\nleft\nright\n",
        "left\nright\n",
        "Background\nleft\nright\n",
        "index,name\n0,left\n1,right\n",
        ",0\n0,left\n1,right\n",
        "L\tleft\t1\nR\tright\t2\n",
        "region_name\nleft\nright\n",
        "Parcel\nleft\nright\n",
        "nr title\n1 left\n2 right\n",
        "left\n1 120 18 131 255\nright\n2 120 18 132 255\n",
        "code\tname\n2\tright\n1\tleft\n",
    ],
)
def test_tables_of_labels(tmp_path, text):
    (tmp_path / "labels.txt").write_text(text)
    assert {*read_labels(tmp_path / "labels.txt")} == {Parcel(1, "left"), Parcel(2, "right")}


def test_the_image_tells_whether_label_zero_is_a_region(tmp_path):
    (tmp_path / "labels.csv").write_text("index,name\n0,outside\n1,left\n2,right\n")
    assert read_labels(tmp_path / "labels.csv", highest=2)[0] == Parcel(1, "left")
    assert read_labels(tmp_path / "labels.csv", highest=3)[0] == Parcel(1, "outside")
    (tmp_path / "labels.csv").write_text("index,name\n")
    with pytest.raises(InputError, match="has no names"):
        read_labels(tmp_path / "labels.csv")


@pytest.mark.parametrize("start", ["", "{} "])
def test_listed_names_may_have_spaces(tmp_path, start):
    names = ["Frontal Pole", "Superior Frontal Gyrus", "Inferior Gyrus, pars opercularis"]
    lines = (start.format(n) + name for n, name in enumerate(names, start=1))
    (tmp_path / "labels.txt").write_text("\n".join(lines))
    assert read_labels(tmp_path / "labels.txt") == list(map(Parcel, (1, 2, 3), names))


def test_counted_columns_of_unequal_width_cannot_be_matched(tmp_path):
    for name, run in ("s1", RUNS[0]), ("s2", RUNS[1][:, 1:]):
        pd.DataFrame(run).to_csv(tmp_path / f"{name}.tsv", sep="\t")
    with pytest.raises(InputError, match="cannot be told which is which"):
        load(tmp_path)


@pytest.mark.parametrize("options", [{}, {"index": False}, {"index": False, "header": False}])
def test_a_mask_without_names_follows_the_datas_order(tmp_path, options):
    write_series(tmp_path, RUNS[:1])
    pd.DataFrame(np.eye(4, k=3) + np.eye(4, k=-3)).to_csv(tmp_path / "mask.csv", **options)
    keys = {"regions": ["V5", "M1", "V1"], "connections": {"mask": "mask.csv"}}
    assert load(tmp_path, model=keys).model.sources == ("100", "011", "011")


def test_censoring_is_not_taken_for_another_filter(tmp_path, caplog):
    random = np.random.default_rng(0)
    runs = [np.fft.rfft(autoregression(random), axis=0)[:25] for _ in range(6)]
    runs = [np.fft.irfft(run, 120, axis=0) for run in runs]
    for run in runs[:3]:
        run[::9] = np.nan
    write_series(tmp_path, runs)
    cohort = load(tmp_path)
    assert cohort.model.run_table(cohort)["highest_hz"][2:4] == [
        None,
        pytest.approx(0.11, abs=0.02),
    ]
    assert "no power" not in caplog.text


def test_a_covariate_that_is_the_tr_is_refused(tmp_path):
    write_series(tmp_path, [*RUNS, RUNS[0][::-1]])
    people = {
        "participant_id": [f"s{n}" for n in range(1, 7)],
        "tr": [1, 2] * 3,
        "ill": [*"ny"] * 3,
    }
    pd.DataFrame(people).to_csv(tmp_path / "people.csv", index=False)
    data = {"participants": "people.csv", "tr": None, "tr_column": "tr"}
    with pytest.raises(InputError, match="cannot be told from a TR of 2 s"):
        check_study(study_in(tmp_path, data, group={"covariates": ["ill"]}))


def test_a_structural_mask_is_matched_by_name(tmp_path):
    write_series(tmp_path, RUNS[:1])
    counts = pd.DataFrame(0, list(reversed(NAMES)), ["other", *NAMES[1:], NAMES[0]])
    counts.loc["other"] = 0
    counts.loc["V5", "V1"], counts.loc["M1", "SPC"], counts.loc["V1", "M1"] = 9, 9, 2
    counts.to_csv(tmp_path / "mask.csv")

    def between(**keys):
        model = load(tmp_path, model={"connections": {"mask": "mask.csv"} | keys}).model
        return {name for name in model.names if len(set(name[2:-1].split("->"))) == 2}

    assert between(threshold=5) == {"A[V1->V5]", "A[SPC->M1]"}
    assert between(rows="sources") == {"A[V5->V1]", "A[M1->SPC]", "A[V1->M1]"}
    np.savetxt(tmp_path / "mask.csv", np.eye(4, k=3), "%d", ",")
    assert between() == {"A[V1->M1]", "A[M1->V1]"}


def test_other_filters_and_copies_are_told_of(tmp_path, caplog):
    random = np.random.default_rng(0)
    runs = [autoregression(random) for _ in range(6)]
    runs[:3] = [np.fft.irfft(np.fft.rfft(run, axis=0)[:15], 120, axis=0) for run in runs[:3]]
    write_series(tmp_path, [*runs, runs[-1]])
    load(tmp_path)
    assert "3 subjects (s1, s2, s3) have no power above" in caplog.text
    assert "s7: has the same data as s6" in caplog.text
    caplog.clear()
    with caplog.at_level(logging.WARNING):
        load(tmp_path, model={"band": [0, 0.06]})
    assert "no power" not in caplog.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": {"regions": ["V1", "V55"]}}, "no subject has 'V55'; did you mean 'V5'"),
        ({"model": {"connections": "V1 -> V7"}}, "unknown region 'V7'"),
        ({"model": {"connections": "mask.tsv"}}, "give a file as {mask: FILE}"),
        ({"model": {"driving": {"go": "all"}}}, "no events table is given for input 'go'"),
        ({"model": {"band": [0.1, 0.11]}}, "fewer than 10 independent values"),
        ({"model": {"modulating": {"go": "V1 -> V5"}}}, "regression DCM is linear"),
        ({"model": {"toolbox": {"filter": 2}}}, "needs 'preset: toolbox'"),
        ({"group": {"components": "all"}}, "is not used under"),
        ({"data": {"tr": None}}, r"^[^\n]*usable TR; set data.tr$"),
        ({}, "subgroups need at least 4 subjects here, not 2"),
    ],
)
def test_refusals_name_their_cause(tmp_path, keys, message):
    write_series(tmp_path, RUNS[:2])
    with pytest.raises((InputError, ValueError), match=message):
        check_study(study_in(tmp_path, **keys))


def test_a_lone_missing_value_is_refused(tmp_path):
    write_series(tmp_path, [np.where(np.eye(60, 4, -9)[:, :1] * [0, 1, 0, 0], np.nan, RUNS[0])])
    with pytest.raises(InputError, match=r"s1\.tsv: region 'V5' has no value in scan 10"):
        load(tmp_path)


@pytest.mark.parametrize(
    "model", [{}, {"connections": "all"}, {"regions": ["V1", "V5"], "connections": "V1 -> V5"}]
)
def test_a_resting_study_under_fmri_is_pointed_here(model):
    with pytest.raises(ValueError, match="subject_model: rdcm"):
        parse_study({"name": "rest", "data": {"timeseries": "a.tsv", "tr": 2}, "model": model})


def test_series_may_be_given_from_memory():
    tables = {"a": pd.DataFrame(RUNS[0], columns=NAMES), "b": pd.DataFrame(RUNS[1], columns=NAMES)}
    events = pd.DataFrame({"onset": [10, 60], "duration": 20, "trial_type": "go"})
    data = {"timeseries": tables, "events": events, "tr": 2}
    cohort = hugedcm.load({"subject_model": "rdcm", "data": data})
    assert cohort.model.inputs == ("go",)
    assert (cohort.ids, cohort.model.regions) == (("a", "b"), NAMES)
    assert series_of(cohort, 1) == pytest.approx(RUNS[1])


def test_spms_files_lend_their_series_and_inputs(shared):
    file = min((shared / "reference" / "spm" / "mat").glob("DCM*.mat"))
    theirs = hugedcm.load({"data": {"dcm": str(file), "rescale": "none"}})
    network, run = theirs.model.network, theirs.subjects[0].runs[0]
    driving = {"driving": {network.inputs[0]: "all"}}
    ours = hugedcm.load({"subject_model": "rdcm", "data": {"dcm": str(file)}, "model": driving})
    assert ours.model.regions == network.regions
    assert series_of(ours) == pytest.approx(run.bold)
    assert ours.subjects[0].runs[0].inputs.std() == pytest.approx(run.design.inputs[:, 0].std())


def test_names_without_numbers_must_be_as_many_as_the_labels(tmp_path):
    (tmp_path / "labels.txt").write_text("an unusual heading\nleft\nright\n")
    with pytest.raises(InputError, match=r"lists 3 names without numbers.*highest label is 2"):
        read_labels(tmp_path / "labels.txt", highest=2)


def test_an_empty_diagonal_is_no_corner_of_an_index(tmp_path):
    write_series(tmp_path, RUNS[:1])
    mask = np.eye(4, k=3) + np.eye(4, k=-3) + np.diag([np.nan] * 4)
    pd.DataFrame(mask).to_csv(tmp_path / "mask.csv", header=False, index=False)
    keys = {"regions": ["V5", "M1", "V1"], "connections": {"mask": "mask.csv"}}
    assert load(tmp_path, model=keys).model.sources == ("100", "011", "011")
