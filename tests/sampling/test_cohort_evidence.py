from dataclasses import replace

import numpy as np
import pytest
from sampling_toys import draw_from_prior, enumerate_posterior, linear_cohort, toy_prior
from scipy import stats

from hugedcm.sampling.evidence import importance_sampling
from hugedcm.sampling.importance import log_labellings, sample_evidence

# Enough replicates for their spread to be a standard error.
SETTINGS = {"replicates": 24, "draws": 1000, "particles": 100, "seed": 0}


def test_evidence_matches_the_sum_over_all_labellings():
    toy, prior = linear_cohort([-1.5, -1.0, 0.2, 1.0, 1.5]), toy_prior(5)
    for clusters, estimate in sample_evidence(toy, prior, [1, 2, 3], **SETTINGS)[0].items():
        exact = enumerate_posterior(toy, prior, clusters).log_evidence
        assert estimate.error < 0.1
        assert abs(estimate.log_evidence - exact) < 3 * estimate.error


def test_a_bent_model_with_unknown_covariances_and_noise_matches_plain_monte_carlo():
    toy = replace(linear_cohort([-0.3, 0.4, 0.8]), bend=0.2)
    toy, prior = replace(toy, design=toy.design / 2), toy_prior(3, dof=6.0, noise_shape=3.0)
    _, parameters = draw_from_prior(prior, 2, 400_000, np.random.default_rng(1))
    residuals = toy.data - toy.response(parameters.reshape(-1, 3)).reshape(-1, *toy.data.shape)
    noise = stats.multivariate_t(shape=np.eye(4), df=2 * prior.noise_shape)
    plain = importance_sampling(noise.logpdf(residuals).sum(axis=(1, 2)))

    estimate = sample_evidence(toy, prior, [2], **SETTINGS | {"particles": 400})[0][2]
    error = np.hypot(estimate.error, plain.error)
    assert error < 0.05
    assert abs(estimate.log_evidence - plain.log_evidence) < 3 * error


def test_covariates_are_refused():
    prior = replace(toy_prior(2), covariates=np.ones((2, 1)))
    with pytest.raises(ValueError, match="covariates"):
        sample_evidence(linear_cohort([0.0, 1.0]), prior, [1], **SETTINGS)


def test_empty_clusters_are_interchangeable():
    assert log_labellings(4, occupied=2) == pytest.approx(np.log(12))
