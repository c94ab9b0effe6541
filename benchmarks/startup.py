"""Measures the time and memory of a new process that opens or saves one image.

The checkout is first installed with pip, so that its kernels are shipped.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from common import parser, print_table
from PIL import Image

CHECKOUT = Path(__file__).parent.parent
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


def install(folder: Path, linker: bool) -> tuple[Path, float]:
    """Install the checkout in a new environment. Returns its Python, and the seconds that took."""
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    python, start = folder / "bin" / "python", time.perf_counter()
    environment = os.environ if linker else os.environ | {"PATH": str(python.parent)}
    command = [str(python), "-m", "pip", "install", "--quiet", str(CHECKOUT)]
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
    arguments = options.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, image = Path(name), Image.open(arguments.images / "kodak" / "kodim23.png")
        for suffix in ("png", "avif", "vqi"):
            image.save(folder / f"picture.{suffix}")
        for linker in (True, False):
            python, seconds = install(folder / f"linker-{linker}", linker)
            print(f"\nInstalled {'with' if linker else 'without'} a linker in {seconds:.0f} s.")
            measure(python, folder, arguments.repeats)


if __name__ == "__main__":
    main()
