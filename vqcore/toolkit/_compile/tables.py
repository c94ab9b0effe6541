"""Keeps what is prepared from a shipped model in the store, to be mapped instead of made again."""

from __future__ import annotations

import contextlib
import functools
import json
import mmap
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, overload

import numpy as np

from ...arrays import CACHE_LINE, Array, aligned
from ...files import whole_file
from ...models.model import Model
from ...models.store import is_shipped
from ...plugin.registry import codecs
from . import fingerprint, store

if TYPE_CHECKING:
    from numpy.typing import DTypeLike

F = TypeVar("F", bound=Callable[..., Array])
_SUFFIX = ".table"
_WORD_BYTES = 8


@overload
def stored(function: F, /) -> F: ...
@overload
def stored(*, dtype: DTypeLike) -> Callable[[F], F]: ...
def stored(function: Any = None, /, *, dtype: Any = None) -> Any:
    """Keep the array that `function(model, *integers)` returns on disk, as kernels are kept.

    For a model that its codec ships, later processes map the file and share its memory, and the
    model's own arrays are not unpacked. The result must depend on nothing but the arguments and
    the package's sources. It is always read-only, C-contiguous and on a cache line. An array of
    records needs its `dtype` given here. Call the function through `Model.prepared`.
    """

    def decorate(function: Any) -> Any:
        traced = fingerprint.Traced(function)

        @functools.wraps(function)
        def mapped_or_made(model: Model, *arguments: int) -> Array:
            key = _key_of(traced, model, arguments)
            table = _load(key, dtype)
            if table is None:
                table = _frozen(function(model, *arguments), dtype)
                _save(key, table)
            return table

        return mapped_or_made

    return decorate if function is None else decorate(function)


def _key_of(traced: fingerprint.Traced, model: Model, arguments: tuple[int, ...]) -> store.StoreKey:
    function = traced.py_func
    source, made_from = function.__code__.co_filename, None
    package, codec = fingerprint.package_of(source), codecs().get(model.codec)
    variant = [source[len(package) :], function.__qualname__, model.id, *map(int, arguments)]
    # A stranger's file, with a model of its own, must not be able to fill the disk.
    if traced.source_digest and codec is not None and is_shipped(model, codec.models):
        made_from = fingerprint.of_packages(repr([traced.source_digest, variant]), source)
    return store.StoreKey(
        package, f"{store.name_of(function)}.{store.short_hash(variant)}", made_from
    )


def _frozen(table: Array, dtype: Any) -> Array:
    if table.dtype.names and (dtype is None or table.dtype != dtype):
        raise TypeError("an array of records needs its type stated, as @stored(dtype=...)")
    if table.ctypes.data % CACHE_LINE or not table.flags.c_contiguous:
        table = aligned(table)
    table = table.view()
    table.flags.writeable = False
    return table


def _load(key: store.StoreKey, dtype: Any) -> Array | None:
    for folder in key.folders():
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            with open(os.path.join(folder, key.name + _SUFFIX), "rb") as file:
                facts, start = json.loads(file.readline(mmap.PAGESIZE)), file.tell()
                if not key.is_stated_by(facts):
                    continue
                mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            data = np.frombuffer(mapping, np.uint8, offset=start)
            table = data.view(facts["dtype"] if dtype is None else dtype).reshape(facts["shape"])
            # Kernels index by what is in it.
            if _checksum(table) == facts["checksum"]:
                return table
    return None


def _save(key: store.StoreKey, table: Array) -> None:
    if (folder := key.writable_folder()) is None:
        return
    form = {"dtype": table.dtype.str, "shape": table.shape, "checksum": _checksum(table)}
    line = json.dumps(key.facts() | form).encode()
    padding = b" " * (-(len(line) + 1) % CACHE_LINE)
    with (
        contextlib.suppress(OSError),
        whole_file(os.path.join(folder, key.name + _SUFFIX)) as file,
    ):
        file.write(line + padding + b"\n")
        file.write(_as_bytes(table).data)


def _checksum(table: Array) -> str:
    """Add up the words, which is several times as quick as a CRC of these megabytes."""
    data = _as_bytes(table)
    words, rest = np.split(data, [len(data) - len(data) % _WORD_BYTES])
    return store.short_hash(
        [table.dtype.str, table.shape, int(words.view("<u8").sum()), bytes(rest)]
    )


def _as_bytes(table: Array) -> Array:
    return table.reshape(-1).view(np.uint8)
