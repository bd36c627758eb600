from dataclasses import replace

import numpy as np
import pytest
from sampling_toys import PINNED, Toy
from scipy import stats

from hugedcm.core.noise import GammaNoise, LogNormalNoise
from hugedcm.sampling.diagnostics import error_of_mean, multivariate_psrf
from hugedcm.sampling.evidence import ladder, thermodynamic_integration
from hugedcm.sampling.tempering import TemperingSettings, temper
from hugedcm.subject.priors import SubjectPrior


def assert_evidences(result, exact):
    for estimate in (result.thermodynamic_integration, result.stepping_stones):
        assert abs(estimate.log_evidence - exact) < min(3 * estimate.error, 0.5)


def test_linear_gaussian_model_with_a_singular_prior():
    random = np.random.default_rng(0)
    design, mean = random.normal(size=(40, 6)), random.normal(size=6)
    root = random.normal(size=(6, 4)) @ random.normal(size=(4, 6)) / 2
    data = design @ (mean + root @ random.normal(size=6)) + random.normal(size=40)
    toy = Toy(design.reshape(2, 20, 6), np.array([0 * data, data]).reshape(2, 2, 20))
    prior = SubjectPrior(mean, root @ root.T, GammaNoise(PINNED, PINNED))
    result = temper(toy, 1, prior, TemperingSettings())

    of_data = design @ root @ root.T @ design.T + np.eye(40)
    assert_evidences(result, stats.multivariate_normal.logpdf(data, design @ mean, of_data))
    exact = mean + root @ root.T @ design.T @ np.linalg.solve(of_data, data - design @ mean)
    assert (np.abs(result.draws.mean(axis=(0, 1)) - exact) < 4 * error_of_mean(result.draws)).all()
    assert result.converged


def quadrature(toy, prior):
    """A grid over the one parameter, and the joint mass at each point of it."""
    grid, width = np.linspace(-8, 8, 16001, retstep=True)
    residuals = toy.data[0, 0] - toy.response(grid[:, None])[:, 0]
    scale = np.eye(residuals.shape[1]) * prior.noise.rate / prior.noise.shape
    likelihood = stats.multivariate_t.pdf(residuals, shape=scale, df=2 * prior.noise.shape)
    return grid, likelihood * stats.norm.pdf(grid) * (grid <= toy.cliff) * width


@pytest.fixture
def two_modes():
    """x + x^2 = 2 at x = 1 and at x = -2."""
    data = np.random.default_rng(0).normal(2.0, 0.3, (1, 1, 20))
    prior = SubjectPrior(np.zeros(1), np.eye(1), GammaNoise(2.0, 0.2))
    return Toy(np.ones((1, 20, 1)), data, bend=1.0), prior


def test_both_modes_are_visited_in_proportion(two_modes):
    toy, prior = two_modes
    result, (grid, mass) = temper(toy, 0, prior, TemperingSettings()), quadrature(toy, prior)
    left = (result.draws[..., 0] < -0.5).astype(float)
    assert error_of_mean(left) < 0.02
    assert abs(left.mean() - mass[grid < -0.5].sum() / mass.sum()) < 3 * error_of_mean(left)
    assert_evidences(result, np.log(mass.sum()))


def test_prior_mass_that_diverges_counts_against_the_evidence(two_modes):
    toy, prior = replace(two_modes[0], cliff=0.0), two_modes[1]
    result = temper(toy, 0, prior, TemperingSettings())
    assert result.draws.max() <= 0.0
    assert_evidences(result, np.log(quadrature(toy, prior)[1].sum()))


def test_a_noise_prior_that_cannot_be_integrated_out_is_refused(two_modes):
    toy, prior = two_modes
    with pytest.raises(ValueError, match="gamma noise prior"):
        temper(toy, 0, replace(prior, noise=LogNormalNoise(0.0, 1.0)), TemperingSettings())


def test_the_corrected_trapezium_rule_is_exact_for_a_cubic():
    powers = ladder(4)
    signs = np.tile([1.0, -1.0], (2, 4))[..., None]
    log_likelihood = powers**3 + signs * np.sqrt(3 * powers**2)
    assert thermodynamic_integration(powers, log_likelihood).log_evidence == pytest.approx(1 / 4)


def test_multivariate_psrf_sees_a_disagreement_that_no_single_parameter_shows():
    random = np.random.default_rng(0)
    draws = random.normal(size=(4, 500, 1)) + 0.01 * random.normal(size=(4, 500, 2))
    assert multivariate_psrf(draws) < 1.1
    draws[0, :, 0] += 0.05
    assert multivariate_psrf(draws[..., :1]) < 1.1 < multivariate_psrf(draws)
