"""Which processor to compile for: one of three levels of x86-64, or else just the architecture.

A target is named by the system, then LLVM's name for the processor, and then any features.
"""

import ctypes
import functools
import os
import sys

from . import fingerprint, native, settings, store

LEVELS = ("x86-64", "x86-64-v3", "x86-64-v4")
"""SSE2, AVX2 and AVX-512."""

# What each level above the first needs: bits of ECX in leaves 1 and 0x80000001 of `cpuid`, of EBX
# in leaf 7, and of the register in which the system says which vector registers it saves.
_V3 = (0x38D83201, 0x00000021, 0x00000128, 0x06)
_V4 = (0x38D83201, 0x00000021, 0xD0030128, 0xE6)
_SAVES_REGISTERS = 1 << 27
_PROBE_NAME = "cpu"
_PROBE = """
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
    """Return the target for this process: the best that runs here, unless a setting says less."""
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if not _is_x86():
        return _target(name if name and name != "generic" else os.uname().machine)
    if name and name not in ("generic", *LEVELS):
        return _target(f"{name}+{store.short_hash(features)}" if features else name)
    asked = LEVELS.index(LEVELS[0] if name == "generic" else name or LEVELS[-1])
    return _target(LEVELS[min(asked, level())] if asked else LEVELS[0])


def wanted_targets(key: store.StoreKey) -> list[str]:
    """Return all the targets to compile an item for, that of this process first."""
    everywhere = settings.every_level or store.build_folder(key.package)
    levels = map(_target, LEVELS) if everywhere and _is_x86() else ()
    return list(dict.fromkeys([target(), *levels]))


def processor_of(target: str) -> tuple[str, str]:
    """Return LLVM's name for a target's processor, and its features."""
    name, has_features, _ = target.partition("-")[2].partition("+")
    if name == os.uname().machine:
        return "", ""
    return name, os.environ["NUMBA_CPU_FEATURES"] if has_features else ""


@functools.cache
def level() -> int:
    """Ask an x86-64 processor itself for its place in `LEVELS`, which holds under emulation too."""
    symbols = _probe()
    read_leaf = ctypes.CFUNCTYPE(None, ctypes.c_uint32, ctypes.c_void_p)(symbols.address("cpuid"))

    def cpuid(leaf: int) -> list[int]:
        read_leaf(leaf, registers := (ctypes.c_uint32 * 4)())
        return list(registers)

    eax, ebx, ecx = range(3)
    if cpuid(0)[eax] < 7 or not cpuid(1)[ecx] & _SAVES_REGISTERS:
        return 0
    saved = ctypes.CFUNCTYPE(ctypes.c_uint32)(symbols.address("xgetbv"))()
    found = (cpuid(1)[ecx], cpuid(0x80000001)[ecx], cpuid(7)[ebx], saved)
    return sum(
        all((has & bits) == bits for has, bits in zip(found, needs, strict=True))
        for needs in (_V3, _V4)
    )


def probe_file() -> str:
    """Return the name of the one file in the store that holds no kernel."""
    return f"{_PROBE_NAME}.{_target(LEVELS[0])}{store.KERNEL_SUFFIX}"


def _probe() -> native.Symbols:
    """Load the two instructions that Python lacks. They are kept in the store like a kernel."""
    key = store.StoreKey(fingerprint.TOOLKIT, _PROBE_NAME, fingerprint.of_packages(""))
    baseline = _target(LEVELS[0])
    stored = key.load(baseline)
    if stored is None:
        from . import machine

        stored = store.StoredCode(machine.assemble(_PROBE, LEVELS[0]))
        key.save(baseline, stored, machine.link(stored.object_file))
    return native.Symbols(stored)


def _is_x86() -> bool:
    return os.uname().machine in ("x86_64", "amd64")


def _target(processor: str) -> str:
    return f"{sys.platform}-{processor}"
