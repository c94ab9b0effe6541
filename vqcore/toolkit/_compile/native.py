"""Loads stored code into this process, and calls it.

Every kernel is entered as `entry(table, arguments, out)`. The table is words: the addresses of
`PYTHON_FUNCTIONS`, the size of an object's header, and the addresses of the guards. So the code
depends on no version of Python, and is linked to nothing but the C library.
"""

import contextlib
import ctypes
import pickle
import struct
import sys
import weakref
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .store import StoredCode

ENTRY = "entry"
PYTHON_FUNCTIONS = (
    *("PyEval_SaveThread", "PyEval_RestoreThread", "PyLong_AsLongLongAndOverflow"),
    *("PyTuple_Size", "PyTuple_GetItem"),
)
RETURNED, REFUSED, RAISED = range(3)
"""What an entry returns. `out` then holds the result, nothing, or a pickled exception."""
OTHER_TYPES = object()
"""The result of a call that an entry refused, since its arguments are not like those checked."""

_ENTRY_TYPE = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
_EXCEPTION_WORDS = 2


class Symbols:
    """Stored code in memory: from its library, or else from its object file, through LLVM."""

    def __init__(self, stored: StoredCode) -> None:
        self._library = None
        if stored.library is not None:
            # It may lie on a disk that allows no code, or have been linked for a newer system.
            with contextlib.suppress(OSError):
                self._library = ctypes.CDLL(stored.library)
        if self._library is None:
            from . import machine

            self._engine = machine.load_object(stored.object_file)

    def address(self, name: str) -> int:
        """Return the address of a function, which is valid for as long as this object lives."""
        if self._library is None:
            return self._engine.get_function_address(name)
        return _address_of(self._library[name])


class Code(NamedTuple):
    """One variant of a kernel, ready to be called."""

    function: Any
    result: Any
    """None, a scalar's name, ["array", dtype, ndim, writable], or ["tuple", class, *items]."""
    symbols: Symbols


def load(stored: StoredCode) -> Code | None:
    """Load a kernel. None means that it must run through numba's own JIT."""
    if stored.needs_numba:
        return None
    symbols = Symbols(stored)
    return Code(_ENTRY_TYPE(symbols.address(ENTRY)), stored.result, symbols)


class Entry:
    """A kernel's code, bound to the classes and dtypes of arguments that Python has checked."""

    def __init__(self, code: Code, guards: list[Any]) -> None:
        functions = [_address_of(ctypes.pythonapi[name]) for name in PYTHON_FUNCTIONS]
        words = [*functions, object.__basicsize__, *map(id, guards)]
        self._table = (ctypes.c_uint64 * len(words))(*words)
        self._new_out = ctypes.c_int64 * max(_word_count(code.result), _EXCEPTION_WORDS)
        self._function, self._result = code.function, code.result
        # Kept alive, so that nothing else can come to have their addresses.
        self._held = code, guards

    def __call__(self, given: tuple[Any, ...]) -> Any:
        out = self._new_out()
        status = self._function(self._table, given, out)
        if status == RETURNED:
            return None if self._result is None else _read(self._result, iter(out), given, {})
        if status == REFUSED:
            return OTHER_TYPES
        address, size = out[:_EXCEPTION_WORDS]
        kind, arguments, _ = pickle.loads(ctypes.string_at(address, size))
        raise kind(*arguments or ())


def _address_of(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def _word_count(result: Any) -> int:
    match result:
        case None:
            return 0
        case ["tuple", _, *items]:
            return sum(map(_word_count, items))
        case ["array", _, ndim, _]:
            return 2 + 2 * ndim
    return 1


def _read(result: Any, words: Iterator[int], given: Any, blocks: dict[int, "_Block"]) -> Any:
    """Make a Python value of the next words, as numba would have."""
    match result:
        case "int":
            return next(words)
        case "bool":
            return bool(next(words))
        case "unsigned":
            return next(words) % (1 << 64)
        case "float":
            return struct.unpack("d", struct.pack("q", next(words)))[0]
        case ["tuple", named, *items]:
            values = tuple(_read(item, words, given, blocks) for item in items)
            return values if named is None else getattr(sys.modules[named[0]], named[1])(*values)
        case ["array", dtype, ndim, writable]:
            block, data = next(words), next(words)
            shape, strides = (tuple(next(words) for _ in range(ndim)) for _ in range(2))
            if block and block not in blocks:
                blocks[block] = _Block(block)
            interface = {"data": (data, not writable), "shape": shape, "strides": strides}
            # With no block of its own, the array is a view of an argument or of a constant.
            return np.asarray(_View({**interface, "typestr": dtype}, blocks.get(block, given)))
    return None


class _Block:
    """Memory that a kernel allocated, which is freed with the last array that views it."""

    def __init__(self, address: int) -> None:
        weakref.finalize(self, ctypes.CDLL(None).free, ctypes.c_void_p(address)).atexit = False


class _View:
    def __init__(self, interface: dict[str, Any], owner: Any) -> None:
        self.__array_interface__, self._owner = {**interface, "version": 3}, owner
