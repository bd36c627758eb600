import platform

import numba
import numpy as np
import pytest

from hugedcm.core.exponential import exp
from hugedcm.core.lanes import load, store, width


@numba.njit
def exponentiate(values):
    for row in range(len(values)):
        store(values, (row,), exp(load(values, (row,))))
    return values


@pytest.mark.parametrize(("precision", "largest"), [("float64", 700), ("float32", 85)])
def test_error_is_a_few_roundings_over_the_whole_range(precision, largest):
    x = np.concatenate([np.linspace(-1, 1, 4000), np.linspace(-largest, largest, 4000)]).astype(
        precision
    )
    computed = exponentiate(x.reshape(-1, width(precision)).copy()).ravel()
    error = np.abs(computed / np.exp(x.astype(np.longdouble)) - 1)
    assert (error < (2 + np.abs(x)) * np.finfo(precision).eps).all()


def test_zero_is_exact_nan_survives_and_extremes_do_not_wrap_round():
    one, nan, huge, tiny = exponentiate(np.array([[0.0, np.nan, 1e30, -np.inf]]))[0]
    assert one == 1
    assert np.isnan(nan)
    assert huge > 1e300
    assert 0 <= tiny < 1e-300


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_it_compiles_to_packed_instructions():
    exponentiate(np.zeros((1, 4)))
    assembly = exponentiate.inspect_asm((numba.float64[:, ::1],))
    assert "mulpd" in assembly
    assert "mulsd" not in assembly
