import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from networks import random_model, uneven_cohort
from numba.core.codegen import get_host_cpu_features
from scalar_dcm import scalar_jacobian
from scipy.linalg import toeplitz

from hugedcm.core.lanes import width
from hugedcm.core.likelihood import SelectedLikelihood
from hugedcm.models.fmri.likelihood import FmriLikelihood


@pytest.fixture(scope="module", params=[False, True], ids=["white", "autocorrelated"])
def cohort(request):
    random = np.random.default_rng(1)
    return uneven_cohort(random, random_model(random, 2, "default"), autocorrelated=request.param)


def restricted_precision(run, region):
    """Of unit-innovation AR(1) noise with the nuisance integrated out, from dense matrices."""
    rho = 0.0 if run.autocorrelation is None else run.autocorrelation[region]
    precision = np.linalg.inv(toeplitz(rho ** np.arange(len(run.bold))) / (1 - rho**2))
    weighted = precision @ run.nuisance
    return precision - weighted @ np.linalg.solve(run.nuisance.T @ weighted, weighted.T)


def test_statistics_are_generalised_least_squares_summed_over_runs(cohort):
    everyone, truth = np.arange(len(cohort.subjects)), cohort.true_parameters
    likelihood = FmriLikelihood(cohort)
    statistics = likelihood.linearise(everyone, truth)
    for n, subject in enumerate(cohort.subjects):
        moments = np.zeros((2, truth.shape[1] + 1, truth.shape[1] + 1))
        for run in subject.runs:
            bold, jacobian = scalar_jacobian(cohort.model, run.design, truth[n])
            for region in range(2):
                columns = np.column_stack([jacobian[:, region], (run.bold - bold)[:, region]])
                moments[region] += columns.T @ restricted_precision(run, region) @ columns
        close = {"rtol": 1e-6, "atol": 1e-7}
        np.testing.assert_allclose(statistics.gram[n], moments[:, :-1, :-1], **close)
        np.testing.assert_allclose(statistics.cross[n], moments[:, :-1, -1], **close)
        np.testing.assert_allclose(statistics.squared_error[n], moments[:, -1, -1], rtol=1e-10)
        assert likelihood.observations[n] == sum(
            len(run.bold) - run.nuisance.shape[1] for run in subject.runs
        )
    np.testing.assert_allclose(likelihood.squared_error(everyone, truth), statistics.squared_error)


def test_single_precision_errs_by_what_its_rounding_allows(cohort):
    everyone = np.arange(len(cohort.subjects))
    exact, rough = (
        FmriLikelihood(cohort, rough=rough).squared_error(everyone, cohort.true_parameters)
        for rough in (False, True)
    )
    # Errors of 1e-5 in the signal beside residuals of 0.2.
    np.testing.assert_allclose(rough, exact, rtol=2 * 1e-5 / 0.2)


def test_curvature_gradient_matches_central_differences_in_any_parameter_order(cohort):
    random, names = np.random.default_rng(2), cohort.model.network.names
    order = random.permutation(len(names))
    likelihood = SelectedLikelihood(FmriLikelihood(cohort), order=order)
    who = np.array([3, 0, 2])
    means, roots = (
        cohort.true_parameters[who][:, order],
        random.normal(0, 0.1, (3, len(names), len(names))),
    )
    covariances, precisions = roots @ roots.mT, random.uniform(1, 5, (3, 2))

    def term(points):
        return (
            -np.einsum(
                "nr,nrij,nij->n", precisions, likelihood.linearise(who, points).gram, covariances
            )
            / 2
        )

    expected = np.array(
        [(term(means + step) - term(means - step)) / 2e-5 for step in 1e-5 * np.eye(len(names))]
    ).T
    gradient = likelihood.curvature_gradient(who, means, covariances, precisions)
    # Single precision, over some 200 steps.
    np.testing.assert_allclose(gradient, expected, atol=200 * 2e-7 * np.abs(expected).max())
    exact = likelihood.curvature_gradient(who, means, covariances, precisions, exact=True)
    np.testing.assert_allclose(exact, expected, atol=1e-7 * np.abs(expected).max())  # Of the step.


def all_results(cohort, threads=1):
    """Each subject many times over, so that several vectors are filled."""
    who = np.arange(40) % len(cohort.subjects)
    likelihood, means = FmriLikelihood(cohort, threads), cohort.true_parameters[who]
    covariances = np.tile(np.eye(means.shape[1]), (len(who), 1, 1))
    gradient = likelihood.curvature_gradient(who, means, covariances, np.ones((len(who), 2)))
    results = *vars(likelihood.linearise(who, means)).values(), gradient
    return np.concatenate([one.ravel() for one in results])


def test_threads_change_no_bit(cohort):
    np.testing.assert_array_equal(all_results(cohort), all_results(cohort, threads=3))


IN_NARROW_LANES = """
import pickle, sys
from hugedcm.core.lanes import width
from test_likelihood import all_results
assert width("float64") == 4
pickle.dump(all_results(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
"""


@pytest.mark.slow
@pytest.mark.skipif(width("float64") == 4, reason="needs AVX-512")
def test_the_width_of_the_lanes_changes_no_bit(cohort):
    environment = os.environ | {
        "NUMBA_CPU_FEATURES": get_host_cpu_features().replace("+avx512", "-avx512"),
        "PYTHONPATH": os.pathsep.join([str(Path(__file__).parent), *sys.path]),
    }
    command = [sys.executable, "-c", IN_NARROW_LANES]
    narrow = subprocess.check_output(command, input=pickle.dumps(cohort), env=environment)
    np.testing.assert_array_equal(pickle.loads(narrow), all_results(cohort))


def test_a_diverged_subject_is_marked_and_leaves_no_nan(cohort):
    means = cohort.true_parameters.copy()
    means[1, cohort.model.network.names.index("C[drive->R0]")] = -1e4
    likelihood = FmriLikelihood(cohort)
    statistics = likelihood.linearise(np.arange(5), means)
    assert statistics.finite.tolist() == [True, False, True, True, True]
    assert np.isfinite(statistics.gram).all()
    assert np.isinf(likelihood.squared_error(np.arange(5), means)[1]).all()
