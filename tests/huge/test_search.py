"""The search in large cohorts, where the clusters' prior is too weak to hold the surrogate."""

from dataclasses import replace

import numpy as np
from linear_huge import Linear, blobs, linear_problem

from hugedcm.huge import partitions as search
from hugedcm.huge.inversion import Inverter, Settings
from hugedcm.huge.partitions import LARGE_COHORT, TETHER, Surrogate
from hugedcm.huge.state import State


def test_the_surrogate_gains_only_so_much_along_what_the_data_leave_open():
    random = np.random.default_rng(0)
    linear, prior = linear_problem(random, blobs(random, [[1, 0]], LARGE_COHORT))
    silent = Linear(linear.design * [1, 0, 1], linear.data)
    state = Inverter(silent, prior, Settings(shared_starts=1)).fit_shared().state
    # In a DCM the gradient of the Jacobian displaces subjects like this.
    sides, offset = np.arange(LARGE_COHORT) % 2, 0.02
    means = state.subjects.mean + np.outer(2 * sides - 1, [0, offset, 0])
    subjects = replace(state.subjects, mean=means)
    state = State.of(prior, subjects, state.mixture.assignments, state.statistics)

    surrogate = Surrogate(prior, state, slots=2)
    split = surrogate.fit(sides, reassign=False)
    # A slope of offset * precision meets a curvature of TETHER * precision; twice allows for the
    # pull of the other parameter.
    assert np.abs(split.means - means[:, :2])[:, 1].max() < 2 * offset / TETHER


def test_the_climb_ends_even_if_two_partitions_each_seem_better_than_the_other(monkeypatch):
    random = np.random.default_rng(0)
    likelihood, prior = linear_problem(random, blobs(random, [[1, 0], [-1, 0]], 10))
    inverter = Inverter(likelihood, prior, Settings(shared_starts=1))
    shared, groups = inverter.fit_shared(), np.repeat([0, 1], 10)
    rival = np.where(np.arange(20) == 5, 1, groups)

    def flattered(_prior, surrogate, here, _slots):
        other = rival if np.array_equal(here.labels, groups) else groups
        return [replace(surrogate.fit(other, reassign=False), score=1e6)]

    monkeypatch.setattr(search, "neighbours", flattered)
    outcome = search.Search(likelihood, prior, shared, 2, inverter.converge).run(groups)
    np.testing.assert_array_equal(outcome.state.labels, groups)
