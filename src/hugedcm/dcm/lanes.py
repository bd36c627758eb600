"""A Numba type that holds one number for each of several runs, in one vector register.

Kernels written with it read like scalar code and always compile to packed instructions; nothing
depends on the loop vectoriser. Arrays that hold such values have the lane as their last axis: four
lanes of float64, or eight of float32.
"""

import ctypes
import math
import operator
from typing import Any, Literal

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model

from hugedcm.dcm.arrays import Array
from hugedcm.dcm.compilation import inlined, specialised

VECTOR_BYTES = 32
Lanes = Any  # Exists in compiled code only.
Precision = Literal["float64", "float32"]


def width(precision: Precision) -> int:
    return VECTOR_BYTES // (8 if precision == "float64" else 4)


def lane_zeros(precision: Precision, *shape: int) -> Array:
    """Zeros of shape (*shape, lanes), aligned so that no vector straddles a cache line."""
    spacious = np.zeros((math.prod(shape) + 1) * VECTOR_BYTES, dtype=np.uint8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(spacious.data)) % VECTOR_BYTES
    return np.ndarray((*shape, width(precision)), precision, spacious, start)


class LanesType(types.Type):
    def __init__(self, element: Any) -> None:
        self.element, self.count = element, VECTOR_BYTES * 8 // element.bitwidth
        super().__init__(name=f"Lanes({element})")

    @property
    def vector(self) -> Any:
        real = ir.DoubleType() if self.element == types.float64 else ir.FloatType()
        return ir.VectorType(real, self.count)


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        super().__init__(manager, lanes, lanes.vector)


def as_vector(context: Any, builder: Any, value: Any, given: Any, lanes: LanesType) -> Any:
    """A vector as it is, or a scalar in every lane."""
    if given == lanes:
        return value
    scalar = context.cast(builder, value, given, lanes.element)
    vector = ir.Constant(lanes.vector, ir.Undefined)
    for lane in range(lanes.count):
        vector = builder.insert_element(vector, scalar, ir.IntType(32)(lane))
    return vector


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    lanes = LanesType(signature.args[0].dtype)
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    sizes = cgutils.unpack_tuple(builder, array.shape)
    indices = cgutils.unpack_tuple(builder, arguments[1])
    offset = context.get_constant(types.intp, 0)
    for size, index, index_type in zip(sizes[:-1], indices, signature.args[1], strict=True):
        position = context.cast(builder, index, index_type, types.intp)
        offset = builder.add(builder.mul(offset, size), position)
    first = builder.gep(array.data, [builder.mul(offset, offset.type(lanes.count))])
    return builder.bitcast(first, lanes.vector.as_pointer())


def _holds_lanes(array: Any, index: Any) -> bool:
    return (array.layout, array.ndim) == ("C", len(index) + 1)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """`array[*index, :]`, without bounds checks."""
    lanes = LanesType(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.load(address, align=4, typ=lanes.vector)

    return (lanes(array, index), generate) if _holds_lanes(array, index) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """`array[*index, :] = value`, without bounds checks."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = as_vector(context, builder, arguments[2], value, LanesType(array.dtype))
        builder.store(vector, _address(context, builder, signature, arguments), align=4)
        return context.get_dummy_value()

    return (types.void(array, index, value), generate) if _holds_lanes(array, index) else None


@intrinsic
def zero_for(_: Any, array: Any) -> Any:
    """Zero in every lane, in the array's precision."""
    lanes = LanesType(array.dtype)
    return lanes(array), lambda *_: ir.Constant(lanes.vector, None)


@intrinsic
def position(_: Any, table: Any, row: Any) -> Any:
    """`table[row]` of an index array, without the cost of allowing for negative rows."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        array = context.make_array(table)(context, builder, arguments[0])
        return builder.load(builder.gep(array.data, [arguments[1]]))

    return (types.int64(table, types.intp), generate) if table.layout == "C" else None


@inlined
def add_to(array: Array, index: tuple[int, ...], value: Lanes) -> None:
    store(array, index, load(array, index) + value)


def _define_operator(python_operators: tuple[Any, ...], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        lanes = left if isinstance(left, LanesType) else right

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            operands = [as_vector(context, builder, value, given, lanes) for value, given in pairs]
            # Fused multiply-adds are the only liberty taken: NaN and infinity must survive.
            return getattr(builder, instruction)(*operands, flags=["contract"])

        return lanes(left, right), generate

    def choose(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if LanesType in (type(left), type(right)) else None

    for python_operator in python_operators:
        specialised(python_operator)(choose)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv,), "fdiv")
