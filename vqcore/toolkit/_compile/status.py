"""Says, without running a plugin, which way its kernels will run and why."""

import contextlib
import glob
import importlib.util
import inspect
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from . import cpu, fingerprint, settings, store

_DEFINES_KERNELS = re.compile(rb"^\s*@(\w+\.)*kernel\b", re.MULTILINE)


class KernelStatus(NamedTuple):
    """How a plugin's kernels run."""

    way: str
    """One of "shipped", "cached", "jit", "python" and "none"."""
    why: str


def of_plugin(plugin: object) -> KernelStatus:
    """Look at what the store holds for the package that defines a plugin."""
    try:
        package = fingerprint.package_of(inspect.getfile(type(plugin)))
        sources = [Path(path).read_bytes() for path in fingerprint.source_files(package)]
    except (OSError, TypeError):
        return KernelStatus("jit", "its source is in no file, so each process compiles any kernels")
    own = any(map(_DEFINES_KERNELS.search, sources))
    if not own and not any(b"toolkit" in source for source in sources):
        return KernelStatus("none", "it has no kernels")
    if settings.jit_is_off():
        return KernelStatus("python", "plain Python, since NUMBA_DISABLE_JIT is set")
    if not settings.CAN_LOAD_CODE:
        return KernelStatus(
            "jit", "numba's own JIT and cache, since this system loads no stored code"
        )
    return _of_package(package if own else fingerprint.TOOLKIT)


def _of_package(package: str) -> KernelStatus:
    shipped = _kernels_in(os.path.join(package, store.SHIPPED))
    if usable := _usable(shipped, package):
        return KernelStatus("shipped", f"compiled when it was installed, {_how_loaded(usable)}")
    why = _why_not_shipped(shipped)
    probe = store.StoreKey(package, "", fingerprint.of_packages(""))
    for folder in probe.folders():
        if usable := _usable(_kernels_in(folder), package):
            return KernelStatus(
                "cached", f"compiled into {folder}, {_how_loaded(usable)}, since {why}"
            )
    if probe.writable_folder() is None:
        return KernelStatus(
            "jit", f"compiled in every process, since {why} and no cache is writable"
        )
    return KernelStatus("jit", f"compiled on first use or by `vqi warmup`, since {why}")


def _kernels_in(folder: str) -> list[dict[str, Any]]:
    paths = glob.glob(os.path.join(glob.escape(folder), f"*{store.KERNEL_SUFFIX}"))
    return [store.read_facts(path) for path in paths if not path.endswith(cpu.probe_file())]


def _usable(kernels: list[dict[str, Any]], package: str) -> list[dict[str, Any]]:
    return [
        facts
        for facts in kernels
        if facts.get("target") == cpu.target()
        and facts["settings"] == settings.of_the_code()
        and os.path.basename(package) in facts["sources"]
        and not _changed(facts, package)
    ]


def _changed(facts: dict[str, Any], package: str | None = None) -> list[str]:
    """Name the packages whose sources are no longer those that a kernel was compiled from."""
    known = {os.path.basename(path): path for path in (package, fingerprint.TOOLKIT) if path}
    return [
        "vqcore" if name == os.path.basename(fingerprint.TOOLKIT) else name
        for name, digest in facts["sources"].items()
        if fingerprint.package_digest(known.get(name) or _find(name)) != digest
    ]


def _find(name: str) -> str:
    with contextlib.suppress(ImportError, ValueError):
        if (spec := importlib.util.find_spec(name.removesuffix(".py"))) and spec.origin:
            return fingerprint.package_of(spec.origin)
    return name


def _why_not_shipped(shipped: list[dict[str, Any]]) -> str:
    if not shipped:
        return "it was installed without kernels, as an editable install is"
    if not any(shipped):
        return "its shipped kernels are damaged"
    if changed := sorted({name for facts in shipped if facts for name in _changed(facts)}):
        return f"the sources of {' and '.join(changed)} have changed since it was built"
    if settings.of_the_code():
        return f"{settings.of_the_code()[0]} is set"
    return f"it was not built for {cpu.target()}"


def _how_loaded(kernels: list[dict[str, Any]]) -> str:
    way = f"for {cpu.target()}"
    if reasons := [facts["needs_numba"] for facts in kernels if facts["needs_numba"]]:
        return f"{way}, but a kernel needs numba ({reasons[0]})"
    if all(facts["library"] is not None for facts in kernels):
        return f"{way}, as libraries"
    return f"{way}, as object files, which load more slowly, for lack of a linker (cc)"
