"""The one way that kernels are compiled: without the GIL, and cached where that is possible."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, overload

import numba
from numba.core.errors import TypingError
from numba.core.registry import CPUDispatcher

from .cache import KernelCache
from .pipeline import collector_paused, pipeline

F = TypeVar("F", bound=Callable[..., Any])
# All of fast math but its denial that infinities and NaN exist.
_RELAXED = {"contract", "reassoc", "arcp", "nsz", "afn"}


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(
    *, allocates: bool = False, inline: bool = False, inner: bool = False, fastmath: bool = False
) -> Callable[[F], F]: ...
def kernel(
    function: Any = None,
    /,
    *,
    allocates: bool = False,
    inline: bool = False,
    inner: bool = False,
    fastmath: bool = False,
) -> Any:
    """Compile a function with numba.

    allocates: it makes or returns arrays. Other kernels are compiled without reference counts,
        which would cost two atomic operations for every array in every call.
    inner: only other kernels call it, which makes it much quicker to compile.
    inline: an inner kernel that is always inlined, where the others never are.
    fastmath: floats may be reordered, so never on a decoder's path.
    """

    options = {
        "nopython": True,
        "nogil": True,
        "error_model": "numpy",
        "fastmath": _RELAXED if fastmath else False,
        "forceinline": inline,
        "no_cpython_wrapper": inner or inline,
        "no_cfunc_wrapper": True,
        "_nrt": allocates,
    }

    def compile_lazily(function: Any) -> Any:
        if numba.config.DISABLE_JIT:
            return function
        return (_InnerKernel if inner or inline else _OuterKernel)(function, {}, options)

    return compile_lazily if function is None else compile_lazily(function)


class _Kernel(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """numba would compile a callee anew for each constant passed: do so only if it must."""
        plain = tuple(numba.types.unliteral(arg) for arg in args)
        if plain != tuple(args):
            with contextlib.suppress(TypingError):
                return super().get_call_template(plain, kws)
        return super().get_call_template(args, kws)


class _OuterKernel(_Kernel):
    def __init__(self, py_func: Any, locals: Any, targetoptions: Any) -> None:
        super().__init__(py_func, locals, targetoptions, pipeline(inner=False))
        self._cache = KernelCache(py_func)

    def compile(self, sig: Any) -> Any:
        with collector_paused():
            return super().compile(sig)


class _InnerKernel(_Kernel):
    """It has no machine code of its own, so Python's calls must never find a compiled one."""

    def __init__(self, py_func: Any, locals: Any, targetoptions: Any) -> None:
        super().__init__(py_func, locals, targetoptions, pipeline(inner=True))

    def add_overload(self, cres: Any) -> None:
        self.overloads[tuple(cres.signature.args)] = cres

    def _compile_for_args(self, *args: Any, **kws: Any) -> Any:
        raise TypeError(f"{self.__name__} is an inner kernel: only other kernels can call it")
