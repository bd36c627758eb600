import numpy as np
import pytest
from erp_studies import (
    PAPER_MODEL,
    PAPER_STUDY,
    TWO_SOURCES,
    write_evoked_table,
    write_ketamine_study,
    write_lead_field,
    write_study,
)
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, toeplitz
from scipy.signal import lfilter
from scipy.stats import binom, multivariate_normal
from spm_erp import FIVE_SOURCES, places_of

from hugedcm.analysis.subjects import fit_each, subject_prior
from hugedcm.models.erp.noise import NoiseShape, estimate_noise
from hugedcm.models.erp.prediction import WhitenedRecording, fitted_responses
from hugedcm.models.erp.recording import ErpRecording, SampleTimes
from hugedcm.models.erp.simulation import smooth_noise
from hugedcm.study.reading import read_study
from hugedcm.subject.laplace import fit_laplace


def fitted(study):
    cohort = study.load()
    return cohort, fit_each(cohort, study.single_subject)


def reference_study(shared, folder, name, first_time=4.0):
    reference = dict(np.load(shared / "reference" / "erp" / f"{name}.npz"))
    data, model, channels = {"evoked": "{participant_id}_erp.tsv"}, TWO_SOURCES, ["A1", "STG"]
    if "leadfield" in reference:
        channels = [f"E{n}" for n in range(reference["y"].shape[2])]
        write_lead_field(folder / "lead_field.tsv", FIVE_SOURCES, channels, reference["leadfield"])
        data["lead_field"], model = "lead_field.tsv", PAPER_MODEL | {"positions": {}}
    times = first_time + 4.0 * np.arange(64)
    write_evoked_table(folder / "one_erp.tsv", times, channels, reference["y"])
    return reference, read_study(write_study(folder, preset="toolbox", data=data, model=model))


def spms_free_energy(network, recording, parameters, h):
    """Its terms, with the constants as parameters and a Jacobian by differences."""
    conditions, samples, modes = recording.responses.shape

    def series(at):
        return fitted_responses(network, recording, at).transpose(0, 2, 1).ravel()

    shifts = 1e-6 * np.eye(len(parameters))
    jacobian = np.array([series(parameters + x) - series(parameters - x) for x in shifts]).T / 2e-6
    drifts = np.kron(np.eye(conditions * modes), np.full((samples, 1), samples**-0.5))
    one = np.exp(h) * toeplitz(np.append([1.25, -0.5], np.zeros(samples - 2)))
    noise = block_diag(*[one] * (conditions * modes))
    errors = recording.responses.transpose(0, 2, 1).ravel() - series(parameters)
    sizes = np.linalg.solve(drifts.T @ noise @ drifts, drifts.T @ noise @ errors)
    errors = errors - drifts @ sizes
    variance = np.append(network.prior_variance(True), np.full(len(sizes), np.exp(16)))
    columns = np.hstack([jacobian, drifts]) * np.sqrt(variance)
    information = columns.T @ noise @ columns
    curvature, error = information + np.eye(len(variance)), errors @ noise @ errors
    absorbed = np.trace(np.linalg.solve(curvature, information))
    terms = [
        -error,
        -np.sum(np.append(parameters - network.prior_mean, sizes) ** 2 / variance),
        -128 * (h - 6) ** 2,
        -len(errors) * np.log(2 * np.pi),
        conditions * modes * np.linalg.slogdet(one)[1],
        -np.linalg.slogdet(curvature)[1],
        -np.log(1 + (error + absorbed) / 2 / 128),
    ]
    return np.array(terms) / 2


@pytest.mark.parametrize(("name", "first_time"), [("fit_2", 0), ("fit_5", 4), ("fit_real_5", 4)])
def test_the_preset_reaches_spms_free_energy_on_its_definition(shared, tmp_path, name, first_time):
    reference, study = reference_study(shared, tmp_path, name, first_time)
    cohort, level = fitted(study)
    network, recording, fits = (
        cohort.model.network,
        cohort.subjects[0].runs[0].recording,
        level.fits,
    )
    assert fits.converged.all() and fits.free_energy[0] > reference["F"] - 1

    # The modes' signs are arbitrary, and the sums of squares are not.
    features = reference["fitted"] + reference["residual"]
    assert_allclose(np.abs(recording.responses), np.abs(features), atol=1e-6)
    theirs = (
        reference["Ep"][places_of(reference, network)],
        reference["J"][[0, 6]],
        reference["L"].T,
    )
    theirs = np.concatenate([one.ravel() for one in theirs])
    at_theirs = spms_free_energy(network, recording, theirs, float(reference["h"]))
    stored = np.add.reduceat(reference["F_terms"], [0, 1, 4, 5, 6, 7, 8])
    assert_allclose(np.delete(at_theirs, 5), np.delete(stored, 5), atol=0.1)
    # The log determinant depends on the Jacobian, which SPM takes by coarse differences.
    assert at_theirs[5] == pytest.approx(stored[5], rel=0.01)
    at_ours = spms_free_energy(network, recording, fits.mean[0], fits.noise_log_precision.item())
    assert fits.free_energy[0] == pytest.approx(at_ours.sum(), abs=0.05)


def test_the_likelihood_is_the_density_of_the_data_with_their_drifts_integrated_out():
    random = np.random.default_rng(0)
    study = read_study(
        {"subject_model": "erp", "data": {"evoked": "{participant_id}"}, "model": TWO_SOURCES}
    )
    network, data = study.described_model().network, random.normal(size=(2, 20, 2))
    recording = ErpRecording.of(
        SampleTimes(8.0, 8.0, 20), ("a", "b"), np.eye(2)[:, 1:], data, None, drifts=2
    )
    noise = NoiseShape(toeplitz(0.7 ** np.arange(20)), random.uniform(0.5, 2, (2, 2)), 4 * 18)
    subject = WhitenedRecording(network, recording, noise)
    errors = subject.columns(network.prior_mean, jacobian=False)
    ours = subject.log_normaliser - (np.sum(errors**2) + len(errors) * np.log(2 * np.pi)) / 2

    drifts = np.exp(16) * (np.eye(20) - recording.without_drifts(np.eye(20)))
    residuals = recording.responses - fitted_responses(network, recording, network.prior_mean)
    exact = sum(
        multivariate_normal(cov=sd**2 * noise.covariance + drifts).logpdf(residuals[c, :, m])
        for (c, m), sd in np.ndenumerate(noise.sd)
    )
    assert ours == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize("width", [16.0, 40.0])
def test_the_noises_smoothness_and_each_conditions_share_are_recovered(width):
    noise = smooth_noise((2, 64, 200), width / 4, np.random.default_rng(0)) * [[[1.0]], [[2.0]]]
    recording = ErpRecording.of(SampleTimes(4.0, 4.0, 64), ("a", "b"), np.eye(2), noise, None)
    found = estimate_noise(recording, (recording.kept.T @ noise)[..., None], by_mode=False)
    # The white floor lowers every correlation by a tenth, and the width by about 7%.
    assert found.smoothness(4.0) == pytest.approx(0.93 * width, rel=0.1)
    assert_allclose(found.sd[1] / found.sd[0], 2, rtol=0.1)


def covered(cohort, level):
    """Whether each true condition effect lies in its 95% interval.

    The prior's own would cover them, so only intervals of under half its width count.
    """
    effects = [name.startswith("B[") for name in cohort.model.names]
    scores = (level.fits.mean - cohort.true_parameters) / level.sds
    narrow = level.sds[:, effects] < np.sqrt(1 / 8) / 2
    assert narrow.mean() >= 0.25
    return np.abs(scores[:, effects][narrow]) < 1.96


def assert_calibrated(hits):
    """Exact intervals would miss so often in more than one of a hundred cohorts."""
    assert binom.cdf(hits.sum(), len(hits), 0.95) > 0.01


def test_default_intervals_cover_the_effects_of_the_papers_simulation():
    pytest.importorskip("mne")
    groups = [
        one | {"subjects": 2} for one in read_study(PAPER_STUDY).given()["simulation"]["groups"]
    ]
    cohort, level = fitted(read_study(PAPER_STUDY, {"simulation": {"seed": 7, "groups": groups}}))
    assert level.fits.converged.all() and covered(cohort, level).mean() >= 0.85


@pytest.mark.parametrize(("smoothness", "snr"), [(0, 4), (32, 8), (64, 2)])
def test_default_intervals_cover_the_effects_in_field_potentials(tmp_path, smoothness, snr):
    groups = [{"subjects": 8, "parameters": {"B": 0.2}}]
    simulation = {"groups": groups, "smoothness": smoothness, "snr": snr, "seed": smoothness}
    study = read_study(write_study(tmp_path, model=TWO_SOURCES, simulation=simulation))
    assert_calibrated(covered(*fitted(study)))


def test_they_also_cover_under_autoregressive_noise_with_an_alpha_rhythm(tmp_path, monkeypatch):
    def noise(shape, width, random):
        white = random.standard_normal((2, shape[0], 256, shape[2]))
        alpha = lfilter([1], [1, -1.9 * np.cos(2 * np.pi * 10 * 0.004), 0.95**2], white[0], axis=1)
        slow = lfilter([1], [1, -0.8], white[1], axis=1)
        return (alpha / alpha.std() + slow / slow.std())[:, -shape[1] :] / np.sqrt(2)

    monkeypatch.setattr("hugedcm.models.erp.simulation.smooth_noise", noise)
    simulation = {"groups": [{"subjects": 8, "parameters": {"B": 0.2}}]}
    study = read_study(write_study(tmp_path, model=TWO_SOURCES, simulation=simulation))
    assert_calibrated(covered(*fitted(study)))


def test_data_without_noise_converge_on_the_truth(tmp_path):
    simulation = {"groups": [{"subjects": 2, "parameters": {"B": 0.2}}], "snr": 1e12}
    cohort, level = fitted(
        read_study(write_study(tmp_path, model=TWO_SOURCES, simulation=simulation))
    )
    effect = cohort.model.names.index("B[deviant:A1->A1]")
    assert level.fits.converged.all()
    assert_allclose(level.fits.mean[:, effect], cohort.true_parameters[:, effect], atol=0.01)


def test_all_real_recordings_are_fitted_from_mnes_files(shared, tmp_path, caplog):
    pytest.importorskip("mne")
    path = write_ketamine_study(shared / "data" / "ketamine_mmn", tmp_path)
    study = read_study(path, {"data": {"window": [4, 256]}})  # That of SPM's reference fit.
    cohort = study.load()
    assert "sub-04_placebo and sub-05_placebo have the very same data" in caplog.text
    # Further steps to the last digits would take half as long again.
    prior = subject_prior(cohort, study.single_subject)
    fits = fit_laplace(cohort.model.likelihood(cohort), prior, max_iterations=24)
    explained = cohort.model.fit_quality(cohort, fits.mean).by_subject
    assert len(explained) == 36 and np.median(explained) >= 0.8
