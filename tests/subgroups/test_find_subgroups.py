"""`hugedcm.find_subgroups` on simulated posteriors."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from subgroups.cohorts import posteriors_of, simulate

import hugedcm

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def find(*posteriors, **options):
    quick = {"clusters": (1, 2), "null_draws": 0, "restarts": 1}
    return hugedcm.find_subgroups(*posteriors, **quick | options)


def has_planted_labels(found, groups):
    labels = found.assignments.argmax(axis=1)
    planted = np.arange(len(labels)) % groups
    return np.array_equal(labels[:, None] == labels, planted[:, None] == planted)


def test_two_groups_are_found_with_the_parameter_that_parts_them():
    data, truth = simulate(0, 40, 2), np.outer([-4, 4], [1, 0])
    data = replace(data, values=data.values + truth[np.arange(40) % 2])
    found = find(*posteriors_of(data))
    assert (found.answer, found.clusters, found.p_value) == ("subgroups", 2, None)
    assert has_planted_labels(found, 2)
    assert (found.differences > 0.5).tolist() == [True, False]
    assert (abs(found.means - truth) < found.upper - found.lower).all()
    assert found.log_bayes_factor == pytest.approx(found.free_energies[2] - found.free_energies[1])


def test_four_groups_are_counted():
    found = find(*posteriors_of(simulate(1, 48, 3, 4, 10)), clusters=(1, 3, 4))
    assert (found.answer, found.clusters) == ("subgroups", 4)
    assert has_planted_labels(found, 4)


def test_a_trait_is_a_continuum():
    """It must be strong, since one Gaussian's full covariance can take in a Gaussian trait."""
    found = find(*posteriors_of(simulate(2, 60, 4, trait=16)))
    assert (found.answer, found.clusters) == ("continuum", 1)


def test_one_group_comes_with_the_difference_that_would_have_been_found():
    found = find(*posteriors_of(simulate(3, 40, 2, noise=(0.3,))), null_draws=19)
    assert (found.answer, found.clusters) == ("one_group", 1)
    assert found.p_value > 0.05
    assert 2 <= found.detectable <= 6  # One hump, and two that do not touch.


def test_a_covariate_that_explains_the_split_leaves_one_group():
    posteriors = posteriors_of(simulate(4, 40, 3, 2, 8))
    assert find(*posteriors, covariates=np.arange(40) % 2).answer == "one_group"


def test_there_may_be_more_parameters_than_subjects():
    found = find(*posteriors_of(simulate(5, 12, 16, 2, 20)))
    assert found.answer == "subgroups"
    assert has_planted_labels(found, 2)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_too_few_subjects_are_left_undecided(count):
    found = find(*posteriors_of(simulate(6, count, 2)), clusters=(1, 4))
    assert (found.answer, found.log_bayes_factor) == ("undecided", None)
    assert_allclose(found.assignments.sum(axis=1), 1)


def test_fixed_and_unchosen_parameters_are_left_out():
    data = simulate(7, 20, 3, noise=(0.3,))
    means, covariances, mean, covariance = posteriors_of(data)
    alone = find(means[:, :1], covariances[:, :1, :1], mean[:1], covariance[:1, :1])
    covariance[1, 1] = 0
    found = find(means, covariances, mean, covariance, parameters=[0, 1])
    assert np.isnan(found.means[0]).tolist() == [False, True, True]
    assert found.free_energies == pytest.approx(alone.free_energies)


def test_identical_subjects_are_one_group():
    means, *rest = posteriors_of(simulate(8, 40, 2, noise=(0.3,)))
    assert find(means[[0] * 40], *rest).answer == "one_group"


def test_subjects_whose_data_say_nothing_are_no_evidence_for_one_group():
    found = find(np.zeros((20, 3)), np.tile(np.eye(3), (20, 1, 1)), np.zeros(3), np.eye(3))
    assert found.answer == "undecided"


@pytest.mark.parametrize("prior_sds", [3, 15])
def test_a_cohort_far_from_its_prior_mean_keeps_its_groups(prior_sds):
    data = simulate(9, 30, 3, 2, 9, noise=(0.3,))
    found = find(*posteriors_of(replace(data, values=data.values + 2 * prior_sds)))
    assert found.answer == "subgroups"
    assert has_planted_labels(found, 2)


GOOD = dict(
    zip(
        ("means", "covariances", "prior_mean", "prior_covariance"),
        posteriors_of(simulate(10, 8, 2)),
        strict=True,
    )
)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("means", np.zeros((8, 3)), "means must have shape"),
        ("means", np.full((8, 2), np.nan), "means must be finite"),
        ("means", "text", "means must be numbers"),
        ("covariances", np.ones((8, 2)), "covariances must have shape"),
        ("covariances", np.ones((8, 2, 2)), r"covariances\[0\] must be positive definite"),
        ("covariances", [[[1, 0.5], [0, 1]]] * 8, r"covariances\[0\] must be symmetric"),
        ("covariances", [5 * np.eye(2)] * 8, "no wider than prior_covariance"),
        ("prior_mean", np.zeros((2, 2)), "prior_mean must have shape"),
        ("prior_covariance", -np.eye(2), "prior_covariance must be positive definite"),
        ("prior_covariance", np.zeros((2, 2)), "prior variance is not zero"),
        ("parameters", [2], "parameters must choose"),
        ("parameters", [False, False], "parameters must choose"),
        ("covariates", np.arange(7), "covariates must have shape"),
        ("covariates", np.ones(8), "covariates must have full column rank"),
        ("covariates", [np.inf] * 8, "covariates must be finite"),
        ("covariates", [[1], [1, 2]] * 4, "covariates must be numbers"),
        ("clusters", (), "clusters must be"),
        ("clusters", (0, 1), "clusters must be"),
        ("clusters", (1, 2.5), "clusters must be"),
        ("null_draws", 5, "null_draws must be"),
        ("null_draws", -1, "null_draws must be"),
        ("restarts", 0, "restarts must be"),
        ("seed", -1, "seed must be"),
    ],
)
def test_a_bad_argument_is_named(name, value, message):
    with pytest.raises(ValueError, match=message):
        hugedcm.find_subgroups(**GOOD | {name: value})
