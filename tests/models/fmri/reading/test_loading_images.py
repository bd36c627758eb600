import nibabel as nib
import numpy as np
import pytest
from images import AFFINE, SHAPE, save
from numpy.testing import assert_allclose
from recorded import (
    EVENTS,
    ROIS,
    SCANS,
    fmriprep,
    image,
    load,
    problems_of,
    put,
    series,
)

from hugedcm.io.images.summaries import summarise

IMAGES = {"bold": "{participant_id}.nii", "rois": ROIS, "events": "events.tsv"}
BIDS = {"bids": {"root": ".", "task": "go"}, "rois": ROIS}
MOTION = {"confound_choice": {"strategy": "motion6"}}


def assert_percent_of(run, seed):
    # The images are single precision: 500 is stored to 3e-5, which is 6e-6 percent.
    assert_allclose(run.bold, series(seed) - series(seed).mean(axis=0), atol=1e-5)


@pytest.mark.parametrize("summary", ["auto", "mean", "eigenvariate"])
def test_images_by_pattern_give_percent_signal_change(tmp_path, summary):
    for seed in 1, 2:
        image(tmp_path / f"a_run-{seed}.nii.gz", seed)
    mask = np.zeros(SHAPE, np.uint8)
    mask[5:7] = 1
    save(tmp_path / "a_V5.nii", mask, axes="LPS")
    rois = ROIS | {"V5": {"mask": "{participant_id}_V5.nii"}}
    data = IMAGES | {"bold": "{participant_id}_run-{run}.nii.gz", "rois": rois, "summary": summary}
    [subject] = load(tmp_path, data).subjects
    assert [run.name for run in subject.runs] == ["run-1", "run-2"]
    for seed, run in enumerate(subject.runs, start=1):
        assert_percent_of(run, seed)


@pytest.mark.parametrize("names", [("2", "1"), ("note", "=run"), ("#1", 'a "b"'), ("NA", "run")])
def test_any_region_names_survive_the_table_of_extracted_series(tmp_path, names):
    image(tmp_path / "a.nii", 1)
    data = IMAGES | {"rois": dict(zip(names, ROIS.values(), strict=True))}
    model = {"regions": list(names), "connections": [], "driving": {"task": list(names)}}
    assert_percent_of(load(tmp_path, data, model=model).subjects[0].runs[0], 1)


def test_a_mask_beside_the_runs_is_no_subject(tmp_path):
    image(tmp_path / "a.nii", 1)
    save(tmp_path / "V5.nii", np.indices(SHAPE, np.uint8)[0] // 6)
    assert load(tmp_path, IMAGES | {"rois": ROIS | {"V5": {"mask": "V5.nii"}}}).ids == ("a",)


def test_auto_is_the_mean_only_where_the_eigenvariate_follows_a_few_voxels():
    random = np.random.default_rng(0)
    voxels = 500 + random.normal(size=(200, 1)) + random.normal(size=(200, 400))
    assert_allclose(summarise(voxels, "auto").series, summarise(voxels, "eigenvariate").series)
    voxels[:, 0] += 40 * random.normal(size=200)
    assert summarise(voxels, "eigenvariate").correlation_with_mean < 0.3
    assert_allclose(summarise(voxels, "auto").series, voxels.mean(axis=1))


def test_drift_is_left_out_of_the_weights_only_for_voxels_with_a_baseline():
    random, drift = np.random.default_rng(0), np.linspace(-1, 1, 200)[:, None]
    voxels = random.normal(size=(200, 1)) + 20 * drift * random.normal(size=50)
    voxels -= voxels.mean(axis=0)
    assert summarise(500 + voxels, "eigenvariate", drift=drift).correlation_with_mean > 0.999
    unchanged = summarise(voxels, "eigenvariate").series
    assert_allclose(summarise(voxels, "eigenvariate", drift=drift).series, unchanged)


@pytest.mark.parametrize(
    ("study", "sidecar", "header", "tr", "warnings"),
    [
        (2.5, 2.2, 2, 2.5, ["a.json: TR 2.2 s disagrees with 2.5", "a.nii: TR 2 s disagrees"]),
        (None, 2.2, 1, 2.2, ["a.nii: TR 1 s disagrees with 2.2 s in"]),
        (None, None, 2, 2, ["TR 2 s is from the header"]),
        (None, 2, 0, 2, ["the header's TR of 0 disagrees with 2 s"]),
        (2, None, 1500, 2, ["the header's TR of 1500 disagrees with 2 s"]),
        (2, 2, 2000, 2, []),
        (2, 2, 2, 2, []),
    ],
)
def test_tr_is_the_studys_or_the_sidecars_or_the_headers(
    tmp_path, caplog, study, sidecar, header, tr, warnings
):
    image(tmp_path / "a.nii", 0, header)
    put(tmp_path / "a.json", {"RepetitionTime": sidecar, "EchoTime": 0.025})
    design = load(tmp_path, IMAGES | {"tr": study}).subjects[0].runs[0].design
    assert (design.tr, design.te, *design.slice_times) == (tr, 0.025, tr / 2, tr / 2)
    assert all(part in text for part, text in zip(warnings, caplog.messages, strict=True))


def test_missing_tr_and_empty_region_are_told_together(tmp_path):
    image(tmp_path / "a.nii", 0, 1500)
    tr, region = problems_of(
        tmp_path, IMAGES | {"rois": ROIS | {"V5": {"center": [99, 0, 0], "radius": 4}}}
    )
    assert tr == "a: a.nii: neither it nor a sidecar has a usable TR; set data.tr"
    assert region.startswith("a: region 'V5'")


def test_fmriprep_gives_runs_timing_confounds_and_labels(tmp_path, caplog):
    fmriprep(tmp_path, StartTime=0.7)
    put(tmp_path / "participants.tsv", "participant_id\tdx\nsub-01\tx\nsub-02\ty\nsub-03\ty\n")
    put(tmp_path / "sub-02/func/sub-02_task-go_run-2_events.tsv", EVENTS.replace("10", "4"))
    cohort = load(tmp_path, BIDS | MOTION | {"label": "dx", "high_pass": 64})
    assert [(one.id, one.label) for one in cohort.subjects] == [("sub-01", "x"), ("sub-02", "y")]
    runs = [run for subject in cohort.subjects for run in subject.runs]
    for seed, run in zip([11, 12, 21, 22], runs, strict=True):
        assert_percent_of(run, seed)
        assert (run.design.tr, run.design.te, *run.design.slice_times) == (2, 0.03, 0.7, 0.7)
        assert np.flatnonzero(run.design.inputs)[0] / 8 == (4 if seed == 22 else 10)
        # Mean, drift, two cosines, six of motion, and the first scan.
        assert run.degrees_of_freedom == SCANS - 11
        assert_allclose(run.adjusted_bold[0], 0, atol=1e-12)
    assert "left out 1 subject with no run of this task: sub-03" in caplog.text


def test_study_wins_over_the_sidecars_te_and_start_time(tmp_path, caplog):
    fmriprep(tmp_path, ["sub-01"], [1], StartTime=0.7)
    design = load(tmp_path, BIDS | {"te": 0.04, "slice_time": 0}).subjects[0].runs[0].design
    assert (design.te, *design.slice_times) == (0.04, 0, 0)
    assert "TE 0.03 s disagrees with 0.04 s" in caplog.text
    assert "slice time 0.7 s disagrees with 0 s" in caplog.text
    assert "confounds are not used" in caplog.text
    fmriprep(tmp_path, ["sub-01"], [1], StartTime=8)
    assert "bold.json: StartTime is 8 s" in problems_of(tmp_path, BIDS)[0]


def test_raw_bids_sessions_are_runs_and_fmriprep_masks_apply(tmp_path):
    put(tmp_path / "task-go_events.tsv", EVENTS)
    for seed, session in enumerate("ab"):
        image(tmp_path / f"sub-x/ses-{session}/func/sub-x_ses-{session}_task-go_bold.nii", seed)
    [subject] = load(tmp_path, BIDS).subjects
    assert [run.name for run in subject.runs] == ["ses-a_run-1", "ses-b_run-1"]
    assert_percent_of(subject.runs[1], 1)
    mask = np.zeros(SHAPE, np.uint8)
    mask[:4] = 1
    name = "sub-x/ses-b/func/sub-x_ses-b_task-go_desc-brain_mask.nii"
    nib.save(nib.Nifti1Image(mask, AFFINE), tmp_path / name)
    [problem] = problems_of(tmp_path, BIDS)
    assert problem.startswith("sub-x, ses-b_run-1: region 'V5'")


def test_faults_in_a_bids_folder_are_all_told_and_can_be_excluded(tmp_path):
    fmriprep(tmp_path, ["sub-a", "sub-b", "sub-c", "sub-d"], [1])
    put(tmp_path / "participants.tsv", "participant_id\na\nb\nc\nd\ne\n")
    put(next(tmp_path.rglob("sub-a*.json")), "{oops")
    next(tmp_path.rglob("sub-b*confounds*")).unlink()
    put(next(tmp_path.rglob("sub-c*.nii.gz")), "no image")
    found = problems_of(tmp_path, BIDS | MOTION)
    causes = "not valid JSON", "no confounds table", "not a NIfTI image"
    for one, cause, problem in zip("abc", causes, found, strict=True):
        assert problem.startswith(one) and cause in problem
    assert load(tmp_path, BIDS | MOTION | {"exclude": list("abce")}).ids == ("d",)
