"""Short vectors for kernels, where numba's own vectorising falls short.

A vector has `+ - * / & | << >>` (`/` for floats) with another of its type or with a scalar, which
is cast to that type. Integer lanes wrap, and never widen by themselves. LLVM maps vectors to
whatever the CPU has, with the same results. Each function's body is its definition, and is what
runs with the JIT off.

Offsets count elements from the start of a C-contiguous array of any shape. As with indexing, they
are checked only under `NUMBA_BOUNDSCHECK=1`. `lanes` must be a constant.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from ..arrays import aligned as aligned
from ._compile.vectors import Vector, common, compare, lanewise, shuffle, spread

Vec = Any
F = TypeVar("F", bound=Callable[..., Any])


class _Value(np.ndarray):
    """A vector without the JIT. As in a register, `+=` leaves other names for it unchanged."""


for _name in ("add", "sub", "mul", "truediv", "and", "or", "lshift", "rshift"):
    setattr(_Value, f"__i{_name}__", getattr(np.ndarray, f"__{_name}__"))


def _compiled(result: Callable[..., Any], emit: Callable[..., Any]) -> Callable[[F], F]:
    """Give a function its type, `result(*types)`, and its code."""

    def register(function: F) -> F:
        class Template(AbstractTemplate):
            key = staticmethod(function)
            prefer_literal = True

            def generic(self, args: Any, kws: Any) -> Any:
                found = None if kws else result(*args)
                return None if found is None else found(*args)

        infer_global(function, types.Function(Template))
        lower_builtin(function, types.VarArg(types.Any))(emit)
        return function

    return register


def _vector_of(source: Any, lanes: Any) -> Vector | None:
    if not isinstance(lanes, types.IntegerLiteral) or getattr(source, "layout", "C") != "C":
        return None
    return Vector(getattr(source, "dtype", types.unliteral(source)), lanes.literal_value)


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Vector) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    offset = context.cast(builder, values[1], signature.args[1], types.intp)
    if context.enable_boundscheck:
        for index in (offset, builder.add(offset, offset.type(vector.lanes - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    first = builder.gep(array.data, [offset])
    return builder.bitcast(first, context.get_value_type(vector).as_pointer())


def _emit_load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vector = signature.return_type
    address = _address(context, builder, signature, values, vector)
    return builder.load(address, align=1, typ=context.get_value_type(vector))


@_compiled(lambda array, offset, lanes: _vector_of(array, lanes), _emit_load)
def load(array: Any, offset: int, lanes: int) -> Vec:
    """`lanes` elements from `offset` on."""
    return array.reshape(-1)[np.arange(lanes) + int(offset)].view(_Value)


def _emit_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _address(context, builder, signature, values, signature.args[2])
    builder.store(values[2], address, align=1)
    return context.get_dummy_value()


def _store_type(array: Any, offset: Any, vector: Any) -> Any:
    return types.none if array.layout == "C" and array.dtype == vector.dtype else None


@_compiled(_store_type, _emit_store)
def store(array: Any, offset: int, vector: Vec) -> None:
    """Write a vector of the array's type from `offset` on."""
    array.reshape(-1)[np.arange(len(vector)) + int(offset)] = vector


def _emit_prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    offset = context.cast(builder, values[1], signature.args[1], types.intp)
    address = builder.bitcast(builder.gep(array.data, [offset]), cgutils.voidptr_t)
    for_reading_data = [cgutils.int32_t(each) for each in (0, 3, 1)]
    kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, *for_reading_data])
    return context.get_dummy_value()


@_compiled(lambda array, offset: types.none, _emit_prefetch)
def prefetch(array: Any, offset: int) -> None:
    """Ask for an element's cache line ahead of its use. Any offset is harmless."""


def _emit_gather(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    result = ir.Constant(context.get_value_type(signature.return_type), ir.Undefined)
    for lane in map(ir.IntType(32), range(signature.return_type.lanes)):
        offset = builder.zext(builder.extract_element(values[1], lane), array.nitems.type)
        if context.enable_boundscheck:
            cgutils.do_boundscheck(context, builder, offset, array.nitems)
        value = builder.load(builder.gep(array.data, [offset]))
        result = builder.insert_element(result, value, lane)
    return result


@_compiled(lambda array, offsets: Vector(array.dtype, offsets.lanes), _emit_gather)
def gather(array: Any, offsets: Vec) -> Vec:
    """The element at each lane's offset."""
    return array.reshape(-1)[offsets]


def _emit_splat(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return spread(context, builder, values[0], signature.args[0], signature.return_type)


@_compiled(_vector_of, _emit_splat)
def splat(value: Any, lanes: int) -> Vec:
    """A scalar, such as `np.int32(0)`, in every lane."""
    return np.full(lanes, value).view(_Value)


def _emit_cast(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    source, target = signature.args[0], signature.return_type
    if source.is_float:
        grow, shrink, cross = "fpext", "fptrunc", "fptosi"
    elif source.dtype.signed:
        grow, shrink, cross = "sext", "trunc", "sitofp"
    else:
        grow, shrink, cross = "zext", "trunc", "uitofp"
    if source.is_float != target.is_float:
        how = cross
    else:
        how = grow if target.dtype.bitwidth > source.dtype.bitwidth else shrink
    return getattr(builder, how)(values[0], context.get_value_type(target))


@_compiled(lambda vector, dtype: Vector(dtype.instance_type, vector.lanes), _emit_cast)
def cast(vector: Vec, dtype: Any) -> Vec:
    """Each lane as another type. Integers wrap, and floats are cut toward zero."""
    return vector.astype(dtype)


def _emit_reinterpret(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.bitcast(values[0], context.get_value_type(signature.return_type))


def _reinterpret_type(vector: Any, dtype: Any) -> Any:
    target = dtype.instance_type
    return Vector(target, vector.lanes * vector.dtype.bitwidth // target.bitwidth)


@_compiled(_reinterpret_type, _emit_reinterpret)
def reinterpret(vector: Vec, dtype: Any) -> Vec:
    """The same bits as lanes of another type, the first lane lowest."""
    return vector.view(dtype)


def _emit_pair(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pair = _address(context, builder, signature, values, Vector(types.int16, 2))
    word = builder.load(builder.bitcast(pair, ir.IntType(32).as_pointer()), align=1)
    words = spread(context, builder, word, types.int32, Vector(types.int32, 8))
    return builder.bitcast(words, context.get_value_type(signature.return_type))


@_compiled(lambda array, offset: Vector(types.int16, 16), _emit_pair)
def load_pair(array: Any, offset: int) -> Vec:
    """Two int16 elements, repeated over 16 lanes."""
    return np.tile(load(array, offset, 2), 8)


def _pair_sums(builder: Any, value: Any) -> Any:
    lanes = value.type.count
    return builder.add(*(shuffle(builder, value, value, range(k, lanes, 2)) for k in (0, 1)))


def _emit_add_pairs(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _pair_sums(builder, values[0])


def _half_as_long(vector: Any) -> Vector:
    return Vector(vector.dtype, vector.lanes // 2)


@_compiled(_half_as_long, _emit_add_pairs)
def add_pairs(vector: Vec) -> Vec:
    """The sums of neighbouring lanes of integers."""
    return vector[::2] + vector[1::2]


def _emit_multiply_pairs(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    wide = ir.VectorType(ir.IntType(32), signature.args[0].lanes)
    return _pair_sums(builder, builder.mul(*(builder.sext(value, wide) for value in values)))


@_compiled(lambda left, right: Vector(types.int32, left.lanes // 2), _emit_multiply_pairs)
def multiply_pairs(left: Vec, right: Vec) -> Vec:
    """The int32 sums of neighbouring products of two int16 vectors."""
    return add_pairs(left.astype(np.int32) * right)


def _emit_join(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return shuffle(builder, values[0], values[1], range(signature.return_type.lanes))


@_compiled(lambda left, right: Vector(left.dtype, 2 * left.lanes), _emit_join)
def join(left: Vec, right: Vec) -> Vec:
    """Two vectors of one type, end to end."""
    return np.concatenate([left, right])


def _halves(builder: Any, value: Any) -> list[Any]:
    half = value.type.count // 2
    return [shuffle(builder, value, value, range(k, k + half)) for k in (0, half)]


def _emit_add_halves(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    add = builder.fadd if signature.return_type.is_float else builder.add
    return add(*_halves(builder, values[0]))


@_compiled(_half_as_long, _emit_add_halves)
def add_halves(vector: Vec) -> Vec:
    """The lower half of the lanes plus the upper."""
    return vector[: len(vector) // 2] + vector[len(vector) // 2 :]


def _emit_permute(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    order = signature.args[1].literal_value
    lanes = [order >> 4 * lane & 15 for lane in range(signature.return_type.lanes)]
    return shuffle(builder, values[0], values[0], lanes)


def _permute_type(vector: Any, order: Any) -> Any:
    return vector if isinstance(order, types.IntegerLiteral) else None


@_compiled(_permute_type, _emit_permute)
def permute(vector: Vec, order: int) -> Vec:
    """Lanes in another order: hex digit i of the constant `order`, lowest first, feeds lane i."""
    return vector[[order >> 4 * lane & 15 for lane in range(len(vector))]]


def _pick_type(vector: Any, order: Any, lanes: Any) -> Any:
    return _vector_of(vector, lanes) if isinstance(order, types.IntegerLiteral) else None


@_compiled(_pick_type, _emit_permute)
def pick(vector: Vec, order: int, lanes: int) -> Vec:
    """The first `lanes` of what `permute` gives."""
    return permute(vector, order)[:lanes]


def minimum(left: Vec, right: Vec) -> Vec:
    """The lesser in each lane."""
    return np.minimum(left, right).astype(left.dtype)


def maximum(left: Vec, right: Vec) -> Vec:
    """The greater in each lane."""
    return np.maximum(left, right).astype(left.dtype)


def _extreme(sign: str) -> Callable[..., Any]:
    return lambda builder, kind, a, b: builder.select(compare(builder, kind, sign, a, b), a, b)


lanewise(minimum, _extreme("<"))
lanewise(maximum, _extreme(">"))


def _emit_less(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vector = common(*signature.args[:2])
    assert vector is not None
    left, right = (spread(context, builder, values[k], signature.args[k], vector) for k in (0, 1))
    return compare(builder, vector, "<", left, right)


def _emit_where_less(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vector = signature.return_type
    yes, no = (spread(context, builder, values[k], signature.args[k], vector) for k in (2, 3))
    return builder.select(_emit_less(context, builder, signature, values), yes, no)


@_compiled(lambda left, right, yes, no: common(yes, no), _emit_where_less)
def where_less(left: Vec, right: Vec, yes: Vec, no: Vec) -> Vec:
    """`yes` in the lanes where `left < right`, and `no` in the rest."""
    return np.where(left < right, yes, no)


def _emit_less_bits(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    mask = _emit_less(context, builder, signature, values)
    return builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), ir.IntType(64))


@_compiled(lambda left, right: types.int64, _emit_less_bits)
def less_bits(left: Vec, right: Vec) -> int:
    """A number whose bit i says whether `left < right` in lane i."""
    return sum(1 << int(lane) for lane in np.flatnonzero(left < right))


def _reduction(step: Callable[..., Any]) -> Callable[[F], F]:
    """Folds the upper half of the lanes onto the lower until one is left: a fixed order."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, value = signature.args[0], values[0]
        while value.type.count > 1:
            value = step(builder, vector, *_halves(builder, value))
        scalar = builder.extract_element(value, ir.IntType(32)(0))
        return context.cast(builder, scalar, vector.dtype, signature.return_type)

    return _compiled(lambda vector: vector.dtype if vector.is_float else types.int64, emit)


@_reduction(lambda builder, kind, a, b: builder.fadd(a, b) if kind.is_float else builder.add(a, b))
def total(vector: Vec) -> Any:
    """The sum of the lanes, in their own type."""
    while len(vector) > 1:
        vector = add_halves(vector)
    return vector[0] if vector.dtype.kind == "f" else int(vector[0])


@_reduction(_extreme("<"))
def least(vector: Vec) -> Any:
    """The least lane."""
    return vector.min() if vector.dtype.kind == "f" else int(vector.min())


@_reduction(_extreme(">"))
def greatest(vector: Vec) -> Any:
    """The greatest lane."""
    return vector.max() if vector.dtype.kind == "f" else int(vector.max())


def _emit_bit_length(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = context.cast(builder, values[0], signature.args[0], types.int64)
    zeros = builder.ctlz(value, ir.IntType(1)(0))
    return builder.sub(value.type(64), zeros)


@_compiled(lambda value: types.int64, _emit_bit_length)
def bit_length(value: int) -> int:
    """How many bits a non-negative scalar needs."""
    return int(value).bit_length()


def _emit_wide(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return context.cast(builder, values[0], signature.args[0], types.int64)


@_compiled(lambda value: types.int64, _emit_wide)
def wide(value: Any) -> int:
    """A scalar as a signed 64-bit integer; `int()` keeps its narrow type under numba."""
    return int(value)
