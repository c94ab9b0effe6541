"""Installs a release here, for Windows under Wine, or for aarch64 under qemu."""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple


class Machine(NamedTuple):
    """An emulated Python with a release installed."""

    command: list
    environment: dict
    folder: Path

    def run(self, *arguments):
        """Run Python in `folder`, and return what it printed."""
        return _run(*self.command, *arguments, cwd=self.folder, env=self.environment)


def windows(folder, release):
    # Python 3.12 makes calls that Wine 8 lacks.
    home = _conda(folder, "win-64", "python=3.11")
    _install(release, "win_amd64", "x86_64-pc-windows-msvc", home / "Lib" / "site-packages")
    environment = _clean_environment() | {
        "WINEPREFIX": str(folder / "wine"),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "ucrtbase=n,b;winedbg.exe=d;mscoree,mshtml=",
        "WINEPATH": f"Z:{home};Z:{home / 'Library' / 'bin'}",
    }
    _run("wine", "winecfg", "-v", "win10", env=environment)
    return Machine(["wine", home / "python.exe"], environment, folder)


def aarch64(folder, release):
    home = _conda(folder, "linux-aarch64", "python=3.11", "sysroot_linux-aarch64=2.28", "libstdcxx")
    site = home / "lib" / "python3.11" / "site-packages"
    _install(release, "aarch64", "aarch64-manylinux_2_28", site)
    command = ["qemu-aarch64", "-L", home / "aarch64-conda-linux-gnu" / "sysroot"]
    command += ["-E", f"LD_LIBRARY_PATH={home / 'lib'}", home / "bin" / "python3.11"]
    return Machine(command, _clean_environment(), folder)


def x86_64(folder, release):
    """This machine, which needs no emulator."""
    _install(release, "x86_64", "x86_64-manylinux_2_28", folder / "site")
    environment = _clean_environment() | {"PYTHONPATH": str(folder / "site")}
    return Machine([sys.executable, "-S"], environment, folder)


def _conda(folder, platform, *packages):
    home = folder / "python"
    _run(
        "micromamba",
        "create",
        "-y",
        "-p",
        home,
        "--platform",
        platform,
        "-c",
        "conda-forge",
        *packages,
    )
    return home


def _install(release, tag, platform, site):
    options = "--python-platform", platform, "--python-version", "3.11", "--target", site
    wheels = release.glob(f"*{tag}.whl")
    # Bytecode is compiled here, as pip would compile it there.
    _run(sys.executable, "-m", "uv", "pip", "install", *options, "--compile-bytecode", *wheels)


def _clean_environment():
    return {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "NUMBA_"))}


def _run(*command, **how):
    # Wine's Python fails to start if its input is a terminal.
    result = subprocess.run(
        command, input="", capture_output=True, text=True, errors="replace", **how
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout
