"""Finds and hashes source files, and lists what they import."""

import functools
import os
import sys
import time

try:
    # `hashlib` has the same function, but loads OpenSSL, which takes a third as long as decoding.
    from _blake2 import blake2b
except ImportError:
    from hashlib import blake2b

TOOLKIT = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
"""The toolkit's folder. It is treated as a package of its own, with its own store."""

_LIBRARIES = {"llvmlite", "numba", "numpy", "scipy", *sys.stdlib_module_names}
_STARTED_NS = time.time_ns()
_known_files: dict[str, tuple[tuple[int, ...], str]] = {}
"""For each path that has been hashed: the file's size and timestamps, and its digest."""


def digest_of(data: bytes) -> str:
    """Return a hash of 128 bits, in hex."""
    return blake2b(data, digest_size=16).hexdigest()


def digest_of_repr(value: object) -> str:
    """Return the hash of a value whose `repr` is the same in every process."""
    return digest_of(repr(value).encode("utf-8", "replace"))


def current_file_digest(path: str) -> str | None:
    """Return the hash of a file as it is now, or None if it cannot be read."""
    try:
        stat = os.stat(path)
        stamp, known = (stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns), _known_files.get(path)
        if known is None or known[0] != stamp:
            if known is not None:  # The file was edited, and its module is being reloaded.
                for cached in (source_digest, source_files, absolute_imports, imports_numba):
                    cached.cache_clear()
            known = _known_files[path] = stamp, _read_and_hash(path)
        return known[1]
    except OSError:
        return None


def _read_and_hash(path: str) -> str:
    with open(path, "rb", buffering=0) as file:
        return digest_of(file.read())


def path_within(folder: str, path: str) -> str:
    """Return what follows `folder` in a path, written in the same way on every system."""
    return path[len(folder) :].replace(os.sep, "/")


@functools.cache
def source_digest(path: str) -> str:
    """Return the hash of a module, or of all modules in a folder, wherever it is installed."""
    files = source_files(path)
    return digest_of_repr([(path_within(path, file), current_file_digest(file)) for file in files])


@functools.cache
def source_files(path: str) -> list[str]:
    """Return the paths of all modules in a folder in a fixed order, or the path of one file."""
    if not os.path.isdir(path):
        return [path]
    files = []
    for folder, inner, names in os.walk(path):
        inner[:] = sorted(name for name in inner if name.isidentifier() and name != "__pycache__")
        modules = (name for name in sorted(names) if name.endswith(".py") and name[0] != ".")
        files += [f"{folder}{os.sep}{name}" for name in modules]
    return files


def was_edited_since_start(path: str) -> bool:
    """Tell whether a file may differ from the module that this process imported from it."""
    try:
        # A time in the future comes from another machine's clock, and not from an edit.
        return _STARTED_NS < os.stat(path).st_mtime_ns <= time.time_ns()
    except OSError:
        return False


def imported_files(package: str) -> list[str]:
    """Return the paths of the modules of a package that this process has imported."""
    imported = {getattr(module, "__file__", None) for module in tuple(sys.modules.values())}
    absolute = {os.path.abspath(path) for path in imported if isinstance(path, str)}
    return [path for path in source_files(package) if path in absolute]


@functools.cache
def package_of(file: str) -> str:
    """Return the folder of a file's top-level package, or the file's path if it is in none."""
    path = os.path.abspath(file)
    while path != TOOLKIT and os.path.isfile(os.path.join(os.path.dirname(path), "__init__.py")):
        if path == os.path.dirname(path):
            break
        path = os.path.dirname(path)
    return path


@functools.cache
def absolute_imports(path: str) -> set[str]:
    """Return the top-level packages that a file names in absolute imports, in any scope."""
    import ast

    with open(path, "rb") as file:
        nodes = list(ast.walk(ast.parse(file.read())))
    names = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    from_imports = (node for node in nodes if isinstance(node, ast.ImportFrom))
    names |= {node.module or "" for node in from_imports if not node.level}
    return {name.partition(".")[0] for name in names}


@functools.cache
def imports_numba(package: str) -> bool:
    """Tell whether any module of a package imports numba. If in doubt, the answer is yes."""
    try:
        return any(map(_file_imports_numba, source_files(package)))
    except (OSError, SyntaxError, ValueError):
        return True


def _file_imports_numba(path: str) -> bool:
    with open(path, "rb", buffering=0) as file:
        text = file.read()
    lines = text.replace(b"\\\n", b" ").splitlines() if b"numba" in text else []
    # Parsing is slow, and most mentions of numba are in comments.
    may_import = any(b"import " in line for line in lines if b"numba" in line)
    return may_import and "numba" in absolute_imports(path)


@functools.cache
def is_library(module: str | None) -> bool:
    """Tell whether a module belongs to Python or to a numerical library. These are not hashed."""
    top = (module or "builtins").partition(".")[0]
    # A user's module may have the name of a standard module, but is then in another folder.
    path = getattr(sys.modules.get(top), "__file__", None) or sys.base_prefix
    return top in _LIBRARIES and (top not in sys.stdlib_module_names or sys.base_prefix in path)
