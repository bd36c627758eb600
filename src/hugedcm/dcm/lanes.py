"""A Numba type that holds one number for each of several runs, in one vector register.

Kernels written with it read like scalar code and always compile to packed instructions; nothing
depends on the loop vectoriser. Arrays that hold such values have the lane as their last axis.
"""

import math
import operator
from collections.abc import Callable
from decimal import Decimal
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model

from hugedcm.dcm.arrays import Array
from hugedcm.dcm.compilation import cache_folder

WIDTH = 4
Lanes = Any  # Exists in compiled code only.
Function = TypeVar("Function", bound=Callable[..., Any])

_REALS = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(64), WIDTH)
# Kernels allocate nothing, so they can do without reference counts in their loops.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile an entry point. It releases the GIL, so that threads can share a cohort."""
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, cache_folder()
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = usual


def inlined(function: Function) -> Function:
    """Compile a part of a kernel."""
    options = {"forceinline": True, "no_cpython_wrapper": True, **_OPTIONS}
    return cast(Function, numba.njit(**options)(function))


def lane_zeros(*shape: int) -> Array:
    """Zeros of shape (*shape, WIDTH), aligned so that no vector straddles a cache line."""
    size = math.prod(shape) * WIDTH
    spacious = np.zeros(size + 8)
    start = -spacious.ctypes.data % 64 // 8
    return spacious[start : start + size].reshape(*shape, WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"Lanes{WIDTH}")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _REALS)


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _lanes:
        return value
    scalar = context.cast(builder, value, numba_type, types.float64)
    vector = ir.Constant(_REALS, ir.Undefined)
    for lane in range(WIDTH):
        vector = builder.insert_element(vector, scalar, ir.IntType(32)(lane))
    return vector


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    sizes = cgutils.unpack_tuple(builder, array.shape)
    indices = cgutils.unpack_tuple(builder, arguments[1])
    offset = context.get_constant(types.intp, 0)
    for size, index, index_type in zip(sizes[:-1], indices, signature.args[1], strict=True):
        position = context.cast(builder, index, index_type, types.intp)
        offset = builder.add(builder.mul(offset, size), position)
    first = builder.gep(array.data, [builder.mul(offset, offset.type(WIDTH))])
    return builder.bitcast(first, _REALS.as_pointer())


def _holds_lanes(array: Any, index: Any) -> bool:
    return (array.layout, array.dtype, array.ndim) == ("C", types.float64, len(index) + 1)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """`array[*index, :]`, without bounds checks."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8, typ=_REALS)

    return (_lanes(array, index), generate) if _holds_lanes(array, index) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """`array[*index, :] = value`, without bounds checks."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _as_vector(context, builder, arguments[2], signature.args[2])
        builder.store(vector, _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return (types.void(array, index, value), generate) if _holds_lanes(array, index) else None


@intrinsic
def spread(_: Any, value: Any) -> Any:
    """The same number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_vector(context, builder, arguments[0], signature.args[0])

    return _lanes(value), generate


def _define_operator(python_operators: tuple[Any, ...], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            operands = [_as_vector(context, builder, *pair) for pair in pairs]
            # Fused multiply-adds are the only liberty taken: NaN and infinity must survive.
            return getattr(builder, instruction)(*operands, flags=["contract"])

        return _lanes(left, right), generate

    def choose(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if _lanes in (left, right) else None

    for python_operator in python_operators:
        overload(python_operator, jit_options={"forceinline": True, **_OPTIONS})(choose)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv,), "fdiv")


@intrinsic
def _clip(_: Any, value: Any, bound: Any) -> Any:
    """Limit to [-bound, bound]. NaN fails both comparisons and so stays NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        upper = _as_vector(context, builder, arguments[1], signature.args[1])
        clipped = arguments[0]
        for comparison, limit in ((">", upper), ("<", builder.fneg(upper))):
            beyond = builder.fcmp_ordered(comparison, clipped, limit)
            clipped = builder.select(beyond, limit, clipped)
        return clipped

    return _lanes(value, bound), generate


@intrinsic
def _low_bits_as_exponent(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(arguments[0], _BITS)
        return builder.bitcast(builder.shl(bits, ir.Constant(_BITS, [52] * WIDTH)), _REALS)

    return _lanes(value), generate


# Adding this rounds to an integer k and leaves k + 1023, the exponent of 2^k, in the low bits.
_ROUNDER = 1.5 * 2.0**52 + 1023
_LN2_HIGH = math.ldexp(round(math.ldexp(math.log(2), 32)), -32)  # Its multiples by k are exact.
_LN2_LOW = float(Decimal(2).ln() - Decimal(_LN2_HIGH))
_TAYLOR = tuple(1 / math.factorial(order) for order in range(13))


@inlined
def exp(x: Lanes) -> Lanes:
    """exp(x) = 2^k exp(r) with |r| <= ln(2)/2, where 13 Taylor terms reach double precision.

    The library's exp is scalar. Arguments beyond 708 in size are taken as 708.
    """
    x = _clip(x, 708.0)
    rounded = x * (1 / math.log(2)) + _ROUNDER
    k = rounded - _ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    c = _TAYLOR
    # Estrin's scheme: three short chains instead of one long one.
    low = (c[0] + c[1] * r) + (c[2] + c[3] * r) * r2
    middle = (c[4] + c[5] * r) + (c[6] + c[7] * r) * r2
    high = (c[8] + c[9] * r) + (c[10] + c[11] * r + c[12] * r2) * r2
    return (low + (middle + high * r4) * r4) * _low_bits_as_exponent(rounded)


@inlined
def add_to(array: Array, index: tuple[int, ...], value: Lanes) -> None:
    store(array, index, load(array, index) + value)
