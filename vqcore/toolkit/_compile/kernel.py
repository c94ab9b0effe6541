"""The decorator `kernel`. A kernel imports numba only when its code is not in the store."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, overload

from . import arguments, cpu, native, settings, store
from .tracing import TracedFunction

F = TypeVar("F", bound=Callable[..., Any])
_MAX_ENTRIES = 8


class KernelFlags(NamedTuple):
    """The keyword arguments of `kernel`."""

    allocates: bool
    inline: bool
    inner: bool
    fastmath: bool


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
    """Compile a function with numba, once for each set of argument types, and keep it on disk.

    allocates: the kernel creates or returns arrays. Other kernels are compiled without reference
        counting, which would cost two atomic operations for every array in every call.
    inner: only other kernels call this kernel.
    inline: the kernel is an inner kernel that is always inlined. No other kernel is ever inlined.
    fastmath: floating-point operations may be reordered, so results can differ between machines.
        Never use it in a decoder.
    """

    def decorate(function: Any) -> Any:
        if settings.jit_is_off():
            return function
        return Kernel(function, KernelFlags(allocates, inline, inner or inline, fastmath))

    return decorate if function is None else decorate(function)


class Kernel(TracedFunction):
    """A function whose calls run as machine code, without the GIL."""

    __name__: str
    __qualname__: str

    def __init__(self, function: Any, flags: KernelFlags) -> None:
        super().__init__(function, flags)
        functools.update_wrapper(self, function, updated=())
        self.flags = flags
        self.dispatchers: dict[str, Any] = {}
        """numba's dispatchers for this kernel, which `pipeline` and `numba_jit` cache here."""
        self.variants: dict[arguments.Signature, native.LoadedKernel | None] = {}
        """The code for each signature seen so far. None means that numba's own JIT runs it."""
        self._entries: tuple[native.BoundEntry, ...] = ()

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        if not kwargs:
            for entry in self._entries:
                result = entry(args)
                if result is not native.TYPE_MISMATCH:
                    return result
        return self._check_and_call(args, kwargs)

    def __reduce__(self) -> str:
        return self.__qualname__

    def __repr__(self) -> str:
        return f"<kernel {self.__module__}.{self.__qualname__}>"

    @property
    def _numba_type_(self) -> Any:
        """The kernel's type, which numba reads while it compiles a caller of the kernel."""
        from . import compiler

        return compiler.type_of(self)

    def _check_and_call(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        """Handle a call that matched no entry: check the arguments, and bind an entry to them."""
        if self.flags.inner:
            raise TypeError(f"{self.__name__} is an inner kernel: only other kernels can call it")
        if kwargs or len(args) != self.py_func.__code__.co_argcount:
            bound = inspect.signature(self.py_func).bind(*args, **kwargs)
            bound.apply_defaults()
            args = bound.args
        checked = arguments.check(args)
        code = None if checked is None else self._code_for(checked.signature, args)
        if checked is None or code is None:
            from . import numba_jit

            return numba_jit.dispatcher(self)(*args)
        entry = native.BoundEntry(code, checked.guards)
        self._entries = (entry, *self._entries[: _MAX_ENTRIES - 1])
        result = entry(args)
        assert result is not native.TYPE_MISMATCH, "an argument changed while it was being checked"
        return result

    def _code_for(self, signature: arguments.Signature, args: Any) -> native.LoadedKernel | None:
        if signature not in self.variants:
            shipped_key = store.StoreKey.of_shipped_kernel(self, signature)
            stored = shipped_key.load_shipped_code(cpu.target())
            if stored is None:
                key = store.StoreKey.of_kernel(self, signature)
                stored = key.load_code(cpu.target(), cpu.required_targets(key))
            if stored is None:
                from . import compiler

                return compiler.compile_variant(self, signature, args, key)
            self.variants.setdefault(signature, native.load(stored))
        return self.variants[signature]
