from dataclasses import astuple

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import trapezoid

from hugedcm.core.likelihood import SelectedLikelihood
from hugedcm.core.noise import GammaNoise, LogNormalNoise
from hugedcm.models.fmri.likelihood import FmriLikelihood
from hugedcm.models.fmri.priors import spm_prior, weak_noise
from hugedcm.subject.expansion import log_joint
from hugedcm.subject.laplace import TOLERANCE, climb, fit_laplace, resume_stalled
from hugedcm.subject.priors import SubjectPrior

# A mode found to TOLERANCE nats is found to this many posterior standard deviations.
PRECISION = np.sqrt(2 * TOLERANCE)
KNOWN_NOISE = LogNormalNoise(0.0, 1e-9)


def linear_model(regression, regions, scans):
    random = np.random.default_rng(0)
    design = random.normal(size=(regions, scans, 4))
    data = random.normal(design @ [0.5, -1, 1, 0.2], size=(1, regions, scans))
    return regression(data, lambda theta: (design @ theta, design)), design.reshape(-1, 4)


@pytest.mark.parametrize("rank", [4, 2])
def test_linear_model_with_known_noise_matches_the_closed_form(regression, rank):
    likelihood, design = linear_model(regression, 2, 30)
    root = np.random.default_rng(1).normal(size=(4, rank))
    mean, covariance, data = np.arange(4) / 4, root @ root.T, likelihood.data.ravel()
    fit = fit_laplace(likelihood, SubjectPrior(mean, covariance, KNOWN_NOISE))

    marginal = design @ covariance @ design.T + np.eye(60)
    gain = np.linalg.solve(marginal, design @ covariance).T
    posterior = covariance - gain @ design @ covariance
    error = fit.mean[0] - mean - gain @ (data - design @ mean)
    evidence = stats.multivariate_normal(design @ mean, marginal).logpdf(data)
    assert fit.converged.all()
    assert (np.abs(error) < PRECISION * np.sqrt(posterior.diagonal())).all()
    np.testing.assert_allclose(fit.covariance[0], posterior, atol=1e-7)
    assert fit.free_energy[0] == pytest.approx(evidence, abs=1e-4)


@pytest.mark.parametrize("noise", [LogNormalNoise(1.0, 4.0), GammaNoise(2.0, 0.5)])
def test_free_energy_with_unknown_noise_is_the_evidence_to_order_one_over_scans(regression, noise):
    likelihood, design = linear_model(regression, 1, 200)
    fit = fit_laplace(likelihood, SubjectPrior(np.zeros(4), np.eye(4), noise))

    strengths, axes = np.linalg.eigh(design @ design.T)
    grid = np.linspace(-1, 1, 2001)
    spreads = np.sqrt(strengths + np.exp(-grid)[:, None])
    density = stats.norm.logpdf(likelihood.data.ravel() @ axes, scale=spreads).sum(axis=1)
    if isinstance(noise, GammaNoise):
        density += stats.gamma.logpdf(np.exp(grid), 2.0, scale=2.0) + grid
    else:
        density += stats.norm.logpdf(grid, 1.0, 2.0)
    evidence = density.max() + np.log(trapezoid(np.exp(density - density.max()), grid))
    assert fit.free_energy[0] == pytest.approx(evidence, abs=4 / 200)
    assert fit.noise_log_precision[0, 0] == pytest.approx(grid[density.argmax()], abs=1e-3)


def test_steps_and_starts_that_diverge_are_shortened(regression):
    diverged = []

    def response(theta):
        diverged.append(theta[0] > 3)
        signal = np.full((1, 20), np.nan if diverged[-1] else np.exp(theta[0]))
        return signal, signal[..., None].copy()

    likelihood = regression(np.full((1, 1, 20), np.exp(2.5)), response)
    prior = SubjectPrior(np.zeros(1), 1e4 * np.eye(1), KNOWN_NOISE)
    for start in (0.0, 5.0):
        diverged.clear()
        fit = climb(likelihood, prior, np.arange(1), np.array([[start]]))
        assert any(diverged)
        assert fit.converged.all()
        assert fit.mean[0, 0] == pytest.approx(2.5, abs=1e-4)


def test_divergence_at_the_prior_mean_is_an_error(regression):
    signal, jacobian = np.full((1, 5), np.nan), np.ones((1, 5, 1))
    likelihood = regression(np.ones((1, 1, 5)), lambda _: (signal, jacobian))
    with pytest.raises(FloatingPointError, match="prior mean"):
        fit_laplace(likelihood, SubjectPrior(np.zeros(1), np.eye(1), KNOWN_NOISE))


def test_extra_starts_escape_a_local_mode(two_modes):
    prior = SubjectPrior(np.zeros(1), np.eye(1), LogNormalNoise(0.0, 16.0))
    assert abs(fit_laplace(two_modes, prior).mean[0, 0] - 1.5) > 1
    # One draw in seven lies in the right basin, so sixty miss it once in ten thousand.
    fit = fit_laplace(two_modes, prior, extra_starts=60)
    assert abs(fit.mean[0, 0] - 1.5) < 4 * np.sqrt(fit.covariance[0, 0, 0])


def test_dcm_is_recovered_within_its_posterior_spread(cohort, prior):
    likelihood = FmriLikelihood(cohort)
    fits = fit_laplace(likelihood, prior)
    spread = np.sqrt(np.diagonal(fits.covariance, axis1=1, axis2=2))
    assert fits.converged.all()
    assert (np.abs(fits.mean - cohort.true_parameters) < 4 * spread).all()
    heights = log_joint(likelihood, prior, np.arange(6), fits.mean)
    np.testing.assert_allclose(fits.log_joint, heights, atol=1e-6)


def test_a_fit_does_not_depend_on_the_other_subjects(cohort, prior):
    likelihood = FmriLikelihood(cohort)
    some = np.array([5, 1])
    together = fit_laplace(likelihood, prior, extra_starts=1)[some]
    apart = fit_laplace(likelihood, prior, some, extra_starts=1)
    for left, right in zip(astuple(together), astuple(apart), strict=True):
        np.testing.assert_array_equal(left, right)


def test_results_follow_the_order_of_the_parameters(cohort):
    likelihood, prior = FmriLikelihood(cohort), spm_prior(cohort.model, weak_noise(cohort))
    forwards = fit_laplace(likelihood, prior)
    backwards = fit_laplace(
        SelectedLikelihood(likelihood, order=np.arange(len(prior.mean))[::-1]),
        SubjectPrior(prior.mean[::-1], prior.covariance[::-1, ::-1], prior.noise),
    )
    np.testing.assert_allclose(backwards.mean[:, ::-1], forwards.mean, atol=2 * PRECISION)
    np.testing.assert_allclose(backwards.log_joint, forwards.log_joint, atol=2 * PRECISION)


def test_a_fit_that_is_cut_short_says_so_and_is_finite(cohort):
    likelihood = FmriLikelihood(cohort)
    fits = fit_laplace(likelihood, spm_prior(cohort.model), max_iterations=2)
    assert not fits.converged.any()
    assert (fits.iterations == 2).all()
    assert all(np.isfinite(values).all() for values in astuple(fits))


def test_only_stalled_fits_are_resumed_and_they_reach_the_mode(cohort, prior):
    likelihood = FmriLikelihood(cohort)
    whole, short = fit_laplace(likelihood, prior), fit_laplace(likelihood, prior, max_iterations=2)
    done = np.array([True, False, True, False, False, True])
    mixed = type(whole).join([whole, short])[np.arange(6) + 6 * ~done]
    resumed = resume_stalled(likelihood, prior, mixed)
    assert resumed.converged.all()
    np.testing.assert_array_equal(resumed.mean[done], whole.mean[done])
    sds = np.sqrt(np.diagonal(whole.covariance, axis1=1, axis2=2))
    assert (np.abs(resumed.mean - whole.mean) < 10 * PRECISION * sds).all()
