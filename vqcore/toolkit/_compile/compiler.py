"""Compiles kernels that are not in the store, or leaves them to numba's own JIT."""

import contextlib
import gc
import threading
from collections.abc import Iterator
from typing import Any

from ...optional import optional_imports
from . import cpu, extension, native, numba_jit, object_code, parallel_build, settings
from .notices import LOG
from .store import StoredCode, StoreKey

with optional_imports("compiling a kernel"):
    import numba
    from numba.core.errors import NumbaError

NEWEST_TESTED = (0, 68)
"""Under a later numba, no private API is used. Raise this version once the tests pass there."""

# The lock keeps two threads that need the same kernel from both compiling it.
_compile_lock = threading.RLock()
_thread_state = threading.local()


def type_of(kernel: Any) -> Any:
    """Return numba's type for a kernel that is called from a function that is being compiled."""
    if getattr(_thread_state, "in_our_pipeline", False):
        from . import pipeline

        return numba.typeof(pipeline.dispatcher(kernel))
    return numba.typeof(numba_jit.dispatcher(kernel))


def compile_variant(
    kernel: Any, signature: Any, args: Any, key: StoreKey
) -> native.LoadedKernel | None:
    """Compile, store and load a kernel for these arguments. None means: use numba's own JIT."""
    with _compile_lock:
        if signature not in kernel.variants:
            is_tested = numba.version_info.short <= NEWEST_TESTED
            compile_kernel = (
                _compile_in_parallel_build if settings.scratch_folder else _compile_and_store
            )
            kernel.variants[signature] = compile_kernel(kernel, args, key) if is_tested else None
    code: native.LoadedKernel | None = kernel.variants[signature]
    return code


def _compile_in_parallel_build(kernel: Any, args: Any, key: StoreKey) -> native.LoadedKernel | None:
    with parallel_build.locked(key):
        stored = key.load_code(cpu.target())
        return _compile_and_store(kernel, args, key) if stored is None else native.load(stored)


def _compile_and_store(kernel: Any, args: Any, key: StoreKey) -> native.LoadedKernel | None:
    LOG.info("compiling %s.%s", kernel.__module__, kernel.__qualname__)
    try:
        codes = _compile(kernel, args, key)
    except NumbaError:
        raise  # The kernel itself is wrong, so numba's own JIT would fail too.
    except Exception:
        LOG.info("%r is left to numba's own JIT", kernel, exc_info=True)
        return None
    for target, code in codes.items():
        object_code.save(key, target, code, [native.ENTRY])
    return native.load(key.load_code(cpu.target()) or codes[cpu.target()])


def _compile(kernel: Any, args: Any, key: StoreKey) -> dict[str, StoredCode]:
    from numba.core.compiler_lock import global_compiler_lock

    from .entry import NeedsNumbaError
    from .program import KernelProgram

    extension.init()
    targets = cpu.required_targets(key)
    try:
        with global_compiler_lock, in_our_pipeline():
            program = KernelProgram.of(kernel, args)
            if settings.scratch_folder:
                parallel_build.queue_jobs(key, program, targets[1:])
                return {targets[0]: program.code_for(targets[0])}
            return {target: program.code_for(target) for target in targets}
    except NeedsNumbaError as reason:
        LOG.info("%r needs numba in every process, since %s", kernel, reason)
        # The reason is stored, so that later processes go straight to numba's cache.
        return dict.fromkeys(targets, StoredCode(b"", needs_numba=str(reason)))


@contextlib.contextmanager
def in_our_pipeline() -> Iterator[None]:
    """Have the kernels that are typed within the block compiled by `pipeline`."""
    # numba creates millions of long-lived objects, which the garbage collector would keep scanning.
    gc_was_enabled = gc.isenabled()
    gc.disable()
    _thread_state.in_our_pipeline = True
    try:
        yield
    finally:
        _thread_state.in_our_pipeline = False
        if gc_was_enabled:
            gc.enable()
