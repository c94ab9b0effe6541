"""Reports how a plugin's kernels will run and why, without running the plugin."""

import contextlib
import glob
import importlib.util
import inspect
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from . import cpu, fingerprint, settings, sources, store

_DEFINES_KERNELS = re.compile(rb"^\s*@(\w+\.)*kernel\b", re.MULTILINE)


class KernelStatus(NamedTuple):
    """How a plugin's kernels run."""

    way: str
    """One of "shipped", "cached", "jit", "python" and "none"."""
    why: str


def of_plugin(plugin: object) -> KernelStatus:
    """Return the status of a plugin's kernels, from what the store holds for its package."""
    try:
        package = sources.package_of(inspect.getfile(type(plugin)))
        texts = [Path(path).read_bytes() for path in sources.source_files(package)]
    except (OSError, TypeError):
        return KernelStatus("jit", "its source is in no file, so each process compiles any kernels")
    has_kernels = any(map(_DEFINES_KERNELS.search, texts))
    if not has_kernels and not any(b"toolkit" in text for text in texts):
        return KernelStatus("none", "it has no kernels")
    if settings.jit_is_off():
        return KernelStatus("python", "plain Python, since NUMBA_DISABLE_JIT is set")
    return _of_package(package if has_kernels else sources.TOOLKIT)


def _of_package(package: str) -> KernelStatus:
    shipped = _kernel_headers(os.path.join(package, store.SHIPPED))
    if usable := _usable(shipped, package):
        return KernelStatus("shipped", f"compiled when its wheel was built, {_how_loaded(usable)}")
    why = _why_not_shipped(shipped, package)
    any_key = store.StoreKey(package, "", fingerprint.of_compiler())
    for folder in any_key.folders():
        if usable := _usable(_kernel_headers(folder), package):
            return KernelStatus(
                "cached", f"compiled into {folder}, {_how_loaded(usable)}, since {why}"
            )
    if any_key.writable_folder() is None:
        return KernelStatus(
            "jit", f"compiled in every process, since {why} and no cache is writable"
        )
    return KernelStatus("jit", f"compiled on first use or by `vqi warmup`, since {why}")


def _kernel_headers(folder: str) -> list[dict[str, Any]]:
    paths = glob.glob(os.path.join(glob.escape(folder), f"*{store.KERNEL_SUFFIX}"))
    return [store.read_header(path) for path in paths if not cpu.is_probe(path)]


def _usable(kernels: list[dict[str, Any]], package: str) -> list[dict[str, Any]]:
    return [
        header
        for header in kernels
        if header.get("target") == cpu.target()
        and header["settings"] == settings.code_settings()
        and header["package"] == os.path.basename(package)
        and not _changed_packages(header, package)
    ]


def _changed_packages(header: dict[str, Any], package: str) -> set[str]:
    """Name the packages whose sources have changed since a kernel of `package` was compiled."""
    changed = set()
    if fingerprint.changed_toolkit_sources(header["toolkit_sources"]):
        changed.add("vqcore")
    for path, digest in header["other_sources"].items():
        name = fingerprint.package_name_in(path)
        folder = package if name == os.path.basename(package) else _find_package(name)
        if sources.source_digest(folder + path[len(name) :]) != digest:
            changed.add(name)
    return changed


def _find_package(name: str) -> str:
    with contextlib.suppress(ImportError, ValueError):
        if (spec := importlib.util.find_spec(name.removesuffix(".py"))) and spec.origin:
            return sources.package_of(spec.origin)
    return name


def _why_not_shipped(shipped: list[dict[str, Any]], package: str) -> str:
    if not shipped:
        return "it was installed without kernels, as an editable install is"
    if not any(shipped):
        return "its shipped kernels are damaged"
    if changed := sorted(
        {name for header in shipped if header for name in _changed_packages(header, package)}
    ):
        return f"the sources of {' and '.join(changed)} have changed since it was built"
    if settings.code_settings():
        return f"{settings.code_settings()[0]} is set"
    return f"it was not built for {cpu.target()}"


def _how_loaded(kernels: list[dict[str, Any]]) -> str:
    way = f"for {cpu.target()}"
    if reasons := [header["needs_numba"] for header in kernels if header["needs_numba"]]:
        return f"{way}, but a kernel needs numba ({reasons[0]})"
    if all(header["library"] is not None for header in kernels):
        return f"{way}, as libraries"
    return f"{way}, as object files, which load more slowly, for lack of a linker (cc)"
