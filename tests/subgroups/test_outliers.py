"""Outliers are named, and neither make a subgroup nor hide one."""

from dataclasses import replace

import numpy as np
import pytest
from subgroups.cohorts import expectations_of, posteriors_of, simulate, subjects_of

import hugedcm
from hugedcm.subgroups.outliers import outlier_probabilities


@pytest.mark.parametrize("signs", [(1, 1), (1, -1)], ids=["together", "apart"])
@pytest.mark.parametrize("groups", [1, 2])
def test_two_outliers_are_named_and_change_no_answer(groups, signs):
    data = simulate(groups, 40, 3, groups, distance=8)
    data.values[:2] += np.outer(signs, [15, -15, 15])
    found = hugedcm.find_subgroups(*posteriors_of(data), clusters=(1, 2), null_draws=0, restarts=1)
    assert np.flatnonzero(found.outliers > 0.5).tolist() == [0, 1]
    assert found.answer == ("one_group", "subgroups")[groups - 1]
    labels = found.assignments[2:].argmax(axis=1)
    assert np.array_equal(labels == labels[0], np.arange(38) % groups == 0)


def chances(data):
    return outlier_probabilities(subjects_of(data), expectations_of(data))


def test_a_far_estimate_that_its_noise_explains_is_no_outlier():
    data = replace(simulate(3, 30, 3, noise=(0.3, 0.3)), classes=np.repeat([1, 0], [1, 29]))
    data.noises[1], data.values[:2] = 900 * np.eye(3), [[30, -30, 30], [-30, 30, 30]]
    assert np.flatnonzero(chances(data) > 0.5).tolist() == [1]


def test_a_lone_outlier_does_not_pass_for_the_tail_of_a_skewed_trait():
    data = simulate(3, 30, 3, noise=(0.3,))
    data.values[0] = 10
    assert chances(data)[0] > 0.5


def test_two_outliers_make_no_subgroup_in_a_small_cohort():
    data = simulate(0, 10, 3)
    data.values[:2] += 12
    found = hugedcm.find_subgroups(*posteriors_of(data), null_draws=0, restarts=1)
    assert found.answer != "subgroups"


def test_a_minority_that_is_large_enough_is_no_set_of_outliers():
    data = simulate(4, 40, 3)
    data.values[:6] += 8
    assert chances(data)[:6].max() < 0.5
