import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from linear_cohort import linear_cohort, regress, spm_arguments, spm_reference
from numpy.testing import assert_allclose, assert_array_equal

from hugedcm.group import fit_peb
from hugedcm.group.gaussian import Gaussian


@pytest.mark.parametrize("name", ["single", "all", "single_B_only", "single_shifted"])
def test_effects_match_spm(shared, name):
    reference = spm_reference(shared, "peb")
    case = reference["peb"][name]
    means, covariances, mean, covariance, design = spm_arguments(reference)
    shift, components = np.array(case.get("shift", 0)), name.split("_")[0]
    arguments = means + shift, covariances, mean + shift, covariance, design
    fit = fit_peb(*arguments, components, parameters=case["parameter_index"])
    assert fit.converged
    assert_allclose(fit.effects, case["Ep"], rtol=0, atol=0.01)
    assert_allclose(fit.prior.mean, case["prior"]["pE"], atol=1e-12)
    assert_allclose(fit.prior.covariance, case["prior"]["pC"], atol=1e-12)
    # What SPM's early stop leaves, by the reference's own account.
    assert_allclose(fit.posterior.sd, np.sqrt(np.diag(case["Cp"])), rtol=0.07)
    if not shift.any():
        total = fit.free_energy + sum(reference["inputs"]["F"])
        assert total == pytest.approx(case["F"], abs=0.65)


@pytest.mark.parametrize("components", ["single", "fields", "all"])
@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("observations", [2, 6])
def test_a_linear_model_matches_the_closed_form(components, correlated, observations):
    cohort = linear_cohort(correlated=correlated, observations=observations)
    fit = fit_peb(*cohort.arguments(), components, fields=list("ABBA"))
    expected, _ = cohort.regress_effects(fit.between_covariance)
    assert_allclose(fit.posterior.mean, expected.mean, atol=1e-10)
    assert_allclose(fit.posterior.covariance, expected.covariance, atol=1e-10)
    assert_allclose(fit.effects[:, 1], expected.mean[4:8], atol=1e-10)


@pytest.mark.parametrize("chosen", [[0, 1, 2, 3], [2, 0]])
def test_subjects_equal_refits_under_the_empirical_prior(chosen):
    cohort = linear_cohort(correlated=True)
    fit = fit_peb(*cohort.arguments(), parameters=chosen)
    # In natural parameters: divide out the old marginal prior and multiply in the new one.
    pick, old = np.eye(4)[chosen], cohort.prior.marginal(np.array(chosen))
    full, before = np.linalg.inv(cohort.prior.covariance), np.linalg.inv(old.covariance)
    after = np.linalg.inv(fit.between_covariance)
    covariance = np.linalg.inv(full + pick.T @ (after - before) @ pick)
    _, own_evidence = cohort.fits()
    for index, row in enumerate(cohort.design):
        information = full @ cohort.prior.mean + pick.T @ (
            after @ fit.effects @ row - before @ old.mean
        )
        prior = Gaussian(covariance @ information, covariance)
        expected, evidence = regress(prior, cohort.regressors[index], cohort.data[index])
        assert_allclose(fit.subjects.mean[index], expected.mean, atol=1e-10)
        assert_allclose(fit.subjects.covariance[index], expected.covariance, atol=1e-10)
        assert fit.subject_log_evidence[index] == pytest.approx(evidence - own_evidence[index])


@pytest.mark.parametrize(("fields", "same_as"), [("AAAA", "single"), ("ABCD", "all")])
def test_fields_span_the_other_two_choices(fields, same_as):
    arguments = linear_cohort().arguments()
    fit = fit_peb(*arguments, "fields", fields=list(fields))
    assert fit.component_names == tuple(sorted(set(fields)))
    assert_array_equal(fit.effects, fit_peb(*arguments, same_as).effects)


def test_a_parameter_without_prior_variance_stays_at_its_prior_mean():
    cohort, free = linear_cohort(), np.array([0, 1, 3])
    prior = cohort.prior.marginal(free).embedded(free, cohort.prior.mean)
    fit = fit_peb(*cohort.arguments(prior), "all")
    assert fit.component_names == ("0", "1", "3")
    assert_array_equal(fit.effects[2], [-0.1, 0, 0])
    assert_array_equal(fit.effect_sd[2], 0)
    assert_array_equal(fit.subjects.mean[:, 2], -0.1)
    expected, _ = replace(cohort, prior=prior).regress_effects(fit.between_covariance)
    assert_allclose(fit.posterior.mean, expected.mean, atol=1e-10)


def test_units_of_parameters_and_covariates_do_not_matter():
    means, covariances, mean, covariance, design = arguments = linear_cohort().arguments()
    units, scale = np.array([1e-6, 1, 1e5, 1]), np.array([1, 1e-4, 1e6])
    square = np.outer(units, units)
    fit = fit_peb(
        means * units, covariances * square, mean * units, covariance * square, design * scale
    )
    expected = fit_peb(*arguments)
    assert_allclose(fit.effects * scale / units[:, None], expected.effects, atol=1e-9)
    assert fit.free_energy == pytest.approx(expected.free_energy, abs=1e-8)


def test_spms_narrowing_applies_after_choosing_parameters():
    means, covariances, mean, covariance, design = arguments = linear_cohort().arguments()
    added = np.linalg.inv(covariance[:2, :2]) / 16
    narrowed = np.linalg.inv(np.linalg.inv(covariances[:, :2, :2]) + added)
    expected = fit_peb(means[:, :2], narrowed, mean[:2], covariance[:2, :2], design)
    fit = fit_peb(*arguments, parameters=[0, 1], spm_narrowing=True)
    assert_allclose(fit.effects, expected.effects, atol=1e-10)


def test_subjects_without_data_leave_the_prior_as_it_is():
    _, _, mean, covariance, design = linear_cohort(correlated=True).arguments()
    fit = fit_peb([mean] * 10, [covariance] * 10, mean, covariance, design)
    assert_allclose(fit.posterior.covariance, fit.prior.covariance, atol=1e-10)
    assert fit.free_energy == pytest.approx(0, abs=1e-10)


def test_memory_is_linear_in_subjects():
    def peak(subjects):
        arguments = linear_cohort(subjects).arguments()
        tracemalloc.start()
        try:
            fit_peb(*arguments, "all")
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(600) < 10.5 * peak(60)


VALID = {
    "means": [[0.1, 0.2], [0.3, 0.1], [0, 0.4]],
    "covariances": [np.eye(2) / 10] * 3,
    "prior_mean": [0, 0],
    "prior_covariance": np.eye(2),
    "design": [[1, 1], [1, 0], [1, -1]],
}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"design": [[1, 2]] * 3}, "design must have full column rank 2, got rank 1"),
        ({"design": [[1, 0]] * 3}, "design must have full column rank 2, got rank 1"),
        ({"design": [[1]] * 2}, r"design must have shape \(3, covariates\), got \(2, 1\)"),
        ({"means": [[0, 0], [0, np.nan], [0, 0]]}, r"means must be finite, got nan at \[1, 1\]"),
        ({"means": [[0, 0], [0]]}, r"means must be numbers of shape \(subjects, 2\)"),
        ({"covariances": [[[1, 2], [2, 1]]] * 3}, r"covariances\[0\] must be positive def.* -1"),
        ({"covariances": [[[1, 0.5], [0, 1]]] * 3}, r"covariances\[0\] must be symmetric"),
        ({"covariances": [np.eye(2) * 50] * 3}, "no wider than their prior"),
        ({"prior_covariance": [[1, 0], [0, -1]]}, "prior_covariance must .* variance of -1"),
        ({"prior_covariance": np.zeros((2, 2))}, "parameters must include one with prior var"),
        ({"components": "each"}, "components must be 'single', 'fields' or 'all', got 'each'"),
        ({"components": "fields"}, "fields must name the field of each of 2 parameters, got None"),
        ({"parameters": [0, 2]}, r"parameters must .* from 0 to 1 .* got \[0, 2\]"),
        ({"parameters": [0, 0]}, "parameters must .* distinct"),
        ({"parameters": [False, False]}, "parameters must choose at least one"),
    ],
)
def test_bad_arguments_are_explained(change, message):
    with pytest.raises(ValueError, match=message):
        fit_peb(**VALID | change)
