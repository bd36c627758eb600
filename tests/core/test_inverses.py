import numpy as np
import pytest
from linear_huge import Linear, blobs, linear_problem

from hugedcm.core.draws import factorise
from hugedcm.core.inverses import inverses_and_log_dets
from hugedcm.huge.inversion import Inverter, Settings


@pytest.mark.parametrize(("count", "size"), [(0, 3), (1, 1), (5, 2), (7, 16), (4, 60)])
def test_matrices_of_known_eigenvalues(count, size):
    random = np.random.default_rng(size)
    rotations = np.linalg.qr(random.normal(size=(count, size, size))).Q
    values = 10 ** random.uniform(-3, 3, (count, 1, size))
    inverses, log_dets = inverses_and_log_dets(rotations * values @ rotations.mT)
    rounding = size * 1e6 * np.finfo(float).eps  # The condition number is at most 1e6.
    np.testing.assert_allclose(inverses, rotations / values @ rotations.mT, atol=1e3 * rounding)
    np.testing.assert_allclose(log_dets, np.log(values).sum(axis=(1, 2)), atol=rounding)
    np.testing.assert_array_equal(inverses, inverses.mT)


@pytest.mark.parametrize("values", [(1, 2, -3), (-1, -2, 3), (1, 1, -1e-9), (1, 1, np.nan)])
def test_a_matrix_that_is_not_positive_definite_has_no_result(values):
    """With two negative eigenvalues the determinant is positive all the same."""
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3))).Q
    inverses, log_dets = inverses_and_log_dets(
        np.array([rotation * values @ rotation.T, np.eye(3)])
    )
    assert np.isnan(inverses[0]).all()
    np.testing.assert_array_equal(log_dets, [np.nan, 0])
    np.testing.assert_array_equal(inverses[1], np.eye(3))


class Indefinite(Linear):
    """From its call number `after` on, the first subject's G'G has a negative eigenvalue."""

    after = calls = 0

    def linearise(self, subjects, means):
        statistics, self.calls = super().linearise(subjects, means), self.calls + 1
        if self.calls > self.after:
            statistics.gram[subjects == 0, :, 0, 0] = -1e4
        return statistics


@pytest.fixture
def spoilt():
    random = np.random.default_rng(0)
    linear, prior = linear_problem(random, blobs(random, np.zeros((1, 2)), 8))
    return Indefinite(linear.design, linear.data), prior


@pytest.mark.parametrize("scheme", ["ascent", "published"])
def test_an_inversion_fails_at_an_indefinite_start(spoilt, scheme):
    with pytest.raises(FloatingPointError, match="not positive definite"):
        Inverter(*spoilt, Settings(scheme)).fit_shared()


@pytest.mark.parametrize("scheme", ["ascent", "published"])
def test_no_step_is_taken_to_an_indefinite_point(spoilt, scheme):
    likelihood, prior = spoilt
    likelihood.after = 1
    settings = Settings(scheme, shared_starts=1, max_iterations=5)
    state = Inverter(likelihood, prior, settings).fit_shared().state
    np.testing.assert_array_equal(state.subjects.mean[0], prior.mean)
    assert (np.linalg.eigvalsh(state.subjects.covariance) > 0).all()


def test_an_ascent_without_a_step_does_not_pass_for_converged(spoilt):
    likelihood, prior = spoilt
    likelihood.after = np.inf
    inverter = Inverter(likelihood, prior, Settings(shared_starts=1))
    state = inverter.fit_shared().state
    state.statistics.gram[0, :, 0, 0] = -1e4
    with pytest.raises(FloatingPointError, match="not positive definite"):
        inverter.converge(state)


def test_a_singular_matrix_spoils_no_other():
    inverses, log_dets = inverses_and_log_dets(np.array([np.zeros((2, 2)), 2 * np.eye(2)]))
    assert not np.isfinite(inverses[0]).any()
    np.testing.assert_array_equal(inverses[1], np.eye(2) / 2)
    assert log_dets[1] == pytest.approx(np.log(4))


def test_factors_agree_with_lapack():
    roots = np.random.default_rng(0).normal(size=(3, 2, 6, 9))
    whiten, colour = factorise(roots @ roots.mT)
    np.testing.assert_allclose(whiten, np.linalg.cholesky(roots @ roots.mT).mT, atol=1e-12)
    np.testing.assert_allclose(colour, np.linalg.inv(whiten), atol=1e-12)
