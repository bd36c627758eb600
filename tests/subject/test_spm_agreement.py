import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from hugedcm.dcm.likelihood import CohortLikelihood
from hugedcm.subject.laplace import fit_laplace
from hugedcm.subject.priors import spm_prior


@pytest.fixture(scope="module")
def benchmark():
    path = Path(__file__).parents[2] / "benchmarks/spm_agreement.py"
    return SimpleNamespace(**runpy.run_path(str(path)))


@pytest.fixture(scope="module")
def records(shared, benchmark):
    return benchmark.read_records(shared / "reference/spm")


COARSE = pytest.mark.xfail(strict=True, reason="0.898 with the default 16 Euler steps a scan")


@pytest.mark.parametrize("refinement", [8, pytest.param(1, marks=COARSE)])
def test_connectivity_correlates_with_spm(benchmark, records, refinement):
    cohort = benchmark.cohort_of(records, refinement)
    network = cohort.model.network
    fits = fit_laplace(CohortLikelihood(cohort, network.names), spm_prior(cohort.model))
    theirs = np.array([benchmark.parameters_of(network, one) for one in records])
    size = len(network.couplings)
    assert fits.converged.all()
    assert np.corrcoef(fits.mean[:, :size].ravel(), theirs[:, :size].ravel())[0, 1] >= 0.9


def test_on_spm_s_own_likelihood_the_whole_fit_is_spm_s(benchmark, records):
    record = records[0]
    cohort = benchmark.cohort_of([record])
    fit = fit_laplace(benchmark.BilinearLikelihood(cohort), spm_prior(cohort.model))
    error = fit.mean[0] - benchmark.parameters_of(cohort.model.network, record)
    # SPM stops up to 0.3 standard deviations, and 0.1 nats, from the mode.
    assert (np.abs(error) < 0.3 * np.sqrt(fit.covariance[0].diagonal())).all()
    assert fit.free_energy[0] == pytest.approx(benchmark.spm_free_energy(record), abs=0.1)
    np.testing.assert_allclose(fit.noise_log_precision[0], record["Eh"], atol=0.3 / np.sqrt(128))
