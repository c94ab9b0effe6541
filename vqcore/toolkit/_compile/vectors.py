"""Defines numba's type for SIMD vectors, and its operators. `intrinsics` has the functions."""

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
    """Emit a vector of the lanes that `order` selects from two concatenated vectors."""
    lanes = ir.Constant(ir.VectorType(ir.IntType(32), len(order)), list(order))
    return builder.shuffle_vector(first, second, lanes)


def broadcast(context: Any, builder: Any, value: Any, value_type: Any, vector: Vector) -> Any:
    """Emit `value` as a vector. A vector is unchanged, and a scalar is copied to every lane."""
    if isinstance(value_type, Vector):
        return value
    scalar = context.cast(builder, value, value_type, vector.dtype)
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


def common_vector_type(*operands: Any) -> Vector | None:
    """Return the one vector type among operands that are vectors or scalars, or else None."""
    vectors = {operand for operand in operands if isinstance(operand, Vector)}
    all_numeric = all(isinstance(operand, Vector | types.Number) for operand in operands)
    return vectors.pop() if all_numeric and len(vectors) == 1 else None


def register_lanewise(function: Any, emit: Callable[..., Any]) -> None:
    """Compile `function(a, b)`, where one may be a scalar, as `emit(builder, vector, a, b)`."""
    type_callable(function)(lambda context: lambda left, right: common_vector_type(left, right))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = signature.return_type
        pairs = zip(values, signature.args, strict=True)
        return emit(
            builder, vector, *(broadcast(context, builder, *pair, vector) for pair in pairs)
        )

    for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *operands)(lower)


def _register_operator(name: str, for_integers: str, for_floats: str = "") -> None:
    def emit(builder: Any, vector: Vector, left: Any, right: Any) -> Any:
        if vector.is_float:
            return getattr(builder, for_floats)(left, right)
        unsigned_shift = for_integers == "ashr" and not vector.dtype.signed
        return getattr(builder, "lshr" if unsigned_shift else for_integers)(left, right)

    register_lanewise(getattr(operator, name), emit)
    register_lanewise(getattr(operator, "i" + name.rstrip("_")), emit)


_register_operator("add", "add", "fadd")
_register_operator("sub", "sub", "fsub")
_register_operator("mul", "mul", "fmul")
_register_operator("truediv", "", "fdiv")
_register_operator("and_", "and_")
_register_operator("or_", "or_")
_register_operator("lshift", "shl")
_register_operator("rshift", "ashr")
