"""The p-value from cohorts that are simulated on the linearised subjects."""

import logging

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom
from subgroups.cohorts import search_of, simulate, subjects_of

from hugedcm.subgroups.simulation import observe, p_value, rivals_of


def test_new_data_have_the_noise_of_the_subject():
    subjects = subjects_of(simulate(0, 4000, 2, noise=(2.0,)))
    made = observe(subjects, np.tile([1.0, -2.0], (4000, 1)), np.random.default_rng(0))
    precision = subjects.precision[0]
    white = (made.slope - precision @ [1, -2]) @ np.linalg.inv(np.linalg.cholesky(precision)).T
    assert_allclose(white.mean(axis=0), 0, atol=4 / np.sqrt(4000))
    assert_allclose(np.cov(white.T), np.eye(2), atol=4 * np.sqrt(2 / 4000))


def test_a_lead_that_no_cohort_matches_gets_the_smallest_value():
    assert p_value(search_of(simulate(1, 16, 1)), 2, 1e3, 19, 0) == 1 / 20


def test_it_stops_once_it_cannot_be_significant_and_a_seed_repeats_it(caplog):
    search = search_of(simulate(2, 16, 1, trait=2))
    with caplog.at_level(logging.INFO, "hugedcm.subgroups.simulation"):
        found = p_value(search, 2, -1e3, 99, 0)
    assert found == pytest.approx(6 / len(caplog.records))
    assert len(caplog.records) < 99
    assert p_value(search, 2, -1e3, 99, 0) == found


def test_small_values_are_as_frequent_as_they_say_without_subgroups():
    """Large ones are not uniform: a cohort in which no split forms has no lead, and gets 1."""
    found = []
    for seed in range(30):
        search = search_of(simulate(100 + seed, 16, 1, noise=(0.3,)))
        lead = rivals_of(search, 2).lead
        found.append(1.0 if lead is None else p_value(search, 2, lead, 4, seed))
    fewest, most = binom(30, 0.2).interval(0.99)
    assert fewest <= found.count(0.2) <= most
