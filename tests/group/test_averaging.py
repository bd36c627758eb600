import numpy as np
import pytest
from linear_cohort import gaussian, linear_cohort, regress, spm_arguments, spm_reference, zeroed
from numpy.testing import assert_allclose

from hugedcm.group.averaging import average_parameters, average_switched
from hugedcm.group.search import combinations


@pytest.mark.parametrize("name", ["full_covariance", "diagonal_only"])
def test_parameter_averages_match_spm(shared, name):
    reference = spm_reference(shared, "peb")
    means, covariances, mean, *_ = spm_arguments(reference)
    flat = gaussian(mean, 1e14 * np.eye(len(mean)))  # SPM divides out no prior.
    average = average_parameters(means, covariances, flat, diagonal=name == "diagonal_only")
    expected = reference["bpa"][name]
    assert_allclose(average.mean, expected["Ep"], rtol=0, atol=1e-8)
    assert_allclose(average.covariance, expected["Cp"], rtol=0, atol=1e-8)


def test_counting_the_prior_once_equals_one_fit_to_all_data():
    cohort = linear_cohort(correlated=True)
    average = average_parameters(*cohort.arguments()[:2], cohort.prior)
    expected, _ = regress(cohort.prior, np.vstack(cohort.regressors), cohort.data.ravel())
    assert_allclose(average.mean, expected.mean, atol=1e-10)
    assert_allclose(average.covariance, expected.covariance, atol=1e-10)


def test_fixed_parameters_pass_through_a_parameter_average():
    prior = gaussian([0, 0.5, 0], np.diag([2, 0, 0]))
    average = average_parameters([[1, 0.5, 0], [2, 0.5, 0]], [np.diag([1, 0, 0])] * 2, prior)
    assert_allclose(average.mean, [2, 0.5, 0])
    assert_allclose(average.variance, [2 / 3, 0, 0])


@pytest.mark.parametrize("correlated", [False, True])
def test_model_averages_have_the_moments_of_the_mixture(correlated):
    cohort, models = linear_cohort(correlated=correlated), combinations(4)
    weights = np.random.default_rng(0).dirichlet(np.ones(16))
    fits = [
        regress(zeroed(cohort.prior, x), cohort.regressors[0], cohort.data[0])[0] for x in models
    ]
    average = average_switched(cohort.prior, fits[0], models, weights)
    mean = weights @ [fit.mean for fit in fits]
    second = np.tensordot(weights, [x.covariance + np.outer(x.mean, x.mean) for x in fits], axes=1)
    assert_allclose(average.mean, mean, atol=1e-10)
    assert_allclose(average.covariance, second - np.outer(mean, mean), atol=1e-10)
