"""The store of compiled kernels and prepared tables, which a build, a warm-up and first use fill.

A package's wheel carries one such folder, and caches hold the rest. Each item is a file that
appears whole or not at all, and that names the fingerprint of the sources it was made from.
"""

import contextlib
import json
import os
import zlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from ...errors import FileError
from ...files import make_folder, write_file
from ...format import wire
from . import fingerprint, settings

SHIPPED = "_compiled"
"""The folder in a package that its wheel fills."""
KERNEL_SUFFIX = ".kernel"


class StoredCode(NamedTuple):
    """One variant of a kernel, for one processor."""

    object_file: bytes
    result: Any = None
    """How to read what it returns: see `native`."""
    library: str | None = None
    """The path of the same code as a shared library, where there was a linker."""
    needs_numba: str | None = None
    """Why there is no code, for a kernel that can run only through numba's own JIT."""


class StoreKey(NamedTuple):
    """Names something in the store. Without a fingerprint, it is never stored."""

    package: str
    name: str
    made_from: fingerprint.Fingerprint | None

    @classmethod
    def of_kernel(cls, kernel: Any, signature: Any) -> "StoreKey":
        """Name a variant of a kernel, as it is looked for in the caches and as it is saved."""
        key, made_from = cls.as_shipped(kernel, signature), fingerprint.of_kernel(kernel)
        if "<" in kernel.__qualname__:  # Closures and lambdas share names.
            key = key._replace(name=f"{key.name}.{short_hash(made_from and made_from.digest)}")
        elif made_from and build_folder(key.package) and fingerprint.is_self_contained(made_from):
            return key
        return key._replace(made_from=made_from)

    @classmethod
    def as_shipped(cls, kernel: Any, signature: Any) -> "StoreKey":
        """Name a variant by its package's sources alone."""
        source = kernel.py_func.__code__.co_filename
        package = fingerprint.package_of(source)
        # Variants that can be in use side by side have different names.
        variant = [source[len(package) :], signature, kernel.flags, settings.of_the_code()]
        name = f"{name_of(kernel.py_func)}.{short_hash([kernel.__qualname__, *variant])}"
        return cls(package, name, fingerprint.of_sources(kernel))

    def load_shipped(self, target: str) -> StoredCode | None:
        """Return the code for a processor, if the package's wheel brought it."""
        if build_folder(self.package):
            return None
        return self._load(target, [os.path.join(self.package, SHIPPED)])

    def load(self, target: str, wanted: Sequence[str] = ()) -> StoredCode | None:
        """Return the code for a processor, if that for all of `wanted` is in the store too."""
        if any(each != target and self._load(each, self.folders()) is None for each in wanted):
            return None
        return self._load(target, self.folders())

    def save(self, target: str, code: StoredCode, library: bytes | None) -> None:
        """Store the code for a processor. With nowhere to write, later processes compile too."""
        folder = self.writable_folder()
        if folder is None:
            return
        stem = os.path.join(folder, f"{self.name}.{target}")
        former = read_facts(stem + KERNEL_SUFFIX).get("library")
        checksum = None if library is None else zlib.crc32(library)
        facts = {**self.facts(), "target": target, "library": checksum}
        facts.update(result=code.result, needs_numba=code.needs_numba)
        parts = [json.dumps(facts).encode(), b"\n", code.object_file]
        # A full disk should cost the next process some time, not this one its result.
        with contextlib.suppress(OSError):
            if library is not None:
                write_file(_library_path(stem, checksum), library)
            write_file(stem + KERNEL_SUFFIX, wire.with_checksum(parts))
            if former not in (None, checksum):
                os.unlink(_library_path(stem, former))

    def facts(self) -> dict[str, Any]:
        """Return what a file must state to be this item, and what `status` reports from."""
        assert self.made_from is not None
        sources = {
            os.path.basename(package): fingerprint.package_digest(package)
            for package in self.made_from.packages
        }
        return {
            "fingerprint": self.made_from.digest,
            "sources": sources,
            "settings": settings.of_the_code(),
        }

    def is_stated_by(self, facts: dict[str, Any]) -> bool:
        """Tell whether a file with these facts was made from the present sources."""
        return self.made_from is not None and facts.get("fingerprint") == self.made_from.digest

    def folders(self) -> Iterator[str]:
        """Yield the folders to look in: the shipped one, then caches up to a writable one."""
        if self.made_from is None:
            return
        if folder := build_folder(self.package):
            yield folder
            return
        yield os.path.join(self.package, SHIPPED)
        for folder in caches(self.package):
            yield folder
            if _is_writable(folder):
                return

    def writable_folder(self) -> str | None:
        """Return the folder to save in, if there is one."""
        if self.made_from is None:
            return None
        folder = build_folder(self.package)
        return next(filter(_is_writable, [folder] if folder else caches(self.package)), None)

    def _load(self, target: str, folders: Iterable[str]) -> StoredCode | None:
        for folder in folders:
            stem = os.path.join(folder, f"{self.name}.{target}")
            facts, object_file = _read_kernel(stem + KERNEL_SUFFIX)
            if self.is_stated_by(facts):
                library = _intact_library(stem, facts["library"])
                return StoredCode(object_file, facts["result"], library, facts["needs_numba"])
        return None


def name_of(function: Any) -> str:
    """Return the start of the names of a function's files."""
    module = os.path.splitext(os.path.basename(function.__code__.co_filename))[0]
    return f"{module}.{function.__name__.strip('<>')}"


def short_hash(value: Any) -> str:
    """Return a hash of plain values, for a file's name."""
    return fingerprint.digest_of(repr(value).encode("utf-8", "replace"))[:16]


def caches(package: str) -> Iterator[str]:
    """Yield the folders in which a package's kernels may be cached, the preferred one first."""
    own_name = f"{os.path.basename(package)}-{short_hash(package)}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield os.path.join(chosen, "vqcore", own_name)
    beside = package if os.path.isdir(package) else os.path.dirname(package)
    yield os.path.join(beside, "__pycache__")
    import platformdirs  # Few runs get this far, and it is slow to import.

    with contextlib.suppress(RuntimeError):  # A user may have no home.
        if os.path.isabs(home := platformdirs.user_cache_dir("vqcore", appauthor=False)):
            yield os.path.join(home, own_name)


def build_folder(package: str) -> str | None:
    """Return the folder that is to be shipped with a package, if its wheel is being built."""
    inner = "vqcore/toolkit" if package == fingerprint.TOOLKIT else os.path.basename(package)
    if settings.build is None or inner.partition("/")[0] not in settings.build.packages:
        return None
    return os.path.join(settings.build.folder, inner, SHIPPED)


def read_facts(path: str) -> dict[str, Any]:
    """Return what a kernel's file states, or nothing if it is missing or damaged."""
    return _read_kernel(path)[0]


def _read_kernel(path: str) -> tuple[dict[str, Any], bytes]:
    data = _read(path)
    if not data.startswith(b"{") or not wire.ends_in_its_checksum(data):
        return {}, b""
    line, _, object_file = data[: -wire.CHECKSUM].partition(b"\n")
    return json.loads(line), object_file


def _intact_library(stem: str, checksum: int | None) -> str | None:
    path = _library_path(stem, checksum)
    return path if checksum is not None and zlib.crc32(_read(path)) == checksum else None


def _library_path(stem: str, checksum: int | None) -> str:
    """Name a library by its content, so that no other can take its place once it is checked."""
    return f"{stem}.{checksum or 0:08x}.so"


def _read(path: str) -> bytes:
    try:
        with open(path, "rb", buffering=0) as file:
            return file.read()
    except OSError:
        return b""


def _is_writable(folder: str) -> bool:
    with contextlib.suppress(FileError):
        make_folder(folder)
    return os.path.isdir(folder) and os.access(folder, os.W_OK | os.X_OK)
