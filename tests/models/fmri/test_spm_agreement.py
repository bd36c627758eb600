import runpy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from report.jobs import plan_for, run_inversion
from running import rows, write_study

from hugedcm.analysis.subjects import fit_each
from hugedcm.io.stored.subjects import load_first_level
from hugedcm.models.fmri.kernels.forward import predict
from hugedcm.models.fmri.likelihood import FmriLikelihood
from hugedcm.models.fmri.model import FmriModel
from hugedcm.models.fmri.priors import spm_prior
from hugedcm.models.fmri.reading.loading import load_cohort
from hugedcm.study.reading import read_study
from hugedcm.subject.laplace import fit_laplace


@pytest.fixture(scope="module")
def benchmark():
    path = Path(__file__).parents[3] / "benchmarks/spm_agreement.py"
    return SimpleNamespace(**runpy.run_path(str(path)))


@pytest.fixture(scope="module")
def records(shared, benchmark):
    return benchmark.read_records(shared / "reference/spm")


@pytest.fixture(scope="module")
def theirs(benchmark, records):
    return np.array([benchmark.parameters_of(benchmark.network_of(one), one) for one in records])


def assert_is_spm_s(fits, expected, record, free_energy):
    """SPM stops up to 0.3 standard deviations, and 0.1 nats, from the mode."""
    assert (np.abs(fits.mean[0] - expected) < 0.3 * np.sqrt(fits.covariance[0].diagonal())).all()
    assert fits.free_energy[0] == pytest.approx(free_energy, abs=0.1)
    np.testing.assert_allclose(fits.noise_log_precision[0], record["Eh"], atol=0.3 / np.sqrt(128))


@pytest.mark.parametrize(("delays", "key"), [("delays", "y"), ("delays_mixed", "y_mixed_delays")])
def test_the_bilinear_signal_is_spm_s(shared, benchmark, delays, key):
    forward = dict(np.load(shared / "reference/spm/forward.npz"))
    network, keys = benchmark.network_of(forward), ("A", "B", "C", "transit", "decay", "epsilon")
    sets = [benchmark.parameters_of(network, {k: forward[k][n] for k in keys}) for n in range(3)]
    design = benchmark.design_of(forward)
    design = replace(design, slice_times=np.maximum(forward[delays] - forward["dt"], 0))
    signals = predict(FmriModel(network, bilinear=True), [design] * 3, np.array(sets))
    np.testing.assert_allclose(signals, forward[key], atol=1e-9)


def test_the_preset_gives_spm_s_estimates_from_the_tutorial_s_tables(
    shared, benchmark, records, theirs
):
    others = [f"sub-{n:02d}" for n in range(1, 61) if n not in benchmark.WELL_CONVERGED]
    changes = {"preset": "toolbox", "data": {"exclude": others}}
    study = read_study(shared / "data/semantic_laterality/study.yaml", changes)
    cohort = load_cohort(study)
    for subject, record in zip(cohort.subjects, records, strict=True):
        np.testing.assert_allclose(subject.runs[0].bold, record["y_scaled"], atol=1e-6)
    fits, size = fit_each(cohort, study.single_subject).fits, len(cohort.model.network.couplings)
    pairs = zip(fits.mean[:, :size], theirs[:, :size], strict=True)
    agrees = np.array([np.corrcoef(*pair)[0, 1] >= 0.99 for pair in pairs])
    spm_energies = np.array([benchmark.spm_free_energy(one) for one in records])
    assert fits.converged.all()
    assert agrees.sum() >= 9
    assert (fits.free_energy >= spm_energies)[~agrees].all()
    assert_is_spm_s(fits, theirs[0], records[0], spm_energies[0])


def test_the_preset_gives_spm_s_estimate_from_its_dcm_file(
    shared, benchmark, records, theirs, tmp_path
):
    (tmp_path / "DCM_sub-01.mat").symlink_to(shared / "reference/spm/mat/DCM_sub-01.mat")
    study = {"preset": "toolbox", "data": {"dcm": "DCM_{participant_id}.mat"}}
    file = write_study(tmp_path / "s.yaml", study, inversion={"scheme": "single_subject"})
    folder = run_inversion(plan_for(tmp_path / "out", file), "s") / "single_subject"
    fits = load_first_level(folder / "posterior.npz").fits
    assert_is_spm_s(fits, theirs[0], records[0], benchmark.spm_free_energy(records[0]))
    assert float(rows(folder / "fits.tsv")[0]["log_joint"]) == pytest.approx(fits.log_joint[0])
    assert "echo time of 0.04 s" in (folder / "warnings.txt").read_text()


def test_the_full_equations_correlate_with_spm(benchmark, records, theirs):
    cohort = benchmark.cohort_of(records, refinement=8)
    network = cohort.model.network
    fits = fit_laplace(FmriLikelihood(cohort), spm_prior(cohort.model))
    size = len(network.couplings)
    assert fits.converged.all()
    assert np.corrcoef(fits.mean[:, :size].ravel(), theirs[:, :size].ravel())[0, 1] >= 0.9
