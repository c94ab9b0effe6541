"""Keeps compiled kernels on disk, in the folders that numba uses.

numba's own cache looks only at the kernel's own source file, cannot read a folder that it cannot
write, and has an index that can come to point at the wrong code when two processes write at once
or a disk fills. Here each variant of a kernel is one file, which appears whole or not at all.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import sys
import types
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.core import caching, serialize
from numba.core.compiler import CompileResult

from ...errors import FileError
from ...files import make_folder, write_file

_LOG = logging.getLogger("vqcore.compile")
_COMPILER_FILES = ("kernel.py", "cache.py", "pipeline.py", "vectors.py")
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


class KernelCache(caching.NullCache):
    """The cache of one kernel. With no folder to write to, each process compiles it."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The compiled kernel, or None. Folders are tried as far as the first writable one."""
        name = self._file_name(sig, target_context)
        for folder in self._folders():
            if (stored := self._read(os.path.join(folder, name))) is not None:
                return _rebuild(target_context, *pickle.loads(stored))
            if _is_writable(folder):
                break
        _LOG.info("compiling %s.%s", self._function.__module__, self._function.__qualname__)
        return None

    def save_overload(self, sig: Any, compiled: Any) -> None:
        """Store a kernel, unless it holds addresses of this process."""
        folder = next(filter(_is_writable, self._folders()), None)
        if folder is None or compiled.library.has_dynamic_globals:
            return
        stored = serialize.dumps((_outside_names(compiled.library), compiled._reduce()))
        path = os.path.join(folder, self._file_name(sig, compiled.target_context))
        # A full disk should cost the next process some time, not this one its result.
        with contextlib.suppress(FileError):
            write_file(path, self._seal(stored) + stored)

    def _folders(self) -> Iterator[str]:
        source = self._function.__code__.co_filename
        if not os.path.isfile(source):
            return
        if numba.config.CACHE_DIR:
            yield caching.UserProvidedCacheLocator(self._function, source).get_cache_path()
        yield caching.InTreeCacheLocator(self._function, source).get_cache_path()
        yield caching.UserWideCacheLocator(self._function, source).get_cache_path()

    def _file_name(self, sig: Any, context: Any) -> str:
        """Variants that can be in use side by side have different names."""
        function = self._function
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        settings = [getattr(numba.config, name) for name in _SETTINGS]
        variant = repr((function.__qualname__, sig, context.codegen().magic_tuple(), settings))
        digest = hashlib.sha256(variant.encode() + (serialize.dumps(cells) if cells else b""))
        stem = f"{Path(function.__code__.co_filename).stem}.{function.__name__.strip('<>')}"
        return f"{stem}.{sys.implementation.cache_tag}.{digest.hexdigest()[:20]}.nbc"

    def _seal(self, stored: bytes) -> bytes:
        return _fingerprint(self._function) + zlib.crc32(stored).to_bytes(4)

    def _read(self, path: str) -> bytes | None:
        """What a file stores, unless it is missing, stale or damaged."""
        try:
            data = Path(path).read_bytes()
        except OSError:
            return None
        stored = data[len(self._seal(b"")) :]
        return stored if data.startswith(self._seal(stored)) else None


def _is_writable(folder: str) -> bool:
    with contextlib.suppress(FileError):
        make_folder(folder)
    return os.path.isdir(folder) and os.access(folder, os.W_OK | os.X_OK)


def _outside_names(library: Any) -> list[str]:
    module = library._final_module
    names = (v.name for v in (*module.functions, *module.global_variables) if v.is_declaration)
    return [name for name in names if not name.startswith("llvm.")]


def _rebuild(context: Any, outside_names: list[str], reduced: Any) -> Any:
    # Setting up numba's compiler takes half as long as importing it, and few kernels need that.
    if not all(map(llvmlite.binding.address_of_symbol, outside_names)):
        context.refresh()
    return CompileResult._rebuild(context, *reduced)


@functools.cache
def _fingerprint(function: Any) -> bytes:
    """Changes when the kernel does, or anything that it calls or reads."""
    digest = hashlib.sha256(repr((numba.__version__, llvmlite.__version__)).encode())
    for name in _COMPILER_FILES:
        digest.update(_file_digest(os.path.join(os.path.dirname(__file__), name)))
    seen, waiting = {function}, [function]
    while waiting:
        current = waiting.pop()
        digest.update(_file_digest(current.__code__.co_filename))
        for value in _globals_used(current):
            callee = getattr(value, "py_func", value)
            if isinstance(callee, types.FunctionType):
                if callee not in seen:
                    seen.add(callee)
                    waiting.append(callee)
            elif isinstance(value, np.ndarray):
                digest.update(value.tobytes())
            elif isinstance(value, int | float | tuple):
                digest.update(repr(value).encode())
    return digest.digest()


def _globals_used(function: Any) -> Iterator[Any]:
    names = function.__code__.co_names
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        if not isinstance(value, types.ModuleType):
            yield value
        elif value.__name__.partition(".")[0] not in ("numpy", "numba", "math", "llvmlite"):
            yield from (vars(value)[name] for name in names if name in vars(value))


@functools.cache
def _file_digest(path: str) -> bytes:
    try:
        return hashlib.sha256(Path(path).read_bytes()).digest()
    except OSError:
        return b""
