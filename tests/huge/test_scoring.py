import numpy as np
import pytest
from linear_huge import Linear, blobs, linear_problem

from hugedcm.huge import ascent
from hugedcm.huge.posterior import Clusters, Prior
from hugedcm.huge.scoring import extend_step
from hugedcm.huge.state import initial_state, prior_mixture
from hugedcm.huge.updates import update_mixture

COUNT, OFFSET = 2000, 1e-4
TRUE = np.array([[1.0, 0.3], [0.3, 0.5]])
NOISE = np.array([[4.0, -1.0], [-1.0, 1.5]])


@pytest.mark.parametrize("means_follow", [True, False])
def test_one_extended_step_reaches_the_maximum_likelihood_covariance(means_follow):
    """Estimates that scatter by exactly TRUE + NOISE make TRUE the maximum, under a flat prior."""
    white = np.random.default_rng(0).normal(size=(COUNT, 2))
    white = np.linalg.qr(white - white.mean(axis=0)).Q * COUNT**0.5
    estimates, none = white @ np.linalg.cholesky(TRUE + NOISE).T, np.zeros(0)
    noise_rate = np.zeros((COUNT, 0))
    prior = Prior(("a", "b"), 1, np.zeros(2), 0, 0, np.zeros((2, 2)), none, none, 0, noise_rate)

    def posteriors(within):
        covariance = np.linalg.inv(np.linalg.inv(within) + np.linalg.inv(NOISE))
        return estimates @ np.linalg.solve(NOISE, covariance), np.tile(covariance, (COUNT, 1, 1))

    start = TRUE + OFFSET * np.array([[1.0, -0.5], [-0.5, 0.7]])
    means, covariances = posteriors(start if means_follow else TRUE)[0], posteriors(start)[1]
    counts = np.full(1, float(COUNT))
    old = Clusters(np.zeros((1, 2)), counts, counts, COUNT * start[None])
    plain = update_mixture(prior, np.ones((COUNT, 1)), means, covariances)
    extended = extend_step(old, plain, covariances, means_follow)
    assert np.abs(plain.clusters.scale[0] / COUNT - TRUE).max() > OFFSET / 2
    # What is left is of second order.
    assert extended.clusters.scale[0] / COUNT == pytest.approx(TRUE, abs=100 * OFFSET**2)


@pytest.mark.parametrize("clusters", [1, 3])
def test_extended_steps_end_at_the_optimum_of_plain_ones(monkeypatch, clusters):
    """The data say little about the second parameter. Of three clusters, one stays empty."""
    random = np.random.default_rng(1)
    truth = blobs(random, [[1, 0], [-1, 0]], 400)
    linear, prior = linear_problem(random, truth * [1, 0])
    weak = Linear(linear.design * [1, 0.2, 1], linear.data)
    centres = np.array([[1.0, 0], [-1, 0], [9, 9]])[:clusters]
    means = np.column_stack([truth, np.zeros(len(truth))])
    start = initial_state(weak, prior, means, prior_mixture(prior, centres))
    tolerance, guesses = 1e-4, []

    def recorded(old, new, *arguments, **options):
        guess = extend_step(old, new, *arguments, **options)
        guesses.append(guess is not new)
        return guess

    monkeypatch.setattr(ascent, "extend_step", recorded)
    extended = [state.free_energy for state in ascent.ascend(weak, prior, start, tolerance)]
    assert any(guesses)
    monkeypatch.setattr(ascent, "STRICT_COHORT", len(truth))
    *_, plain = ascent.ascend(weak, prior, start, tolerance)
    assert np.diff(extended).min() >= 0
    assert extended[-1] == pytest.approx(plain.free_energy, abs=10 * tolerance)
