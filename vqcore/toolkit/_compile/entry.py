"""Generates the entry function through which Python calls a kernel. `native` is its caller.

The entry function rejects arguments whose types differ from those that Python checked, unpacks the
others, releases the GIL during the call, and writes the result as 64-bit words. This module uses
numba's private API.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.np.numpy_support import as_dtype

from . import native

_WORD, _INT, _POINTER = ir.IntType(64), ir.IntType(32), ir.IntType(8).as_pointer()
_WORD_BYTES = 8
# The offsets, in words, of an ndarray's fields after the object header. numpy's ABI fixes them.
_DATA, _NDIM, _SHAPE, _STRIDES, _BASE, _DTYPE, _FLAGS = range(7)
_C_ORDER, _F_ORDER, _ALIGNED, _WRITABLE = 0x1, 0x2, 0x100, 0x400
# For each of numba's layouts, the flags that matter and the values that they must have.
_LAYOUT_FLAGS = {
    "C": (_C_ORDER, _C_ORDER),
    "F": (_C_ORDER | _F_ORDER, _F_ORDER),
    "A": (_C_ORDER | _F_ORDER, 0),
}
# An object's class is the last word of its header.
_OB_TYPE = -1


class NeedsNumbaError(Exception):
    """The kernel can run only in a process that has loaded numba. The message says why."""


def generate(compiled: Any, args: tuple[Any, ...]) -> tuple[Any, Any]:
    """Return the entry function's module for such arguments, and a description of its result."""
    result = _describe(compiled.signature.return_type)
    return _EntryGenerator(compiled).module(args), result


def _describe(numba_type: Any) -> Any:
    """Describe a return type for `native.LoadedKernel.result_type`."""
    numba_type = types.unliteral(numba_type)
    if numba_type == types.none:
        return None
    if isinstance(numba_type, types.Boolean | types.Float):
        return "bool" if isinstance(numba_type, types.Boolean) else "float"
    if isinstance(numba_type, types.Integer):
        return "int" if numba_type.signed else "unsigned"
    if isinstance(numba_type, types.BaseTuple):
        return ["tuple", _class_name(numba_type), *map(_describe, numba_type)]
    if type(numba_type) is types.Array and isinstance(
        numba_type.dtype, types.Number | types.Boolean
    ):
        return ["array", as_dtype(numba_type.dtype).str, numba_type.ndim, numba_type.mutable]
    raise NeedsNumbaError(f"it returns {numba_type}")


def _class_name(numba_type: Any) -> list[str] | None:
    cls: Any = getattr(numba_type, "instance_class", None)
    if cls is None:
        return None
    module, name = cls.__module__, cls.__qualname__
    if getattr(sys.modules.get(module), name, None) is not cls:
        raise NeedsNumbaError(f"it returns {name}, which is local to a function")
    return [module, name]


class _EntryGenerator:
    def __init__(self, compiled: Any) -> None:
        self._compiled, self._context = compiled, compiled.target_context
        self._module = self._context.create_module(native.ENTRY)
        function = ir.Function(self._module, ir.FunctionType(_INT, [_POINTER] * 3), native.ENTRY)
        self._table, self._arguments, self._out = function.args
        self._builder = ir.IRBuilder(function.append_basic_block())
        self._header = self._load(self._table, len(native.PYTHON_FUNCTIONS), _WORD)
        self._next_guard = len(native.PYTHON_FUNCTIONS) + 1

    def module(self, args: tuple[Any, ...]) -> Any:
        builder, context, signature = self._builder, self._context, self._compiled.signature
        self._require_guard(self._field(self._arguments, _OB_TYPE, _POINTER))
        values = self._unpack_items(self._arguments, args, signature.args)
        kernel = context.declare_function(self._module, self._compiled.fndesc)
        thread = self._call_python("PyEval_SaveThread", _POINTER)
        status, result = context.call_conv.call_function(
            builder, kernel, signature.return_type, signature.args, values
        )
        self._call_python("PyEval_RestoreThread", ir.VoidType(), thread)
        with builder.if_then(status.is_error, likely=False):
            exception = builder.load(status.excinfoptr)
            address, size = (builder.extract_value(exception, field) for field in range(2))
            self._emit_return(
                native.RAISED, builder.ptrtoint(address, _WORD), builder.zext(size, _WORD)
            )
        self._emit_return(native.RETURNED, *self._words(result, signature.return_type))
        return self._module

    def _unpack(self, pointer: Any, example: Any, numba_type: Any) -> Any:
        """Emit a check that an object has the class of `example`, and then unbox its value."""
        builder, context = self._builder, self._context
        self._require_guard(self._field(pointer, _OB_TYPE, _POINTER))
        if isinstance(example, np.ndarray):
            return self._unpack_array(pointer, numba_type)
        if isinstance(example, tuple):
            return context.make_tuple(
                builder, numba_type, self._unpack_items(pointer, example, numba_type)
            )
        if example is None:
            return context.get_dummy_value()
        if isinstance(example, int):
            overflow = cgutils.alloca_once(builder, _INT)
            value = self._call_python("PyLong_AsLongLongAndOverflow", _WORD, pointer, overflow)
            self._require_equal(builder.load(overflow), _INT(0))
            return builder.trunc(value, ir.IntType(1)) if isinstance(example, bool) else value
        # A float or a numpy scalar keeps its value directly after the object header.
        model = context.data_model_manager[numba_type]
        return model.from_data(builder, self._field(pointer, 0, model.get_data_type()))

    def _unpack_items(self, pointer: Any, examples: tuple[Any, ...], numba_types: Any) -> list[Any]:
        self._require_equal(self._call_python("PyTuple_Size", _WORD, pointer), _WORD(len(examples)))
        values = []
        for index, (example, numba_type) in enumerate(zip(examples, numba_types, strict=True)):
            item = self._call_python("PyTuple_GetItem", _POINTER, pointer, _WORD(index))
            values.append(self._unpack(item, example, numba_type))
        return values

    def _unpack_array(self, pointer: Any, numba_type: Any) -> Any:
        builder, context = self._builder, self._context
        self._require_guard(self._field(pointer, _DTYPE, _POINTER))
        self._require_equal(self._field(pointer, _NDIM, _INT), _INT(numba_type.ndim))
        mask, wanted = _LAYOUT_FLAGS[numba_type.layout]
        flags = builder.and_(self._field(pointer, _FLAGS, _INT), _INT(mask | _ALIGNED | _WRITABLE))
        self._require_equal(
            flags, _INT(wanted | _ALIGNED | (_WRITABLE if numba_type.mutable else 0))
        )
        shape, strides = (self._field(pointer, each, _POINTER) for each in (_SHAPE, _STRIDES))
        array = context.make_array(numba_type)(context, builder)
        context.populate_array(
            array,
            data=self._field(pointer, _DATA, array.data.type),
            shape=[self._load(shape, axis, _WORD) for axis in range(numba_type.ndim)],
            strides=[self._load(strides, axis, _WORD) for axis in range(numba_type.ndim)],
            itemsize=context.get_abi_sizeof(context.get_data_type(numba_type.dtype)),
            meminfo=None,
        )
        return array._getvalue()

    def _words(self, value: Any, numba_type: Any) -> Iterator[Any]:
        """Emit a result as the words that `native` reads."""
        builder, context, numba_type = self._builder, self._context, types.unliteral(numba_type)
        if isinstance(numba_type, types.BaseTuple):
            for item, item_type in zip(
                cgutils.unpack_tuple(builder, value), numba_type, strict=True
            ):
                yield from self._words(item, item_type)
        elif isinstance(numba_type, types.Array):
            array = context.make_array(numba_type)(context, builder, value)
            yield from (builder.ptrtoint(each, _WORD) for each in (array.meminfo, array.data))
            yield from cgutils.unpack_tuple(builder, array.shape)
            yield from cgutils.unpack_tuple(builder, array.strides)
        elif isinstance(numba_type, types.Float):
            yield builder.bitcast(context.cast(builder, value, numba_type, types.float64), _WORD)
        elif numba_type != types.none:
            yield context.cast(builder, value, numba_type, types.int64)

    def _emit_return(self, status: int, *words: Any) -> None:
        for index, word in enumerate(words):
            self._builder.store(word, self._address_of_word(self._out, index, _WORD))
        self._builder.ret(_INT(status))

    def _require_guard(self, address: Any) -> None:
        self._require_equal(address, self._load(self._table, self._next_guard, _POINTER))
        self._next_guard += 1

    def _require_equal(self, value: Any, expected: Any) -> None:
        with self._builder.if_then(self._builder.icmp_unsigned("!=", value, expected), False):
            self._emit_return(native.MISMATCHED)

    def _call_python(self, name: str, result: Any, *arguments: Any) -> Any:
        numba_type = ir.FunctionType(result, [argument.type for argument in arguments])
        function = self._load(
            self._table, native.PYTHON_FUNCTIONS.index(name), numba_type.as_pointer()
        )
        return self._builder.call(function, arguments)

    def _field(self, pointer: Any, word: int, numba_type: Any) -> Any:
        """Emit a load from a Python object, counting words from the end of its header."""
        return self._load(self._builder.gep(pointer, [self._header]), word, numba_type)

    def _load(self, pointer: Any, word: int, numba_type: Any) -> Any:
        return self._builder.load(self._address_of_word(pointer, word, numba_type))

    def _address_of_word(self, pointer: Any, word: int, numba_type: Any) -> Any:
        place = self._builder.gep(pointer, [_WORD(word * _WORD_BYTES)])
        return self._builder.bitcast(place, numba_type.as_pointer())
