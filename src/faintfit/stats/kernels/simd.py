"""A vector of 16 floats for Numba.

LLVM maps it onto whatever registers the processor has. Writing the kernel in these vectors
keeps its accumulators in registers, which automatic vectorisation does not, and lets one
source serve float32 and float64. A scalar beside a vector is broadcast to the vector's type.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.extending import lower_builtin, models, register_model, type_callable

# An intrinsic is called without its first argument, which a type checker cannot know.
intrinsic: Any = extending.intrinsic
LANES = 16
_LANE = ir.IntType(32)
_FUSE = ("contract",)


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, LANES))


def _constant(vector_type: Any, value: float) -> Any:
    return ir.Constant(vector_type, [value] * LANES)


def _repeat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
    first = builder.insert_element(empty, value, _LANE(0))
    return builder.shuffle_vector(first, empty, _constant(ir.VectorType(_LANE, LANES), 0))


def _broadcast(context: Any, builder: Any, value: Any, given: Any, wanted: Vector) -> Any:
    if isinstance(given, Vector):
        return value
    return _repeat(builder, context.cast(builder, value, given, wanted.dtype))


def _lanewise(operands: tuple[Any, ...], emit: Callable[..., Any]) -> Any:
    """The signature and code of an operation on vectors of one type, and scalars."""
    vectors = {operand for operand in operands if isinstance(operand, Vector)}
    if len(vectors) != 1:
        return None
    vector = vectors.pop()

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_broadcast(context, builder, *pair, vector) for pair in pairs))

    return vector(*operands), generate


def _define_operator(symbol: Any, instruction: str) -> None:
    def emit(code: Any, left: Any, right: Any) -> Any:
        return getattr(code, instruction)(left, right, flags=_FUSE)

    def result_type(left: Any, right: Any) -> Any:
        found = _lanewise((left, right), emit)
        return found and found[0].return_type

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _lanewise(signature.args, emit)[1](context, builder, signature, values)

    type_callable(symbol)(lambda _: result_type)
    for operands in [(Vector, Vector), (Vector, types.Float), (types.Float, Vector)]:
        lower_builtin(symbol, *operands)(generate)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


@intrinsic
def larger(_: Any, left: Any, right: Any) -> Any:
    return _lanewise((left, right), lambda c, a, b: c.select(c.fcmp_ordered(">", a, b), a, b))


@intrinsic
def smaller(_: Any, left: Any, right: Any) -> Any:
    return _lanewise((left, right), lambda c, a, b: c.select(c.fcmp_ordered("<", a, b), a, b))


@intrinsic
def if_above(_: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where left > right, else `otherwise`."""
    return _lanewise(
        (left, right, then, otherwise),
        lambda code, a, b, c, d: code.select(code.fcmp_ordered(">", a, b), c, d),
    )


@intrinsic
def filled(_: Any, like: Any, value: Any) -> Any:
    """A vector of the float type of `like`, an array or a vector, with `value` in every lane."""
    vector = Vector(like.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _broadcast(context, builder, values[1], value, vector)

    return vector(like, value), generate


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array_type, index_type = signature.args[:2]
    data = context.make_array(array_type)(context, builder, values[0]).data
    index = context.cast(builder, values[1], index_type, types.intp)
    pointer = builder.gep(data, [builder.mul(index, index.type(LANES))])
    return builder.bitcast(pointer, context.get_value_type(Vector(array_type.dtype)).as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The `index`-th vector of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return Vector(array.dtype)(array, index), generate


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Set the `index`-th vector of a contiguous array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)

    return (types.void(array, index, vector), generate) if array.dtype == vector.dtype else None


@intrinsic
def converted(_: Any, vector: Any, like: Any) -> Any:
    """`vector` in the float type of `like`."""
    wanted = Vector(like.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if wanted == vector:
            return values[0]
        resize = builder.fpext if wanted.dtype == types.float64 else builder.fptrunc
        return resize(values[0], context.get_value_type(wanted))

    return wanted(vector, like), generate


@intrinsic
def highest(_: Any, vector: Any) -> Any:
    """The largest lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        top = values[0]
        for step in (8, 4, 2, 1):
            swap = ir.Constant(ir.VectorType(_LANE, LANES), [lane ^ step for lane in range(LANES)])
            other = builder.shuffle_vector(top, top, swap)
            top = builder.select(builder.fcmp_ordered(">", top, other), top, other)
        return builder.extract_element(top, _LANE(0))

    return vector.dtype(vector), generate


def _float_layout(vector: Vector) -> tuple[Any, int, int]:
    """The integer vector of the same width, the bits of a float's fraction, and its bias."""
    width = vector.dtype.bitwidth
    return ir.VectorType(ir.IntType(width), LANES), *((23, 127) if width == 32 else (52, 1023))


@intrinsic
def peel_exponent(_: Any, vector: Any, tally: Any) -> Any:
    """Mantissas from 1 to 2 of positive normal numbers, and `tally` with their exponents added.

    A tally starts as zeros, and holds integers in the bits of its floats: see `tallied`.
    """
    integers, fraction_bits, bias = _float_layout(vector)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits, before = (builder.bitcast(value, integers) for value in values)
        fraction = builder.and_(bits, _constant(integers, (1 << fraction_bits) - 1))
        mantissa = builder.or_(fraction, _constant(integers, bias << fraction_bits))
        after = builder.add(before, builder.lshr(bits, _constant(integers, fraction_bits)))
        pair = [builder.bitcast(each, values[0].type) for each in (mantissa, after)]
        return context.make_tuple(builder, signature.return_type, pair)

    return (types.UniTuple(vector, 2)(vector, tally), generate) if vector == tally else None


@intrinsic
def tallied(_: Any, tally: Any, number: Any) -> Any:
    """The sum of the `number` exponents that `peel_exponent` has added to `tally`."""
    integers, _, bias = _float_layout(tally)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        narrow, biased = ir.VectorType(_LANE, LANES), builder.bitcast(values[0], integers)
        if integers != narrow:
            biased = builder.trunc(biased, narrow)
        biases = builder.mul(context.cast(builder, values[1], number, types.int32), _LANE(bias))
        return builder.sitofp(builder.sub(biased, _repeat(builder, biases)), values[0].type)

    return tally(tally, number), generate


@intrinsic
def log_mantissa(_: Any, vector: Any) -> Any:
    """The natural logarithm of numbers from 1 to 2, by the series of artanh about √2."""
    terms = 4 if vector.dtype.bitwidth == 32 else 10

    def emit(code: Any, mantissa: Any) -> Any:
        def number(value: float) -> Any:
            return _constant(mantissa.type, value)

        centre = number(math.sqrt(2))
        z = code.fdiv(code.fsub(mantissa, centre), code.fadd(mantissa, centre))
        square, series = code.fmul(z, z), number(0.0)
        for power in range(2 * terms - 1, 0, -2):
            product = code.fmul(series, square, flags=_FUSE)
            series = code.fadd(product, number(2 / power), flags=_FUSE)
        return code.fadd(code.fmul(series, z), number(math.log(2) / 2))

    return _lanewise((vector,), emit)


@extending.register_jitable(inline="always")
def natural_log(vector: Any) -> Any:
    """The logarithm of positive normal numbers."""
    mantissa, tally = peel_exponent(vector, filled(vector, 0.0))
    return tallied(tally, 1) * math.log(2.0) + log_mantissa(mantissa)
