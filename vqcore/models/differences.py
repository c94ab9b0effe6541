"""Stores a model as its difference from a base model, and restores it."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Array


def subtract(arrays: Mapping[str, Array], base: Mapping[str, Array]) -> dict[str, Array]:
    """Return the arrays to store. An array that equals the base's is left out.

    An array with the same type and shape as the base's is stored as the integer difference of their
    bit patterns. That is exact for floats too, and compresses to almost nothing where they agree.
    """
    stored = {}
    for name, array in arrays.items():
        if not _are_alike(array, base.get(name)):
            stored[name] = array
        elif (difference := _combine(np.subtract, array, base[name])).view(_bits(array)).any():
            stored[name] = difference
    return stored


def add(stored: Mapping[str, Array], base: Mapping[str, Array]) -> dict[str, Array]:
    """Undo `subtract`, and fill in the base's other arrays."""
    arrays = dict(base)
    for name, array in stored.items():
        alike = _are_alike(array, base.get(name))
        arrays[name] = _combine(np.add, array, base[name]) if alike else array
    return dict(sorted(arrays.items()))


def _are_alike(array: Array, other: Array | None) -> bool:
    return other is not None and (array.dtype, array.shape) == (other.dtype, other.shape)


def _bits(array: Array) -> str:
    return f"u{array.itemsize}"


def _combine(operation: np.ufunc, array: Array, other: Array) -> Array:
    bits = np.empty(array.shape, _bits(array))
    operation(array.view(bits.dtype), other.view(bits.dtype), out=bits)
    bits.flags.writeable = False
    return bits.view(array.dtype)
