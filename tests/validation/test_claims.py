"""Verdicts follow from the numbers, and can go either way."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from hugedcm.validation.yao2018 import claims, criteria
from hugedcm.validation.yao2018.findings import matched
from hugedcm.validation.yao2018.fitting import coverage, rmse

FILLED = {count: count for count in range(1, 5)}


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
    claim = criteria.bayes_factor({2: 100.0, 3: 100.0 + gap}, FILLED, 3, 2, "2.2e4")  # ln B = 10.0
    assert claim.verdict == verdict
    assert bool(claim.reason) == (verdict != "reproduced")


def test_weak_evidence_does_not_reproduce_strong_evidence():
    claim = criteria.bayes_factor({3: math.log(10), 4: 0.0}, FILLED, 3, 4, "26")
    assert claim.verdict == "direction only"


def test_the_cost_of_an_empty_cluster_reproduces_nothing():
    # Under a flat Dirichlet, a third and empty cluster costs 40 subjects a factor of 42 / 2.
    evidence = {2: math.log(21), 3: 0.0}
    assert criteria.bayes_factor(evidence, FILLED, 2, 3, "22.3").verdict == "reproduced"
    claim = criteria.bayes_factor(evidence, {2: 2, 3: 2}, 2, 3, "22.3")
    assert (claim.ours, claim.verdict) == ("21", "uninformative") and "empty" in claim.reason


@pytest.mark.parametrize(("worse", "paper"), [(1, "3.4e15"), (4, "26")])
def test_a_fit_that_fills_two_clusters_is_no_evidence_for_three(worse, paper):
    evidence = {3: math.log(float(paper)), worse: 0.0}
    claim = criteria.bayes_factor(evidence, {1: 1, 3: 2, 4: 2}, 3, worse, paper)
    assert claim.verdict == "not reproduced" and "fills only 2" in claim.reason


def test_means_are_not_recovered_with_a_cluster_empty():
    labels = list("aabbcc")
    whole, merged = solution([0, 0, 1, 1, 2, 2], labels), solution([0, 0, 1, 1, 1, 1], labels)
    # Both have the true means, so only the empty cluster tells them apart.
    study = SimpleNamespace(truth=merged.means, mcmc=SimpleNamespace(estimate=whole))
    assert np.array_equal(whole.means, merged.means)
    variational, sampled, compared = claims._recovery(study, merged)
    assert (variational.ours, variational.verdict) == (
        "3 of 3; a cluster is empty",
        "not reproduced",
    )
    assert (sampled.ours, sampled.verdict) == ("3 of 3", "reproduced")
    assert compared.reason == variational.reason


def test_a_k_that_was_not_fitted_is_not_judged():
    assert criteria.bayes_factor({2: 0.0}, FILLED, 2, 4, "324.3").verdict == "not run"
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
