import numpy as np
import pytest
from linear_cohort import gaussian, linear_cohort, spm_arguments, spm_reference
from numpy.testing import assert_allclose, assert_array_equal

from hugedcm.group import fit_peb
from hugedcm.group.reduction import switch_evidence
from hugedcm.group.search import combinations, search_models


@pytest.mark.parametrize("components", ["single", "all"])
def test_search_keeps_the_same_effects_as_spm(shared, components):
    reference = spm_reference(shared, "peb")
    case = reference["peb"][components]
    peb = fit_peb(*spm_arguments(reference), components)
    assert_array_equal(search_models(peb.prior, peb.posterior).kept, case["search"]["best_on"])
    # From SPM's own posterior, only its ridge on zero variances is left to differ.
    search = search_models(peb.prior, gaussian(np.transpose(case["Ep"]).ravel(), case["Cp"]))
    assert_allclose(search.last_round.presence, case["search"]["Pp"], atol=3e-3)
    assert_allclose(search.best.mean, case["search"]["best_Ep"], atol=1e-4)


@pytest.mark.parametrize("correlated", [False, True])
def test_search_over_eight_candidates_is_exhaustive(correlated):
    peb = fit_peb(*linear_cohort(correlated=correlated).arguments())
    search = search_models(peb.prior, peb.posterior, range(4, 12))
    models = combinations(12)[:256]
    evidence = switch_evidence(peb.prior, peb.posterior, models)
    assert_array_equal(search.kept, models[evidence.argmax()])
    assert search.log_evidence == pytest.approx(evidence.max())


@pytest.mark.parametrize("correlated", [False, True])
def test_after_several_rounds_no_single_effect_is_worth_dropping(correlated):
    peb = fit_peb(*linear_cohort(correlated=correlated).arguments())
    search = search_models(peb.prior, peb.posterior)
    assert search.rounds > 1
    fewer = search.kept & ~np.eye(12, dtype=bool)
    best = switch_evidence(peb.prior, peb.posterior, fewer).max()
    assert search.log_evidence == pytest.approx(best)
    expected = switch_evidence(peb.prior, peb.posterior, search.last_round.on)
    assert_allclose(search.last_round.log_evidence, expected, atol=1e-8)


@pytest.mark.parametrize("real", [0, 8, 30, 120])
def test_independent_effects_are_kept_exactly_when_they_are_needed(real):
    needed = np.arange(120) < real
    prior, posterior = gaussian(np.zeros(120), np.eye(120)), gaussian(needed, np.eye(120) / 100)
    search = search_models(prior, posterior)
    assert_array_equal(search.kept, needed)
    assert search.log_evidence == pytest.approx((120 - real) * np.log(10))


def test_only_candidates_are_pruned():
    prior = gaussian(np.zeros(4), np.diag([1, 1, 1, 0]))
    posterior = gaussian(np.zeros(4), prior.covariance / 100)
    assert_array_equal(search_models(prior, posterior, [1, 3]).kept, [1, 0, 1, 0])
    assert_array_equal(search_models(prior, posterior, [3]).kept, [1, 1, 1, 0])
