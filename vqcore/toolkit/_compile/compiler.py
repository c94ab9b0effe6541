"""Compiles what the store lacks, and decides when numba's own JIT must do instead."""

import contextlib
import gc
import threading
from collections.abc import Iterator
from typing import Any

import numba
from numba.core.errors import NumbaError

from . import cpu, extension, machine, native, plain, settings
from .notices import LOG
from .store import StoredCode, StoreKey

NEWEST_TESTED = (0, 68)
"""Under a later numba, none of its private parts is used. Raise it once the tests pass there."""

# Two threads that need one kernel compile it once.
_one_at_a_time = threading.RLock()
_this_thread = threading.local()


def type_of(kernel: Any) -> Any:
    """Return numba's type for a kernel that is called from a function that is being compiled."""
    if getattr(_this_thread, "in_our_pipeline", False):
        from . import pipeline

        return numba.typeof(pipeline.dispatcher(kernel))
    return numba.typeof(plain.dispatcher(kernel))


def compile_variant(kernel: Any, signature: Any, given: Any, key: StoreKey) -> native.Code | None:
    """Compile, store and load a kernel for these arguments. None leaves it to numba's own JIT."""
    with _one_at_a_time:
        if signature not in kernel.variants:
            tested = numba.version_info.short <= NEWEST_TESTED
            compile_it = _compile_once_for_all if settings.shared_folder else _compile_or_give_up
            kernel.variants[signature] = compile_it(kernel, given, key) if tested else None
    code: native.Code | None = kernel.variants[signature]
    return code


def _compile_once_for_all(kernel: Any, given: Any, key: StoreKey) -> native.Code | None:
    from . import sharing

    with sharing.claimed(key):
        stored = key.load(cpu.target())
        return _compile_or_give_up(kernel, given, key) if stored is None else native.load(stored)


def _compile_or_give_up(kernel: Any, given: Any, key: StoreKey) -> native.Code | None:
    LOG.info("compiling %s.%s", kernel.__module__, kernel.__qualname__)
    try:
        codes = _compile(kernel, given, key)
    except NumbaError:
        raise  # The fault is in the kernel.
    except Exception:
        LOG.info("%r is left to numba's own JIT", kernel, exc_info=True)
        return None
    for target, code in codes.items():
        key.save(target, code, None if code.needs_numba else machine.link(code.object_file))
    return native.load(key.load(cpu.target()) or codes[cpu.target()])


def _compile(kernel: Any, given: Any, key: StoreKey) -> dict[str, StoredCode]:
    from numba.core.compiler_lock import global_compiler_lock

    from . import sharing
    from .entry import NeedsNumbaError
    from .program import Program

    extension.init()
    targets = cpu.wanted_targets(key)
    try:
        with global_compiler_lock, _in_our_pipeline():
            program = Program.of(kernel, given)
            if settings.shared_folder:
                sharing.leave(key, program, targets[1:])
                return {targets[0]: program.code_for(targets[0])}
            return {target: program.code_for(target) for target in targets}
    except NeedsNumbaError as reason:
        LOG.info("%r needs numba in every process, since %s", kernel, reason)
        # Stored too, so that later processes go straight to numba's cache.
        return dict.fromkeys(targets, StoredCode(b"", needs_numba=str(reason)))


@contextlib.contextmanager
def _in_our_pipeline() -> Iterator[None]:
    # The compiler makes millions of objects that stay alive, which Python would keep scanning.
    collecting = gc.isenabled()
    gc.disable()
    _this_thread.in_our_pipeline = True
    try:
        yield
    finally:
        _this_thread.in_our_pipeline = False
        if collecting:
            gc.enable()
