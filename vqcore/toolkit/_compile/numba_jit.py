"""The fallback that runs and caches a kernel with numba's own JIT, through its public API.

It is used for kernels that need numba's runtime, under an untested version of numba, and when
other numba code calls a kernel.
"""

import contextlib
import types
from typing import Any

from ...optional import optional_imports
from . import extension, fingerprint, settings, store
from .notices import LOG

with optional_imports("compiling a kernel"):
    import numba
    from numba.core import event

# All of LLVM's fast-math flags except those that assume there are no infinities and no NaNs.
_FASTMATH_FLAGS = {"contract", "reassoc", "arcp", "nsz", "afn"}
_DIGEST_SEPARATOR = "_made_from_"


def options(flags: Any) -> dict[str, Any]:
    """Return numba's options for a kernel with these flags."""
    public = {"nogil": True, "error_model": "numpy", "fastmath": flags.fastmath and _FASTMATH_FLAGS}
    # These options only affect speed, so any that this version of numba lacks is left out.
    optional = {
        "forceinline": flags.inline,
        "no_cpython_wrapper": flags.inner,
        "no_cfunc_wrapper": True,
        "_nrt": flags.allocates,
    }
    return public | {name: value for name, value in optional.items() if _has_option(name)}


def dispatcher(kernel: Any) -> Any:
    """Return the dispatcher that `numba.njit` makes of the kernel."""
    if "jit" not in kernel.dispatchers:
        extension.init()
        kernel.dispatchers.setdefault("jit", _jit(kernel))
    return kernel.dispatchers["jit"]


def _jit(kernel: Any) -> Any:
    traced = None if kernel.flags.inner else fingerprint.of_kernel(kernel)
    # numba's cache watches only the kernel's own source file. Its files are named after the
    # function, so putting the fingerprint in that name makes the cache follow the callees too.
    variant = [traced and traced.digest, settings.code_settings()]
    function = _renamed(kernel.py_func, store.short_hash(variant))
    if traced is not None:
        with contextlib.suppress(RuntimeError):  # There may be no folder to write to.
            return numba.njit(function, cache=True, **options(kernel.flags))
    return numba.njit(kernel.py_func if kernel.flags.inner else function, **options(kernel.flags))


def _renamed(function: Any, digest: str) -> Any:
    code, global_names = function.__code__, function.__globals__
    copy = types.FunctionType(code, global_names, None, function.__defaults__, function.__closure__)
    copy.__qualname__ = f"{function.__qualname__}{_DIGEST_SEPARATOR}{digest}"
    return copy


def _has_option(name: str) -> bool:
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return False
    return hasattr(CPUTargetOptions, name)


class _CompileListener(event.Listener):
    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        name, separator, _ = function.__qualname__.partition(_DIGEST_SEPARATOR)
        if separator:
            LOG.info("compiling %s.%s", function.__module__, name)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _CompileListener())
