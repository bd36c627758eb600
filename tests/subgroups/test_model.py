"""The subjects' Gaussian likelihoods, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from subgroups.cohorts import posteriors_of, simulate, subjects_of

from hugedcm.subgroups.finding import from_posteriors
from hugedcm.subgroups.model import (
    SKEWS,
    GaussianSubjects,
    Marginal,
    Structure,
    contrasts,
    divide_prior,
    trait_grid,
)

WITHIN = np.array([[1.0, 0.3, -0.2], [0.3, 0.7, 0.1], [-0.2, 0.1, 1.5]])


@pytest.mark.parametrize("seen", [1, 3, 5], ids="{} measurements".format)
def test_the_marginal_is_the_density_of_the_data_with_the_subject_integrated_out(seen):
    random = np.random.default_rng(seen)
    views, data = random.normal(size=(4, seen, 3)), random.normal(size=(4, seen))
    subjects = GaussianSubjects((data[:, None] @ views)[:, 0], views.mT @ views, np.zeros((4, 0)))
    marginal, means = Marginal.of(subjects, WITHIN), random.normal(size=(4, 2, 3))
    for n, (view, own) in enumerate(zip(views, data, strict=True)):
        spread = view @ WITHIN @ view.T + np.eye(seen)
        exact = multivariate_normal(own, spread).logpdf(means[n] @ view.T)
        exact -= multivariate_normal(own).logpdf(0 * own)  # The likelihood is 1 at x = 0.
        assert_allclose(marginal.log_likelihood(means)[n], exact, atol=1e-10)
        gain = WITHIN @ view.T @ np.linalg.inv(spread)
        assert_allclose(marginal.covariance[n], WITHIN - gain @ view @ WITHIN, atol=1e-12)


@pytest.mark.parametrize("covariance", [np.eye(3), WITHIN, 100 * WITHIN, WITHIN / 100])
def test_the_likelihood_comes_back_whatever_prior_it_was_fitted_under(covariance):
    data = simulate(0, 6, 3)
    found, _ = from_posteriors(*posteriors_of(data, np.array([1.0, -2.0, 0.5]), covariance))
    assert_allclose(found.slope, subjects_of(data).slope, atol=1e-9)
    assert_allclose(found.precision, subjects_of(data).precision, atol=1e-9)


def test_a_posterior_that_equals_its_prior_says_nothing():
    held, mean = np.linalg.inv(WITHIN), np.array([[1.0, 2.0, 3.0]])
    for part in divide_prior(mean, WITHIN[None], held, mean @ held, 10.0):
        assert_allclose(part, 0, atol=1e-10)


def test_a_slope_without_curvature_rises_by_the_headroom_and_keeps_its_gradient():
    mean, covariance = np.array([1.0, 2.0]), np.diag([0.5, 1.0])
    (slope,), (precision,) = divide_prior(mean[None], covariance[None], np.eye(2), np.zeros(2), 7.0)
    gradient = slope - precision @ mean
    assert_allclose(gradient, mean)
    assert gradient @ np.linalg.solve(precision, gradient) / 2 == pytest.approx(7.0)


@pytest.mark.parametrize("clusters", [2, 3, 6])
def test_contrasts_give_centred_differences_that_favour_no_cluster(clusters):
    matrix = contrasts(clusters)
    assert_allclose(matrix @ matrix.T, np.eye(clusters) - 1 / clusters, atol=1e-12)


@pytest.mark.parametrize("skew", SKEWS)
def test_a_skewed_trait_has_the_mean_and_variance_of_a_gaussian_one(skew):
    values, log_weights = trait_grid(skew)
    moments = np.exp(log_weights) @ values[:, None] ** np.arange(4)
    assert_allclose(moments[:3], [1, 0, 0.5], atol=1e-12)
    assert moments[3] > 0


@pytest.mark.parametrize(
    ("structure", "occupied", "modes", "prior"),
    [
        (Structure(), 1, 1, 1),
        (Structure(3), 3, 6, 1),
        (Structure(3), 1, 3, 1),
        (Structure(1, 1), 1, 2, 1 / 4),
        (Structure(2, 2), 2, 2 * 8, 1 / 8),
        (Structure(1, 1, SKEWS[0]), 1, 1, 1 / 4 / len(SKEWS)),
    ],
)
def test_a_structure_counts_its_prior_and_its_symmetric_modes(structure, occupied, modes, prior):
    assert structure.log_prior(occupied) == pytest.approx(np.log(modes * prior))
