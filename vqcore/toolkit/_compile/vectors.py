"""Teaches numba a type for short vectors, with its operators. `simd` holds the functions."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable


class Vector(types.Type):
    """`lanes` numbers of one type, held in registers."""

    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        self.is_float = isinstance(dtype, types.Float)
        super().__init__(f"Vector({dtype} x {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    """Emit a choice of lanes from two vectors laid end to end."""
    lanes = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), list(order))
    return builder.shuffle_vector(first, second, lanes)


def spread(context: Any, builder: Any, value: Any, given: Any, vector: Vector) -> Any:
    """Emit `value` as a vector: itself if it is one, or else a scalar in every lane."""
    if isinstance(given, Vector):
        return value
    scalar = context.cast(builder, value, given, vector.dtype)
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    one = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return shuffle(builder, one, one, [0] * vector.lanes)


def compare(builder: Any, vector: Vector, sign: str, left: Any, right: Any) -> Any:
    """Emit a comparison of each lane."""
    if vector.is_float:
        return builder.fcmp_ordered(sign, left, right)
    return (builder.icmp_signed if vector.dtype.signed else builder.icmp_unsigned)(
        sign, left, right
    )


def common(*operands: Any) -> Vector | None:
    """Return the vector type of operands that are all of that type or scalars."""
    vectors = {operand for operand in operands if isinstance(operand, Vector)}
    plain = all(isinstance(operand, Vector | types.Number) for operand in operands)
    return vectors.pop() if plain and len(vectors) == 1 else None


def lanewise(function: Any, emit: Callable[..., Any]) -> None:
    """Compile `function(a, b)`, where one may be a scalar, as `emit(builder, vector, a, b)`."""
    type_callable(function)(lambda context: lambda left, right: common(left, right))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = signature.return_type
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, vector, *(spread(context, builder, *pair, vector) for pair in pairs))

    for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *operands)(lower)


def _operator(name: str, for_integers: str, for_floats: str = "") -> None:
    def emit(builder: Any, vector: Vector, left: Any, right: Any) -> Any:
        if vector.is_float:
            return getattr(builder, for_floats)(left, right)
        unsigned_shift = for_integers == "ashr" and not vector.dtype.signed
        return getattr(builder, "lshr" if unsigned_shift else for_integers)(left, right)

    lanewise(getattr(operator, name), emit)
    lanewise(getattr(operator, "i" + name.rstrip("_")), emit)


_operator("add", "add", "fadd")
_operator("sub", "sub", "fsub")
_operator("mul", "mul", "fmul")
_operator("truediv", "", "fdiv")
_operator("and_", "and_")
_operator("or_", "or_")
_operator("lshift", "shl")
_operator("rshift", "ashr")
