import numpy as np
import pytest
from linear_cohort import gaussian, linear_cohort, spm_arguments, spm_reference
from numpy.testing import assert_allclose, assert_array_equal

from hugedcm.group import fit_peb
from hugedcm.group.reduction import switch_evidence, switched_posterior
from hugedcm.group.search import combinations, search_models


def kept(search):
    return search.on[search.log_evidence.argmax()]


@pytest.mark.parametrize("components", ["single", "all"])
def test_search_keeps_the_same_effects_as_spm(shared, components):
    reference = spm_reference(shared, "peb")
    case = reference["peb"][components]
    peb = fit_peb(*spm_arguments(reference), components)
    assert_array_equal(kept(search_models(peb.prior, peb.posterior)), case["search"]["best_on"])
    # From SPM's own posterior, only its ridge on zero variances is left to differ.
    theirs = gaussian(np.transpose(case["Ep"]).ravel(), case["Cp"])
    search = search_models(peb.prior, theirs)
    best = switched_posterior(peb.prior, theirs, kept(search))
    assert_allclose(search.presence, case["search"]["Pp"], atol=3e-3)
    assert_allclose(best.mean, case["search"]["best_Ep"], atol=1e-4)


@pytest.mark.parametrize("correlated", [False, True])
def test_search_over_eight_effects_is_exhaustive(correlated):
    *first_level, design = linear_cohort(correlated=correlated).arguments()
    peb = fit_peb(*first_level, design[:, :2])
    search, models = search_models(peb.prior, peb.posterior), combinations(8)
    evidence = switch_evidence(peb.prior, peb.posterior, models)
    assert_array_equal(kept(search), models[evidence.argmax()])
    assert search.log_evidence.max() == pytest.approx(evidence.max())


@pytest.mark.parametrize("correlated", [False, True])
def test_after_several_rounds_no_single_effect_is_worth_dropping(correlated):
    peb = fit_peb(*linear_cohort(correlated=correlated).arguments())
    search = search_models(peb.prior, peb.posterior)
    assert (~search.on.any(axis=0)).any()  # An earlier round has pruned some.
    fewer = kept(search) & ~np.eye(12, dtype=bool)
    best = switch_evidence(peb.prior, peb.posterior, fewer).max()
    assert search.log_evidence.max() == pytest.approx(best)
    expected = switch_evidence(peb.prior, peb.posterior, search.on)
    assert_allclose(search.log_evidence, expected, atol=1e-8)


@pytest.mark.parametrize("real", [0, 8, 30, 120])
def test_independent_effects_are_kept_exactly_when_they_are_needed(real):
    needed = np.arange(120) < real
    prior, posterior = gaussian(np.zeros(120), np.eye(120)), gaussian(needed, np.eye(120) / 100)
    search = search_models(prior, posterior)
    assert_array_equal(kept(search), needed)
    assert search.log_evidence.max() == pytest.approx((120 - real) * np.log(10))
