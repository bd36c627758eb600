"""F against sampled evidence, and the sampled evidence against exact sums and integrals."""

import itertools

import numpy as np
import pytest
from population_evidence import TRAIT_LOG_PRIOR, Measured, log_evidence
from scipy.special import betaln, gammaln, logsumexp, multigammaln
from scipy.stats import gamma
from subgroups.cohorts import free_energies, simulate

QUICK = {"particles": 400, "moves": 4, "draws": 8000}


def test_the_reference_gives_the_matrix_t_density():
    """Without noise and with a known mean, only s is left to integrate."""
    values = simulate(0, 16, 3, trait=1.5).values
    (count, size), dof = values.shape, 14
    logs, step = np.linspace(-5, 4, 400, retstep=True)
    scatter = 10 * np.exp(logs)[:, None, None] * np.eye(size)
    given = (
        multigammaln((dof + count) / 2, size)
        - multigammaln(dof / 2, size)
        - count * size / 2 * np.log(np.pi)
        + dof / 2 * np.linalg.slogdet(scatter).logabsdet
        - (dof + count) / 2 * np.linalg.slogdet(scatter + values.T @ values).logabsdet
    )
    exact = logsumexp(given + gamma.logpdf(np.exp(logs), 2, scale=1 / 2) + logs) + np.log(step)
    data = Measured(values, np.zeros((1, size, size)), np.zeros(count, dtype=int), 1e-6)
    assert log_evidence(data, **QUICK)[0] == pytest.approx(exact, abs=0.1)


def test_the_reference_gives_the_sum_over_all_labels():
    """With one parameter, s has a closed form, and Sigma and g go on a grid."""
    data = simulate(1, 6, 1, groups=2, distance=7)
    values, noise = data.values[:, 0], data.noises[data.classes, 0, 0]
    logs, step = np.linspace(-4, 9, 30, retstep=True)
    within, variance = (one.ravel() for one in np.meshgrid(np.exp(logs), np.exp(logs)))
    prior = np.log(4) + 6 * np.log(5 / within) + 1.5 * np.log(1.5 / variance) + 2 * np.log(step)
    prior += (
        gammaln(9.5) - gammaln(6) - gammaln(1.5) - 9.5 * np.log(2 + 5 / within + 1.5 / variance)
    )
    terms = []
    for labels in map(np.array, itertools.product([0, 1], repeat=6)):
        spread = 4 + variance[:, None, None] * np.outer(2 * labels - 1, 2 * labels - 1) / 2
        spread += within[:, None, None] * np.eye(6) + np.diag(noise)
        given = np.linalg.inv(spread) @ values @ values + np.linalg.slogdet(2 * np.pi * spread)[1]
        terms.append(prior - given / 2 + betaln(1 + labels.sum(), 7 - labels.sum()))
    assert log_evidence(data, 2, **QUICK)[0] == pytest.approx(logsumexp(terms), abs=0.1)


def test_the_reference_gives_the_average_over_the_prior_of_a_trait():
    """Few subjects, so that plain draws from the prior will do."""
    data, random, draws = simulate(2, 6, 1, trait=2), np.random.default_rng(0), 40_000
    scale = random.gamma(2, 1 / 2, draws)
    loading = random.normal(0, np.sqrt(1.5 * scale / random.gamma(1.5, size=draws)))
    spread = 5 * scale / random.gamma(6, size=draws) + loading**2 / 2
    spread = spread[:, None] + data.noises[data.classes, 0, 0]
    misses = data.values[:, 0] - random.normal(0, 2, (draws, 1))
    given = -(misses**2 / spread + np.log(2 * np.pi * spread)).sum(axis=1) / 2
    average = logsumexp(given) - np.log(draws)
    assert log_evidence(data, trait=True, **QUICK)[0] == pytest.approx(average, abs=0.1)


UNDERSTATED = pytest.mark.xfail(
    strict=True, reason="F takes traits and loadings as independent; see docs/evidence.md"
)


@pytest.fixture(scope="module")
def gaps():
    """F less the sampled evidence, for two clear groups."""
    data = simulate(3, 20, 2, groups=2, distance=7)
    sampled = [log_evidence(data, *one, **QUICK)[0] for one in ((1,), (2,), (1, True))]
    found = free_energies(data)[[0, 1, 3]] - sampled - [0, 0, TRAIT_LOG_PRIOR]
    return dict(zip(("one Gaussian", "two clusters", "continuum"), found, strict=True))


@pytest.mark.parametrize(
    "structure", ["two clusters", pytest.param("continuum", marks=UNDERSTATED)]
)
def test_the_lead_over_one_gaussian_is_within_two_nats_of_sampled_evidence(gaps, structure):
    assert abs(gaps[structure] - gaps["one Gaussian"]) < 2
