from dataclasses import replace

import numpy as np
import pytest
from sampling_toys import enumerate_posterior, linear_cohort, toy_prior, vague_fit

from hugedcm.sampling.chain import Chain, ChainSettings
from hugedcm.sampling.diagnostics import error_of_mean
from hugedcm.sampling.pooling import pool, relabel


def start(toy, settings, number=0):
    prior = toy_prior(len(toy.data))
    return Chain.start(toy, prior, vague_fit(prior), settings, number)


def run(toy, settings, number=0):
    chain = start(toy, settings, number)
    chain.advance(toy, toy_prior(len(toy.data)))
    return chain


def test_chains_match_the_exact_posterior_of_a_linear_model():
    toy, sweeps = linear_cohort([-1.0, -0.5, 0.5, 1.0]), 1000
    chains = [run(toy, ChainSettings(2, 100, sweeps), number) for number in range(4)]
    exact, pooled = enumerate_posterior(toy, toy_prior(4), 2), pool(chains)

    labels = np.array([chain.trace.labels for chain in chains])
    first, second = np.triu_indices(4, 1)
    together = (labels[..., first] == labels[..., second]).astype(float)
    gap = together.mean(axis=(0, 1)) - exact.together[first, second]
    assert (np.abs(gap) < 4 * error_of_mean(together)).all()
    # Only moments of the subjects are kept, so allow for an autocorrelation time of 3 sweeps.
    error = exact.sd * np.sqrt(3 / (4 * sweeps))
    assert (np.abs(pooled.subject_mean - exact.mean) < 4 * error).all()
    assert (np.abs(pooled.subject_sd - exact.sd) < 4 * error / np.sqrt(2)).all()


def test_a_chain_run_in_pieces_equals_one_run_at_once(tmp_path):
    toy, prior = replace(linear_cohort([-1.0, -0.5, 0.5, 1.0]), bend=0.2), toy_prior(4)
    settings = ChainSettings(3, warmup=60, sweeps=50, kept=12)
    chain = start(toy, settings)
    while chain.remaining:
        chain.advance(toy, prior, 7)
        np.savez(tmp_path / "chain.npz", **chain.to_arrays())
        with np.load(tmp_path / "chain.npz", allow_pickle=False) as stored:
            chain = Chain.from_arrays(stored)
    np.testing.assert_equal(chain.to_arrays(), run(toy, settings).to_arrays())


def test_thinning_keeps_evenly_spaced_sweeps():
    toy, settings = linear_cohort([-1.0, 1.0]), ChainSettings(2, warmup=5, sweeps=20)
    every, thinned = run(toy, settings), run(toy, replace(settings, kept=5))
    np.testing.assert_array_equal(thinned.trace.centres, every.trace.centres[3::4])
    np.testing.assert_array_equal(thinned.trace.subject_mean, every.trace.subject_mean)


def test_a_chain_neither_starts_nor_stays_where_the_response_diverges():
    toy = replace(linear_cohort([0.5] * 6), cliff=0.6)
    settings = ChainSettings(1, warmup=20, sweeps=50)
    assert (start(toy, settings).position.parameters[..., 0] <= 0.6).all()
    assert run(toy, settings).trace.log_likelihood.min() > -1000


def test_relabelling_undoes_permutations_and_orders_clusters_by_size():
    random = np.random.default_rng(0)
    truth = np.repeat([0, 1, 2], [12, 8, 5])
    noisy = np.where(random.random((200, 25)) < 0.1, random.integers(3, size=(200, 25)), truth)
    permutations = random.permuted(np.tile(np.arange(3), (200, 1)), axis=1)
    switched = np.take_along_axis(permutations, noisy, axis=1)
    np.testing.assert_array_equal(relabel(switched, 3), permutations)


@pytest.fixture(scope="module")
def separated():
    toy, settings = linear_cohort([-2.0] * 3 + [2.0] * 5), ChainSettings(2, 60, 200)
    return [run(toy, settings, number) for number in range(3)]


def copy(chain):
    return Chain.from_arrays(chain.to_arrays())


def test_pooling_finds_the_groups_however_a_chain_numbers_them(separated):
    mirrored = copy(separated[0])
    trace = mirrored.trace
    trace.labels, trace.centres = 1 - trace.labels, trace.centres[:, ::-1]
    pooled = pool([mirrored, *separated[1:]])
    assert pooled.converged
    assert pooled.assignments.argmax(axis=1).tolist() == [1] * 3 + [0] * 5
    _, lower, upper = pooled.cluster_intervals
    assert (lower[0] > 0).all() and (upper[1] < 0).all()
    np.testing.assert_equal(vars(pooled), vars(pool(separated)))


def test_chains_that_disagree_have_not_converged(separated):
    stray = copy(separated[0])
    stray.trace.centres[..., 0] += 1.0
    assert not pool([stray, *separated[1:]]).converged


def test_one_chain_cannot_show_convergence(separated):
    assert not pool(separated[:1]).converged


def test_one_noise_rate_may_serve_all_series():
    toy, settings = linear_cohort([-1.0, 1.0]), ChainSettings(2, warmup=5, sweeps=20)
    prior = toy_prior(2)
    prior = replace(prior, noise_rate=prior.noise_rate[:, :1])
    chain = Chain.start(toy, prior, vague_fit(prior), settings, 0)
    chain.advance(toy, prior)
    assert chain.trace.noise_precision.shape == (2, 2)
    np.testing.assert_equal(chain.to_arrays(), run(toy, settings).to_arrays())
