"""Builds a release into `dist/`: each package's sdist, and its wheel for each platform.

The wheels are first built without kernels and unpacked side by side. Their kernels are then
compiled together, since the papers' codecs also need variants of the toolkit's kernels, which ship
in vqcore's wheel.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from typing import NamedTuple

from vqcore.scaffold.building import RELEASE_TARGETS
from vqcore.toolkit._compile import cross, store

ROOT = Path(__file__).resolve().parent
PROJECTS = (ROOT, *(path.parent for path in sorted(ROOT.glob("plugins/*/pyproject.toml"))))
WARM_UP_WITHOUT_COMPILER = """
import sys
sys.modules["numba"] = sys.modules["llvmlite"] = None
from vqcore.testing.warming import warm_up_entry_point
for entry_point in sys.argv[1:]:
    warm_up_entry_point(entry_point)
"""


class Package(NamedTuple):
    """A distribution, as the folder into which its wheel was unpacked."""

    folder: Path
    entry_points: list[str]

    @property
    def modules(self) -> list[str]:
        """The names of its top-level packages."""
        return [path.parent.name for path in self.folder.glob("*/__init__.py")]


def python(*arguments: object, cwd: Path | str = ROOT, **settings: str) -> None:
    """Run Python, and stop if it fails. This machine's numba settings must not affect a release."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    command = [sys.executable, "-P", *map(str, arguments)]
    if subprocess.call(command, cwd=cwd, env=inherited | settings):
        sys.exit("The release was not built.")


def unpacked_wheel(project: Path, scratch: Path, output: Path) -> Package:
    """Build a project's sdist into `output`, and unpack its wheel, which has no kernels yet."""
    folder = Path(tempfile.mkdtemp(dir=scratch))
    python("-m", "hatchling", "build", "-t", "sdist", "-d", output, cwd=project)
    python("-m", "hatchling", "build", "-t", "wheel", "-d", folder, cwd=project, VQI_NO_BUILD="1")
    shutil.unpack_archive(next(folder.glob("*.whl")), folder / "unpacked", "zip")
    settings = tomllib.loads((project / "pyproject.toml").read_text("utf-8"))
    return Package(folder / "unpacked", list(settings["project"]["entry-points"]["vqcore"]))


def compile_kernels(packages: list[Package], scratch: Path) -> None:
    """Add the kernels of every target to the packages, and check that none is missing."""
    built, entry_points = scratch / "built", [p for each in packages for p in each.entry_points]
    settings = {
        "PYTHONPATH": os.pathsep.join(str(each.folder) for each in packages),
        "PYTHONDONTWRITEBYTECODE": "1",
        "NUMBA_CACHE_DIR": str(scratch / "cache"),
        "OPENBLAS_NUM_THREADS": "1",  # The build has a process for each core already.
    }
    modules = ",".join(module for each in packages for module in each.modules)
    script = "-m", "vqcore.scaffold.building", "--release"
    python(*script, built, modules, *entry_points, **settings)
    if missing := missing_kernels(built):
        sys.exit(f"The release lacks these kernels: {', '.join(missing)}")
    for package in packages:
        for module in package.modules:
            if (built / module).exists():
                shutil.copytree(built / module, package.folder / module, dirs_exist_ok=True)
    # A kernel that was left to numba's own JIT has no file at all, and is found in this way.
    settings["NUMBA_CACHE_DIR"] = str(scratch / "empty")
    python("-c", WARM_UP_WITHOUT_COMPILER, *entry_points, **settings)


def missing_kernels(built: Path) -> list[str]:
    """Name each kernel that was compiled for some target, but has no library for another."""
    files = (path for path in built.rglob(f"*{store.KERNEL_SUFFIX}") if path.stem.count(".") > 1)
    stems = sorted({path.with_suffix("").with_suffix("") for path in files})
    wanted = (
        Path(f"{stem}.{each}{store.KERNEL_SUFFIX}") for stem in stems for each in RELEASE_TARGETS
    )
    return [path.stem for path in wanted if not store.read_header(str(path)).get("library")]


def pack(package: Package, platform: cross.Platform, output: Path) -> None:
    """Write a package's wheel for one platform."""

    def of_other_platforms(folder: str, names: list[str]) -> list[str]:
        code = [name for name in names if not name.endswith(".table")]
        others = [name for name in code if not {*name.split(".")} & {*platform.targets}]
        return others if Path(folder).name == store.SHIPPED else []

    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(package.folder, Path(scratch, "wheel"), ignore=of_other_platforms)
        description = next(folder.glob("*.dist-info/WHEEL"))
        text = description.read_text("utf-8").replace("none-any", f"none-{platform.wheel_tag}")
        description.write_text(text.replace("Purelib: true", "Purelib: false"), "utf-8")
        python("-m", "wheel", "pack", folder, "--dest-dir", output)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", nargs="?", type=Path, default=ROOT / "dist")
    output = parser.parse_args().output
    # The files reach `output` only at the end, so a failed build leaves no part of a release.
    with tempfile.TemporaryDirectory() as name:
        scratch, release = Path(name), Path(name, "release")
        packages = [unpacked_wheel(project, scratch, release) for project in PROJECTS]
        compile_kernels(packages, scratch)
        for package in packages:
            for platform in cross.PLATFORMS:
                pack(package, platform, release)
        shutil.copytree(release, output, dirs_exist_ok=True)
    print(f"The release is in {output}")


if __name__ == "__main__":
    main()
