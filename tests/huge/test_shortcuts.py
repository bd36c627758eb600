"""Work that an inversion leaves out must not change where it ends."""

from dataclasses import replace

import numpy as np
import pytest
from linear_huge import Linear, blobs, linear_problem
from networks import random_model, uneven_cohort

from hugedcm.huge import ascent
from hugedcm.huge import partitions as search
from hugedcm.huge.inversion import BestStart, Inverter, Settings
from hugedcm.huge.priors import PriorChanges, make_prior
from hugedcm.huge.state import initial_state, prior_mixture
from hugedcm.models.fmri.likelihood import FmriLikelihood


class Mirrored(Linear):
    """The last parameter enters squared, so every subject has an optimum on each side of zero."""

    def linearise(self, subjects, means):
        effects, slopes = means.copy(), np.ones_like(means)
        effects[:, -1], slopes[:, -1] = means[:, -1] ** 2, 2 * means[:, -1]
        linear = super().linearise(subjects, effects)
        gram = linear.gram * slopes[:, None, :, None] * slopes[:, None, None, :]
        return replace(linear, gram=gram, cross=linear.cross * slopes[:, None])

    def curvature_gradient(self, subjects, means, covariances, precisions, exact=False):
        slopes, gradient = np.ones_like(means), np.zeros_like(means)
        slopes[:, -1] = 2 * means[:, -1]
        last_row = (self.design[subjects].mT @ self.design[subjects])[:, :, -1]
        gradient[:, -1] = -2 * np.einsum(
            "nr,nrp,np,np->n", precisions, last_row, slopes, covariances[:, -1]
        )
        return gradient


def mirrored_problem():
    random = np.random.default_rng(0)
    truth = np.column_stack([blobs(random, [[1, 0]], 10), np.ones(10)])
    linear, prior = linear_problem(random, truth[:, :2], scans=40)
    data = np.einsum("nrtp,np->nrt", linear.design, truth) + random.normal(0, 0.5, (10, 2, 40))
    return Mirrored(linear.design, data), prior, truth


def test_each_subject_keeps_the_better_of_its_optima_from_two_starts():
    likelihood, prior, truth = mirrored_problem()
    inverter = Inverter(likelihood, prior, Settings(tolerance=1e-6))

    def fit(*mirrored):
        means = truth.copy()
        means[list(mirrored), -1] = -1  # The prior's mean is positive, so this side is worse.
        return inverter.converge(
            initial_state(likelihood, prior, means, prior_mixture(prior))
        ).state

    first, second, best = fit(0, 1), fit(1, 2), fit()
    best_start = BestStart(likelihood, prior, first)
    assert best_start.is_joined_by(second)
    assert not best_start.is_joined_by(fit(*range(10)))
    improved = inverter.converge(best_start.improved_by(second)).state
    assert np.flatnonzero(improved.subjects.mean[:, -1] < 0).tolist() == [1]
    assert improved.free_energy == pytest.approx(fit(1).free_energy, abs=1e-4)
    assert BestStart(likelihood, prior, best).improved_by(first) is None


def test_a_start_is_given_up_a_step_early_unless_a_subject_heads_for_another_optimum():
    likelihood, prior, truth = mirrored_problem()
    inverter = Inverter(likelihood, prior, Settings(tolerance=1e-6))

    def start(means):
        return initial_state(likelihood, prior, means, prior_mixture(prior))

    best = inverter.converge(start(truth)).state
    best_start, away = BestStart(likelihood, prior, best), truth + np.array([0.5, -0.5, 0])
    assert not best_start.is_joined_by(start(away))
    assert best_start.awaits(start(away))
    finished = inverter.converge(start(away)).state
    assert finished.free_energy == pytest.approx(best.free_energy, abs=100 * 1e-6)
    away[3, -1] = -1
    assert not best_start.awaits(start(away))


class Counting(FmriLikelihood):
    integrated = 0

    def linearise(self, subjects, means):
        self.integrated += len(subjects)
        return super().linearise(subjects, means)


def test_idle_subjects_and_abandoned_rivals_cost_less_and_end_alike(monkeypatch):
    random = np.random.default_rng(0)
    cohort = uneven_cohort(random, random_model(random, 2, "default"), subjects=16)
    prior = make_prior(cohort, "default", PriorChanges())

    def invert():
        likelihood = Counting(cohort)
        inverter = Inverter(likelihood, prior, Settings(shared_starts=1, tolerance=1e-5))
        return inverter.restarts(2, inverter.fit_shared())(1).state, likelihood.integrated

    thrifty, fewer = invert()
    monkeypatch.setattr(ascent, "IDLE_SHARE", 0.0)
    monkeypatch.setattr(ascent, "FAR_PROMISE", np.inf)
    monkeypatch.setattr(search, "HOPELESS_GAINS", 1e12)
    thorough, more = invert()
    assert fewer < more
    # What is left after the last gain is a geometric tail: 100 gains allow for a rate of 0.99.
    assert thrifty.free_energy == pytest.approx(thorough.free_energy, abs=100 * 1e-5)
    np.testing.assert_array_equal(thrifty.labels, thorough.labels)


def test_a_subject_whose_single_precision_gradient_is_wrong_gets_a_better_one():
    class Delicate(Linear):
        def curvature_gradient(self, subjects, means, covariances, precisions, exact=False):
            return np.where((subjects == 0)[:, None] & (not exact), 400.0, np.zeros_like(means))

    random = np.random.default_rng(0)
    linear, prior = linear_problem(random, blobs(random, [[1, 0]], 10))
    settings = Settings(shared_starts=1, tolerance=1e-6)
    right = Inverter(linear, prior, settings).fit_shared()
    misled = Inverter(Delicate(linear.design, linear.data), prior, settings).fit_shared()
    assert misled.converged
    assert misled.state.free_energy == pytest.approx(right.state.free_energy, abs=100 * 1e-6)
