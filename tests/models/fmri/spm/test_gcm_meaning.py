"""The exported GCM's fields must mean what SPM takes them to mean. The studies are simulated."""

from pathlib import Path

import numpy as np
import pytest
from bilinear_dcm import bilinear_bold
from numpy.testing import assert_allclose
from report.jobs import plan_for, run_inversion
from running import rows, write_study
from scalar_dcm import scalar_bold
from scipy.io import loadmat

import hugedcm
from hugedcm.io.stored.subjects import load_first_level
from hugedcm.models.fmri.spm.exporting import export_gcm, export_subjects

STRENGTHS = {"A[V1->PFC]": 0.2, "A[V1->V5]": 0.1, "B": 0.3, "C": 1.0}
PLAIN = {
    "data": {"te": 0.04, "tr": 2.0},
    "inversion": {"scheme": "single_subject"},
    "model": {
        "regions": ["V1", "V5", "PFC"],
        "connections": ["V1 -> V5", "V1 -> PFC"],
        "driving": {"att": ["PFC"], "go": ["V1"]},
        "modulating": {"att": ["V1 -> PFC"]},
    },
    "simulation": {
        "connectivity_sd": 0.01,
        "groups": [{"parameters": STRENGTHS, "subjects": 1}],
        "inputs": {
            "att": {"duration": 30, "every": 70, "onsets": [20]},
            "go": {"duration": 16, "every": 40, "onsets": [10]},
        },
        "scans": 120,
        "snr": 10,
    },
}


def exported(folder, **changes):
    """The first subject's struct."""
    plan = plan_for(folder, write_study(folder / "s.yaml", PLAIN, **changes))
    results, cohort = run_inversion(plan, "s"), Path(plan.cohort("s"))
    if plan.studies["s"].is_clustered:
        export_gcm(cohort, results / "K1/posterior.npz", folder / "GCM.mat")
    else:
        export_subjects(cohort, results / "single_subject/posterior.npz", folder / "GCM.mat")
    return np.ravel(loadmat(folder / "GCM.mat", squeeze_me=True, struct_as_record=False)["GCM"])[0]


def spm_prediction(dcm):
    """From the file alone, by SPM's rules for the echo time and the delays."""
    delays = np.maximum(np.floor(dcm.M.delays / dcm.U.dt + 0.5), 1).astype(int)
    bins = np.arange(int(dcm.v))[:, None] * len(dcm.U.u) // int(dcm.v) + delays - 1
    assert bins.max() < len(dcm.U.u)
    return bilinear_bold(vars(dcm.Ep), dcm.U.u, dcm.U.dt, bins)


def test_under_the_preset_spm_predicts_the_exported_signal(tmp_path, caplog):
    dcm = exported(tmp_path, preset="toolbox")
    assert_allclose(dcm.y, spm_prediction(dcm), atol=1e-8)
    assert dcm.M.IS == "spm_int"
    assert not caplog.messages


def test_the_prediction_keeps_what_the_confounds_could_explain(tmp_path, caplog):
    dcm = exported(tmp_path)
    level = load_first_level(tmp_path / "s/single_subject/posterior.npz")
    design = hugedcm.load(tmp_path / "s.yaml").subjects[0].runs[0].design
    assert_allclose(dcm.y, scalar_bold(level.model, design, level.fits.mean[0]), atol=1e-10)
    # SPM itself gave these slopes for this file. They are not 1 because of its approximation.
    slopes = [np.polyfit(*pair, 1)[0] for pair in zip(dcm.y.T, spm_prediction(dcm).T, strict=True)]
    assert_allclose(slopes, [1.07, 1.00, 1.15], atol=0.005)
    error, confounds = dcm.Y.y - dcm.y, dcm.Y.X0
    assert_allclose(dcm.R, error - confounds @ np.linalg.lstsq(confounds, error)[0], atol=1e-12)
    assert not caplog.messages


@pytest.mark.parametrize(
    ("data", "warning"),
    [
        ({"te": 0.03}, "SPM fixes the echo time (TE) at 0.04 s and ignores the file's 0.03 s"),
        ({"field_strength": 3}, "SPM has only the constants of 1.5 T"),
    ],
)
def test_constants_that_spm_ignores_are_warned_of(tmp_path, caplog, data, warning):
    exported(tmp_path, data=data)
    assert [warning in text for text in caplog.messages] == [True]


@pytest.mark.parametrize(("tr", "updates"), [(0.8, 1), (2.0, 2), (2.5, 3)])
def test_a_nonlinear_model_names_the_integrator_that_keeps_d(tmp_path, tr, updates):
    dcm = exported(tmp_path, data={"tr": tr}, model={"gating": {"PFC": ["V1 -> V5"]}})
    assert (dcm.M.IS, dcm.M.nsteps, dcm.M.states.tolist()) == ("spm_int_D", updates, [1, 2, 3])


@pytest.mark.parametrize(("slice_time", "is_moved"), [(2.0, True), (1.9, False), (1.875, False)])
def test_no_delay_exceeds_the_tr(tmp_path, caplog, slice_time, is_moved):
    dcm = exported(tmp_path, data={"slice_time": slice_time})
    assert dcm.delays.tolist() == dcm.M.delays.tolist() == [2.0] * 3
    assert np.isfinite(spm_prediction(dcm)).all()
    assert ("one input bin earlier" in caplog.text) == is_moved


def test_a_clustered_fit_has_spm_s_one_decay(tmp_path):
    inversion = {"scheme": "ascent", "clusters": [1], "restarts": 1}
    groups = [{"parameters": STRENGTHS, "subjects": 6}]
    dcm = exported(tmp_path, inversion=inversion, simulation={"groups": groups})
    size = 9 + 18 + 6 + 3 + 1 + 1
    assert dcm.Cp.shape == dcm.M.pC.shape == (size, size)
    table = rows(tmp_path / "s/K1/subjects.tsv")
    own = {row["parameter"]: row for row in table if row["participant_id"] == "sub-01"}
    decays = [float(own[f"decay[{region}]"]["mean"]) for region in ("V1", "V5", "PFC")]
    assert dcm.Ep.decay == pytest.approx(np.mean(decays))
    assert dcm.M.pC.diagonal()[-2] == pytest.approx(1 / 256 / 3)
    assert dcm.Vp.A[1, 0] == pytest.approx(float(own["A[V1->V5]"]["sd"]) ** 2)


@pytest.mark.parametrize(
    "changes", [{"rescale": "spm"}, {"preset": "toolbox"}, {"rescale": "percent"}]
)
def test_rescaled_data_keep_their_original(tmp_path, changes):
    simulated = hugedcm.load(write_study(tmp_path / "simulated.yaml", PLAIN))
    original = 3 * simulated.subjects[0].runs[0].bold + [100, 200, 300]
    np.savetxt(tmp_path / "sub-01.tsv", original, delimiter="\t", header="V1\tV5\tPFC", comments="")
    events = "".join(f"{10 + 40 * n}\t16\t{name}\n" for n, name in enumerate(["go", "att"] * 3))
    (tmp_path / "events.tsv").write_text(f"onset\tduration\ttrial_type\n{events}")
    data = {"timeseries": "{participant_id}.tsv", "events": "events.tsv"}
    data["rescale"] = changes.get("rescale")
    dcm = exported(tmp_path, simulation=None, data=data, preset=changes.get("preset"))
    assert_allclose(np.column_stack([voi.u for voi in dcm.xY]), original)
    centred = original - original.mean(axis=0)
    if data["rescale"] == "percent":
        assert dcm.Y.scale == 1
        assert_allclose(dcm.Y.y, 100 * centred / original.mean(axis=0), atol=1e-10)
    else:
        assert dcm.Y.scale == pytest.approx(4 / np.ptp(centred))
        assert_allclose(dcm.Y.y, dcm.Y.scale * centred, atol=1e-10)
