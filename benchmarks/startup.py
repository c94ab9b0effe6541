"""Measures the time and memory of a new process that opens or saves one image.

The package is first installed with pip, from the release in `dist/` or from the checkout.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path
from typing import NamedTuple

from common import parser, print_table
from PIL import Image

CHECKOUT = Path(__file__).parent.parent
WAYS = ("wheel", "checkout", "no-linker")
# The peak is read from /proc, because a child's `ru_maxrss` starts at its parent's value.
PRINT_PEAK_MEMORY = (
    "\nprint(next(line for line in open('/proc/self/status') if 'VmHWM' in line).split()[1])"
)
VQI_IMPORTS = "from PIL import Image\nimport pillow_vqi\n"
AVIF_IMPORTS = "import numpy\nfrom PIL import Image\n"
JOBS = {
    "Open an AVIF, with numpy imported": AVIF_IMPORTS + "Image.open('picture.avif').load()",
    "Open": VQI_IMPORTS + "Image.open('picture.vqi').load()",
    "Save an AVIF, with numpy imported": AVIF_IMPORTS
    + "Image.open('picture.png').save('saved.avif')",
    "Save": VQI_IMPORTS + "Image.open('picture.png').save('saved.vqi')",
}


class ProcessCost(NamedTuple):
    """The resources that one process used."""

    seconds: float
    """Processor time, in user and system mode."""
    megabytes: float


def run(python: Path, code: str, folder: Path) -> ProcessCost:
    """Run code in a new process, with a cache that starts empty and lasts for the benchmark."""
    settings = {"NUMBA_CACHE_DIR": str(python.parent / "cache"), "PYTHONDONTWRITEBYTECODE": ""}
    # Idle BLAS threads would spin in every job, which would pull all ratios toward 1.
    settings["OPENBLAS_NUM_THREADS"] = "1"
    command = [str(python), "-c", code + PRINT_PEAK_MEMORY]
    process = subprocess.Popen(
        command, cwd=folder, env=os.environ | settings, stdout=subprocess.PIPE
    )
    with process:
        assert process.stdout is not None
        kilobytes = int(process.stdout.read())
        usage = os.wait4(process.pid, 0)[2]
    return ProcessCost(usage.ru_utime + usage.ru_stime, kilobytes / 1024)


def install(folder: Path, way: str) -> tuple[Path, float]:
    """Install vqcore in a new environment. Return its Python, and the time for vqcore alone."""
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    python = folder / "bin" / "python"
    pip = [str(python), "-m", "pip", "install", "--quiet"]
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]
    subprocess.run([*pip, *project["dependencies"]], check=True, stderr=subprocess.DEVNULL)
    wheel = ["--no-index", "--find-links", str(CHECKOUT / "dist"), "vqcore"]
    command = [*pip, "--no-deps", *(wheel if way == "wheel" else [str(CHECKOUT)])]
    environment = os.environ | ({"PATH": str(python.parent)} if way == "no-linker" else {})
    start = time.perf_counter()
    subprocess.run(command, env=environment, check=True, stderr=subprocess.DEVNULL)
    return python, time.perf_counter() - start


def measure(python: Path, folder: Path, repeats: int) -> None:
    """Print each job's median and first run. The jobs alternate, so noise affects all alike."""
    costs: dict[str, list[ProcessCost]] = {job: [] for job in JOBS}
    for _ in range(repeats + 1):
        for job, code in JOBS.items():
            costs[job].append(run(python, code, folder))
    rows, peer = [], 0.0
    for job, (first, *later) in costs.items():
        seconds = statistics.median(cost.seconds for cost in later)
        peer = seconds if "AVIF" in job else peer
        ratios = (f"{seconds / peer:.2f}", f"{first.seconds / seconds:.2f}")
        rows.append(
            [job, f"{seconds * 1e3:.0f}", *ratios, f"{max(c.megabytes for c in later):.0f}"]
        )
    print_table(["A new process", "ms", "× AVIF", "The first, × the later", "Peak, MB"], rows)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--repeats", type=int, default=15)
    options.add_argument("--ways", nargs="+", choices=WAYS, default=WAYS)
    arguments = options.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, image = Path(name), Image.open(arguments.images / "kodak" / "kodim23.png")
        for suffix in ("png", "avif", "vqi"):
            image.save(folder / f"picture.{suffix}")
        for way in arguments.ways:
            python, seconds = install(folder / way, way)
            print(f"\n{way}: installed in {seconds:.1f} s.")
            measure(python, folder, arguments.repeats)


if __name__ == "__main__":
    main()
