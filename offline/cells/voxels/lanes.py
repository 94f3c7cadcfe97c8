"""Kernels' arithmetic on `WIDTH` neighbouring values at once, in the processor's vector registers.

The compiler vectorises only long loops over arrays that it can tell apart. With these, a stencil keeps its
values in registers, and skips any group of voids. Only `add_within` checks an index.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 4
# Products may fuse with sums, but sums keep their order: differences of close values must come first.
FLAGS = ("contract",)

#: In annotations: `WIDTH` numbers, which add, subtract and multiply with their like and with one number.
Lanes = Any


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


LANES, VECTOR = LanesType(), ir.VectorType(ir.DoubleType(), WIDTH)


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, VECTOR)


def _index(number: int) -> Any:
    return ir.IntType(32)(number)


def _shuffled(builder: Any, first: Any, second: Any, order: Iterable[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), WIDTH)(list(order)))


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == LANES:
        return value
    value = builder.insert_element(VECTOR(None), context.cast(builder, value, kind, types.float64), _index(0))
    return _shuffled(builder, value, value, [0] * WIDTH)


def _address(context: Any, builder: Any, array: Any, value: Any, at: Any) -> Any:
    if array.layout != "C":
        raise TypeError(f"lanes need a contiguous array, not {array}")
    return builder.gep(context.make_array(array)(context, builder, value).data, [at])


def _pointer(context: Any, builder: Any, array: Any, value: Any, at: Any) -> Any:
    vector = ir.VectorType(context.get_data_type(array.dtype), WIDTH)
    return builder.bitcast(_address(context, builder, array, value, at), vector.as_pointer())


def _load(context: Any, builder: Any, signature: Any, given: Any) -> Any:
    return builder.load(_pointer(context, builder, signature.args[0], *given[:2]), align=1)


@intrinsic
def read(_: Any, array: Any, at: Any) -> Any:
    """The values from `at` on, in double precision."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return builder.fpext(_load(context, builder, signature, given), VECTOR)

    return LANES(array, types.intp), generate


@intrinsic
def write(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, given: Any) -> None:
        builder.store(given[2], _pointer(context, builder, array, *given[:2]), align=1)

    return (types.void(array, types.intp, LANES), generate) if array.dtype == types.float64 else None


@intrinsic
def any_from(_: Any, labels: Any, at: Any) -> Any:
    """Whether any of the labels from `at` on is not 0."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        bits = ir.IntType(WIDTH * labels.dtype.bitwidth)
        found = builder.bitcast(_load(context, builder, signature, given), bits)
        return builder.icmp_unsigned("!=", found, bits(0))

    return types.boolean(labels, types.intp), generate


@intrinsic
def look_up(_: Any, labels: Any, at: Any, table: Any, start: Any) -> Any:
    """For each of the labels from `at` on, that entry after `start` of the contiguous `table`."""

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        own, entries = (_address(context, builder, signature.args[k], *given[k : k + 2]) for k in (0, 2))
        found = VECTOR(None)
        for lane in map(_index, range(WIDTH)):
            label = builder.zext(builder.load(builder.gep(own, [lane])), ir.IntType(64))
            found = builder.insert_element(found, builder.load(builder.gep(entries, [label])), lane)
        return found

    return LANES(labels, types.intp, table, types.intp), generate


@intrinsic
def preceding(_: Any, earlier: Any, lanes: Any) -> Any:
    """The value before each of the `lanes`, if those follow the `earlier` ones."""
    order = range(WIDTH - 1, 2 * WIDTH - 1)
    return LANES(LANES, LANES), lambda _, builder, __, given: _shuffled(builder, given[0], given[1], order)


@intrinsic
def add_within(_: Any, array: Any, at: Any, lanes: Any) -> Any:
    """Add the `lanes` to the values from `at` on. Those that would lie outside the array are not touched."""

    def generate(context: Any, builder: Any, _: Any, given: Any) -> None:
        (_, at, terms), place = given, _pointer(context, builder, array, *given[:2])
        size = context.make_array(array)(context, builder, given[0]).nitems
        places = builder.sub(size, size.type(WIDTH - 1))
        places = builder.select(builder.icmp_signed(">", places, size.type(0)), places, size.type(0))
        # Without its sign, a negative index is a huge one.
        with builder.if_else(builder.icmp_unsigned("<", at, places), likely=True) as (inside, across):
            with inside:
                builder.store(builder.fadd(builder.load(place, align=1), terms, flags=FLAGS), place, align=1)
            with across:
                first = builder.bitcast(place, ir.DoubleType().as_pointer())
                with cgutils.for_range(builder, size.type(WIDTH)) as loop:
                    is_within = builder.icmp_unsigned("<", builder.add(at, loop.index), size)
                    with builder.if_then(is_within):
                        own = builder.gep(first, [loop.index])
                        builder.store(
                            builder.fadd(builder.load(own), builder.extract_element(terms, loop.index)), own
                        )

    return (types.void(array, types.intp, LANES), generate) if array.dtype == types.float64 else None


def _define(function: Callable[..., Any], instruction: str) -> None:
    @type_callable(function)
    def _type(_: Any) -> Any:
        def result(left: Any, right: Any) -> Any:
            return LANES if LANES in (left, right) else None

        return result

    @lower_builtin(function, LanesType, LanesType)
    @lower_builtin(function, LanesType, types.Number)
    @lower_builtin(function, types.Number, LanesType)
    def _lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        pairs = zip(given, signature.args, strict=True)
        both = (_as_lanes(context, builder, *each) for each in pairs)
        return getattr(builder, instruction)(*both, flags=FLAGS)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
