import platform

import numba
import numpy as np
import pytest

from hugedcm.core.exponential import exp, exp_near
from hugedcm.core.lanes import load, store, width


@numba.njit
def exponentiate(values):
    for row in range(len(values)):
        store(values, (row,), exp(load(values, (row,))))
    return values


@numba.njit
def exponentiate_near(values, usual):
    for row in range(len(values)):
        store(values, (row,), exp_near(load(values, (row,)), usual))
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
    values = np.resize([0.0, np.nan, 1e30, -np.inf], (1, width("float64")))
    one, nan, huge, tiny = exponentiate(values)[0, :4]
    assert one == 1
    assert np.isnan(nan)
    assert huge > 1e300
    assert 0 <= tiny < 1e-300


@pytest.mark.parametrize("usual", [1.0, 0.5])
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_shortcut_changes_no_bit_whatever_the_other_lanes_hold(precision, usual):
    ordered = np.log(usual) + np.linspace(-0.5, 0.5, 32_000)
    ordered[[16_000, 17_000, 18_000]] = np.nan, 1e30, -np.inf
    mixed = np.random.default_rng(0).permutation(ordered)
    x = np.concatenate([ordered, mixed]).astype(precision).reshape(-1, width(precision))
    np.testing.assert_array_equal(exponentiate_near(x.copy(), usual), exponentiate(x.copy()))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
def test_it_compiles_to_packed_instructions():
    exponentiate(np.zeros((1, width("float64"))))
    assembly = exponentiate.inspect_asm((numba.float64[:, ::1],))
    assert "mulpd" in assembly
    assert "mulsd" not in assembly
