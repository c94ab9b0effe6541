"""Loads stored code into this process, and calls it.

Every kernel is called as `entry(table, arguments, out)`. The table is an array of 64-bit words: the
addresses of `PYTHON_FUNCTIONS`, the size of a Python object's header, and the addresses of the
guards. The code therefore works with any version of Python, and links only to the C library.
"""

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
RETURNED, MISMATCHED, RAISED = range(3)
"""The statuses of an entry function. `out` holds the result, nothing, or a pickled exception."""
TYPE_MISMATCH = object()
"""What `BoundEntry` returns for arguments whose types differ from those that were checked."""

_ENTRY_TYPE = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
_FREE_TYPE = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_EXCEPTION_WORDS = 2


class LoadedObject:
    """Machine code, loaded from its shared library, or else by LLVM from its object file."""

    def __init__(self, stored: StoredCode) -> None:
        self._library = None
        try:
            self._library = None if stored.library is None else ctypes.CDLL(stored.library)
        except OSError:
            # A cache may be on a file system that runs no code, so it has the object file too.
            if not stored.object_file:
                raise
        if self._library is None:
            from . import object_code

            self._engine = object_code.load_object(stored.object_file)

    def address(self, name: str) -> int:
        """Return the address of a function, which is valid for as long as this object lives."""
        if self._library is None:
            return self._engine.get_function_address(name)
        return _address_of(self._library[name])


class LoadedKernel(NamedTuple):
    """One variant of a kernel, ready to be called."""

    function: Any
    result_type: Any
    """None, a scalar's name, ["array", dtype, ndim, writable], or ["tuple", class, *items]."""
    loaded: LoadedObject
    """Keeps the machine code in memory."""


def load(stored: StoredCode) -> LoadedKernel | None:
    """Load a kernel. None means that it must run through numba's own JIT."""
    if stored.needs_numba:
        return None
    loaded = LoadedObject(stored)
    return LoadedKernel(_ENTRY_TYPE(loaded.address(ENTRY)), stored.result_type, loaded)


class BoundEntry:
    """A kernel's code, bound to the classes and dtypes of arguments that Python has checked."""

    def __init__(self, code: LoadedKernel, guards: list[Any]) -> None:
        functions = [_address_of(ctypes.pythonapi[name]) for name in PYTHON_FUNCTIONS]
        words = [*functions, object.__basicsize__, *map(id, guards)]
        self._table = (ctypes.c_uint64 * len(words))(*words)
        self._new_out = ctypes.c_int64 * max(_word_count(code.result_type), _EXCEPTION_WORDS)
        self._function, self._result_type = code.function, code.result_type
        # The table holds addresses, which no other objects may reuse while this entry exists.
        self._keep_alive = code, guards

    def __call__(self, args: tuple[Any, ...]) -> Any:
        out = self._new_out()
        status = self._function(self._table, args, out)
        if status == RETURNED:
            return (
                None
                if self._result_type is None
                else _read_result(self._result_type, iter(out), args, {})
            )
        if status == MISMATCHED:
            return TYPE_MISMATCH
        address, size = out[:_EXCEPTION_WORDS]
        exception_class, arguments, _ = pickle.loads(ctypes.string_at(address, size))
        raise exception_class(*arguments or ())


def _address_of(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def _word_count(result_type: Any) -> int:
    match result_type:
        case None:
            return 0
        case ["tuple", _, *items]:
            return sum(map(_word_count, items))
        case ["array", _, ndim, _]:
            return 2 + 2 * ndim
    return 1


def _read_result(
    result_type: Any, words: Iterator[int], args: Any, allocations: dict[int, "_Allocation"]
) -> Any:
    """Convert the next words to the Python value that numba would have returned."""
    match result_type:
        case "int":
            return next(words)
        case "bool":
            return bool(next(words))
        case "unsigned":
            return next(words) % (1 << 64)
        case "float":
            return struct.unpack("d", struct.pack("q", next(words)))[0]
        case ["tuple", class_name, *items]:
            values = tuple(_read_result(item, words, args, allocations) for item in items)
            return (
                values
                if class_name is None
                else getattr(sys.modules[class_name[0]], class_name[1])(*values)
            )
        case ["array", dtype, ndim, writable]:
            allocation, data = next(words), next(words)
            shape, strides = (tuple(next(words) for _ in range(ndim)) for _ in range(2))
            if allocation and allocation not in allocations:
                allocations[allocation] = _Allocation(allocation)
            interface = {"data": (data, not writable), "shape": shape, "strides": strides}
            # An array without an allocation is a view of an argument or of a constant.
            return np.asarray(
                _ArrayInterface({**interface, "typestr": dtype}, allocations.get(allocation, args))
            )
    return None


class _Allocation:
    """Memory that a kernel allocated, which is freed with the last array that views it."""

    def __init__(self, address: int) -> None:
        # A Windows process can have several C libraries, so the block names its own `free`.
        _, free = (ctypes.c_size_t * 2).from_address(address)
        weakref.finalize(self, _FREE_TYPE(free), address).atexit = False


class _ArrayInterface:
    """Exposes raw memory to numpy, and keeps the owner of that memory alive."""

    def __init__(self, interface: dict[str, Any], owner: Any) -> None:
        self.__array_interface__, self._owner = {**interface, "version": 3}, owner
