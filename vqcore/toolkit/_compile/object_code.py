"""Turns LLVM IR into an object file, and links that into a library or loads it into memory."""

import functools
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from typing import Any

from ...optional import optional_imports
from . import settings, targets
from .store import StoredCode, StoreKey

with optional_imports("compiling a kernel"):
    import llvmlite.binding as llvm

    from . import cross

_LINK_TIMEOUT_SECONDS = 60
_FOR_LIBRARIES = {"reloc": "pic", "codemodel": "small"}


@functools.cache
def target_machine(target: str) -> Any:
    """Return LLVM's description of a target's processor."""
    native_target = _native_target()
    if platform := _release_platform(target):
        return cross.target_machine(platform, target)
    # On Windows this code model selects ELF, which is the format that LLVM's loader reads there.
    layout = {"codemodel": "jitdefault"} if os.name == "nt" else _FOR_LIBRARIES
    return native_target.create_target_machine(*targets.processor_of(target), opt=3, **layout)


def retargeted(module: Any, target: str) -> Any:
    """Return a copy of a module of LLVM IR that is marked as being for a target."""
    copy, machine = module.clone(), target_machine(target)
    copy.triple, copy.data_layout = machine.triple, str(machine.target_data)
    return copy


def assemble(text: str, target: str) -> bytes:
    """Return the object file of a small module of LLVM IR."""
    return target_machine(target).emit_object(retargeted(llvm.parse_assembly(text), target))


def save(key: StoreKey, target: str, code: StoredCode, exports: Sequence[str]) -> None:
    """Store an object file, as a library with these functions if it can be linked."""
    library = None
    if not code.needs_numba:
        platform = _release_platform(target)
        library = (
            cross.link(platform, code.object_file, exports) if platform else _link(code.object_file)
        )
    key.save_code(target, code, library)


def _release_platform(target: str) -> cross.Platform | None:
    is_release = settings.build is not None and target in settings.build.release_targets
    return cross.platform_of(target) if is_release else None


def _link(object_file: bytes) -> bytes | None:
    """Link a shared library, which loads far faster than LLVM does. Return None on failure."""
    compiler = shutil.which("cc")
    if compiler is None or os.name == "nt":
        return None
    # An undefined symbol should fail here, not when the library is loaded.
    strict = ["-Wl,-z,defs", "-Wl,-z,noexecstack"] if sys.platform == "linux" else []
    try:
        with tempfile.TemporaryDirectory() as folder:
            with open(os.path.join(folder, "kernel.o"), "wb") as file:
                file.write(object_file)
            command = [compiler, "-shared", *strict, "-o", "kernel.so", "kernel.o", "-lm"]
            subprocess.run(
                command, cwd=folder, check=True, capture_output=True, timeout=_LINK_TIMEOUT_SECONDS
            )
            with open(os.path.join(folder, "kernel.so"), "rb") as library:
                return library.read()
    except (OSError, subprocess.SubprocessError):
        return None


def load_object(object_file: bytes) -> Any:
    """Load an object file without a linker, and return the execution engine that holds it."""
    machine = _native_target().create_target_machine()  # The engine takes ownership of it.
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    # A thread may still be running the code when Python exits, so it is never unloaded.
    _engines.append(engine)
    return engine


_engines: list[Any] = []


@functools.cache
def _native_target() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    llvm.initialize_native_asmparser()
    return llvm.Target.from_triple(llvm.get_process_triple())
