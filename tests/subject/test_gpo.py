import numpy as np
import pytest

from hugedcm.core.noise import GammaNoise, LogNormalNoise
from hugedcm.models.fmri.likelihood import FmriLikelihood
from hugedcm.subject.gaussian_process import maximise
from hugedcm.subject.gpo import fit_gpo, search
from hugedcm.subject.laplace import fit_laplace
from hugedcm.subject.priors import SubjectPrior

BOUNDS = np.array([[-10.0, 10.0]])


def sinc(points):
    return np.sinc(5 * points[:, 0] / np.pi)


def test_the_matern_kernel_finds_the_maximum_of_sinc_nine_times_in_ten():
    runs = [
        maximise(sinc, BOUNDS, None, "matern", random, initial=2, target=0.999)
        for random in map(np.random.default_rng, range(10))
    ]
    assert sum(run.value >= 0.999 for run in runs) >= 9


@pytest.mark.parametrize("kernel", ["matern", "squared_exponential"])
def test_the_search_recovers_from_starts_that_are_all_impossible(kernel):
    def height(points):
        return np.where(points[:, 0] > 0, -np.square(points[:, 0] - 4), -np.inf)

    random, initial = np.random.default_rng(0), np.array([[-5.0], [-1.0]])
    found = maximise(height, BOUNDS, None, kernel, random, initial=initial, target=-0.01)
    assert found.point[0] == pytest.approx(4, abs=0.1)


def test_a_log_joint_that_is_nowhere_finite_is_an_error():
    with pytest.raises(FloatingPointError, match="not finite"):
        maximise(lambda x: sinc(x) - np.inf, BOUNDS, None, "matern", np.random.default_rng(0))


@pytest.mark.parametrize(
    ("bounds", "kernel", "message"), [(BOUNDS, "linear", "kernel"), (-BOUNDS, "matern", "bounds")]
)
def test_bad_arguments_are_named(bounds, kernel, message):
    with pytest.raises(ValueError, match=message):
        maximise(sinc, bounds, None, kernel, np.random.default_rng(0))


def test_gpo_finds_the_mode_that_laplace_misses(two_modes):
    prior = SubjectPrior(np.zeros(1), np.eye(1), LogNormalNoise(0.0, 16.0))
    fit = fit_gpo(two_modes, prior)
    assert fit.converged.all()
    assert fit.log_joint[0] > fit_laplace(two_modes, prior).log_joint[0] + 10
    assert abs(fit.mean[0, 0] - 1.5) < 4 * np.sqrt(fit.covariance[0, 0, 0])


def test_the_search_alone_reaches_the_highest_point_of_a_fine_grid(two_modes):
    prior = SubjectPrior(np.zeros(1), np.eye(1), GammaNoise(1.0, 0.01))
    grid = np.linspace(-3, 3, 6001)
    squares = two_modes.squared_error(np.zeros(len(grid), int), grid[:, None])[:, 0]
    # With the log precision at its mode, 60 observations leave this much of the log joint.
    heights = -(1.0 + 60 / 2) * np.log(0.01 + squares / 2) - grid**2 / 2
    assert search(two_modes, prior, 0)[0] == pytest.approx(grid[heights.argmax()], abs=1e-3)


def test_a_fit_ignores_the_other_subjects(cohort, prior):
    likelihood = FmriLikelihood(cohort)
    fits = fit_gpo(likelihood, prior, np.arange(2), proposals=4)
    alone = fit_gpo(likelihood, prior, np.array([1]), proposals=4)
    np.testing.assert_array_equal(alone.mean[0], fits.mean[1])
