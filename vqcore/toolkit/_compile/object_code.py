"""Turns LLVM IR into an object file, and links that into a library or loads it into memory."""

import functools
import os
import shutil
import subprocess
import sys
import tempfile
from typing import Any

import llvmlite.binding as llvm

_LINK_TIMEOUT_SECONDS = 60


@functools.cache
def target_machine(processor: str, features: str = "") -> Any:
    """Return LLVM's description of a processor, set to make position-independent code."""
    return _native_target().create_target_machine(
        processor, features, opt=3, reloc="pic", codemodel="small"
    )


def assemble(text: str, processor: str) -> bytes:
    """Return the object file of a small module of LLVM IR."""
    return target_machine(processor).emit_object(llvm.parse_assembly(text))


def link(object_file: bytes) -> bytes | None:
    """Link a shared library, which loads far faster than LLVM does. Return None on failure."""
    compiler = shutil.which("cc")
    if compiler is None:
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
