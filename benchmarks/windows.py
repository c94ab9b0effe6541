"""Installs the release in `dist/` under Wine, and times the first process that saves and opens."""

import runpy
import statistics
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path
from subprocess import DEVNULL

from common import parser, print_table

CHECKOUT = Path(__file__).resolve().parent.parent
JOB = """
import sys, pillow_vqi
from PIL import Image
Image.open(sys.argv[1]).save("saved.vqi")
Image.open("saved.vqi").load()
"""
LATER_PROCESSES = 5


def main() -> None:
    image = parser(__doc__).parse_args().images.resolve() / "kodak" / "kodim23.png"
    install = runpy.run_path(str(CHECKOUT / "tests" / "platforms" / "emulation.py"))["windows"]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        machine, times = install(Path(folder), CHECKOUT / "dist"), []
        quietly = partial(subprocess.run, env=machine.environment, stdout=DEVNULL, stderr=DEVNULL)
        # Wine's own services are kept running, or their start and end would hide the difference.
        for command in (["wineserver", "--persistent"], ["wine", "wineboot"]):
            quietly(command, check=True)
        for _ in range(1 + LATER_PROCESSES):
            start = time.perf_counter()
            machine.run("-c", JOB, image)
            times.append(time.perf_counter() - start)
        quietly(["wineserver", "--kill"])
    first, later = times[0], statistics.median(times[1:])
    row = [f"{first:.2f}", f"{later:.2f}", f"{first / later:.2f}"]
    print_table(["The first process, s", "A later one, s", "Ratio"], [row])


if __name__ == "__main__":
    main()
