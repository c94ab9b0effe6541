"""The store: the folders that hold compiled kernels and prepared tables.

A package's wheel ships one such folder. Caches hold whatever is compiled later, by a warm-up or on
first use. Each item is one file (see `item_file`) that records its fingerprint.
"""

import contextlib
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from ...arrays import Array
from ...errors import FileError
from ...files import make_folder, read_file, write_file
from . import fingerprint, item_file, settings, sources
from .fingerprint import Fingerprint

SHIPPED = "_compiled"
"""The folder inside a package that holds the items which its wheel ships."""
KERNEL_SUFFIX = ".kernel"
_SHORT_HASH_LENGTH = 16
_LIBRARY_SUFFIXES = {"darwin": ".dylib", "win32": ".dll"}


class StoredCode(NamedTuple):
    """One variant of a kernel, compiled for one processor."""

    object_file: bytes
    """It is empty in a wheel that has the library."""
    result_type: Any = None
    """The description of its return value: see `native.LoadedKernel`."""
    library: str | None = None
    """The path of the same code as a shared library, if a linker was available."""
    needs_numba: str | None = None
    """If the kernel can run only through numba's own JIT, the reason. There is then no code."""


class StoreKey(NamedTuple):
    """Identifies an item in the store. An item without a fingerprint is never stored."""

    package: str
    name: str
    fingerprint: Fingerprint | None

    @classmethod
    def of_kernel(cls, kernel: Any, signature: Any) -> "StoreKey":
        """Return the key under which a variant of a kernel is saved, and found in the caches."""
        key, traced = cls.of_shipped_kernel(kernel, signature), fingerprint.of_kernel(kernel)
        if "<" in kernel.__qualname__:  # Different closures and lambdas can have the same name.
            key = key._replace(name=f"{key.name}.{short_hash(traced and traced.digest)}")
        elif (
            traced
            and build_folder(key.package)
            and fingerprint.is_self_contained(key.package, traced)
        ):
            return key.with_imported_toolkit()
        return key._replace(fingerprint=traced)

    @classmethod
    def of_shipped_kernel(cls, kernel: Any, signature: Any) -> "StoreKey":
        """Return the key under which a self-contained variant is found in its package's wheel."""
        package = sources.package_of(kernel.source_file)
        # Variants that can be in use at the same time must have different file names.
        module = sources.path_within(package, kernel.source_file)
        variant = [kernel.__qualname__, module, signature, kernel.flags, settings.code_settings()]
        return cls(package, item_name(kernel.py_func, variant), fingerprint.of_package(kernel))

    def with_imported_toolkit(self) -> "StoreKey":
        """Return the key for saving an item whose fingerprint is from `fingerprint.of_package`."""
        complete = self.fingerprint and fingerprint.with_imported_toolkit(self.fingerprint)
        return self._replace(fingerprint=complete)

    def read_item(self, path: str) -> item_file.StoredItem | None:
        """Return a file's contents if the file is intact and was made from the present sources."""
        item = item_file.read(path)
        if item is None or self.fingerprint is None:
            return None
        is_current = item.header["digest"] == self.fingerprint.digest
        if not is_current or fingerprint.changed_toolkit_sources(item.header["toolkit_sources"]):
            return None
        return item

    def write_item(self, path: str, header: dict[str, Any], payload: bytes | Array) -> None:
        """Write a file, and add the fingerprint and the package's name to its header."""
        assert self.fingerprint is not None
        common = {**self.fingerprint._asdict(), "package": os.path.basename(self.package)}
        item_file.write(path, common | header, payload)

    def folders(self) -> Iterator[str]:
        """Yield the folders to search: the shipped one, then each cache up to a writable one."""
        if self.fingerprint is None:
            return
        if folder := build_folder(self.package):
            yield folder
            return
        yield os.path.join(self.package, SHIPPED)
        for folder in cache_folders(self.package):
            yield folder
            if _is_writable(folder):
                return

    def writable_folder(self) -> str | None:
        """Return the folder to save in, or None if the item cannot be saved."""
        if self.fingerprint is None:
            return None
        folder = build_folder(self.package)
        return next(filter(_is_writable, [folder] if folder else cache_folders(self.package)), None)

    def load_shipped_code(self, target: str) -> StoredCode | None:
        """Return the code for a processor, if the package's wheel shipped it."""
        if build_folder(self.package):
            return None
        return self._find_code(target, [os.path.join(self.package, SHIPPED)])

    def load_code(self, target: str, required: Sequence[str] = ()) -> StoredCode | None:
        """Return the code for a processor, provided that all `required` targets are stored too."""
        others = (each for each in required if each != target)
        if any(self._find_code(each, self.folders()) is None for each in others):
            return None
        return self._find_code(target, self.folders())

    def save_code(self, target: str, code: StoredCode, library: bytes | None) -> None:
        """Store the code for a processor. If no folder is writable, nothing is stored."""
        folder = self.writable_folder()
        if folder is None:
            return
        stem = os.path.join(folder, f"{self.name}.{target}")
        old_library = read_header(stem + KERNEL_SUFFIX).get("library")
        new_library = None if library is None else _library_checksum(library)
        header = {
            "target": target,
            "settings": settings.code_settings(),
            "library": new_library,
            "result_type": code.result_type,
            "needs_numba": code.needs_numba,
        }
        # A full disk is not an error here: it only makes the next process compile again.
        with contextlib.suppress(OSError):
            if library is not None:
                write_file(_library_path(stem, new_library), library)
            is_library_enough = library is not None and build_folder(self.package)
            self.write_item(
                stem + KERNEL_SUFFIX, header, b"" if is_library_enough else code.object_file
            )
            if old_library not in (None, new_library):
                os.unlink(_library_path(stem, old_library))

    def _find_code(self, target: str, folders: Iterable[str]) -> StoredCode | None:
        for folder in folders:
            stem = os.path.join(folder, f"{self.name}.{target}")
            if item := self.read_item(stem + KERNEL_SUFFIX):
                header, object_file = item.header, item.payload.tobytes()
                library = _intact_library(stem, header["library"])
                if library or object_file or header["needs_numba"]:
                    return StoredCode(
                        object_file, header["result_type"], library, header["needs_numba"]
                    )
        return None


def item_name(function: Any, variant: Any) -> str:
    """Return the file name, without a suffix, of one variant of a function's code or result."""
    module = os.path.splitext(os.path.basename(function.__code__.co_filename))[0]
    return f"{module}.{function.__name__.strip('<>')}.{short_hash(variant)}"


def short_hash(value: Any) -> str:
    """Return a hash of plain values that is short enough for a file name."""
    return sources.digest_of_repr(value)[:_SHORT_HASH_LENGTH]


def cache_folders(package: str) -> Iterator[str]:
    """Yield the folders in which a package's items may be cached, in order of preference."""
    unique_name = f"{os.path.basename(package)}-{short_hash(package)}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield os.path.join(chosen, "vqcore", unique_name)
    source_folder = package if os.path.isdir(package) else os.path.dirname(package)
    yield os.path.join(source_folder, "__pycache__")
    import platformdirs  # It is slow to import, and few processes get this far.

    with contextlib.suppress(RuntimeError):  # The user may have no home folder.
        if os.path.isabs(home := platformdirs.user_cache_dir("vqcore", appauthor=False)):
            yield os.path.join(home, unique_name)


def build_folder(package: str) -> str | None:
    """Return the folder that will be shipped with a package, if its wheel is being built."""
    in_wheel = "vqcore/toolkit" if package == sources.TOOLKIT else os.path.basename(package)
    if settings.build is None or in_wheel.partition("/")[0] not in settings.build.packages:
        return None
    return os.path.join(settings.build.folder, in_wheel, SHIPPED)


def read_header(path: str) -> dict[str, Any]:
    """Return the header of an item's file, or an empty one if the file is missing or damaged."""
    item = item_file.read(path)
    return {} if item is None else item.header


def _library_checksum(library: bytes) -> str:
    return item_file.checksum(library)[:_SHORT_HASH_LENGTH]


def _intact_library(stem: str, checksum: str | None) -> str | None:
    """Return the path of a kernel's shared library, unless it is missing or damaged."""
    path = _library_path(stem, checksum)
    with contextlib.suppress(FileError):
        if checksum is not None and _library_checksum(read_file(path)) == checksum:
            return path
    return None


def _library_path(stem: str, checksum: str | None) -> str:
    """Name a library by its checksum, so that no other replaces it between checking and loading."""
    system = stem.rpartition(".")[2].partition("-")[0]
    return f"{stem}.{checksum}{_LIBRARY_SUFFIXES.get(system, '.so')}"


def _is_writable(folder: str) -> bool:
    with contextlib.suppress(FileError):
        make_folder(folder)
    return os.path.isdir(folder) and os.access(folder, os.W_OK | os.X_OK)
