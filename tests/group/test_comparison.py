from dataclasses import replace

import numpy as np
import pytest
from linear_cohort import gaussian, linear_cohort, spm_arguments, spm_reference, zeroed
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax

from hugedcm.group import fit_peb
from hugedcm.group.comparison import compare_joint, compare_models, compare_subjects
from hugedcm.group.designs import compare_designs
from hugedcm.group.selection import compare_families, family_log_evidence

MODELS = np.array([[1, 1, 1, 1], [1, 1, 1, 0], [1, 0, 0, 0], [0, 0, 0, 0]])
COLUMNS = np.array([[1, 1, 1], [1, 1, 0], [1, 0, 1], [1, 0, 0]]) == 1


@pytest.mark.parametrize("components", ["single", "all"])
def test_the_joint_space_of_spms_posterior_matches_spm(shared, components):
    reference = spm_reference(shared, "peb")
    case = reference["peb"][components]
    expected = case["model_comparison"]
    posterior = gaussian(np.transpose(case["Ep"]).ravel(), case["Cp"])
    peb = replace(fit_peb(*spm_arguments(reference), components), posterior=posterior)
    joint = compare_joint(peb, np.array(expected["on"], bool))
    # SPM's ridge on zero variances moves its evidences by this much.
    assert_allclose(joint.log_evidence, expected["F"], rtol=0, atol=3e-3)
    assert_allclose(joint.probability, expected["P"], atol=3e-3)
    assert_allclose(joint.presence[:16], expected["Pp_mean"] + expected["Pp_group"], atol=3e-3)


@pytest.mark.parametrize("correlated", [False, True])
def test_the_joint_space_equals_refitting(correlated):
    cohort = linear_cohort(correlated=correlated)
    peb = fit_peb(*cohort.arguments())
    joint = compare_joint(peb, MODELS, [2])
    _, full = cohort.regress_effects(peb.between_covariance)
    for i, j in [(0, 0), (1, 2), (2, 1), (3, 3)]:
        prior = zeroed(cohort.effect_prior(), np.r_[MODELS[i], np.ones(4), MODELS[j]])
        _, evidence = cohort.regress_effects(peb.between_covariance, prior)
        assert joint.log_evidence[i, j] == pytest.approx(evidence - full, abs=1e-8)


def test_without_data_presence_is_even_however_many_models_have_a_parameter():
    prior = gaussian(np.zeros(3), np.eye(3))
    comparison = compare_models(prior, prior, np.array([[1, 1, 0], [1, 1, 0], [1, 0, 0]]) == 1)
    assert_allclose(comparison.presence, [1, 0.5, 0])


def test_subjects_are_scored_and_averaged_as_if_refitted():
    cohort = linear_cohort(observations=2)
    result = compare_subjects(*cohort.arguments()[:4], MODELS)
    refits = [cohort.fits(zeroed(cohort.prior, on)) for on in MODELS]
    evidence = np.array([scores for _, scores in refits]).T
    means = np.tensordot(softmax(evidence.sum(axis=0)), [fit.mean for fit, _ in refits], axes=1)
    assert_allclose(result.log_evidence, evidence - evidence[:, :1], atol=1e-9)
    assert_allclose(result.averages.mean, means, atol=1e-9)


def test_crossing_models_with_designs_equals_refitting_both_levels():
    cohort = linear_cohort()
    result = compare_designs(*cohort.arguments(), MODELS, columns=COLUMNS)
    means = np.zeros((10, 4))
    for i, on in enumerate(MODELS[:3]):
        prior = zeroed(cohort.prior, on)
        gain = (cohort.fits(prior)[1] - cohort.fits()[1]).sum()
        for j, columns in enumerate(COLUMNS):
            fit = fit_peb(*cohort.arguments(prior)[:4], cohort.design[:, columns])
            assert result.log_evidence[i, j] == pytest.approx(gain + fit.free_energy, abs=1e-7)
            means += result.probability[i, j] * fit.subjects.mean
    assert_allclose(result.averages.mean, means, atol=1e-8)
    assert np.ptp(result.log_evidence[3]) == 0


def test_the_generating_model_and_design_win_until_labels_are_shuffled():
    *first_level, design = linear_cohort(40).arguments()
    result = compare_designs(*first_level, design, MODELS, columns=COLUMNS)
    assert result.probability[1, 1] > 0.9
    assert_array_equal(result.best.design, design[:, :2])
    design[:, 1] = np.resize([1, 1, -1, -1], 40)
    assert compare_designs(*first_level, design, MODELS, columns=COLUMNS).probability[1, 3] > 0.9


def test_a_large_family_has_no_advantage():
    families = compare_families(np.log([1, 1, 1, 3]), ["many", "many", "many", "one"])
    assert_allclose(families, [0.25, 0.75])


def test_joint_families_factorise_when_the_evidence_does():
    first, second, names = np.array([0, 1, 3]), np.array([2, 0, -1]), ["a", "b", "a"]
    joint = compare_families(first[:, None] + second, names)
    margins = [compare_families(evidence, names) for evidence in (first, second)]
    assert_allclose(joint, np.outer(*margins))


def test_a_familys_evidence_is_the_mean_of_its_models():
    evidence = family_log_evidence(np.log([[1, 5, 3]]) - 5000, ["a", "b", "a"])
    assert_allclose(evidence + 5000, np.log([[2, 5]]))
