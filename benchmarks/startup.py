"""What a new process pays to open or save one picture, beside one that calls a trivial kernel."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import parser, print_table
from PIL import Image

BARE = """
import numba

@numba.njit(cache=True)
def add(one, other):
    return one + other

add(1, 2)
"""
OPEN = """
from PIL import Image
import pillow_vqi

Image.open("picture.vqi").load()
"""
SAVE = """
from PIL import Image
import pillow_vqi

Image.open("picture.png").save("saved.vqi")
"""


def run(script: str, folder: Path, cache: str) -> tuple[float, float]:
    """The elapsed and the processor seconds of a script whose kernels are cached in `cache`."""
    # With bytecode, as pip gives its users.
    settings = {"NUMBA_CACHE_DIR": str(folder / cache), "PYTHONDONTWRITEBYTECODE": ""}
    environment = os.environ | settings
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run([sys.executable, script], cwd=folder, env=environment, check=True)
    elapsed, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    return elapsed, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def measure(folder: Path, repeats: int) -> dict[str, tuple[float, float]]:
    """Each job's best time. The jobs take turns, so they share any noise."""
    run("bare.py", folder, "bare")
    times: dict[str, list[tuple[float, float]]] = {}
    for turn in range(repeats):
        jobs = {
            "numba and one cached kernel": ("bare.py", "bare"),
            "The first open": ("open.py", f"opening-{turn}"),
            "The first save": ("save.py", f"saving-{turn}"),
            "Open, warm cache": ("open.py", f"opening-{turn}"),
            "Save, warm cache": ("save.py", f"saving-{turn}"),
        }
        for job, (script, cache) in jobs.items():
            times.setdefault(job, []).append(run(script, folder, cache))
    return {job: min(each) for job, each in times.items()}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--repeats", type=int, default=6)
    arguments = options.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for script, text in {"bare.py": BARE, "open.py": OPEN, "save.py": SAVE}.items():
            (folder / script).write_text(text)
        image = Image.open(arguments.images / "kodak" / "kodim23.png")
        image.save(folder / "picture.png")
        image.save(folder / "picture.vqi")
        times = measure(folder, arguments.repeats)
    bare = next(iter(times.values()))
    rows = (
        [job, f"{wall:.2f}", f"{wall / bare[0]:.2f}", f"{cpu:.2f}", f"{cpu / bare[1]:.2f}"]
        for job, (wall, cpu) in times.items()
    )
    print_table(["A new process", "Elapsed, s", "× the first", "Processor, s", "× the first"], rows)


if __name__ == "__main__":
    main()
