"""Geweke's test: sweeps that alternate with fresh data must leave the prior as it is.

Each chain starts in the prior, so the chains' means are independent.
"""

import numpy as np
import pytest
from sampling_toys import Toy, draw_from_prior, toy_prior
from scipy import stats

from hugedcm.sampling import gibbs, metropolis, moves
from hugedcm.sampling.marginal import MarginalLikelihood, Quadratic
from hugedcm.sampling.moves import Position, Sampler, StepSizes

SUBJECTS, CLUSTERS, CHAINS, SWEEPS = 4, 3, 2000, 40
PRIOR = toy_prior(SUBJECTS, dof=10.0, noise_shape=4.0)
LIMIT = 4.0  # Standard errors: one of 22 correct moments exceeds it with a chance of 0.2%.


class OwnData(Toy):
    """Every row has its own data, as every chain must."""

    def squared_error(self, subjects, means):
        return super().squared_error(np.arange(len(means)), means)


def moment_errors(sweep, noise):
    """Statistics (chains, 22) whose means under the prior are zero."""
    population, labels, values = sweep.population, sweep.position.labels, sweep.position.parameters
    own = np.arange(CHAINS)[:, None], labels
    within = PRIOR.cluster_scale / (PRIOR.cluster_dof - 3)
    variance = np.append(np.diag(within) * (1 + 1 / PRIOR.cluster_strength), PRIOR.fixed_variance)
    centres = population.centres - PRIOR.cluster_mean
    members = values[..., :2] - population.centres[own]
    expected_precision = PRIOR.cluster_dof * np.linalg.inv(PRIOR.cluster_scale)
    shared = (PRIOR.concentration + 1) / (CLUSTERS * PRIOR.concentration + 1)
    errors = [
        values - PRIOR.mean,
        np.square(values - PRIOR.mean) - variance,
        centres,
        np.square(centres) - np.diag(within) / PRIOR.cluster_strength,
        np.square(members) - np.diag(within),
        (population.precision - expected_precision)[..., [0, 0, 1], [0, 1, 1]],
        noise - 1,
        np.square(noise) - (1 + 1 / PRIOR.noise_shape),
        (labels == np.roll(labels, 1, axis=1))[..., None] - shared,
        population.weights[own][..., None] - shared,
        (labels == 0)[..., None] - 1 / CLUSTERS,
    ]
    return np.concatenate([error.mean(axis=1) for error in errors], axis=1)


def largest_geweke_score():
    random = np.random.default_rng(0)
    toy = OwnData(random.normal(0, 0.6, (2, 3, 3)), np.zeros((SUBJECTS, 2, 3)), bend=0.3)
    marginal = MarginalLikelihood.of_cohort(toy, PRIOR)
    # Any stand-in is valid, and a poor one leaves more for the acceptance ratios to correct.
    origin, gradient = random.normal(0, 0.5, (2, SUBJECTS, 3))
    stand_in = Quadratic(origin, gradient, np.tile(np.eye(3), (SUBJECTS, 1, 1)))
    sampler, steps = Sampler(marginal, PRIOR, stand_in), StepSizes.first(SUBJECTS, CLUSTERS)
    labels, parameters = draw_from_prior(PRIOR, CLUSTERS, CHAINS, random)
    noise = random.gamma(PRIOR.noise_shape, 1 / PRIOR.noise_rate, (CHAINS, SUBJECTS, 2))
    total = 0.0
    for _ in range(SWEEPS):
        clean = toy.response(parameters.reshape(-1, 3))
        toy.data = random.normal(clean, noise.reshape(-1, 2, 1) ** -0.5)
        position = Position(labels, parameters, marginal.squared_error(parameters))
        sweep = sampler.sweep(position, steps, 1, random)
        labels, parameters = sweep.position.labels, sweep.position.parameters
        noise = marginal.draw_noise(sweep.position.squared_error, random)
        total += moment_errors(sweep, noise)
    return np.abs(total.mean(axis=0) / stats.sem(total)).max()


def test_sweeps_preserve_the_joint_distribution():
    assert largest_geweke_score() < LIMIT


def symmetric_for(dimensions, propose=metropolis.propose):
    """Drops the proposal's ratio from the move of subjects (3 dimensions) or of clusters (2)."""

    def broken(white, step, random):
        new, log_ratio = propose(white, step, random)
        return new, log_ratio * (white.shape[-1] != dimensions)

    return broken


@pytest.mark.parametrize(
    ("owner", "name", "broken"),
    [
        (metropolis, "propose", symmetric_for(3)),
        (metropolis, "propose", symmetric_for(2)),
        (moves, "log_det", lambda whiten: -np.log(whiten[..., 0, 0])),
        (Quadratic, "__call__", lambda self, parameters: 0.0),
        (gibbs, "_log_proposal", lambda sides, odds: 0.0),
    ],
    ids=["subjects", "clusters", "label jump", "misfit", "split and merge"],
)
def test_a_broken_acceptance_ratio_is_noticed(monkeypatch, owner, name, broken):
    monkeypatch.setattr(owner, name, broken)
    assert largest_geweke_score() > LIMIT
