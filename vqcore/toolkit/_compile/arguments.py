"""Checks a kernel's arguments in Python, the first time that their types are seen."""

from typing import Any, NamedTuple

import numpy as np

Signature = tuple[Any, ...]
"""Everything that compiled code assumes about its arguments, as nested tuples of plain values."""

_INT64 = range(-(1 << 63), 1 << 63)
_NUMBER_KINDS = "biufc"


class CheckedArguments(NamedTuple):
    """The result of `check`."""

    signature: Signature
    guards: list[Any]
    """The class of every value, depth first, with each array's dtype after its class.

    The entry function compares these objects by identity with those of later arguments, and so
    accepts only arguments of the types that were checked.
    """


class _UnsupportedError(Exception):
    pass


def check(args: tuple[Any, ...]) -> CheckedArguments | None:
    """Describe arrays, numbers, None and tuples of them. Any other argument gives None."""
    guards: list[Any] = []
    try:
        return CheckedArguments(_describe(args, guards), guards)
    except _UnsupportedError:
        return None


def layout_of(array: Any) -> str:
    """Return numba's letter for an array's order in memory: C, F, or A for any other."""
    if array.flags.c_contiguous:
        return "C"
    return "F" if array.flags.f_contiguous else "A"


def describe_dtype(dtype: np.dtype[Any]) -> Any:
    """Describe a dtype in plain values, since its `repr` differs between versions of numpy."""
    if dtype.subdtype is not None:
        return describe_dtype(dtype.base), dtype.shape
    if dtype.fields is None:
        return dtype.str
    fields = ((name, field[1], describe_dtype(field[0])) for name, field in dtype.fields.items())
    return dtype.itemsize, *fields


def _describe(value: Any, guards: list[Any]) -> Any:
    cls = type(value)
    guards.append(cls)
    if isinstance(value, np.ndarray):
        guards.append(value.dtype)
        return _describe_array(value)
    if isinstance(value, tuple):
        name = (cls.__module__, cls.__qualname__, getattr(cls, "_fields", ()))
        return name, *(_describe(item, guards) for item in value)
    if isinstance(value, np.generic) and value.dtype.kind in _NUMBER_KINDS:
        return value.dtype.str
    if value is None or cls in (bool, float) or (cls is int and value in _INT64):
        return cls.__name__
    raise _UnsupportedError


def _describe_array(array: Any) -> Any:
    dtype = array.dtype
    # numba would run its code for an ordinary array on these arrays, and read wrong values.
    if not dtype.isnative or hasattr(array, "_mask"):
        raise TypeError("a kernel takes neither a masked array nor one in another byte order")
    is_supported = (dtype.kind in _NUMBER_KINDS or dtype.names) and not dtype.hasobject
    if not is_supported or not array.flags.aligned:
        raise _UnsupportedError
    return "array", describe_dtype(dtype), array.ndim, layout_of(array), array.flags.writeable
