"""Verdicts follow from the numbers, and can go either way."""

import math

import numpy as np
import pytest

from hugedcm.workflow.paper import criteria
from hugedcm.workflow.paper.findings import matched
from hugedcm.workflow.paper.fitting import coverage, rmse


def solution(clusters, labels):
    count = len(set(labels))
    centres = np.arange(count, dtype=float)[:, None]
    return matched(np.eye(count)[clusters], (centres, centres - 1, centres + 1), labels)


def test_clusters_take_the_order_of_the_true_groups():
    estimate = solution([2, 2, 0, 0, 0, 1, 0], list("aabbbcc"))
    assert estimate.assignments.argmax(axis=1).tolist() == [0, 0, 1, 1, 1, 2, 1]
    assert estimate.means.ravel().tolist() == [2, 0, 1]
    assert estimate.misplaced == 1


@pytest.mark.parametrize(("sizes", "printed"), [((20, 20), "97.5%"), ((40, 20, 20), "98.3%")])
def test_one_misplaced_subject_gives_the_papers_purity(sizes, printed):
    clusters = np.repeat(range(len(sizes)), sizes)
    labels = [str(one) for one in clusters]
    clusters[-1] = 0
    claim = criteria.purity("VB", solution(clusters, labels), printed, misplaced=1)
    assert (claim.ours, claim.verdict) == (claim.paper, "reproduced")


def test_merged_groups_do_not_reproduce_the_purity():
    estimate = solution([0] * 4 + [1] * 8, list("aaaabbbbcccc"))
    claim = criteria.purity("VB", estimate, "98.3%", misplaced=1)
    assert sorted(estimate.sizes) == [0, 4, 8]
    assert claim.verdict == "not reproduced" and "4 misplaced" in claim.ours and claim.reason


@pytest.mark.parametrize(
    ("gap", "verdict"),
    [
        (10.0, "reproduced"),
        (5.1, "reproduced"),
        (4.9, "direction only"),
        (20.1, "direction only"),
        (-0.1, "not reproduced"),
    ],
)
def test_a_bayes_factor_is_judged_by_its_logarithm(gap, verdict):
    claim = criteria.bayes_factor({2: 100.0, 3: 100.0 + gap}, 3, 2, "2.2e4")  # ln B = 10.0
    assert claim.verdict == verdict
    assert bool(claim.reason) == (verdict != "reproduced")


def test_weak_evidence_does_not_reproduce_strong_evidence():
    assert criteria.bayes_factor({3: math.log(10), 4: 0.0}, 3, 4, "26").verdict == "direction only"


def test_a_k_that_was_not_fitted_is_not_judged():
    assert criteria.bayes_factor({2: 0.0}, 2, 4, "324.3").verdict == "not run"
    assert criteria.best_k({2: 0.0}, 2).verdict == "not run"


def test_another_best_k_is_reported_with_its_lead():
    claim = criteria.best_k({1: 0.0, 2: 50.0, 3: 44.0}, 3)
    assert (claim.ours, claim.verdict) == ("2", "not reproduced") and "6.0 nats" in claim.reason


@pytest.mark.parametrize(
    ("log_factor", "text"),
    [
        (math.log(22.3), "22.3"),
        (math.log(3.6e8), "3.6e8"),
        (math.log(9.99e5), "1.0e6"),
        (math.log(2.5e-3), "2.5e-3"),
        (1000.5 * math.log(10), "3.2e1000"),
    ],
)
def test_bayes_factors_of_any_size_are_printed(log_factor, text):
    assert criteria.as_factor(log_factor) == text


def test_error_and_coverage():
    means, truth = np.array([1.9, -2.0, 0.0, 0.0]), np.zeros(4)
    assert coverage(means, np.ones(4), truth) == 0.75
    assert rmse(np.array([3.0, -3.0]), np.zeros(2)) == 3
