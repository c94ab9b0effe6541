"""The decorator `kernel`. What it returns imports numba only if there is something to compile."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, overload

from . import arguments, cpu, fingerprint, native, settings, store

F = TypeVar("F", bound=Callable[..., Any])
_MOST_ENTRIES = 8


class Flags(NamedTuple):
    """The arguments of `kernel`."""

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

    allocates: it makes or returns arrays. Other kernels are compiled without reference counts,
        which would cost two atomic operations for every array in every call.
    inner: only other kernels call it.
    inline: an inner kernel that is always inlined, where the others never are.
    fastmath: floats may be reordered, so never use it on a decoder's path.
    """

    def decorate(function: Any) -> Any:
        if settings.jit_is_off():
            return function
        return Kernel(function, Flags(allocates, inline, inner or inline, fastmath))

    return decorate if function is None else decorate(function)


class Kernel(fingerprint.Traced):
    """A function whose calls run as machine code, without the GIL."""

    __name__: str
    __qualname__: str

    def __init__(self, function: Any, flags: Flags) -> None:
        super().__init__(function, flags)
        functools.update_wrapper(self, function, updated=())
        self.flags = flags
        self.dispatchers: dict[str, Any] = {}
        """numba's objects for this kernel, which the compiling modules keep here."""
        self.variants: dict[arguments.Signature, native.Code | None] = {}
        """The code for each signature so far. None stands for numba's own JIT."""
        self._entries: tuple[native.Entry, ...] = ()

    def __call__(self, *given: Any, **named: Any) -> Any:
        if not named:
            for entry in self._entries:
                result = entry(given)
                if result is not native.OTHER_TYPES:
                    return result
        return self._check_and_call(given, named)

    def __reduce__(self) -> str:
        return self.__qualname__

    def __repr__(self) -> str:
        return f"<kernel {self.__module__}.{self.__qualname__}>"

    @property
    def _numba_type_(self) -> Any:
        """numba asks for this when it meets the kernel in a function that it is compiling."""
        from . import compiler

        return compiler.type_of(self)

    def _check_and_call(self, given: tuple[Any, ...], named: dict[str, Any]) -> Any:
        """Make a call whose arguments are of types that no entry has been checked for."""
        if self.flags.inner:
            raise TypeError(f"{self.__name__} is an inner kernel: only other kernels can call it")
        if named or len(given) != self.py_func.__code__.co_argcount:
            bound = inspect.signature(self.py_func).bind(*given, **named)
            bound.apply_defaults()
            given = bound.args
        checked = arguments.check(given)
        code = None if checked is None else self._code_for(checked.signature, given)
        if checked is None or code is None:
            from . import plain

            return plain.dispatcher(self)(*given)
        entry = native.Entry(code, checked.guards)
        self._entries = (entry, *self._entries[: _MOST_ENTRIES - 1])
        result = entry(given)
        assert result is not native.OTHER_TYPES, "an argument changed while it was being checked"
        return result

    def _code_for(self, signature: arguments.Signature, given: Any) -> native.Code | None:
        if not settings.CAN_LOAD_CODE:
            return None
        if signature not in self.variants:
            stored = store.StoreKey.as_shipped(self, signature).load_shipped(cpu.target())
            if stored is None:
                key = store.StoreKey.of_kernel(self, signature)
                stored = key.load(cpu.target(), cpu.wanted_targets(key))
            if stored is None:
                from . import compiler

                return compiler.compile_variant(self, signature, given, key)
            self.variants.setdefault(signature, native.load(stored))
        return self.variants[signature]
