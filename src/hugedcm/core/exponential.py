"""The exponential function on lanes. The library's is scalar, and would undo the vectorisation."""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from hugedcm.core.compilation import inlined, specialised
from hugedcm.core.lanes import Lanes, LanesType, as_vectors

LN2 = math.log(2)
_WELL_REDUCED = 0.346  # Short of ln(2) / 2, where rounding decides the power of two.


def _coefficients(degree: int) -> tuple[float, ...]:
    """Of a polynomial for exp(r) on |r| <= ln(2) / 2 that is exactly 1 + r + ... at zero.

    Interpolating at Chebyshev's points saves two terms on Taylor's series.
    """

    def remainder(r: Any) -> Any:
        return sum(r**order / math.factorial(order + 2) for order in range(20, -1, -1))

    fitted = np.polynomial.Chebyshev.interpolate(remainder, degree - 2, domain=[-LN2 / 2, LN2 / 2])
    return (1.0, 1.0, *fitted.convert(kind=np.polynomial.Polynomial).coef.tolist())


_DOUBLE, _SINGLE = _coefficients(11), _coefficients(6)


@intrinsic
def _clip(_: Any, value: Any, bound: Any) -> Any:
    """Limit to [-bound, bound]. NaN fails both comparisons and so stays NaN."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        clipped, upper = arguments[0], as_vectors(context, builder, arguments[1], bound, value)[0]
        for comparison, limit in ((">", upper), ("<", builder.fneg(upper))):
            clipped = builder.select(
                builder.fcmp_ordered(comparison, clipped, limit), limit, clipped
            )
        return clipped

    return value(value, bound), generate


@intrinsic
def _all_below(_: Any, value: Any, bound: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        limit = as_vectors(context, builder, arguments[1], bound, value)[0]
        beyond = builder.fcmp_unordered(">=", arguments[0], limit)
        bits = ir.IntType(value.count)
        return builder.icmp_unsigned("==", builder.bitcast(beyond, bits), bits(0))

    return types.boolean(value, bound), generate


@intrinsic
def _low_bits_as_exponent(_: Any, value: Any) -> Any:
    bits = ir.VectorType(ir.IntType(value.element.bitwidth), value.count)
    mantissa = ir.Constant(bits, [np.finfo(str(value.element)).nmant] * value.count)

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(
            builder.shl(builder.bitcast(arguments[0], bits), mantissa), value.vector
        )

    return value(value), generate


@inlined
def _reduce(x: Lanes, largest: float, rounder: float) -> tuple[Lanes, Lanes]:
    """r and 2^k, where x = r + k ln 2. Adding `rounder` leaves k's exponent in the low bits."""
    x = _clip(x, largest)
    rounded = x * (1 / LN2) + rounder
    return x - (rounded - rounder) * LN2, _low_bits_as_exponent(rounded)


def _series(r: Lanes) -> Lanes:
    """exp(r), for |r| <= ln(2) / 2."""
    raise TypeError("lanes exist in compiled code only")


@specialised(_series)
def _choose_series(r: Lanes) -> Any:
    # Estrin's scheme: several short chains of multiply-adds instead of one long one.
    def double(r: Lanes) -> Any:
        c, r2 = _DOUBLE, r * r
        r4 = r2 * r2
        low = (c[0] + r) + (c[2] + c[3] * r) * r2
        middle = (c[4] + c[5] * r) + (c[6] + c[7] * r) * r2
        high = (c[8] + c[9] * r) + (c[10] + c[11] * r) * r2
        return low + (middle + high * r4) * r4

    def single(r: Lanes) -> Any:
        c, r2 = _SINGLE, r * r
        high = (c[4] + c[5] * r) + c[6] * r2
        return c[0] + (r + ((c[2] + c[3] * r) + high * r2) * r2)

    return double if r == LanesType(types.float64) else single


def exp(x: Lanes) -> Lanes:
    """Within about 2 + |x| roundings. Arguments are clipped just short of overflow."""
    raise TypeError("lanes exist in compiled code only")


@specialised(exp)
def _exp(x: Lanes) -> Any:
    is_double = x == LanesType(types.float64)
    largest, rounder = (708.0, 1.5 * 2.0**52 + 1023) if is_double else (87.0, 1.5 * 2.0**23 + 127)

    def implementation(x: Lanes) -> Any:
        r, power = _reduce(x, largest, rounder)
        return _series(r) * power

    return implementation


@inlined
def exp_near(x: Lanes, usual: float) -> Lanes:
    """`exp` to the last bit, and quicker while all lanes' results are near `usual`: 1 or 1/2."""
    r = x - math.log(usual)
    return _series(r) * usual if _all_below(r * r, _WELL_REDUCED**2) else exp(x)
