import numpy as np
import pytest
from linear_cohort import gaussian, linear_cohort, regress, spm_arguments, spm_reference
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax

from hugedcm.group import fit_peb
from hugedcm.group.prediction import leave_one_out, predict_covariate


def likeliest_level(predicted):
    return predicted.levels[predicted.level_probability.argmax(axis=1)]


@pytest.mark.parametrize("covariate", [1, 2])
@pytest.mark.parametrize("components", ["single", "all"])
def test_leave_one_out_matches_the_closed_form(covariate, components):
    cohort = linear_cohort(correlated=True, observations=3)
    predicted = leave_one_out(*cohort.arguments(), covariate, components).predicted
    for index in (0, 5, 9):
        training = cohort.without(index)
        peb = fit_peb(*training.arguments(), components)
        regressors, data = cohort.regressors[index], cohort.data[index]
        noise = regressors @ peb.between_covariance @ regressors.T + np.eye(3)
        model = regressors @ peb.effects, data, noise
        row, unknown = cohort.design[index], np.arange(3) == covariate
        values = training.design[:, covariate]
        variances = np.diag(unknown * 4 * values.var(ddof=1))
        expected, _ = regress(gaussian(np.where(unknown, values.mean(), row), variances), *model)
        points = [gaussian(np.where(unknown, x, row), np.zeros((3, 3))) for x in predicted.levels]
        levels = softmax([regress(point, *model)[1] for point in points])
        assert predicted.mean[index] == pytest.approx(expected.mean[covariate], abs=1e-8)
        assert predicted.variance[index] == pytest.approx(expected.variance[covariate], rel=1e-8)
        assert_allclose(predicted.level_probability[index], levels, atol=1e-8)


def test_a_new_subject_is_predicted_as_a_left_out_one_whatever_its_label():
    cohort, chosen = linear_cohort(), [2, 0]
    means, covariances, *_ = arguments = cohort.arguments()
    expected = leave_one_out(*arguments, parameters=chosen).predicted
    peb = fit_peb(*cohort.without(0).arguments(), parameters=chosen)
    new = predict_covariate(peb, means[:1], covariances[:1], cohort.design[:1] * [1, 99, 1])
    assert_allclose(new.mean, expected.mean[:1])
    assert_allclose(new.level_probability, expected.level_probability[:1])


@pytest.mark.parametrize("index", [0, 1])
def test_groups_are_classified_as_by_spm(shared, index):
    reference = spm_reference(shared, "peb")
    case = reference["loo"][index]
    chosen = [reference["parameters"].index(name) for name in case["parameters"]]
    predicted = leave_one_out(*spm_arguments(reference)[:4], case["X"], parameters=chosen).predicted
    expected = np.array(case["levels"])[np.argmax(case["level_probability"], axis=0)]
    assert_array_equal(likeliest_level(predicted), expected)


def test_well_separated_groups_are_told_apart():
    result = leave_one_out(*linear_cohort(20, observations=20, spread=0.2).arguments())
    assert result.converged
    assert_array_equal(likeliest_level(result.predicted), result.actual)
    assert np.corrcoef(result.actual, result.predicted.mean)[0, 1] > 0.9


def test_a_covariate_that_rests_on_one_subject_is_refused():
    *first_level, design = linear_cohort().arguments()
    design[:, 2] = np.arange(10) == 3
    with pytest.raises(ValueError, match="design without row 3 must have full column rank 3"):
        leave_one_out(*first_level, design)
