import numpy as np
import pytest
from linear_cohort import gaussian, linear_cohort, regress, spm_reference, zeroed
from numpy.testing import assert_allclose

from hugedcm.group import reduction
from hugedcm.group.comparison import compare_subjects
from hugedcm.group.gaussian import Gaussian
from hugedcm.group.reduction import reduce_model, switch_evidence, switched_posterior
from hugedcm.group.search import combinations


def one_subject(correlated):
    cohort = linear_cohort(correlated=correlated)
    return cohort.prior, lambda prior: regress(prior, cohort.regressors[0], cohort.data[0])


@pytest.mark.parametrize("index", range(10))
def test_reduction_matches_the_exact_reference(shared, index):
    case = spm_reference(shared, "bmr")["cases"][index]
    inputs, exact = case["inputs"], case["exact_not_spm"]
    reduced = reduce_model(*(gaussian(inputs[f"{x}E"], inputs[f"{x}C"]) for x in "pqr"))
    assert_allclose(reduced.log_evidence, exact["F"], rtol=0, atol=1e-8)
    assert_allclose(reduced.posterior.mean, exact["sE"], rtol=0, atol=1e-8)
    assert_allclose(reduced.posterior.covariance, exact["sC"], rtol=0, atol=1e-8)


@pytest.mark.parametrize("correlated", [False, True])
def test_every_switch_pattern_equals_refitting(correlated):
    prior, fit = one_subject(correlated)
    posterior, full = fit(prior)
    models = combinations(4)
    for on, score in zip(models, switch_evidence(prior, posterior, models), strict=True):
        expected, evidence = fit(zeroed(prior, on))
        reduced = switched_posterior(prior, posterior, on)
        assert score == pytest.approx(evidence - full, abs=1e-9)
        assert switch_evidence(prior, posterior, on[None]) == pytest.approx(score, abs=1e-9)
        assert_allclose(reduced.mean, expected.mean, atol=1e-10)
        assert_allclose(reduced.covariance, expected.covariance, atol=1e-10)
        assert not reduced.mean[~on].any()
        assert not reduced.covariance[~on].any()


def test_scores_do_not_depend_on_the_size_of_a_batch(monkeypatch):
    prior, fit = one_subject(False)
    together = switch_evidence(prior, fit(prior)[0], combinations(4))
    monkeypatch.setattr(reduction, "STACK_ENTRIES", 8)
    assert_allclose(switch_evidence(prior, fit(prior)[0], combinations(4)), together)


def test_a_reduced_prior_can_tie_parameters_together():
    prior, fit = one_subject(True)
    posterior, full = fit(prior)
    tied = Gaussian(np.full(4, 0.1), np.ones((4, 4)))
    expected, evidence = fit(tied)
    reduced = reduce_model(prior, posterior, tied)
    assert reduced.log_evidence == pytest.approx(evidence - full, abs=1e-9)
    assert_allclose(reduced.posterior.mean, expected.mean, atol=1e-10)


def test_a_fixed_parameter_cannot_be_freed():
    prior = gaussian([0, 0], [[1, 0], [0, 0]])
    with pytest.raises(ValueError, match=r"reduced_prior must keep .* \[1\]"):
        reduce_model(prior, prior, gaussian([0, 0], np.eye(2)))


def test_an_improper_reduced_posterior_is_refused():
    with pytest.raises(ValueError, match="no wider than their prior"):
        reduce_model(gaussian([0], [[1]]), gaussian([0], [[4]]), gaussian([0], [[9]]))


def test_switches_are_zero_or_one():
    with pytest.raises(ValueError, match=r"models must hold 0 \(off\) or 1 \(on\), got 2"):
        compare_subjects([[0]], [[[0.5]]], [0], [[1]], [[2]])
