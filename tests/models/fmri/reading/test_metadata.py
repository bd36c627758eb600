"""Each field of a sidecar or a DCM that changes the model is honoured, warned of or refused."""

import nibabel as nib
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose
from recorded import (
    ROIS,
    SCANS,
    TABLES,
    case,
    fmriprep,
    image,
    load,
    problems_of,
    put,
    series,
    table,
)
from spm_files import cells, save, small_dcm, structs

from hugedcm.analysis.inversion import inverter_for
from hugedcm.core.errors import InputError, Problems
from hugedcm.huge.restarts import as_fit
from hugedcm.models.fmri.reading.loading import load_cohort
from hugedcm.models.fmri.reading.locating import locate
from hugedcm.models.fmri.spm.dcm import read_dcm
from hugedcm.study.checking import check_study

IMAGE = {"bold": "a.nii", "rois": ROIS, "events": "events.tsv", "te": 0.03}
BIDS = {"bids": {"root": ".", "task": "go"}, "rois": ROIS}
UNFETCHED = "a broken link; with DataLad, run `datalad get`"
EVERY_8_S = list(range(0, 8 * SCANS, 8))


def design_for(folder, sidecar, **data):
    image(folder / "a.nii", 0, 8)
    put(folder / "a.json", sidecar)
    return load(folder, IMAGE | data).subjects[0].runs[0].design


@pytest.mark.parametrize(
    ("sidecar", "reading", "warning"),
    [
        ({"DelayTime": 6}, 1, ""),
        ({"DelayTime": 0}, 4, ""),
        ({"SliceTiming": [0, 1, 0.5, 1.5]}, 1, ""),
        ({"SliceTiming": [0, 1, 0, 1]}, 1, ""),
        ({"SliceTiming": [6, 6.5, 7, 7.5]}, 7, ""),
        ({"SliceTiming": [0], "AcquisitionDuration": 320}, 4, ""),
        ({"FrameAcquisitionDuration": 3}, 1.5, ""),
        ({"DelayTime": 6, "StartTime": 0.75, "SliceTimingCorrected": True}, 0.75, ""),
        ({"RepetitionTime": None, "VolumeTiming": EVERY_8_S, "AcquisitionDuration": 2}, 1, ""),
        ({"RepetitionTime": 2, "VolumeTiming": EVERY_8_S}, 4, "disagrees with VolumeTiming"),
        ({"VolumeTiming": [6 + time for time in EVERY_8_S]}, 4, "first of VolumeTiming is 6"),
        ({"SliceTiming": [0, 1], "DelayTime": 2}, 1, "the sidecars disagree"),
        ({"SliceTiming": [0, 2, 4, 6]}, 4, "up to 4 s from the middle"),
        ({"SliceTiming": [0, 500, 1000]}, 4, "SliceTiming is ignored"),
        ({"DelayTime": 6000}, 4, "DelayTime is ignored"),
        ({"SliceTimingCorrected": True}, 4, "no StartTime"),
        ({"NumberOfVolumesDiscardedByUser": 4}, 4, "DiscardedByUser is 4"),
        ({"DelayAfterTrigger": 2.5}, 4, "DelayAfterTrigger is 2.5"),
    ],
)
def test_timing_fields(tmp_path, caplog, sidecar, reading, warning):
    design = design_for(tmp_path, {"RepetitionTime": 8} | sidecar)
    assert (design.tr, *design.slice_times) == (8, reading, reading)
    assert warning in caplog.text and bool(warning) == bool(caplog.text)


@pytest.mark.parametrize(
    ("sidecar", "cause"),
    [
        ({"VolumeTiming": [*EVERY_8_S[:-1], 8 * SCANS]}, "not evenly spaced"),
        ({"VolumeTiming": EVERY_8_S[:-2]}, "has 38 times, but .* has 40 scans"),
        ({"VolumeTiming": "even"}, "not a list of rising times"),
        ({"RepetitionTime": 2, "DelayTime": 6}, "RepetitionTime includes the delay"),
    ],
)
def test_timing_that_cannot_be_modelled_is_refused(tmp_path, sidecar, cause):
    with pytest.raises(InputError, match=cause):
        design_for(tmp_path, sidecar)


def test_studys_slice_time_wins_over_a_delay(tmp_path, caplog):
    design = design_for(tmp_path, {"RepetitionTime": 8, "DelayTime": 6}, slice_time=3)
    assert design.slice_times.tolist() == [3, 3]
    assert "slice time 1 s disagrees with 3 s" in caplog.text


def test_resampled_derivatives_override_uneven_raw_volumes(tmp_path):
    fmriprep(tmp_path, ["sub-01"], [1], RepetitionTime=2)
    put(tmp_path / "task-go_bold.json", {"VolumeTiming": [0, 1, 10, 11]})
    assert load(tmp_path, BIDS).subjects[0].runs[0].design.tr == 2


def test_headers_time_offset_is_told(tmp_path, caplog):
    run = nib.load(image(tmp_path / "b.nii", 0))
    run.header["toffset"] = 0.25
    nib.save(run, tmp_path / "a.nii")
    load(tmp_path, IMAGE)
    assert "toffset of 0.25 is not used" in caplog.text


def test_sparse_case_recovers_its_connection(shared, tmp_path):
    study = case(shared, tmp_path, "sparse-delaytime")
    cohort = load_cohort(study)
    assert cohort.subjects[0].runs[0].design.slice_times.tolist() == [1, 1]
    inverter = inverter_for(cohort, study.recipe())
    fit = as_fit(cohort, inverter, inverter.fit_shared(), 0)
    # The truth is 0.4, and reading at TR / 2 gives 0.22.
    assert fit.means[0, cohort.model.network.names.index("A[V1->V5]")] == pytest.approx(
        0.4, abs=0.09
    )


@pytest.mark.parametrize(
    ("name", "study", "causes"),
    [
        ("bids-volume-timing", "study.yaml", ["VolumeTiming is not evenly spaced"]),
        ("annex-unfetched-metadata", "study.yaml", [f"timeseries.json: no such file ({UNFETCHED}"]),
        (
            "annex-unfetched-metadata",
            "label.yaml",
            [f"participants.tsv: no such file ({UNFETCHED}"],
        ),
        ("spm-hidden-region", "study.yaml", ["options.hidden", "ignore_dcm_variant"]),
        ("neural-mass-dcm", "study.yaml", ["is a neural-mass DCM", "subject_model: posteriors"]),
    ],
)
def test_cases_are_refused_for_their_cause(shared, tmp_path, name, study, causes):
    with pytest.raises(InputError) as caught:
        check_study(case(shared, tmp_path, name, study))
    assert all(cause in str(caught.value) for cause in causes)


@pytest.mark.parametrize("pattern", ["task-go_bold.json", "*preproc_bold.json", "*_events.tsv"])
def test_any_unfetched_file_of_a_dataset_is_named(tmp_path, pattern):
    path = next(fmriprep(tmp_path, ["sub-01"], [1]).rglob(pattern))
    path.unlink()
    path.symlink_to("not-fetched")
    assert f"{path.name}: no such file ({UNFETCHED})" in problems_of(tmp_path, BIDS)[0]


@pytest.mark.parametrize("name", ["a_1.json", "a_2.nii"])
def test_unfetched_sidecar_or_run_beside_an_image_is_named(tmp_path, name):
    image(tmp_path / "a_1.nii", 0)
    (tmp_path / name).symlink_to("not-fetched")
    [problem] = problems_of(tmp_path, IMAGE | {"bold": "a_{run}.nii"})
    assert f"{name}: no such file ({UNFETCHED})" in problem


def test_compcor_case_gets_its_cosines_and_their_description_is_an_input(shared, tmp_path):
    study = case(shared, tmp_path, "acompcor-without-cosine")
    run = load_cohort(study).subjects[0].runs[0]
    assert run.nuisance.shape[1] == 5 + 5 + 2
    # The table has five decimals.
    assert_allclose(run.adjust(np.cos(np.pi * (np.arange(200) + 0.5) * 3 / 200)), 0, atol=2e-5)
    description = put(study.file.with_name("confounds.json"), {})
    assert description in locate(study, Problems()).files


@pytest.mark.parametrize("high_pass", [None, 128])
def test_compcor_columns_chosen_by_name_need_a_filter(tmp_path, caplog, high_pass):
    table(tmp_path / "a.tsv", series(0))
    table(tmp_path / "c.txt", series(1), ["t_comp_cor_00", "cosine00"])
    choice = {"confounds": "c.txt", "confound_choice": {"columns": "t_comp*"}}
    load(tmp_path, TABLES | choice | {"high_pass": high_pass})
    assert ("without the cosines" in caplog.text) == (high_pass is None)


@pytest.mark.parametrize(
    ("changes", "kind"),
    [
        ({"a": cells([np.eye(2), np.eye(2)])}, "neural-mass DCM"),
        ({"options__nmm": "TFM"}, "neural-mass DCM"),
        ({"M": {"g": "spm_gx_state_fnirs"}}, "DCM for fNIRS"),
    ],
)
def test_other_kinds_of_dcm_are_refused_even_as_variants(tmp_path, changes, kind):
    path = save(tmp_path / "DCM.mat", DCM=small_dcm(Ep={"A": 0.0}, **changes))
    with pytest.raises(InputError, match=f"is a {kind}.*its estimates, use `subject_model: post"):
        read_dcm(path, ignore_variant=True)


WHITE = [scipy.sparse.diags_array(np.repeat(np.eye(2)[n], 10), format="csc") for n in range(2)]


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"options__hE": 6, "options__hC": 1 / 128, "options__maxnodes": 8}, ""),
        ({"options__hidden": np.zeros((0, 0)), "Y__Q": cells(WHITE)}, ""),
        ({"M": {"f": "spm_fx_fmri", "g": "spm_gx_fmri"}}, ""),
        ({"M": {"f": "my_fx"}}, "M.f is 'my_fx'"),
        ({"M": {"pC": np.eye(3)}}, "priors of its own (M.pC)"),
        ({"options__hE": 4, "options__precision": 2}, "(options.precision, options.hE)"),
        ({"options__maxnodes": 1}, "confines A to 1 modes"),
        ({"options__endogenous": 1}, "options.endogenous is on"),
        ({"c": np.array([[0.5, 0], [0, 0]])}, "other than 0 and 1 in c"),
        ({"Y__Q": cells([WHITE[0] + WHITE[1]])}, "Y.Q is not white"),
        ({"Y__Q": cells([WHITE[0], np.eye(20, k=1)])}, "Y.Q is not white"),
    ],
)
def test_settings_of_a_dcm_that_are_not_carried_over(tmp_path, caplog, changes, warning):
    read_dcm(save(tmp_path / "DCM.mat", DCM=small_dcm(**changes)))
    assert warning in caplog.text and bool(warning) == bool(caplog.text)


def test_spms_own_dcm_is_silent_until_a_prior_switches_a_connection_off(shared, tmp_path, caplog):
    path = shared / "reference/spm/mat/DCM_sub-01.mat"
    read_dcm(path)
    assert not caplog.text
    dcm = scipy.io.loadmat(path)["DCM"]
    covariance = dcm["M"][0, 0]["pC"][0, 0]
    covariance[1, 1] = 0  # A(2,1)
    read_dcm(save(tmp_path / "DCM.mat", DCM=dcm))
    assert "M.pC switches off A[lvF->ldF];" in caplog.text


@pytest.mark.parametrize(("reference_bin", "is_told"), [(1, True), (8, False)])
def test_glms_reference_slice_is_told_if_far_from_the_middle(
    tmp_path, caplog, reference_bin, is_told
):
    inputs = structs(
        {"u": np.arange(16 * SCANS + 32.0)[:, None] // 80 % 2, "name": "task", "dt": 0.125}
    )
    save(
        tmp_path / "SPM.mat",
        SPM={"xY": {"RT": 2.0}, "xBF": {"T0": reference_bin}, "Sess": {"U": inputs}},
    )
    for name, values in zip(["V1", "V5"], series(0).T, strict=True):
        save(tmp_path / f"{name}.mat", xY={"name": name, "u": values[:, None]})
    load(tmp_path, {"spm": "SPM.mat", "vois": "{region}.mat"})
    assert ("reads each scan at 0 s" in caplog.text) == is_told
