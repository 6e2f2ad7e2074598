"""Prefetch and eight-lane vectors for kernels: operations that numba does not expose.

They are plain LLVM, so they compile for any processor. Indices count the elements of a
contiguous array taken as flat. Vectors support + - * / & | == < >, with each other
and with scalars.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

LANES = 8  # eight 32-bit values fill an AVX2 register, and two registers a cache line
SEARCHED = 32  # bytes: one register too

intrinsic = cast(Callable[[Any], Callable[..., Any]], extending.intrinsic)

_INT = ir.IntType(32)


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Vector({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: _Vector) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, LANES))


_FLOATS, _INTS, _MASK = _Vector(types.float32), _Vector(types.int32), _Vector(types.boolean)


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(array_type)(context, builder, array).data, [index])


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INT, LANES), order))


def _as_vector(context: Any, builder: Any, value: Any, given: Any, wanted: _Vector) -> Any:
    if isinstance(given, _Vector):
        return value
    blank = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    scalar = context.cast(builder, value, given, wanted.dtype)
    return _shuffled(builder, builder.insert_element(blank, scalar, _INT(0)), [0] * LANES)


@intrinsic
def prefetch(_typing: Any, array: Any, index: Any) -> Any:
    """Start loading an element's cache line. It never faults."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature.args[0], *arguments)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        for_reading, keep_close, data_cache = _INT(0), _INT(3), _INT(1)
        pointer = builder.bitcast(address, cgutils.voidptr_t)
        builder.call(function, [pointer, for_reading, keep_close, data_cache])

    return types.void(array, types.intp), generate


@intrinsic
def load_word(_typing: Any, data: Any, index: Any) -> Any:
    """Eight bytes from any place, as a little-endian integer. They must all be in the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature.args[0], *arguments)
        return builder.load(builder.bitcast(address, ir.IntType(64).as_pointer()), align=1)

    return types.uint64(data, types.intp), generate


@intrinsic
def find_either(_typing: Any, data: Any, index: Any, one: Any, other: Any) -> Any:
    """How many of the next SEARCHED bytes come before either of two. All must be in the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, word = ir.VectorType(ir.IntType(8), SEARCHED), context.get_value_type(types.intp)
        address = _address(context, builder, signature.args[0], *arguments[:2])
        block, hits = (
            builder.load(builder.bitcast(address, kind.as_pointer()), align=1),
            word(1 << SEARCHED),
        )
        for wanted in arguments[2:]:
            first = builder.insert_element(ir.Constant(kind, ir.Undefined), wanted, _INT(0))
            each = builder.shuffle_vector(
                first, first, ir.Constant(ir.VectorType(_INT, SEARCHED), [0] * SEARCHED)
            )
            found = builder.bitcast(builder.icmp_unsigned("==", block, each), ir.IntType(SEARCHED))
            hits = builder.or_(hits, builder.zext(found, word))
        return builder.cttz(hits, cgutils.true_bit)

    return types.intp(data, types.intp, types.uint8, types.uint8), generate


def _loader(vector: _Vector) -> Any:
    def load(_typing: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            address = _address(context, builder, signature.args[0], *arguments)
            pointer = builder.bitcast(address, context.get_value_type(vector).as_pointer())
            return builder.load(pointer, align=4)

        return vector(array, types.intp), generate

    return intrinsic(load)


# Both read raw bits, so one array of 32-bit words can hold ids beside counts.
load_floats, load_ints = _loader(_FLOATS), _loader(_INTS)


@intrinsic
def store(_typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector's raw bits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature.args[0], *arguments[:2])
        pointer = builder.bitcast(address, arguments[2].type.as_pointer())
        builder.store(arguments[2], pointer, align=4)

    return types.void(array, types.intp, vector), generate


def _lane_addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """All eight addresses before any access, so that no load waits to learn where a store goes."""
    word = context.get_value_type(types.intp)
    indices = [builder.extract_element(arguments[1], _INT(lane)) for lane in range(LANES)]
    array = (signature.args[0], arguments[0])
    return [_address(context, builder, *array, builder.zext(index, word)) for index in indices]


@intrinsic
def gather(_typing: Any, array: Any, indices: Any) -> Any:
    """array[indices]"""
    vector = _Vector(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = ir.Constant(context.get_value_type(vector), ir.Undefined)
        for lane, address in enumerate(_lane_addresses(context, builder, signature, arguments)):
            values = builder.insert_element(values, builder.load(address), _INT(lane))
        return values

    return vector(array, _INTS), generate


def _scatterer(adds: bool) -> Any:
    def write(_typing: Any, array: Any, indices: Any, values: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            for lane, address in enumerate(_lane_addresses(context, builder, signature, arguments)):
                value = builder.extract_element(arguments[2], _INT(lane))
                sum_or_value = builder.fadd(builder.load(address), value) if adds else value
                builder.store(sum_or_value, address)

        return types.void(array, _INTS, _Vector(array.dtype)), generate

    return intrinsic(write)


# array[indices] = values, and array[indices] += values.
scatter, add_at = _scatterer(adds=False), _scatterer(adds=True)


@intrinsic
def spread(_typing: Any, scalar: Any) -> Any:
    """A vector with the scalar in every lane."""
    vector = _FLOATS if isinstance(scalar, types.Float) else _INTS

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_vector(context, builder, arguments[0], signature.args[0], vector)

    return vector(scalar), generate


@intrinsic
def lane_numbers(_typing: Any) -> Any:
    """The vector 0, 1, ... 7."""
    return _INTS(), lambda *_: ir.Constant(ir.VectorType(_INT, LANES), list(range(LANES)))


@intrinsic
def lane_value(_typing: Any, vector: Any, lane: Any) -> Any:
    """The scalar in one lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return vector.dtype(vector, types.intp), generate


@intrinsic
def where(_typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """As numpy's. One of the two choices may be a scalar."""
    vector = chosen if isinstance(chosen, _Vector) else otherwise

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments[1:], signature.args[1:], strict=True)
        choices = [_as_vector(context, builder, value, given, vector) for value, given in pairs]
        return builder.select(arguments[0], *choices)

    return vector(mask, chosen, otherwise), generate


@intrinsic
def first_lane(_typing: Any, mask: Any) -> Any:
    """The first lane that is true, or LANES if none is."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = context.get_value_type(types.intp)
        bits = builder.zext(builder.bitcast(arguments[0], ir.IntType(LANES)), word)
        return builder.cttz(builder.or_(bits, word(1 << LANES)), cgutils.true_bit)

    return types.intp(mask), generate


def _reduction(combine: Callable[[Any, Any, Any], Any]) -> Any:
    """Combine lanes in a fixed order, so that sums round alike on every processor."""

    def reduce(_typing: Any, vector: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            value = arguments[0]
            for distance in (4, 2, 1):
                partners = _shuffled(builder, value, [lane ^ distance for lane in range(LANES)])
                value = combine(builder, value, partners)
            return builder.extract_element(value, _INT(0))

        return types.float32(_FLOATS), generate

    return intrinsic(reduce)


lane_sum = _reduction(lambda build, a, b: build.fadd(a, b))
lane_max = _reduction(lambda build, a, b: build.select(build.fcmp_ordered(">", a, b), a, b))


@intrinsic
def least_lane(_typing: Any, values: Any, preferred: Any) -> Any:
    """A mask of one lane: the preferred one if there is one, or else that of the least value.

    Values are not negative. Their last three bits give way to the lane's number, to break ties.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        ints = context.get_value_type(_INTS)
        keys = builder.and_(builder.bitcast(arguments[0], ints), ir.Constant(ints, -LANES))
        keys = builder.or_(keys, ir.Constant(ints, list(range(LANES))))
        keys = least = builder.or_(keys, builder.sext(arguments[1], ints))
        for distance in (1, 2, 4):
            other = _shuffled(builder, least, [lane ^ distance for lane in range(LANES)])
            least = builder.select(builder.icmp_signed("<", least, other), least, other)
        return builder.icmp_signed("==", keys, least)

    return _MASK(_FLOATS, _MASK), generate


@intrinsic
def split_exponent(_typing: Any, vector: Any) -> Any:
    """Write positive floats as m * 2^e with m between 0.707 and 1.414. Return m and e."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        ints, floats = context.get_value_type(_INTS), context.get_value_type(_FLOATS)
        root_half, mantissa_bits = ir.Constant(ints, 0x3F3504F3), ir.Constant(ints, 23)
        bits = builder.bitcast(arguments[0], ints)
        exponent = builder.ashr(builder.sub(bits, root_half), mantissa_bits)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, mantissa_bits)), floats)
        parts = [mantissa, builder.sitofp(exponent, floats)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_FLOATS, 2)(_FLOATS), generate


def _define(symbol: Any, emit: Callable[[Any, Any, Any], Any], compares: bool = False) -> None:
    @intrinsic
    def apply(_typing: Any, left: Any, right: Any) -> Any:
        vector = left if isinstance(left, _Vector) else right

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            operands = [_as_vector(context, builder, *pair, vector) for pair in pairs]
            return emit(builder, *operands)

        return (_MASK if compares else vector)(left, right), generate

    def implementation(left: Any, right: Any) -> Any:
        return apply(left, right)

    def choose(left: Any, right: Any) -> Any:
        return implementation if _Vector in (type(left), type(right)) else None

    overload(symbol, jit_options={"forceinline": True})(choose)


def _comparison(sign: str) -> Callable[[Any, Any, Any], Any]:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        compare = builder.icmp_signed if left.type.element == _INT else builder.fcmp_ordered
        return compare(sign, left, right)

    return emit


_define(operator.add, lambda build, a, b: build.fadd(a, b))
_define(operator.sub, lambda build, a, b: build.fsub(a, b))
_define(operator.mul, lambda build, a, b: build.fmul(a, b))
_define(operator.truediv, lambda build, a, b: build.fdiv(a, b))
_define(operator.and_, lambda build, a, b: build.and_(a, b))
_define(operator.or_, lambda build, a, b: build.or_(a, b))
_define(operator.eq, _comparison("=="), compares=True)
_define(operator.gt, _comparison(">"), compares=True)
_define(operator.lt, _comparison("<"), compares=True)
