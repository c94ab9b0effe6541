"""Set up `.venv` with every package of this checkout, then run a task in it. Needs only Python."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent
BUNDLED = ("vqcore", "pillow_plugin/pillow_vqi", "plugins/*/vq_*")
C_WARNINGS = ("-std=c11", "-Wall", "-Wextra", "-Wconversion", "-Wpedantic", "-Werror")
SCRIPTS = (
    "plugins/jpeg/jpeg_training",
    "bootstrap.py",
    "docs/reference/hooks.py",
    "hatch_build.py",
    "release.py",
    "benchmarks",
    "examples",
)


def run(*command: object) -> None:
    """Run a command at the top of the checkout, and stop if it fails."""
    if code := subprocess.call([str(word) for word in command], cwd=ROOT):
        sys.exit(code)


def oldest_versions(packages: list[Path]) -> list[str]:
    """Each library that the packages or their extras need, pinned to its lower bound."""
    import tomllib  # An older Python lacks it, and should get as far as being told so.

    needs = []
    for package in packages:
        project = tomllib.loads((package / "pyproject.toml").read_text("utf-8"))["project"]
        for listed in (project["dependencies"], *project.get("optional-dependencies", {}).values()):
            needs += listed
    return sorted({need.replace(">=", "==") for need in needs if not need.startswith("vqcore")})


def set_up(folder: Path, base: str, oldest: bool) -> Path:
    """Make the environment if it is not there, bring it up to date, and return its Python."""
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        run(base, "-m", "venv", folder)
    # One command, so that the plugins find this vqcore and look for none on an index.
    plugins = [path.parent for path in sorted(ROOT.glob("plugins/*/pyproject.toml"))]
    packages = [f"{ROOT}[compare,dask,decoder,heif,zarr]", *plugins]
    wanted = [word for package in packages for word in ("-e", package)]
    wanted += oldest_versions([ROOT, *plugins]) if oldest else []
    print(f"Installing into {folder}", flush=True)
    run(python, "-m", "pip", "install", "--quiet", *wanted, "-r", "requirements-dev.txt")
    return python


def lint(python: Path) -> None:
    """Run ruff, import-linter, mypy and the checks of C and JavaScript, and build the manual."""
    run(python, "-m", "ruff", "check")
    run(python, "-m", "ruff", "format", "--check")
    run(python.with_name("lint-imports"), "--no-cache")
    packages = [path for pattern in BUNDLED for path in sorted(ROOT.glob(pattern))]
    run(python, "-m", "mypy", *packages, *SCRIPTS)
    # Plugins' scripts share names, so mypy takes one folder's at a time.
    for folder in sorted({path.parent for path in ROOT.glob("plugins/*/*.py")}):
        run(python, "-m", "mypy", *packages, *sorted(folder.glob("*.py")))
    lint_c(python)
    lint_javascript()
    build_manual(python)


def lint_c(python: Path) -> None:
    """Check the layout of the C code, and compile it with warnings as errors."""
    folder = ROOT / "bindings" / "vq_bindings"
    run(python.with_name("clang-format"), "--dry-run", "--Werror", *sorted(folder.glob("*/*.[ch]")))
    with tempfile.TemporaryDirectory() as temporary:
        for source in sorted(folder.glob("*/*.c")):
            target = ["--target=wasm32-freestanding"] * (source.parent.name == "wasm")
            output = "-c", "-o", Path(temporary, "checked.o")
            run(python, "-m", "ziglang", "cc", *target, *C_WARNINGS, source, *output)


def lint_javascript() -> None:
    """Run Biome and TypeScript's type check, in the versions that `package-lock.json` names."""
    if (npm := shutil.which("npm")) is None:
        print("npm is not on PATH, so the JavaScript is not checked.", flush=True)
        return
    run(npm, "ci", "--ignore-scripts", "--no-audit", "--no-fund")
    run(npm, "run", "lint")


def build_manual(python: Path) -> None:
    """Build the manual's site. A broken link is an error."""
    run(python, "-m", "mkdocs", "build", "--strict")


def test(python: Path, quick: bool) -> None:
    """Run the tests on up to four cores."""
    in_parallel = ("--numprocesses=auto", "--maxprocesses=4", "--dist=loadfile")
    in_order = "--no-loadscope-reorder"  # conftest.py puts the slowest files first.
    selection = ("-m", "not (slow or install or release)") if quick else ()
    # Tests start many processes, each of which would compile its imports anew.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    run(python, "-m", "pytest", "-q", *in_parallel, in_order, *selection)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    tasks = ("demo", "install", "test", "lint", "docs", "release")
    parser.add_argument("task", nargs="?", default="demo", choices=tasks)
    parser.add_argument("--venv", type=Path, default=ROOT / ".venv", help="Where to set up.")
    parser.add_argument("--python", help="The Python of a new environment; this one if not set.")
    parser.add_argument(
        "--oldest", action="store_true", help="Take the oldest libraries that the metadata allows."
    )
    parser.add_argument("--quick", action="store_true", help="Leave out the slow tests.")
    arguments = parser.parse_args()
    if sys.version_info < (3, 11):  # noqa: UP036
        parser.error("vqcore needs Python 3.11 or later")
    base = shutil.which(arguments.python or sys.executable)
    if base is None:
        parser.error(f"there is no program {arguments.python}")
    if arguments.python and (arguments.venv / "pyvenv.cfg").exists():
        parser.error(f"{arguments.venv} has its Python already: drop --python, or change --venv")
    python = set_up(arguments.venv.resolve(), os.path.abspath(base), arguments.oldest)
    if arguments.task == "demo":
        # For its photograph. Tests do without it, since it is late with wheels for a new Python.
        run(python, "-m", "pip", "install", "--quiet", "scikit-image")
        run(python, "examples/round_trip.py")
    elif arguments.task == "test":
        test(python, arguments.quick)
    elif arguments.task == "docs":
        build_manual(python)
    elif arguments.task == "release":
        run(python, "release.py")
    elif arguments.task == "lint":
        lint(python)


if __name__ == "__main__":
    main()
