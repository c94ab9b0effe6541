"""Implements each function of `simd` as LLVM IR, through numba's extension API."""

from collections.abc import Callable
from types import ModuleType
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from .vectors import Vector, broadcast, common_vector_type, compare, register_lanewise, shuffle

_Function = Callable[..., Any]


def register(simd: ModuleType) -> None:
    """Register the typing and the lowering of each function of `simd` with numba."""
    for name, (result_type, emit) in _FUNCTIONS.items():
        function = getattr(simd, name)
        type_callable(function)(lambda context, result_type=result_type: result_type)
        lower_builtin(function, types.VarArg(types.Any))(emit)
    register_lanewise(simd.minimum, _min_or_max("<"))
    register_lanewise(simd.maximum, _min_or_max(">"))


def _vector_type(source: Any, lanes: Any) -> Vector | None:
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


def _emit_store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _address(context, builder, signature, values, signature.args[2])
    builder.store(values[2], address, align=1)
    return context.get_dummy_value()


def _store_type(array: Any, offset: Any, vector: Any) -> Any:
    return types.none if array.layout == "C" and array.dtype == vector.dtype else None


def _emit_prefetch(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    offset = context.cast(builder, values[1], signature.args[1], types.intp)
    address = builder.bitcast(builder.gep(array.data, [offset]), cgutils.voidptr_t)
    # The arguments mean: for reading, keep in all cache levels, data cache.
    hints = [cgutils.int32_t(each) for each in (0, 3, 1)]
    kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, *hints])
    return context.get_dummy_value()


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


def _emit_splat(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return broadcast(context, builder, values[0], signature.args[0], signature.return_type)


def _emit_cast(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    source, target = signature.args[0], signature.return_type
    if source.is_float:
        grow, shrink, cross = "fpext", "fptrunc", "fptosi"
    elif source.dtype.signed:
        grow, shrink, cross = "sext", "trunc", "sitofp"
    else:
        grow, shrink, cross = "zext", "trunc", "uitofp"
    if source.is_float != target.is_float:
        instruction = cross
    else:
        instruction = grow if target.dtype.bitwidth > source.dtype.bitwidth else shrink
    return getattr(builder, instruction)(values[0], context.get_value_type(target))


def _emit_reinterpret(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.bitcast(values[0], context.get_value_type(signature.return_type))


def _reinterpret_type(vector: Any, dtype: Any) -> Any:
    target = dtype.instance_type
    return Vector(target, vector.lanes * vector.dtype.bitwidth // target.bitwidth)


def _emit_load_pair(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    pair = _address(context, builder, signature, values, Vector(types.int16, 2))
    word = builder.load(builder.bitcast(pair, ir.IntType(32).as_pointer()), align=1)
    words = broadcast(context, builder, word, types.int32, Vector(types.int32, 8))
    return builder.bitcast(words, context.get_value_type(signature.return_type))


def _pair_sums(builder: Any, value: Any) -> Any:
    lanes = value.type.count
    return builder.add(*(shuffle(builder, value, value, range(k, lanes, 2)) for k in (0, 1)))


def _emit_add_pairs(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _pair_sums(builder, values[0])


def _half_width_type(vector: Any) -> Vector:
    return Vector(vector.dtype, vector.lanes // 2)


def multiply_pairs_type(lanes: int) -> Any:
    """Return LLVM's type for `simd.multiply_pairs` of vectors with this many lanes."""
    sums, factors = ir.VectorType(ir.IntType(32), lanes // 2), ir.VectorType(ir.IntType(16), lanes)
    return ir.FunctionType(sums, [factors, factors])


def declare_multiply_pairs(module: Any, lanes: int) -> Any:
    """Return a function that is always inlined. A target can link its own in place of ours."""
    name = f"multiply_pairs.{lanes}"
    function = cgutils.get_or_insert_function(module, multiply_pairs_type(lanes), name)
    function.attributes.add("alwaysinline")
    return function


def _emit_multiply_pairs(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    function = declare_multiply_pairs(builder.module, lanes := signature.args[0].lanes)
    if not function.blocks:
        function.linkage, body = "linkonce_odr", ir.IRBuilder(function.append_basic_block())
        factors = (body.sext(each, ir.VectorType(ir.IntType(32), lanes)) for each in function.args)
        body.ret(_pair_sums(body, body.mul(*factors)))
    return builder.call(function, [builder.sext(each, function.args[0].type) for each in values])


def _emit_join(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return shuffle(builder, values[0], values[1], range(signature.return_type.lanes))


def halves(builder: Any, value: Any) -> list[Any]:
    half = value.type.count // 2
    return [shuffle(builder, value, value, range(k, k + half)) for k in (0, half)]


def _emit_add_halves(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _add(builder, signature.return_type, *halves(builder, values[0]))


def _emit_permute(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    order = signature.args[1].literal_value
    lanes = [(order >> (4 * lane)) & 0xF for lane in range(signature.return_type.lanes)]
    return shuffle(builder, values[0], values[0], lanes)


def _permute_type(vector: Any, order: Any) -> Any:
    return vector if isinstance(order, types.IntegerLiteral) else None


def _pick_type(vector: Any, order: Any, lanes: Any) -> Any:
    return _vector_type(vector, lanes) if isinstance(order, types.IntegerLiteral) else None


def _min_or_max(sign: str) -> _Function:
    return lambda builder, kind, a, b: builder.select(compare(builder, kind, sign, a, b), a, b)


def _emit_less(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vector = common_vector_type(*signature.args[:2])
    assert vector is not None
    left, right = (
        broadcast(context, builder, values[k], signature.args[k], vector) for k in (0, 1)
    )
    return compare(builder, vector, "<", left, right)


def _emit_where_less(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    vector = signature.return_type
    yes, no = (broadcast(context, builder, values[k], signature.args[k], vector) for k in (2, 3))
    return builder.select(_emit_less(context, builder, signature, values), yes, no)


def _emit_less_bits(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    mask = _emit_less(context, builder, signature, values)
    return builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), ir.IntType(64))


def _reduction(step: _Function) -> tuple[_Function, _Function]:
    """Reduce by combining the two halves until one lane is left, so that the order is fixed."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, value = signature.args[0], values[0]
        while value.type.count > 1:
            value = step(builder, vector, *halves(builder, value))
        scalar = builder.extract_element(value, ir.IntType(32)(0))
        return context.cast(builder, scalar, vector.dtype, signature.return_type)

    return (lambda vector: vector.dtype if vector.is_float else types.int64), emit


def _emit_bit_length(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    value = context.cast(builder, values[0], signature.args[0], types.int64)
    zeros = builder.ctlz(value, ir.IntType(1)(0))
    return builder.sub(value.type(64), zeros)


def _emit_wide(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return context.cast(builder, values[0], signature.args[0], types.int64)


def _add(builder: Any, vector: Vector, left: Any, right: Any) -> Any:
    return builder.fadd(left, right) if vector.is_float else builder.add(left, right)


# For each name: a function from the argument types to the result type (or to None, which rejects
# the arguments), and the function that emits the code.
_FUNCTIONS: dict[str, tuple[_Function, _Function]] = {
    "load": (lambda array, offset, lanes: _vector_type(array, lanes), _emit_load),
    "store": (_store_type, _emit_store),
    "prefetch": (lambda array, offset: types.none, _emit_prefetch),
    "gather": (lambda array, offsets: Vector(array.dtype, offsets.lanes), _emit_gather),
    "splat": (_vector_type, _emit_splat),
    "cast": (lambda vector, dtype: Vector(dtype.instance_type, vector.lanes), _emit_cast),
    "reinterpret": (_reinterpret_type, _emit_reinterpret),
    "load_pair": (lambda array, offset: Vector(types.int16, 16), _emit_load_pair),
    "add_pairs": (_half_width_type, _emit_add_pairs),
    "multiply_pairs": (
        lambda left, right: Vector(types.int32, left.lanes // 2),
        _emit_multiply_pairs,
    ),
    "join": (lambda left, right: Vector(left.dtype, 2 * left.lanes), _emit_join),
    "add_halves": (_half_width_type, _emit_add_halves),
    "permute": (_permute_type, _emit_permute),
    "pick": (_pick_type, _emit_permute),
    "where_less": (lambda left, right, yes, no: common_vector_type(yes, no), _emit_where_less),
    "less_bits": (lambda left, right: types.int64, _emit_less_bits),
    "total": _reduction(_add),
    "least": _reduction(_min_or_max("<")),
    "greatest": _reduction(_min_or_max(">")),
    "bit_length": (lambda value: types.int64, _emit_bit_length),
    "wide": (lambda value: types.int64, _emit_wide),
}
