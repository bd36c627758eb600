from dataclasses import replace

import numpy as np
import pytest

from hugedcm.core.noise import GammaNoise, LogNormalNoise
from hugedcm.models.fmri.priors import SPM_NOISE, spm_prior, weak_noise
from hugedcm.subject.priors import SubjectPrior


def rescaled(cohort, factor):
    subjects = (
        replace(one, runs=(replace(one.runs[0], bold=factor * one.runs[0].bold),))
        for one in cohort.subjects
    )
    return replace(cohort, subjects=tuple(subjects))


def test_spm_prior_has_one_decay_for_all_regions(cohort):
    prior, names = spm_prior(cohort.model), cohort.model.network.names
    draws = prior.parameters(np.random.default_rng(0).normal(size=(5, prior.rank)))
    assert prior.rank == len(names) - 2
    assert not np.ptp(draws[:, [name.startswith("decay") for name in names]], axis=1).any()


def test_linear_self_connections_are_centred_on_half_a_hertz(cohort):
    prior = spm_prior(replace(cohort.model, log_self=False))
    np.testing.assert_array_equal(prior.mean[:2], [-0.5, 1 / 128])
    np.testing.assert_array_equal(prior.covariance[:2, :2], np.diag([1 / 256, 1 / 64]))


def test_a_tiny_variance_is_kept_and_zero_fixes_the_parameter():
    prior = SubjectPrior(np.ones(3), np.diag([1e6, 0, 1e-12]), SPM_NOISE)
    np.testing.assert_allclose(prior.root, [[1e3, 0], [0, 0], [0, 1e-6]])


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        ([[1, 2], [2, 1]], "semi-definite"),
        ([[1, 0], [0.5, 1]], "symmetric"),
        ([[1, 0], [0, -1]], "semi-definite"),
        ([[1, 0], [0, np.nan]], "finite"),
        ([[0, 0], [0, 0]], "fixes every parameter"),
        ([[1]], "covariance \\(P, P\\)"),
    ],
)
def test_an_invalid_covariance_is_refused(covariance, message):
    with pytest.raises(ValueError, match=message):
        SubjectPrior(np.zeros(2), np.array(covariance, dtype=float), SPM_NOISE)


def test_the_weak_noise_prior_follows_the_units_of_the_data(cohort):
    shift = weak_noise(rescaled(cohort, 10)).mean - weak_noise(cohort).mean
    np.testing.assert_allclose(shift, -np.log(100))


def test_a_flat_series_is_refused_by_name(cohort):
    with pytest.raises(ValueError, match="sub-0"):
        weak_noise(rescaled(cohort, 0))


@pytest.mark.parametrize("noise", [SPM_NOISE, LogNormalNoise(-3.0, 16.0), GammaNoise(1.28, 0.025)])
def test_the_noise_mode_is_a_maximum(noise):
    errors = np.logspace(-8, 12, 11)
    near = noise.mode(np.array(186.0), errors) + np.array([[-1e-4], [0], [1e-4]])
    heights = (186 * near - np.exp(near) * errors) / 2 + noise.log_density(near)
    assert (heights.argmax(axis=0) == 1).all()


def test_a_noise_prior_needs_a_positive_spread():
    with pytest.raises(ValueError, match="variance must be positive"):
        LogNormalNoise(0.0, 0.0)
