"""A hash of all that compiled code was made from, so that stale code is never run.

It covers the sources of every package that a kernel reaches. It also covers the value of every
constant that the kernel reads, which may come from a file, a setting or yet another package.
A shipped kernel that can take constants from no other package goes by the sources alone. That is
quicker, and holds where another machine would round a table's last bit differently.
"""

import enum
import functools
import os
import sys
import types
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .arguments import describe_dtype

try:
    # `hashlib` has the same function, but loads OpenSSL, which takes a third as long as decoding.
    from _blake2 import blake2b
except ImportError:
    from hashlib import blake2b

TOOLKIT = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
"""It counts as a package by itself, since no other part of vqcore goes into a kernel."""
_LIBRARIES = {"llvmlite", "numba", "numpy", "scipy", *sys.stdlib_module_names}
_OURS = ("vqcore", "PIL", "lazy_loader", "platformdirs", "zstandard")
"""vqcore, and those of its dependencies from which no kernel takes a constant."""
_PLAIN_TYPES = {type(None), bool, int, float, complex, str, bytes, range, slice}
_files: dict[str, tuple[tuple[int, ...], str]] = {}
"""By its path, each source file's size and times, and its hash."""


class Fingerprint(NamedTuple):
    """What a kernel is made from."""

    digest: str
    packages: tuple[str, ...]
    """The paths of the packages, or lone modules, that were hashed."""


class Traced:
    """A function whose source file was hashed as it was defined, since the file may change."""

    def __init__(self, function: Any, flags: object = None) -> None:
        self.py_func = function
        self.source_digest = _file_digest(function.__code__.co_filename)
        self._flags = flags
        self._trace: tuple[str, list[Traced]] | None = None

    def trace(self) -> tuple[str, list["Traced"]]:
        """Return a hash of the function and its constants, and the functions that it names.

        It is found once, since numba too reads the constants only once.
        """
        if self._trace is None:
            function, code = self.py_func, self.py_func.__code__
            facts = [self.source_digest, function.__qualname__, code.co_firstlineno, self._flags]
            if code.co_name == "<lambda>":  # One line can hold several.
                facts += [code.co_code, _plain(code.co_consts, [])]
            callees: list[Traced] = []
            facts += [(name, _plain(value, callees)) for name, value in _values_used(function)]
            self._trace = digest_of(repr(facts).encode()), callees
        return self._trace


def digest_of(data: bytes) -> str:
    """Return a hash of 128 bits, in hex."""
    return blake2b(data, digest_size=16).hexdigest()


def of_kernel(root: Traced) -> Fingerprint | None:
    """Return the fingerprint of a kernel, or None if some of its source is in no file."""
    digests, reached, seen = [], [root], {root.py_func}
    for function in reached:
        if function.source_digest is None:
            return None
        own, callees = function.trace()
        digests.append(own)
        for callee in callees:
            if callee.py_func not in seen:
                seen.add(callee.py_func)
                reached.append(callee)
    return of_packages(" ".join(digests), *(each.py_func.__code__.co_filename for each in reached))


def of_sources(root: Traced) -> Fingerprint:
    """Return the fingerprint that a shipped kernel has if it `is_self_contained`."""
    code = root.py_func.__code__
    return of_packages(f"{root.source_digest} {code.co_firstlineno}", code.co_filename)


def is_self_contained(made_from: Fingerprint) -> bool:
    """Tell whether what is loaded of a kernel's package imports only vqcore and libraries."""
    own = made_from.packages[0]
    loaded = {getattr(module, "__file__", None) for module in tuple(sys.modules.values())}
    imported = {name for path in source_files(own) if path in loaded for name in _imports(path)}
    others = {name.partition(".")[0] for name in imported if not _is_library(name)}
    return {*made_from.packages} <= {own, TOOLKIT} and others <= {os.path.basename(own), *_OURS}


@functools.cache
def _imports(path: str) -> set[str]:
    """Return the modules that a file imports by their full names."""
    import ast

    with open(path, "rb") as file:
        nodes = list(ast.walk(ast.parse(file.read())))
    plain = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    froms = (node for node in nodes if isinstance(node, ast.ImportFrom))
    return plain | {node.module or "" for node in froms if not node.level}


def of_packages(facts: str, *files: str) -> Fingerprint:
    """Return the fingerprint of `facts`, the toolkit, and the packages that hold these files."""
    packages = tuple(dict.fromkeys([*map(package_of, dict.fromkeys(files)), TOOLKIT]))
    text = " ".join([facts, *map(package_digest, packages)])
    return Fingerprint(digest_of(text.encode()), packages)


@functools.cache
def package_of(file: str) -> str:
    """Return the folder of the top package that holds a file, or a lone module's own path."""
    path = os.path.abspath(file)
    while path != TOOLKIT and os.path.isfile(os.path.join(os.path.dirname(path), "__init__.py")):
        if path == os.path.dirname(path):
            break
        path = os.path.dirname(path)
    return path


@functools.cache
def package_digest(package: str) -> str:
    """Return a hash of a package's source files, which is the same wherever it is installed."""
    digests = [(path[len(package) :], _file_digest(path)) for path in source_files(package)]
    return digest_of(repr(digests).encode("utf-8", "replace"))


def source_files(package: str) -> Iterator[str]:
    """Yield the paths of a package's modules, in order."""
    if not os.path.isdir(package):
        yield package
    for folder, inner, names in os.walk(package):
        inner[:] = sorted(name for name in inner if name.isidentifier() and name != "__pycache__")
        modules = (name for name in sorted(names) if name.endswith(".py") and name[0] != ".")
        yield from (os.path.join(folder, name) for name in modules)


def _file_digest(path: str) -> str | None:
    try:
        stat = os.stat(path)
        stamp, known = (stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns), _files.get(path)
        if known is None or known[0] != stamp:
            if known is not None:  # A module is being reloaded.
                package_digest.cache_clear()
            with open(path, "rb", buffering=0) as file:
                known = _files[path] = stamp, digest_of(file.read())
        return known[1]
    except OSError:
        return None


def _values_used(function: Any) -> list[tuple[str, Any]]:
    """Return the function's defaults, its closure, and each global that it may read."""
    code, names = function.__code__, _names_in(function.__code__)
    defaults = (function.__defaults__, *sorted((function.__kwdefaults__ or {}).items()))
    cells = zip(code.co_freevars, function.__closure__ or (), strict=True)
    found = [("defaults", defaults), *((name, cell.cell_contents) for name, cell in cells)]
    found += [
        (name, function.__globals__[name]) for name in sorted(names & function.__globals__.keys())
    ]
    values, modules = [], set()
    for name, value in found:
        if not isinstance(value, types.ModuleType):
            values.append((name, value))
        elif value not in modules and not _is_library(value.__name__):
            modules.add(value)
            # A lazy module lists in `__all__` what it has not yet loaded.
            inner = (names & vars(value).keys()) | names.intersection(
                vars(value).get("__all__", ())
            )
            found += [(f"{name}.{each}", getattr(value, each)) for each in sorted(inner)]
    return values


def _names_in(code: types.CodeType) -> set[str]:
    nested = (_names_in(each) for each in code.co_consts if isinstance(each, types.CodeType))
    return {*code.co_names}.union(*nested)


@functools.cache
def _is_library(module: str | None) -> bool:
    # A user's module may have the name of a standard one, but then lies elsewhere.
    top = (module or "builtins").partition(".")[0]
    path = getattr(sys.modules.get(top), "__file__", None) or sys.base_prefix
    return top in _LIBRARIES and (top not in sys.stdlib_module_names or sys.base_prefix in path)


def _plain(value: Any, callees: list[Traced]) -> Any:
    """Return a constant as something whose `repr` is the same in every process."""
    if type(value) in _PLAIN_TYPES:
        return value
    if isinstance(value, Traced):
        callees.append(value)
        return value.py_func.__qualname__
    if isinstance(value, types.FunctionType):
        return _plain_callable(value, callees)
    if isinstance(value, np.ndarray | np.generic):
        return describe_dtype(value.dtype), value.shape, digest_of(value.tobytes())
    if isinstance(value, enum.Enum):
        return _plain(value.value, callees)
    if isinstance(value, int | float | str):
        return value
    if isinstance(value, tuple):
        return getattr(value, "_fields", ()), [_plain(item, callees) for item in value]
    if isinstance(value, np.dtype):
        return describe_dtype(value)
    if isinstance(value, type):
        return _plain_class(value, callees)
    return _plain_callable(value, callees)


def _plain_class(kind: Any, callees: list[Traced]) -> Any:
    if issubclass(kind, np.generic):
        return kind.__name__
    members = kind.__members__ if issubclass(kind, enum.Enum) else {}
    values = {**members, **getattr(kind, "_field_defaults", {})}
    return kind.__qualname__, getattr(kind, "_fields", ()), _plain((*values.items(),), callees)


def _plain_callable(value: Any, callees: list[Traced]) -> Any:
    """Follow what numba's own decorators made. Kernels can read nothing from other objects."""
    function = getattr(value, "py_func", None) or getattr(value, "__wrapped__", value)
    if isinstance(function, types.FunctionType) and not _is_library(function.__module__):
        # The toolkit's plain functions stand for instructions, and are hashed with its sources.
        if not function.__code__.co_filename.startswith(TOOLKIT):
            callees.append(Traced(function))
        return function.__qualname__
    return getattr(value, "__name__", None) or getattr(value, "name", None)
