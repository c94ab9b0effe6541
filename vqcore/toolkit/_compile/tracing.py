"""Finds the constants that a function reads and the functions that it calls.

numba freezes the value of every global, default and closure variable into the machine code. Hashing
those values, and not the modules that computed them, follows a constant to any source: another
module, another package, a data file or a setting.
"""

import enum
import functools
import types
from typing import Any, NamedTuple

import numpy as np

from . import sources
from .arguments import describe_dtype

_TYPES_WITH_STABLE_REPR = {type(None), bool, int, float, complex, str, bytes, range, slice}


class Trace(NamedTuple):
    """What one function contributes to compiled code."""

    digest: str
    """The hash of the function's source file, its options and the constants that it reads."""
    callees: list["TracedFunction"]
    """The functions that it names, in a fixed order."""


class TracedFunction:
    """A function, with the hash that its source file had when the function was defined."""

    def __init__(self, function: Any, options: object = None) -> None:
        self.py_func = function
        self.source_file: str = function.__code__.co_filename
        # The file may be edited later, while this process keeps running the old code.
        self.source_digest = sources.current_file_digest(self.source_file)
        self._options = options
        self._trace: Trace | None = None

    def trace(self) -> Trace:
        """Return the function's trace. It is computed once, as numba reads constants only once."""
        if self._trace is None:
            function, code = self.py_func, self.py_func.__code__
            parts = [self.source_digest, function.__qualname__, code.co_firstlineno, self._options]
            if code.co_name == "<lambda>":  # One line can hold several lambdas.
                parts += [code.co_code, _describe(code.co_consts, [])]
            callees: list[TracedFunction] = []
            for name, value in _values_used(function):
                # Most values are plain numbers, and every new process traces a thousand of them.
                is_plain = type(value) in _TYPES_WITH_STABLE_REPR
                parts += name, value if is_plain else _describe(value, callees)
            self._trace = Trace(sources.digest_of_repr(parts), callees)
        return self._trace


class ForeignFunction(TracedFunction):
    """A function that a kernel names but that is not a kernel, such as a `numba.njit` function."""


def _values_used(function: Any) -> list[tuple[str, Any]]:
    """Return the function's defaults, its closure variables and each global that it may read."""
    code, names = function.__code__, _names_in(function.__code__)
    cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
    values = [(name, cell.cell_contents) for name, cell in cells]
    values += [("defaults", function.__defaults__), *(function.__kwdefaults__ or {}).items()]
    global_names = sorted(names & function.__globals__.keys())
    values += [(name, function.__globals__[name]) for name in global_names]
    visited = set()
    # The list grows during the loop, so that the attributes of nested modules are found too.
    for name, value in values:
        if not isinstance(value, types.ModuleType) or sources.is_library(value.__name__):
            continue
        if value not in visited:
            visited.add(value)
            # A lazy module lists in `__all__` the names that it has not loaded yet.
            lazy_names = names.intersection(vars(value).get("__all__", ()))
            attributes = sorted((names & vars(value).keys()) | lazy_names)
            values += [(f"{name}.{each}", getattr(value, each)) for each in attributes]
    return values


def _names_in(code: types.CodeType) -> set[str]:
    """Return the names of the globals and attributes that code and its nested functions use."""
    nested = (_names_in(each) for each in code.co_consts if isinstance(each, types.CodeType))
    return {*code.co_names}.union(*nested)


def _describe(value: Any, callees: list[TracedFunction]) -> Any:
    """Return a constant in a form whose `repr` is the same in every process.

    Functions that have to be traced in their turn are appended to `callees`.
    """
    if type(value) in _TYPES_WITH_STABLE_REPR:
        return value
    if isinstance(value, TracedFunction):
        callees.append(value)
        return "function", value.py_func.__qualname__
    if isinstance(value, types.ModuleType):
        return "module", value.__name__
    if isinstance(value, types.FunctionType):  # This common case skips the checks below.
        return _describe_callable(value, callees)
    if isinstance(value, np.ndarray | np.generic):
        content = sources.digest_of(value.tobytes())
        return isinstance(value, np.ndarray), describe_dtype(value.dtype), value.shape, content
    if isinstance(value, enum.Enum):
        return _describe_class_name(type(value)), _describe(value.value, callees)
    if isinstance(value, int | float | str):
        return value
    if isinstance(value, tuple):
        return _describe_class_name(type(value)), [_describe(item, callees) for item in value]
    if isinstance(value, np.dtype):
        return "dtype", describe_dtype(value)
    if isinstance(value, type):
        return _describe_class(value, callees)
    return _describe_callable(value, callees)


def _describe_class_name(cls: Any) -> Any:
    # Stored code finds a named tuple or an exception by its module, so the module matters too.
    return cls.__module__, cls.__qualname__, getattr(cls, "_fields", ()), issubclass(cls, int)


def _describe_class(cls: Any, callees: list[TracedFunction]) -> Any:
    if issubclass(cls, np.generic):
        return "scalar type", cls.__name__
    members = cls.__members__ if issubclass(cls, enum.Enum) else {}
    values = {**members, **getattr(cls, "_field_defaults", {})}
    return _describe_class_name(cls), _describe((*values.items(),), callees)


def _describe_callable(value: Any, callees: list[TracedFunction]) -> Any:
    """Describe a function, or a numba decorator's wrapper. Kernels cannot read other objects."""
    function = getattr(value, "py_func", None) or getattr(value, "__wrapped__", value)
    if isinstance(function, types.FunctionType):
        if builtin := _name_if_compiler_builtin(function):
            return builtin
        callees.append(ForeignFunction(function))
        return "function", function.__qualname__
    name = getattr(value, "__name__", None) or getattr(value, "name", None)
    is_builtin = isinstance(value, types.BuiltinFunctionType)
    return value.__module__ if is_builtin else type(value).__name__, name


@functools.lru_cache(maxsize=256)
def _name_if_compiler_builtin(function: types.FunctionType) -> tuple[str, str] | None:
    """Name a function that the compiler implements itself: one of a library, or one of `simd`."""
    in_toolkit = sources.package_of(function.__code__.co_filename) == sources.TOOLKIT
    if in_toolkit or sources.is_library(function.__module__):
        return function.__module__, function.__qualname__
    return None
