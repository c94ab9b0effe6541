"""Chooses the processor to compile for: a level of x86-64, or another architecture's baseline.

The level is read with CPUID, because numpy's `__cpu_features__` is not enough. Before numpy 2.4 it
does not report BMI1, BMI2, LZCNT or MOVBE, which LLVM uses from x86-64-v3 on, and a processor
without LZCNT runs that instruction as BSR and silently gives wrong results. The attribute is also
private. llvmlite's report is complete, but importing llvmlite would slow every process's start.
"""

import ctypes
import functools
import os
import sys

from . import fingerprint, native, settings, sources, store
from .targets import IS_X86, LEVELS, MACHINE, on_this_system

# The feature bits that each level above the baseline requires: in ECX of CPUID leaf 1, ECX of leaf
# 0x80000001, EBX of leaf 7, and XCR0, which says which vector registers the system saves.
_V3 = (0x38D83201, 0x00000021, 0x00000128, 0x06)
_V4 = (0x38D83201, 0x00000021, 0xD0030128, 0xE6)
_OSXSAVE = 1 << 27
_PROBE_NAME = "cpu"
_PROBE_IR = """
define void @cpuid(i32 %leaf, ptr %out) {
  %all = call {i32, i32, i32, i32} asm "cpuid", "={ax},={bx},={cx},={dx},0,2"(i32 %leaf, i32 0)
  store {i32, i32, i32, i32} %all, ptr %out
  ret void
}
define i32 @xgetbv() {
  %registers = call {i32, i32} asm sideeffect "xgetbv", "={ax},={dx},{cx}"(i32 0)
  %low = extractvalue {i32, i32} %registers, 0
  ret i32 %low
}
"""


def target() -> str:
    """Return the target for this process: the processor's level, unless a setting lowers it."""
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if not IS_X86:
        return on_this_system(name if name and name != "generic" else MACHINE)
    if name and name not in ("generic", *LEVELS):
        return on_this_system(f"{name}+{store.short_hash(features)}" if features else name)
    requested = LEVELS.index(LEVELS[0] if name == "generic" else name or LEVELS[-1])
    return on_this_system(LEVELS[min(requested, level())] if requested else LEVELS[0])


def required_targets(key: store.StoreKey) -> list[str]:
    """Return every target that an item must be compiled for, starting with this process's."""
    is_shipped = store.build_folder(key.package)
    if is_shipped and settings.build and settings.build.release_targets:
        return list(dict.fromkeys([target(), *settings.build.release_targets]))
    levels = (
        map(on_this_system, LEVELS) if (is_shipped or settings.all_cpu_levels) and IS_X86 else ()
    )
    return list(dict.fromkeys([target(), *levels]))


@functools.cache
def level() -> int:
    """Return an x86-64 processor's index in `LEVELS`. CPUID is right under emulation too."""
    probe = _load_probe()
    read_leaf = ctypes.CFUNCTYPE(None, ctypes.c_uint32, ctypes.c_void_p)(probe.address("cpuid"))

    def cpuid(leaf: int) -> list[int]:
        read_leaf(leaf, registers := (ctypes.c_uint32 * 4)())
        return list(registers)

    eax, ebx, ecx = range(3)
    if cpuid(0)[eax] < 7 or not cpuid(1)[ecx] & _OSXSAVE:
        return 0
    xcr0 = ctypes.CFUNCTYPE(ctypes.c_uint32)(probe.address("xgetbv"))()
    found = (cpuid(1)[ecx], cpuid(0x80000001)[ecx], cpuid(7)[ebx], xcr0)
    return sum(
        all((has & bits) == bits for has, bits in zip(found, needs, strict=True))
        for needs in (_V3, _V4)
    )


def is_probe(path: str) -> bool:
    """Tell whether a file of the store holds the probe, and not a kernel."""
    return os.path.basename(path).startswith(f"{_PROBE_NAME}.{sys.platform}-")


def save_probe(baseline: str) -> store.StoredCode:
    """Assemble functions that run CPUID and XGETBV, and keep them in the store like a kernel."""
    from . import object_code

    code = store.StoredCode(object_code.assemble(_PROBE_IR, baseline))
    object_code.save(_probe_key(), baseline, code, ["cpuid", "xgetbv"])
    return code


def _load_probe() -> native.LoadedObject:
    baseline = on_this_system(LEVELS[0])
    return native.LoadedObject(_probe_key().load_code(baseline) or save_probe(baseline))


def _probe_key() -> store.StoreKey:
    return store.StoreKey(sources.TOOLKIT, _PROBE_NAME, fingerprint.of_compiler())
