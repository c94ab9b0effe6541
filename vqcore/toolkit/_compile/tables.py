"""The decorator `stored`, which keeps arrays that are prepared from a shipped model on disk."""

from __future__ import annotations

import contextlib
import functools
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, overload

import numpy as np

from ...arrays import CACHE_LINE, Array, aligned
from ...models.model import Model
from ...models.store import is_shipped
from . import fingerprint, sources, store
from .tracing import TracedFunction

if TYPE_CHECKING:
    from numpy.typing import DTypeLike

F = TypeVar("F", bound=Callable[..., Array])
_SUFFIX = ".table"


@overload
def stored(function: F, /) -> F: ...
@overload
def stored(*, dtype: DTypeLike) -> Callable[[F], F]: ...
def stored(function: Any = None, /, *, dtype: Any = None) -> Any:
    """Keep the array that `function(model, *integers)` returns on disk, as kernels are kept.

    For a model that its codec ships, later processes map the file and share its memory, without
    unpacking the model's own arrays. The result must depend only on the arguments and on the
    sources of the function's package and of the toolkit. The array is always read-only,
    C-contiguous and aligned to a cache line. For an array of records, give its `dtype` here.
    Call the function through `Model.prepared`.
    """

    def decorate(function: Any) -> Any:
        traced = TracedFunction(function)

        @functools.wraps(function)
        def load_or_compute(model: Model, *arguments: int) -> Array:
            key = _key_of(traced, model, arguments)
            table = _load(key, dtype)
            if table is None:
                table = _read_only_aligned(function(model, *arguments), dtype)
                _save(key, table)
            return table

        return load_or_compute

    return decorate if function is None else decorate(function)


def _key_of(traced: TracedFunction, model: Model, arguments: tuple[int, ...]) -> store.StoreKey:
    function, package = traced.py_func, sources.package_of(traced.source_file)
    module = sources.path_within(package, traced.source_file)
    variant = [module, function.__qualname__, model.id, *map(int, arguments)]
    key = store.StoreKey(package, store.item_name(function, variant), None)
    # Only shipped models qualify, so that models embedded in untrusted files cannot fill the disk.
    if traced.source_digest and model.prepared(is_shipped):
        return key._replace(fingerprint=fingerprint.of_package(traced, variant))
    return key


def _read_only_aligned(table: Array, dtype: Any) -> Array:
    if table.dtype.names and (dtype is None or table.dtype != dtype):
        raise TypeError("an array of records needs its type stated, as @stored(dtype=...)")
    if table.ctypes.data % CACHE_LINE or not table.flags.c_contiguous:
        table = aligned(table)
    table = table.view()
    table.flags.writeable = False
    return table


def _load(key: store.StoreKey, dtype: Any) -> Array | None:
    for folder in key.folders():
        item = key.read_item(os.path.join(folder, key.name + _SUFFIX))
        if item is None:
            continue
        stored_dtype = item.header["dtype"]
        # A table that was computed with another type than the declared one is computed again.
        if dtype is None or np.dtype(dtype).str == stored_dtype:
            values = item.payload.view(stored_dtype if dtype is None else dtype)
            return values.reshape(item.header["shape"])
    return None


def _save(key: store.StoreKey, table: Array) -> None:
    if (folder := key.writable_folder()) is None:
        return
    path = os.path.join(folder, key.name + _SUFFIX)
    header = {"dtype": table.dtype.str, "shape": table.shape}
    # A full disk is not an error here: it only makes the next process compute the table again.
    with contextlib.suppress(OSError):
        key.with_imported_toolkit().write_item(path, header, table.reshape(-1).view(np.uint8))
