"""fusion's decoding time against that of a release, and a box's against the whole picture's.

The release runs in a process of its own, on files that it wrote itself, since an encoder's choices
change how long a file takes to decode. The two take turns, on one thread, and each job's least
processor time counts. Set NUMBA_CPU_NAME and NUMBA_CPU_FEATURES to compare at another CPU level.
"""

import functools
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import best_times, parser, pictures, print_table
from PIL import Image

import vqcore

KODAK_BPP = 0.75
LARGE = (4000, 3000)
BOXES = {"inside one tile": (1500, 900), "central, on four tiles": (1872, 1372)}
BOX_SIDE = 256
THEIRS, OURS = ".old", ".vqi"
# These are run by both interpreters, so they use only what the release has.
WRITER = """
import json, pathlib, sys
import numpy, vqcore
suffix, options, *paths = sys.argv[1:]
for path in map(pathlib.Path, paths):
    data = vqcore.encode(numpy.load(path), codec="fusion", **json.loads(options))
    path.with_suffix(suffix).write_bytes(data)
"""
WORKER = """
import io, os, sys, time
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
import pillow_vqi, vqcore
from PIL import Image
pillow_vqi.register()
ways = {
    "Image.open": lambda data: Image.open(io.BytesIO(data)).load(),
    "vqcore.decode": lambda data: vqcore.decode(data, max_threads=1),
}
for line in sys.stdin:
    way, repeats, path = line.rstrip().split(" ", 2)
    with open(path, "rb") as file:
        data = file.read()
    times = []
    for _ in range(int(repeats)):
        start = time.process_time()
        ways[way](data)
        times.append(time.process_time() - start)
    print(min(times), flush=True)
"""


def ask(worker: "subprocess.Popen[str]", way: str, repeats: int, path: Path) -> float:
    """Return the least time that a worker takes to decode a file."""
    assert worker.stdin is not None and worker.stdout is not None
    print(way, repeats, path, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def write_files(release: str, arrays: list[Path], **options: float) -> None:
    """Have the release and this checkout each encode the `.npy` files, to files beside them."""
    for python, suffix in ((release, THEIRS), (sys.executable, OURS)):
        command = [python, "-P", "-c", WRITER, suffix, json.dumps(options), *map(str, arrays)]
        subprocess.run(command, check=True)


def against_release(python: str, sets: dict[str, tuple[list[Path], int]], rounds: int) -> None:
    """Print the mean times of each set of files, which comes with how often to repeat a file."""
    start = functools.partial(subprocess.Popen, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    # -P keeps the current folder, which may be a checkout, off the release's path.
    with (
        start([python, "-P", "-c", WORKER], text=True) as release,
        start([sys.executable, "-P", "-c", WORKER], text=True) as ours,
    ):
        rows = []
        for name, (paths, repeats) in sets.items():
            for way in ("Image.open", "vqcore.decode"):
                times = [
                    [
                        [
                            ask(release, way, repeats, path.with_suffix(THEIRS)),
                            ask(ours, way, repeats, path.with_suffix(OURS)),
                        ]
                        for path in paths
                    ]
                    for _ in range(rounds)
                ]
                before, now = 1000 * np.min(times, axis=0).mean(axis=0)
                rows.append([name, way, f"{before:.3f}", f"{now:.3f}", f"{now / before:.2f}"])
    print_table(["Pictures", "Through", "Release, ms", "Now, ms", "Ratio"], rows)


def large_picture(images: list[Image.Image]) -> Image.Image:
    """Return a mosaic of pictures, so that its detail is spread evenly and none is made up."""
    mosaic, lying = Image.new("RGB", LARGE), [each for each in images if each.width > each.height]
    width, height = lying[0].size
    corners = [(x, y) for y in range(0, LARGE[1], height) for x in range(0, LARGE[0], width)]
    for number, corner in enumerate(corners):
        mosaic.paste(lying[number % len(lying)], corner)
    return mosaic


def boxes(image: Image.Image, rounds: int) -> None:
    """Print the time of boxes against that of the whole picture."""
    data = vqcore.encode(np.asarray(image), codec="fusion", effort=2)
    decode = functools.partial(vqcore.decode, data, max_threads=1)
    corners = [(x, y, x + BOX_SIDE, y + BOX_SIDE) for x, y in BOXES.values()]
    whole, *parts = best_times(
        [decode, *(functools.partial(decode, box=b) for b in corners)], rounds
    )
    rows = [
        [name, f"{1000 * part:.1f}", f"{1000 * whole:.1f}", f"{part / whole:.3f}"]
        for name, part in zip(BOXES, parts, strict=True)
    ]
    print_table(["A 256×256 box of 12 megapixels", "Box, ms", "Whole, ms", "Ratio"], rows)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("release", help="The Python of an environment that holds the release.")
    arguments.add_argument("--every", type=int, default=1, help="Take every nth Kodak picture.")
    arguments.add_argument("--rounds", type=int, default=7)
    given = arguments.parse_args()
    kodak = list(pictures(given.images / "kodak", "RGB").values())
    with tempfile.TemporaryDirectory() as folder:
        whole, small = [], []
        for number, image in enumerate(kodak[:: given.every]):
            pixels = np.asarray(image)
            whole.append(Path(folder, f"{number}.npy"))
            small.append(Path(folder, f"{number}-small.npy"))
            np.save(whole[-1], pixels)
            np.save(small[-1], pixels[240:272, 240:272])
        write_files(given.release, whole, bpp=KODAK_BPP)
        write_files(given.release, small)
        sets = {f"Kodak at {KODAK_BPP} bpp": (whole, 2), "32×32": (small, 20)}
        against_release(given.release, sets, given.rounds)
    boxes(large_picture(kodak), given.rounds)


if __name__ == "__main__":
    main()
