import numpy as np
import pytest
from linear_cohort import linear_cohort
from numpy.testing import assert_allclose

from hugedcm.group.gaussian import likelihood_of
from hugedcm.group.hierarchy import (
    build_hierarchy,
    condition,
    derivatives,
    laplace,
    log_joint,
    maximise,
)

COMPONENTS = [[0, 0, 0, 0], [0, 1, 1, 0], [0, 1, 2, 3]]
EFFECTS = 12


def hierarchy(component, **options):
    cohort = linear_cohort(correlated=True, **options)
    likelihood = likelihood_of(cohort.prior, cohort.fits()[0])
    return build_hierarchy(likelihood, cohort.prior, cohort.design, np.array(component))


def at(function, model, point):
    return function(model, condition(model, point[EFFECTS:]), point[:EFFECTS])


def differences(function, point, step=1e-5):
    shifts = step * np.eye(len(point))
    return np.array([function(point + x) - function(point - x) for x in shifts]) / (2 * step)


@pytest.mark.parametrize("component", COMPONENTS)
def test_derivatives_match_central_differences(component):
    model = hierarchy(component)
    point = np.random.default_rng(1).normal(0, 0.1, EFFECTS + max(component) + 1)
    gradient, curvature = at(derivatives, model, point)
    slopes = differences(lambda x: at(log_joint, model, x), point)
    bends = differences(lambda x: at(derivatives, model, x)[0], point)
    # Rounding gives about eps * |f| / step, with |f| up to 1e4.
    assert_allclose(gradient, slopes, rtol=1e-7, atol=1e-6)
    assert_allclose(curvature, -bends, rtol=1e-7, atol=1e-6)


@pytest.mark.parametrize("component", COMPONENTS)
@pytest.mark.parametrize("spread", [0, 0.3, 30])
def test_the_mode_is_a_maximum_however_much_subjects_vary(component, spread):
    model = hierarchy(component, subjects=40, spread=spread)
    mode, _, converged = maximise(model)
    gradient, curvature = derivatives(model, mode, mode.best_effects)
    assert converged
    assert np.abs(np.linalg.solve(curvature, gradient)).max() < 1e-8
    assert np.linalg.eigvalsh(curvature).min() > 0


def test_free_energy_is_close_to_the_integral_over_the_log_precision():
    cohort = linear_cohort(correlated=True)
    model = hierarchy(COMPONENTS[0])
    grid, step = np.linspace(-2, 2, 33, retstep=True)
    between = [cohort.prior.covariance / (16 * (np.exp(-8) + np.exp(h))) for h in grid]
    joint = np.array([cohort.regress_effects(x)[1] for x in between]) - 8 * grid**2
    exact = np.logaddexp.reduce(joint) + np.log(step * 4 / np.sqrt(2 * np.pi))
    free_energy, covariance = laplace(model, maximise(model)[0])
    # The mode ignores the slope of the effects' log volume, at most EFFECTS / 2.
    bound = (EFFECTS / 2) ** 2 * covariance[0, 0] / 2
    assert free_energy + cohort.fits()[1].sum() == pytest.approx(exact, abs=bound)
