import numpy as np
import pytest

from hugedcm.dcm.inverses import inverses_and_log_dets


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


def test_a_singular_matrix_spoils_no_other():
    inverses, log_dets = inverses_and_log_dets(np.array([np.zeros((2, 2)), 2 * np.eye(2)]))
    assert not np.isfinite(inverses[0]).any()
    np.testing.assert_array_equal(inverses[1], np.eye(2) / 2)
    assert log_dets[1] == pytest.approx(np.log(4))
