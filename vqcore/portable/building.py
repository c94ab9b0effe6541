"""Builds the WebAssembly package and the C library, with Zig's C compiler and linker."""

import base64
import hashlib
import importlib.resources
import json
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..toolkit._compile import standalone, zig
from ..version import __version__
from . import registry
from .contents import LinkedCodec

Files = dict[str, bytes]
"""The files of a build, by their paths within its folder."""
_READER = ("wire.c", "container.c", "kernels.c", "layers.c", "colour.c", "decoder.c")
_C_EXTRAS = ("vqi.h", "vqi_to_pam.c")
_C_FLAGS = ("-std=c23", "-fvisibility=hidden", "-fno-sanitize=all", "-g0", "-s")
_WASM_FLAGS = (
    *("--target=wasm32-freestanding", "-O2", "-nostdlib", "-mbulk-memory", "-msimd128"),
    *("-Wl,--no-entry", "-Wl,--export-dynamic", "-Wl,-z,stack-size=1048576"),
)
_LIBRARY_NAMES = {"darwin": "libvqi.dylib", "win32": "vqi.dll"}


def c_library(codecs: Sequence[LinkedCodec], processor: str) -> Files:
    """Return the shared library, which holds the tables, with its header and an example."""
    name = _LIBRARY_NAMES.get(sys.platform, "libvqi.so")
    flags = ["-O2", "-shared", "-fPIC", f"-mcpu={processor.replace('-', '_') or 'baseline'}"]
    library = _link(codecs, standalone.native_target(processor), flags, name)
    return {name: library} | {each: (_sources() / "c" / each).read_bytes() for each in _C_EXTRAS}


def wasm_package(codecs: Sequence[LinkedCodec]) -> Files:
    """Return an ES module package. The names of its binary files change with their content."""
    flags = [*_WASM_FLAGS, str(_sources() / "wasm" / "runtime.c")]
    binaries = {"vqi.wasm": _link(codecs, standalone.WASM, flags, "vqi.wasm")}
    binaries |= {f"tables/{model.id}.bin": model.data for each in codecs for model in each.models}
    binaries = {_hashed_name(name, data): data for name, data in binaries.items()}
    files = {path.name: path.read_bytes() for path in (_sources() / "js").iterdir()}
    package = json.loads(files["package.json"]) | {"version": __version__}
    files["package.json"] = f"{json.dumps(package, indent=2)}\n".encode()
    return files | binaries | {"manifest.js": _manifest(binaries).encode()}


def _hashed_name(name: str, data: bytes) -> str:
    stem, _, suffix = name.rpartition(".")
    return f"{stem}.{hashlib.sha256(data).hexdigest()[:8]}.{suffix}"


def _manifest(binaries: Files) -> str:
    """Return the module that lists the code, and then the tables in the order of their models."""
    code, *tables = (_asset(*each) for each in binaries.items())
    lines = ["// Written by `vqi build-decoder`.", f"export const code = {code};"]
    lines += ["export const tables = [", *(f"  {each}," for each in tables), "];"]
    return "\n".join(lines) + "\n"


def _asset(path: str, data: bytes) -> str:
    """Describe a file for JavaScript, which must check it since the kernels trust their tables."""
    # Bundlers find and copy a file whose URL is written in just this way.
    url = f'new URL("./{path}", import.meta.url)'
    digest = base64.b64encode(hashlib.sha256(data).digest()).decode()
    return f'{{ url: {url}, integrity: "sha256-{digest}" }}'


def _sources() -> Path:
    return Path(str(importlib.resources.files("vq_bindings")))


def _link(
    codecs: Sequence[LinkedCodec], target: standalone.Target, flags: list[str], name: str
) -> bytes:
    program = zig.executable("building a decoder")  # A missing Zig is reported before compiling.
    with tempfile.TemporaryDirectory() as folder:
        for path, data in _generated_files(codecs, target):
            Path(folder, path).write_bytes(data)
        reader = [_sources() / "c" / each for each in _READER]
        inputs: list[str | Path] = ["-I", _sources() / "c", *reader, "registry.c", "kernels.o"]
        zig.run(program, Path(folder), "cc", *_C_FLAGS, *flags, *inputs, "-o", name)
        return Path(folder, name).read_bytes()


def _generated_files(
    codecs: Sequence[LinkedCodec], target: standalone.Target
) -> Iterator[tuple[str, bytes]]:
    embeds_tables = target != standalone.WASM
    yield "kernels.o", standalone.object_file(registry.exports_of(codecs), target)
    yield "registry.c", registry.source(codecs, embeds_tables).encode()
    for each in codecs if embeds_tables else ():
        yield from ((f"{model.id}.bin", model.data) for model in each.models)
