"""Runs Zig, whose C compiler and linkers build for every platform from one machine."""

import subprocess
from pathlib import Path

from ...errors import PluginError
from ...optional import optional_imports


def executable(feature: str) -> Path:
    """Return the path of Zig's program. If it is missing, the error names `feature`."""
    with optional_imports(feature):
        import ziglang

    return Path(ziglang.__file__).with_name("zig")


def run(zig: Path, folder: Path, *arguments: str | Path) -> None:
    """Run one of Zig's commands in a folder."""
    result = subprocess.run([zig, *arguments], cwd=folder, capture_output=True, text=True)
    if result.returncode:
        raise PluginError(f"Zig could not link the code: {result.stderr.strip()}")
