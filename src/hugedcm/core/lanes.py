"""A Numba type that holds one number for each of several runs, in one vector register.

Kernels written with it read like scalar code and always compile to packed instructions; nothing
depends on the loop vectoriser. Arrays that hold such values have the lane as their last axis: four
lanes of float64 or eight of float32, and twice as many on a processor with AVX-512. No operation
mixes lanes, so their number changes no result.

A bundle is the lanes of three adjacent columns, in three registers. Arithmetic treats the columns
alike, so a coefficient is loaded once for all three, and their chains of operations overlap. A
sheaf is three bundles, for loops that keep little else in registers.
"""

import ctypes
import math
import operator
from functools import partial, reduce
from typing import Any, Literal

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, codegen, types
from numba.extending import intrinsic, models, register_model

from hugedcm.core.arrays import Array
from hugedcm.core.compilation import inlined, specialised


def _target_features() -> list[str]:
    """Of the processor that Numba compiles for, which is this one unless the user names another."""
    named = numba.config.CPU_FEATURES
    return str(codegen.get_host_cpu_features() if named is None else named).split(",")


VECTOR_BYTES = 64 if "+avx512f" in _target_features() else 32
BUNDLE = 3  # The four haemodynamic states of a bundle just fit sixteen registers.
SHEAF = 3 * BUNDLE
Lanes = Any  # Exists in compiled code only. It may be a bundle.
Precision = Literal["float64", "float32"]
# Fused multiply-adds are the only liberty taken: NaN and infinity must survive.
_FLAGS = ["contract"]


def width(precision: Precision) -> int:
    return VECTOR_BYTES // (8 if precision == "float64" else 4)


def whole_bundles(columns: int) -> int:
    """So many columns, rounded up to a multiple of the bundle."""
    return columns + -columns % BUNDLE


def lane_space(precision: Precision, *shape: int) -> Array:
    """An unfilled array of shape (*shape, lanes), in which no vector straddles a cache line."""
    spacious = np.empty((math.prod(shape) + 1) * VECTOR_BYTES, dtype=np.uint8)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(spacious.data)) % VECTOR_BYTES
    return np.ndarray((*shape, width(precision)), precision, spacious, start)


def lane_zeros(precision: Precision, *shape: int) -> Array:
    zeros = lane_space(precision, *shape)
    zeros.fill(0.0)
    return zeros


class LanesType(types.Type):
    def __init__(self, element: Any, columns: int = 1) -> None:
        self.element, self.columns = element, columns
        self.count = VECTOR_BYTES * 8 // element.bitwidth
        super().__init__(name=f"Lanes({element}, {columns})")

    @property
    def vector(self) -> Any:
        real = ir.DoubleType() if self.element == types.float64 else ir.FloatType()
        return ir.VectorType(real, self.count)


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        held = lanes.vector if lanes.columns == 1 else ir.ArrayType(lanes.vector, lanes.columns)
        super().__init__(manager, lanes, held)


def as_vectors(context: Any, builder: Any, value: Any, given: Any, lanes: LanesType) -> list[Any]:
    """One vector for each column of `lanes`. A scalar fills all lanes, and a vector all columns."""
    if not isinstance(given, LanesType):
        scalar = context.cast(builder, value, given, lanes.element)
        value = ir.Constant(lanes.vector, ir.Undefined)
        for lane in range(lanes.count):
            value = builder.insert_element(value, scalar, ir.IntType(32)(lane))
    elif given.columns > 1:
        return list(cgutils.unpack_tuple(builder, value))
    return [value] * lanes.columns


def _joined(builder: Any, vectors: list[Any]) -> Any:
    return vectors[0] if len(vectors) == 1 else cgutils.pack_array(builder, vectors)


def _common_type(*operands: Any) -> LanesType:
    vectors = [one for one in operands if isinstance(one, LanesType)]
    return max(vectors, key=lambda one: one.columns)


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any, lanes: LanesType) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    sizes = cgutils.unpack_tuple(builder, array.shape)
    indices = cgutils.unpack_tuple(builder, arguments[1])
    # Axis by axis, so that what the outer indices contribute can be hoisted out of a loop.
    first, whole = array.data, context.get_constant(types.intp, 0).type
    for axis, (index, index_type) in enumerate(zip(indices, signature.args[1], strict=True)):
        stride = reduce(builder.mul, sizes[axis + 1 : -1], whole(lanes.count))
        offset = builder.mul(context.cast(builder, index, index_type, types.intp), stride)
        first = builder.gep(first, [offset])
    each = (builder.gep(first, [whole(n * lanes.count)]) for n in range(lanes.columns))
    return [builder.bitcast(address, lanes.vector.as_pointer()) for address in each]


def _holds_lanes(array: Any, index: Any) -> bool:
    return (array.layout, array.ndim) == ("C", len(index) + 1)


def _loader(columns: int) -> Any:
    def typed(_: Any, array: Any, index: Any) -> Any:
        lanes = LanesType(array.dtype, columns)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            addresses = _addresses(context, builder, signature, arguments, lanes)
            return _joined(builder, [builder.load(a, align=4, typ=lanes.vector) for a in addresses])

        return (lanes(array, index), generate) if _holds_lanes(array, index) else None

    return intrinsic(typed)


load = _loader(1)  # `array[*index, :]`, without bounds checks.
load_bundle = _loader(BUNDLE)  # The same, with the columns that follow.
load_sheaf = _loader(SHEAF)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """`array[*index, :] = value`, without bounds checks. A bundle fills the next columns too."""
    lanes = _common_type(value, LanesType(array.dtype))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vectors = as_vectors(context, builder, arguments[2], value, lanes)
        addresses = _addresses(context, builder, signature, arguments, lanes)
        for vector, address in zip(vectors, addresses, strict=True):
            builder.store(vector, address, align=4)
        return context.get_dummy_value()

    return (types.void(array, index, value), generate) if _holds_lanes(array, index) else None


def _zero(columns: int) -> Any:
    def typed(_: Any, array: Any) -> Any:
        lanes = LanesType(array.dtype, columns)
        zeros = [ir.Constant(lanes.vector, None)] * columns
        return lanes(array), lambda _context, builder, *_: _joined(builder, zeros)

    return intrinsic(typed)


zero_for = _zero(1)  # Zero in every lane, in the array's precision.
zero_bundle_for = _zero(BUNDLE)


@intrinsic
def plus_products(_: Any, total: Any, left: Any, right: Any) -> Any:
    """`total`, which is no bundle, plus the sum over columns of `left * right`."""
    lanes = _common_type(left, right)

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        lefts = as_vectors(context, builder, arguments[1], left, lanes)
        rights = as_vectors(context, builder, arguments[2], right, lanes)
        terms = [builder.fmul(*pair, flags=_FLAGS) for pair in zip(lefts, rights, strict=True)]
        terms[0] = builder.fadd(terms[0], arguments[0], flags=_FLAGS)
        add = partial(builder.fadd, flags=_FLAGS)
        return reduce(
            add, [reduce(add, terms[n : n + BUNDLE]) for n in range(0, len(terms), BUNDLE)]
        )

    return total(total, left, right), generate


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


@inlined
def add_products_to(array: Array, index: tuple[int, ...], left: Lanes, right: Lanes) -> None:
    store(array, index, plus_products(load(array, index), left, right))


def _define_operator(python_operators: tuple[Any, ...], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, left: Any, right: Any) -> Any:
        lanes = _common_type(left, right)

        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            lefts = as_vectors(context, builder, arguments[0], left, lanes)
            rights = as_vectors(context, builder, arguments[1], right, lanes)
            operate, pairs = getattr(builder, instruction), zip(lefts, rights, strict=True)
            return _joined(builder, [operate(*pair, flags=_FLAGS) for pair in pairs])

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
