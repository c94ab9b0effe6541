"""Checks a kernel's arguments in Python, before any of their kind reach machine code."""

from typing import Any, NamedTuple

import numpy as np

Signature = tuple[Any, ...]
"""All that the compiled code assumes of its arguments, as nested tuples of plain values."""

_INT64 = range(-(1 << 63), 1 << 63)
_NUMBER_KINDS = "biufc"


class Checked(NamedTuple):
    """What a check found."""

    signature: Signature
    guards: list[Any]
    """The class of every value, and after an array's its dtype, depth first.

    The entry compares these by identity, and so lets through only what is like what was checked.
    """


class _UnsupportedError(Exception):
    pass


def check(given: tuple[Any, ...]) -> Checked | None:
    """Describe arrays, numbers, None and tuples of them. Any other argument gives None."""
    guards: list[Any] = []
    try:
        return Checked(_describe(given, guards), guards)
    except _UnsupportedError:
        return None


def layout_of(array: Any) -> str:
    """Return numba's letter for an array's order in memory: C, F, or A for any other."""
    if array.flags.c_contiguous:
        return "C"
    return "F" if array.flags.f_contiguous else "A"


def describe_dtype(dtype: np.dtype[Any]) -> Any:
    """Return a dtype as plain values, which unlike its `repr` are the same in every numpy."""
    if dtype.subdtype is not None:
        return describe_dtype(dtype.base), dtype.shape
    if dtype.fields is None:
        return dtype.str
    fields = ((name, field[1], describe_dtype(field[0])) for name, field in dtype.fields.items())
    return dtype.itemsize, *fields


def _describe(value: Any, guards: list[Any]) -> Any:
    kind = type(value)
    guards.append(kind)
    if isinstance(value, np.ndarray):
        guards.append(value.dtype)
        return _describe_array(value)
    if isinstance(value, tuple):
        name = (kind.__module__, kind.__qualname__, getattr(kind, "_fields", ()))
        return name, *(_describe(item, guards) for item in value)
    if isinstance(value, np.generic) and value.dtype.kind in _NUMBER_KINDS:
        return value.dtype.str
    if value is None or kind in (bool, float) or (kind is int and value in _INT64):
        return kind.__name__
    raise _UnsupportedError


def _describe_array(array: Any) -> Any:
    dtype = array.dtype
    # Once it has code for a plain array, numba would take these for one, and read wrong values.
    if not dtype.isnative or hasattr(array, "_mask"):
        raise TypeError("a kernel takes neither a masked array nor one in another byte order")
    usual = (dtype.kind in _NUMBER_KINDS or dtype.names) and not dtype.hasobject
    if not usual or not array.flags.aligned:
        raise _UnsupportedError
    return "array", describe_dtype(dtype), array.ndim, layout_of(array), array.flags.writeable
