"""Generates the function through which Python enters a kernel. `native` is its other half.

It refuses arguments that are not like those that Python checked, unpacks the rest, releases the
GIL for the call, and writes the result as 64-bit words. It uses private parts of numba.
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

_WORD, _INT, _ADDRESS = ir.IntType(64), ir.IntType(32), ir.IntType(8).as_pointer()
_WORD_BYTES = 8
# The fields of numpy's array after the object's header, in words. They are part of numpy's ABI.
_DATA, _NDIM, _SHAPE, _STRIDES, _BASE, _DTYPE, _FLAGS = range(7)
_C_ORDER, _F_ORDER, _ALIGNED, _WRITABLE = 0x1, 0x2, 0x100, 0x400
# For each of numba's layouts, the flags that matter and the values that they must have.
_LAYOUT_FLAGS = {
    "C": (_C_ORDER, _C_ORDER),
    "F": (_C_ORDER | _F_ORDER, _F_ORDER),
    "A": (_C_ORDER | _F_ORDER, 0),
}
# The class is the header's last word.
_CLASS = -1


class NeedsNumbaError(Exception):
    """The kernel can run only in a process that has loaded numba. The message says why."""


def generate(compiled: Any, given: tuple[Any, ...]) -> tuple[Any, Any]:
    """Return the entry's module for arguments like these, and how to read its result."""
    result = _describe(compiled.signature.return_type)
    return _Generator(compiled).module(given), result


def _describe(kind: Any) -> Any:
    """Describe a return type for `native.Code.result`."""
    kind = types.unliteral(kind)
    if kind == types.none:
        return None
    if isinstance(kind, types.Boolean | types.Float):
        return "bool" if isinstance(kind, types.Boolean) else "float"
    if isinstance(kind, types.Integer):
        return "int" if kind.signed else "unsigned"
    if isinstance(kind, types.BaseTuple):
        return ["tuple", _class_name(kind), *map(_describe, kind)]
    if type(kind) is types.Array and isinstance(kind.dtype, types.Number | types.Boolean):
        return ["array", as_dtype(kind.dtype).str, kind.ndim, kind.mutable]
    raise NeedsNumbaError(f"it returns {kind}")


def _class_name(kind: Any) -> list[str] | None:
    named: Any = getattr(kind, "instance_class", None)
    if named is None:
        return None
    module, name = named.__module__, named.__qualname__
    if getattr(sys.modules.get(module), name, None) is not named:
        raise NeedsNumbaError(f"it returns {name}, which is local to a function")
    return [module, name]


class _Generator:
    def __init__(self, compiled: Any) -> None:
        self._compiled, self._context = compiled, compiled.target_context
        self._module = self._context.create_module(native.ENTRY)
        function = ir.Function(self._module, ir.FunctionType(_INT, [_ADDRESS] * 3), native.ENTRY)
        self._table, self._arguments, self._out = function.args
        self._builder = ir.IRBuilder(function.append_basic_block())
        self._header = self._load(self._table, len(native.PYTHON_FUNCTIONS), _WORD)
        self._next_guard = len(native.PYTHON_FUNCTIONS) + 1

    def module(self, given: tuple[Any, ...]) -> Any:
        builder, context, signature = self._builder, self._context, self._compiled.signature
        self._require_guard(self._field(self._arguments, _CLASS, _ADDRESS))
        values = self._unpack_items(self._arguments, given, signature.args)
        kernel = context.declare_function(self._module, self._compiled.fndesc)
        thread = self._call_python("PyEval_SaveThread", _ADDRESS)
        status, result = context.call_conv.call_function(
            builder, kernel, signature.return_type, signature.args, values
        )
        self._call_python("PyEval_RestoreThread", ir.VoidType(), thread)
        with builder.if_then(status.is_error, likely=False):
            exception = builder.load(status.excinfoptr)
            address, size = (builder.extract_value(exception, field) for field in range(2))
            self._finish(native.RAISED, builder.ptrtoint(address, _WORD), builder.zext(size, _WORD))
        self._finish(native.RETURNED, *self._words(result, signature.return_type))
        return self._module

    def _unpack(self, pointer: Any, example: Any, kind: Any) -> Any:
        """Emit the value of an object, once its class is known to be that of `example`."""
        builder, context = self._builder, self._context
        self._require_guard(self._field(pointer, _CLASS, _ADDRESS))
        if isinstance(example, np.ndarray):
            return self._unpack_array(pointer, kind)
        if isinstance(example, tuple):
            return context.make_tuple(builder, kind, self._unpack_items(pointer, example, kind))
        if example is None:
            return context.get_dummy_value()
        if isinstance(example, int):
            overflow = cgutils.alloca_once(builder, _INT)
            value = self._call_python("PyLong_AsLongLongAndOverflow", _WORD, pointer, overflow)
            self._require_equal(builder.load(overflow), _INT(0))
            return builder.trunc(value, ir.IntType(1)) if isinstance(example, bool) else value
        # A float, and any scalar of numpy's, has its value right after the header.
        model = context.data_model_manager[kind]
        return model.from_data(builder, self._field(pointer, 0, model.get_data_type()))

    def _unpack_items(self, pointer: Any, examples: tuple[Any, ...], kinds: Any) -> list[Any]:
        self._require_equal(self._call_python("PyTuple_Size", _WORD, pointer), _WORD(len(examples)))
        values = []
        for index, (example, kind) in enumerate(zip(examples, kinds, strict=True)):
            item = self._call_python("PyTuple_GetItem", _ADDRESS, pointer, _WORD(index))
            values.append(self._unpack(item, example, kind))
        return values

    def _unpack_array(self, pointer: Any, kind: Any) -> Any:
        builder, context = self._builder, self._context
        self._require_guard(self._field(pointer, _DTYPE, _ADDRESS))
        self._require_equal(self._field(pointer, _NDIM, _INT), _INT(kind.ndim))
        mask, wanted = _LAYOUT_FLAGS[kind.layout]
        flags = builder.and_(self._field(pointer, _FLAGS, _INT), _INT(mask | _ALIGNED | _WRITABLE))
        self._require_equal(flags, _INT(wanted | _ALIGNED | (_WRITABLE if kind.mutable else 0)))
        shape, strides = (self._field(pointer, each, _ADDRESS) for each in (_SHAPE, _STRIDES))
        array = context.make_array(kind)(context, builder)
        context.populate_array(
            array,
            data=self._field(pointer, _DATA, array.data.type),
            shape=[self._load(shape, axis, _WORD) for axis in range(kind.ndim)],
            strides=[self._load(strides, axis, _WORD) for axis in range(kind.ndim)],
            itemsize=context.get_abi_sizeof(context.get_data_type(kind.dtype)),
            meminfo=None,
        )
        return array._getvalue()

    def _words(self, value: Any, kind: Any) -> Iterator[Any]:
        """Emit a result as the words that `native` reads."""
        builder, context, kind = self._builder, self._context, types.unliteral(kind)
        if isinstance(kind, types.BaseTuple):
            for item, item_kind in zip(cgutils.unpack_tuple(builder, value), kind, strict=True):
                yield from self._words(item, item_kind)
        elif isinstance(kind, types.Array):
            array = context.make_array(kind)(context, builder, value)
            yield from (builder.ptrtoint(each, _WORD) for each in (array.meminfo, array.data))
            yield from cgutils.unpack_tuple(builder, array.shape)
            yield from cgutils.unpack_tuple(builder, array.strides)
        elif isinstance(kind, types.Float):
            yield builder.bitcast(context.cast(builder, value, kind, types.float64), _WORD)
        elif kind != types.none:
            yield context.cast(builder, value, kind, types.int64)

    def _finish(self, status: int, *words: Any) -> None:
        for index, word in enumerate(words):
            self._builder.store(word, self._place(self._out, index, _WORD))
        self._builder.ret(_INT(status))

    def _require_guard(self, address: Any) -> None:
        self._require_equal(address, self._load(self._table, self._next_guard, _ADDRESS))
        self._next_guard += 1

    def _require_equal(self, value: Any, expected: Any) -> None:
        with self._builder.if_then(self._builder.icmp_unsigned("!=", value, expected), False):
            self._finish(native.REFUSED)

    def _call_python(self, name: str, result: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        function = self._load(self._table, native.PYTHON_FUNCTIONS.index(name), kind.as_pointer())
        return self._builder.call(function, arguments)

    def _field(self, pointer: Any, word: int, kind: Any) -> Any:
        """Emit a load from a Python object, counting words from the end of its header."""
        return self._load(self._builder.gep(pointer, [self._header]), word, kind)

    def _load(self, pointer: Any, word: int, kind: Any) -> Any:
        return self._builder.load(self._place(pointer, word, kind))

    def _place(self, pointer: Any, word: int, kind: Any) -> Any:
        place = self._builder.gep(pointer, [_WORD(word * _WORD_BYTES)])
        return self._builder.bitcast(place, kind.as_pointer())
