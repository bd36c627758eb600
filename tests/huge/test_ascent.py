from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import PRESETS, random_model, uneven_cohort

from hugedcm.huge import updates
from hugedcm.huge.ascent import ascend, curvature_gradient, published_gradient
from hugedcm.huge.priors import PriorChanges, make_prior
from hugedcm.huge.state import State, initial_state, prior_mixture
from hugedcm.models.fmri.likelihood import FmriLikelihood

seeds, presets = st.integers(0, 2**32), st.sampled_from(list(PRESETS))


def problem(seed, preset, clusters, spread=0.1, order=slice(None), **changes):
    random = np.random.default_rng(seed)
    cohort = uneven_cohort(random, random_model(random, 2, preset), subjects=6)
    aged = [replace(one, traits={"age": random.normal()}) for one in cohort.subjects]
    cohort = replace(cohort, subjects=tuple(aged[order]))
    prior = make_prior(cohort, preset, PriorChanges(**changes))
    likelihood = FmriLikelihood(cohort)
    means = random.normal(prior.mean, spread, (6, len(prior.mean)))[order]
    centres = random.normal(prior.cluster_mean, 0.1, (clusters, prior.clustered))
    return likelihood, prior, initial_state(likelihood, prior, means, prior_mixture(prior, centres))


@settings(max_examples=20)
@given(seeds, presets, st.integers(1, 3), st.sampled_from([0.1, 1.0]), st.booleans())
def test_f_never_falls(seed, preset, clusters, spread, with_covariate):
    changes = {"covariates": ["age"], "unclustered": ["D"]} if with_covariate else {}
    likelihood, prior, start = problem(seed, preset, clusters, spread, **changes)
    states = [start, *islice(ascend(likelihood, prior, start, 1e-3), 12)]
    energies = [state.free_energy for state in states]
    assert np.diff(energies).min() >= 0
    assert energies[-1] > energies[0]

    # And F is that of the posterior that is returned, not of some earlier statistics.
    last = states[-1]
    statistics = likelihood.linearise(np.arange(6), last.subjects.mean)
    rate = updates.update_noise_rate(prior.noise_rate, statistics, last.subjects.covariance)
    np.testing.assert_allclose(rate, last.subjects.noise_rate, rtol=1e-9)


@settings(max_examples=6)
@given(seeds, presets)
def test_permuting_subjects_changes_nothing(seed, preset):
    ends = []
    for order in slice(None), slice(None, None, -1):
        likelihood, prior, start = problem(seed, preset, 2, order=order)
        ends.append(list(islice(ascend(likelihood, prior, start, 1e-3), 3))[-1])
    # Sums in another order round differently, which a single-precision gradient can magnify.
    assert ends[0].free_energy == pytest.approx(ends[1].free_energy, abs=1e-3)
    np.testing.assert_allclose(ends[0].subjects.mean, ends[1].subjects.mean[::-1], atol=1e-4)


@pytest.mark.parametrize("preset", PRESETS)
def test_the_gradient_is_that_of_f(preset):
    likelihood, prior, start = problem(3, preset, 2)
    state = next(ascend(likelihood, prior, start, 1e-3))

    def free_energy_at(means):
        statistics = likelihood.linearise(np.arange(6), means)
        rate = updates.update_noise_rate(prior.noise_rate, statistics, state.subjects.covariance)
        subjects = replace(state.subjects, mean=means, noise_rate=rate)
        return State.of(prior, subjects, state.mixture.assignments, statistics).free_energy

    gradient, means = published_gradient(prior, state), state.subjects.mean
    gradient += curvature_gradient(likelihood, state.subjects, np.arange(6))
    for direction in np.random.default_rng(0).normal(size=(5, *means.shape)):
        slope = (
            free_energy_at(means + 1e-6 * direction) - free_energy_at(means - 1e-6 * direction)
        ) / 2e-6
        assert np.vdot(gradient, direction) == pytest.approx(
            slope, abs=1e-4 * np.linalg.norm(gradient)
        )


def test_a_diverging_start_is_shortened():
    likelihood, prior, _ = problem(0, "paper", 1)
    wild = np.tile(prior.mean, (6, 1))
    wild[2, : prior.clustered] = 40.0
    assert not likelihood.linearise(np.arange(6), wild).finite[2]
    state = initial_state(likelihood, prior, wild, prior_mixture(prior))
    assert np.isfinite(state.free_energy)
    assert np.abs(state.subjects.mean[2]).max() < 40
    np.testing.assert_array_equal(state.subjects.mean[3], prior.mean)
