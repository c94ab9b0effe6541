"""The hook by which hatchling compiles a package's kernels into its wheel."""

import os
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from hatchling.plugin import hookimpl

from ..version import __version__

_SKIP_VARIABLE = "VQI_NO_BUILD"
_TIMEOUT_SECONDS = 1800


class KernelHook(BuildHookInterface[Any]):
    """Warms up the package's plugins, and adds the kernels that this compiles to the wheel.

    If compiling fails, the wheel is still built, and its kernels are compiled on first use.
    """

    PLUGIN_NAME = "vqcore"
    _scratch: tempfile.TemporaryDirectory[str] | None = None

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        # An editable install's sources change, and its kernels are compiled on first use.
        if self.target_name != "wheel" or version == "editable" or os.environ.get(_SKIP_VARIABLE):
            return
        self._scratch = tempfile.TemporaryDirectory()
        built = Path(self._scratch.name, "built")
        try:
            self._compile(Path(self._scratch.name), built)
        except (OSError, subprocess.SubprocessError) as error:
            self.app.display_warning(f"The kernels will be compiled on first use instead: {error}")
            return
        files = {str(path): path.relative_to(built).as_posix() for path in built.rglob("*.*")}
        if files:
            build_data["force_include"].update(files)
            build_data.update(pure_python=False, tag=f"py3-none-{_platform_tag()}")

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        if self._scratch is not None:
            self._scratch.cleanup()

    def _compile(self, scratch: Path, built: Path) -> None:
        """Compile from the package's sources, in a separate process because LLVM can crash."""
        packages = [Path(self.root, path) for path in self.build_config.packages]
        entry_points = self.metadata.core.entry_points.get("vqcore", {})
        _write_dist_info(scratch, self.metadata.core.name, entry_points)
        # pip's isolated build environment makes its packages available through PYTHONPATH.
        inherited = filter(None, [os.environ.get("PYTHONPATH")])
        search_path = [scratch, *(path.parent for path in packages), *inherited]
        # The numba settings of the building machine must not affect the wheel.
        environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
        environment["PYTHONPATH"] = os.pathsep.join(map(str, search_path))
        environment.update(PYTHONDONTWRITEBYTECODE="1", NUMBA_CACHE_DIR=str(scratch / "cache"))
        # The build has a process for each core already.
        environment.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
        command = [sys.executable, "-P", "-m", f"{__package__}.building", str(built)]
        command += [",".join(path.name for path in packages), *entry_points]
        subprocess.run(command, env=environment, check=True, timeout=_TIMEOUT_SECONDS)


def _write_dist_info(folder: Path, name: str, entry_points: dict[str, str]) -> None:
    """Write just enough metadata for the registry to find the package's plugins."""
    info = folder / f"{name.replace('-', '_')}-{__version__}.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Name: {name}\nVersion: {__version__}\n", "utf-8")
    lines = "".join(f"{point} = {module}\n" for point, module in entry_points.items())
    (info / "entry_points.txt").write_text(f"[vqcore]\n{lines}", "utf-8")


def _platform_tag() -> str:
    """Return the wheel tag for this system and architecture."""
    platform = sysconfig.get_platform()
    # Python may be a universal2 build, but the kernels are compiled for one architecture.
    if platform.startswith("macosx"):
        from platform import mac_ver

        major, _, _ = mac_ver()[0].partition(".")
        platform = f"macosx-{major}.0-{os.uname().machine}"
    return platform.replace("-", "_").replace(".", "_")


@hookimpl
def hatch_register_build_hook() -> type[KernelHook]:
    """Offer the hook to plugins' builds, under the name `vqcore`."""
    return KernelHook
