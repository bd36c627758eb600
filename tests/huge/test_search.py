"""The search in large cohorts, where the clusters' prior is too weak to hold the surrogate."""

from dataclasses import replace

import numpy as np
import pytest
from linear_huge import Linear, blobs, linear_problem

from hugedcm.huge import partitions as search
from hugedcm.huge import state as states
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


@pytest.mark.parametrize(
    ("scheme", "subjects", "factor"),
    [("ascent", 300, 1), ("ascent", 800, 6), ("published", 8000, 78), ("collapsed", 800, 800)],
)
def test_the_tolerance_grows_with_the_cohort_as_documented(scheme, subjects, factor):
    assert Settings(scheme, tolerance=0.01).nats(subjects) == pytest.approx(0.01 * factor)


def test_leniency_saves_iterations_and_still_finds_a_missing_cluster(monkeypatch):
    random = np.random.default_rng(0)
    likelihood, prior = linear_problem(random, blobs(random, [[1, 0], [-1, 0], [0, 1]], 700))
    settings = Settings(shared_starts=1)

    def from_two_clusters():
        inverter = Inverter(likelihood, prior, settings)
        found = search.PartitionSearch(
            likelihood, prior, inverter.fit_shared(), 3, inverter.converge
        )
        return found._fit_and_improve(tuple(np.repeat([0, 1, 1], 700)))

    lenient, tolerance = from_two_clusters(), settings.nats(2100)
    monkeypatch.setattr(states, "STRICT_COHORT", 2100)
    strict = from_two_clusters()
    assert lenient.iterations < strict.iterations
    assert len(set(lenient.state.labels)) == 3
    assert lenient.state.free_energy > strict.state.free_energy - 10 * tolerance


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
    outcome = search.PartitionSearch(likelihood, prior, shared, 2, inverter.converge).run(groups)
    np.testing.assert_array_equal(outcome.state.labels, groups)
