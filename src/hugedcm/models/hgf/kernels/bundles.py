"""Functions of bundles in double precision, each of whose lanes holds a sequence of trials.

Each trial waits for the one before it, so one vector alone would leave the processor mostly idle.
Arrays of such values end in the axes (BUNDLE, lanes), which the indices here leave out.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.types.containers import UniTuple
from numba.extending import intrinsic

from hugedcm.core import exponential, lanes
from hugedcm.core.arrays import Array
from hugedcm.core.compilation import inlined
from hugedcm.core.lanes import BUNDLE, Lanes, LanesType, as_vectors

_LN2 = math.log(2)
_MANTISSA_BITS = 52
_BITS_OF_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Of artanh(s) / s in s^2. For |s| < 0.172 the next term is below 3e-17.
_ARTANH = tuple(1 / (2 * order + 1) for order in range(10))


@intrinsic
def where_positive(_: Any, test: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes where `test` is above zero, and `otherwise` in the rest, NaN's too."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        columns = (
            as_vectors(context, builder, value, given, test)
            for value, given in zip(arguments, signature.args, strict=True)
        )
        zero = ir.Constant(test.vector, None)
        picked = [
            builder.select(builder.fcmp_ordered(">", tested, zero), first, second)
            for tested, first, second in zip(*columns, strict=True)
        ]
        return cgutils.pack_array(builder, picked)

    return test(test, chosen, otherwise), generate


@intrinsic
def _split(_: Any, bundle: Any) -> Any:
    """A bundle and a tuple of its vectors are the same thing in memory."""
    return UniTuple(LanesType(types.float64), BUNDLE)(bundle), lambda *given: given[-1][0]


@intrinsic
def _join(_: Any, vectors: Any) -> Any:
    return LanesType(types.float64, BUNDLE)(vectors), lambda *given: given[-1][0]


@intrinsic
def _fraction_and_exponent(_: Any, value: Any) -> Any:
    """f and k, where value = f 2^k and f lies between the roots of 1/2 and of 2."""
    wide, narrow = (ir.VectorType(ir.IntType(bits), value.count) for bits in (64, 32))
    shift = ir.Constant(wide, [_MANTISSA_BITS] * value.count)
    origin = ir.Constant(wide, [_BITS_OF_ROOT_HALF] * value.count)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], wide)
        exponent = builder.ashr(builder.sub(bits, origin), shift)
        fraction = builder.bitcast(builder.sub(bits, builder.shl(exponent, shift)), value.vector)
        # AVX2 converts vectors of 32-bit integers only.
        whole = builder.sitofp(builder.trunc(exponent, narrow), value.vector)
        return context.make_tuple(builder, signature.return_type, [fraction, whole])

    return UniTuple(value, 2)(value), generate


@inlined
def _log(x: Lanes) -> Lanes:
    fraction, exponent = _fraction_and_exponent(x)
    s = (fraction - 1.0) / (fraction + 1.0)
    c, s2 = _ARTANH, s * s
    s4 = s2 * s2
    s8 = s4 * s4
    low = (c[0] + c[1] * s2) + (c[2] + c[3] * s2) * s4
    high = (c[4] + c[5] * s2) + (c[6] + c[7] * s2) * s4 + (c[8] + c[9] * s2) * s8
    return (s + s) * (low + high * s8) + exponent * _LN2


@inlined
def log(x: Lanes) -> Lanes:
    """The natural logarithm, to a few roundings. `x` must be positive, finite and normal."""
    first, second, third = _split(x)
    return _join((_log(first), _log(second), _log(third)))


@inlined
def exp(x: Lanes) -> Lanes:
    first, second, third = _split(x)
    return _join((exponential.exp(first), exponential.exp(second), exponential.exp(third)))


@inlined
def load(array: Array, index: tuple[int, ...]) -> Lanes:
    return lanes.load_bundle(array, (*index, 0))


@inlined
def store(array: Array, index: tuple[int, ...], value: Lanes) -> None:
    lanes.store(array, (*index, 0), value)


@inlined
def add_to(array: Array, index: tuple[int, ...], value: Lanes) -> None:
    store(array, index, load(array, index) + value)
