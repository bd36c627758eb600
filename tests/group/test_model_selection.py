import numpy as np
import pytest
from linear_cohort import spm_reference
from numpy.testing import assert_allclose
from scipy.special import betainc

from hugedcm.group import random_effects_selection
from hugedcm.group.selection import exceedance


@pytest.mark.parametrize("index", [0, 1])
def test_random_effects_match_spm(shared, index):
    case = spm_reference(shared, "bms")["cases"][index]
    result = random_effects_selection(case["log_evidence"])
    assert result.converged
    for name in ("alpha", "expected_probability", "exceedance", "protected_exceedance"):
        assert_allclose(getattr(result, name), case[name], rtol=0, atol=3e-3)
    assert result.omnibus_risk == pytest.approx(case["bor"], abs=3e-3)


@pytest.mark.parametrize("alpha", [(1, 1), (1, 2.5), (7.3, 5.1), (1, 600), (50_000, 50_200)])
def test_exceedance_of_two_models_is_a_beta_tail(alpha):
    assert exceedance(np.array(alpha))[1] == pytest.approx(betainc(*alpha, 0.5), abs=1e-9)


def test_exceedance_of_many_models_matches_the_closed_form():
    # Against n unit exponentials, a Gamma(2) is the largest with probability H(n + 1) / (n + 1).
    expected = np.sum(1 / np.arange(1, 257)) / 256
    assert exceedance(np.r_[2, np.ones(255)])[0] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("models", [1, 4])
def test_equal_evidence_favours_nothing(models):
    result = random_effects_selection(np.full((20, models), -1e5))
    assert_allclose(result.protected_exceedance, 1 / models)


def test_one_outlier_does_not_sway_random_effects():
    evidence = [[50, 0]] * 19 + [[0, 5000]]
    result = random_effects_selection(evidence)
    assert_allclose(result.alpha, [20, 2])
    # With certain attributions, the evidences are 2^-20 and the beta function B(20, 2).
    assert result.omnibus_risk == pytest.approx(1 / (1 + 2**20 / (20 * 21)))


@pytest.mark.parametrize("evidence", [[1, 2], [[]], [[0, np.inf]]])
def test_evidence_must_be_a_finite_table(evidence):
    with pytest.raises(ValueError, match="log_evidence must"):
        random_effects_selection(evidence)
