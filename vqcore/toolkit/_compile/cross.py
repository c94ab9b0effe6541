"""Describes the platforms of a release, and links a kernel for any of them with Zig's linkers.

The libraries are linked against stubs that only name the C library's functions. So they need no
version of it in particular, and the building machine needs no other system's files.
"""

import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import llvmlite.binding as llvm

from . import zig
from .targets import LEVELS


class Platform(NamedTuple):
    """A system and an architecture for which a release has a wheel."""

    wheel_tag: str
    system: str
    """As `sys.platform` names it."""
    triple: str
    processors: dict[str, str]
    """LLVM's name for each processor, by the name that it has in a target."""

    @property
    def targets(self) -> list[str]:
        """The names under which `cpu.target` looks for this platform's code."""
        return [f"{self.system}-{processor}" for processor in self.processors]


_X86 = {level: level for level in LEVELS}
PLATFORMS = (
    Platform("manylinux_2_17_x86_64", "linux", "x86_64-unknown-linux-gnu", _X86),
    Platform(
        "manylinux_2_17_aarch64", "linux", "aarch64-unknown-linux-gnu", {"aarch64": "generic"}
    ),
    Platform("macosx_11_0_arm64", "darwin", "arm64-apple-macosx11.0.0", {"arm64": "apple-m1"}),
    Platform("win_amd64", "win32", "x86_64-pc-windows-msvc", _X86),
)
_MEMORY_FUNCTIONS = ("free", "malloc", "memcmp", "memcpy", "memmove", "memset")
_MATH_FUNCTIONS = tuple(
    name + precision
    for name in (
        *("acos", "asin", "atan", "atan2", "cos", "sin", "tan", "tanh", "sqrt", "pow", "fmod"),
        *("exp", "exp2", "expm1", "log", "log10", "log1p", "log2"),
        *("ceil", "floor", "fma", "llrint", "nearbyint", "rint", "round", "trunc"),
    )
    for precision in ("", "f")
)


def platform_of(target: str) -> Platform | None:
    """Return the platform that a target belongs to, if it is one of a release."""
    return next((each for each in PLATFORMS if target in each.targets), None)


def target_machine(platform: Platform, target: str) -> llvm.TargetMachine:
    """Return LLVM's description of one of a platform's processors."""
    return machine_for(platform.triple, platform.processors[target.partition("-")[2]])


def machine_for(triple: str, processor: str, features: str = "") -> llvm.TargetMachine:
    """Return LLVM's description of any processor, for code that is to be linked."""
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    relocation = "static" if triple.startswith("wasm") else "pic"
    return llvm.Target.from_triple(triple).create_target_machine(
        processor, features, opt=3, reloc=relocation, codemodel="small"
    )


def link(platform: Platform, object_file: bytes, exports: Sequence[str]) -> bytes:
    """Return a shared library. A symbol that the platform's C library lacks is an error."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "kernel.o").write_bytes(object_file)
        _LINKERS[platform.system](folder, platform, exports)
        return (folder / "kernel").read_bytes()


def _link_for_linux(folder: Path, platform: Platform, exports: Sequence[str]) -> None:
    libraries = {"libm.so.6": _MATH_FUNCTIONS, "libc.so.6": _MEMORY_FUNCTIONS}
    for library, functions in libraries.items():
        text = "".join(f"define void @{each}() {{ ret void }}\n" for each in functions)
        (folder / "stub.o").write_bytes(_assemble(text, platform))
        _zig(folder, "ld.lld", "-shared", "-soname", library, "-o", library, "stub.o")
    options = "-shared", "-z", "defs", "-z", "noexecstack", "--as-needed"
    _zig(folder, "ld.lld", *options, "-o", "kernel", "kernel.o", *libraries)


def _link_for_macos(folder: Path, platform: Platform, exports: Sequence[str]) -> None:
    options = "-dynamic", "-target", "aarch64-macos.11.0", "-fno-compiler-rt", "-lc", "-fstrip"
    _zig(folder, "build-lib", *options, "-install_name", "kernel", "-femit-bin=kernel", "kernel.o")


def _link_for_windows(folder: Path, platform: Platform, exports: Sequence[str]) -> None:
    # `__chkstk` touches the pages of a large stack frame in order.
    libraries = {"ucrtbase": _MATH_FUNCTIONS + _MEMORY_FUNCTIONS, "ntdll": ("__chkstk",)}
    for library, functions in libraries.items():
        (folder / "stub.def").write_text("\n".join([f"LIBRARY {library}", "EXPORTS", *functions]))
        _zig(folder, "lld-link", "/machine:x64", "/def:stub.def", f"/out:{library}.lib")
    # Code that uses floating point refers to this marker, which C's start-up code would define.
    (folder / "marker.o").write_bytes(_assemble("@_fltused = global i32 0", platform))
    inputs = "kernel.o", "marker.o", *(f"{library}.lib" for library in libraries)
    options = "/dll", "/noentry", "/nodefaultlib", "/brepro", *(f"/export:{e}" for e in exports)
    _zig(folder, "lld-link", *options, "/out:kernel.dll", *inputs)
    (folder / "kernel.dll").rename(folder / "kernel")


_LINKERS: dict[str, Callable[[Path, Platform, Sequence[str]], None]] = {
    "linux": _link_for_linux,
    "darwin": _link_for_macos,
    "win32": _link_for_windows,
}


def _assemble(text: str, platform: Platform) -> bytes:
    return target_machine(platform, platform.targets[0]).emit_object(llvm.parse_assembly(text))


def _zig(folder: Path, *arguments: str) -> None:
    zig.run(zig.executable("linking a release"), folder, *arguments)
