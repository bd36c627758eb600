import numpy as np
import pytest
from sampling_toys import PINNED, Toy
from scipy import stats
from scipy.special import logsumexp

from hugedcm.core.noise import GammaNoise
from hugedcm.sampling.evidence import importance_sampling
from hugedcm.sampling.importance import resample, weigh_subject
from hugedcm.subject.priors import SubjectPrior


def test_evidence_of_a_bent_ridge_matches_quadrature():
    random = np.random.default_rng(0)
    toy = Toy(np.ones((1, 20, 2)), random.normal(0.5, 1.0, (1, 1, 20)), bend=0.5)
    prior = SubjectPrior(np.zeros(2), np.eye(2) / 4, GammaNoise(PINNED, PINNED))
    axis, width = np.linspace(-4, 4, 201, retstep=True)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    log_joint = stats.norm.logpdf(toy.data[0] - toy.response(grid)[:, 0]).sum(axis=1)
    log_joint += stats.norm.logpdf(grid, scale=0.5).sum(axis=1)

    estimate = importance_sampling(weigh_subject(toy, 0, prior, 10000, random).log_weights)
    assert estimate.error < 0.05
    assert abs(estimate.log_evidence - logsumexp(log_joint, b=width**2)) < 3 * estimate.error


def test_the_error_of_even_weights_is_that_of_their_mean():
    weights = np.random.default_rng(0).uniform(1, 2, 1000)
    error = importance_sampling(np.log(weights)).error
    assert error == pytest.approx(stats.sem(weights) / weights.mean(), rel=1e-3)


def test_one_dominant_weight_gives_a_large_error():
    assert importance_sampling(np.array([0.0, -10.0, -10.0, -10.0])).error > 5


def test_resampling_gives_each_its_share():
    log_weights = np.array([np.log(3), -np.inf, 0.0])
    assert np.bincount(resample(log_weights, 8, np.random.default_rng(0))).tolist() == [6, 0, 2]
