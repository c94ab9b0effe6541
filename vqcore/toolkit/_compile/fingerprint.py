"""Fingerprints: hashes of all that a stored item was made from, so that a stale one is never used.

Every fingerprint covers the compiler. What else it covers depends on the item:

- A cached kernel: the module of every function that the kernel reaches, and the value of every
  constant that those functions read. See `of_kernel`.
- A shipped kernel or a table: its whole package, and the toolkit modules that had been imported
  when it was made. See `of_package`.
"""

import os
from typing import NamedTuple

from . import sources
from .sources import TOOLKIT
from .tracing import ForeignFunction, TracedFunction

# These paths are relative to the toolkit.
_COMPILER = ("_compile", "simd.py")
# The stub maps the toolkit's names to modules, and the other two define names that it exports.
_EXPORTS = ("__init__.pyi", "../arrays.py", "../geometry.py")
# vqcore, and those of its dependencies from which no kernel takes a constant.
_CORE_PACKAGES = ("vqcore", "PIL", "lazy_loader", "platformdirs", "zstandard")
_MATCHES_NO_DIGEST = "edited"


class Fingerprint(NamedTuple):
    """What a kernel or a table is made from. The item's file records all three fields."""

    digest: str
    toolkit_sources: dict[str, str]
    """The digests of toolkit files, by relative path. A stored item is valid only if its `digest`
    is the expected one and `changed_toolkit_sources` finds nothing in the list that it records."""
    other_sources: dict[str, str]
    """The digests of the other modules or whole packages that `digest` covers, by paths that start
    with the package's name. They let `status` judge an item without importing its kernel."""


def of_compiler() -> Fingerprint:
    """Return the fingerprint of code that depends on nothing but the compiler."""
    return _from_paths(None, [])


def of_kernel(kernel: TracedFunction) -> Fingerprint | None:
    """Return a kernel's fingerprint from its call graph, or None if some source is in no file."""
    reached, places, graph = [kernel], {kernel.py_func: 0}, []
    for function in reached:
        if function.source_digest is None:
            return None
        trace = function.trace()
        for callee in trace.callees:
            if callee.py_func not in places:
                places[callee.py_func] = len(reached)
                reached.append(callee)
        # The edges are hashed too, since functions in different modules can share a name.
        graph.append((trace.digest, [places[callee.py_func] for callee in trace.callees]))
    return _from_paths(graph, _paths_to_hash(reached))


def _paths_to_hash(reached: list[TracedFunction]) -> list[str]:
    """Return the functions' modules, or their whole packages where tracing can miss something.

    With numba's own API, any module of a package can decide how a function is compiled (through
    `overload`, for example) without being named by the function's callers.
    """
    uses_numba_api = any(isinstance(function, ForeignFunction) for function in reached)
    paths = []
    for file in dict.fromkeys(function.source_file for function in reached):
        package = sources.package_of(file)
        whole = package != TOOLKIT and (uses_numba_api or sources.imports_numba(package))
        paths.append(package if whole else os.path.abspath(file))
    return list(dict.fromkeys(paths))


def of_package(function: TracedFunction, variant: object = None) -> Fingerprint:
    """Return a fingerprint that covers a function's whole package and needs no tracing.

    Tables use it, because they are made by arbitrary Python. Shipped kernels use it because it is
    quicker than tracing, and holds where another machine rounds a constant's last bit differently.
    It is enough for a look-up. To save an item, pass it through `with_imported_toolkit`.
    """
    package = sources.package_of(function.source_file)
    identity = function.source_digest, function.py_func.__code__.co_firstlineno, variant
    return _from_paths(identity, [] if package == TOOLKIT else [package])


def with_imported_toolkit(fingerprint: Fingerprint) -> Fingerprint:
    """Add the toolkit modules imported so far, since no other can have supplied code or values."""
    imported = (sources.path_within(TOOLKIT, path)[1:] for path in sources.imported_files(TOOLKIT))
    digests = dict(fingerprint.toolkit_sources)
    for name in (*_EXPORTS, *(each for each in imported if not each.startswith(_COMPILER))):
        # If the file changed while this process ran, the version that it imported is unknown.
        edited = sources.was_edited_since_start(os.path.join(TOOLKIT, name))
        digests[name] = _MATCHES_NO_DIGEST if edited else _toolkit_digest(name)
    return fingerprint._replace(toolkit_sources=digests)


def changed_toolkit_sources(recorded: dict[str, str]) -> list[str]:
    """Return the toolkit files that differ from the `toolkit_sources` which an item records."""
    return [name for name, digest in recorded.items() if _toolkit_digest(name) != digest]


def is_self_contained(package: str, traced: Fingerprint) -> bool:
    """Tell whether `of_package` is safe for a kernel: no third package supplies code or values."""
    own = os.path.basename(package)
    if any(package_name_in(path) != own for path in traced.other_sources):
        return False
    imported = set().union(*map(sources.absolute_imports, sources.imported_files(package)))
    return all(name in (own, *_CORE_PACKAGES) or sources.is_library(name) for name in imported)


def package_name_in(path: str) -> str:
    """Return the name of the package that a key of `Fingerprint.other_sources` starts with."""
    return path.partition("/")[0]


def _from_paths(identity: object, paths: list[str]) -> Fingerprint:
    """Return the fingerprint of `identity`, the compiler, and these modules or packages."""
    toolkit, others = {name: _toolkit_digest(name) for name in _COMPILER}, []
    for path in paths:
        package, digest = sources.package_of(path), sources.source_digest(path)
        if package == TOOLKIT:
            toolkit[sources.path_within(TOOLKIT, path)[1:]] = digest
        else:
            others.append((os.path.basename(package) + sources.path_within(package, path), digest))
    return Fingerprint(sources.digest_of_repr([identity, toolkit, others]), toolkit, dict(others))


def _toolkit_digest(name: str) -> str:
    return sources.source_digest(f"{TOOLKIT}{os.sep}{name}")
