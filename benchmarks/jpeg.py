"""The codec `jpeg` beside Lepton and JPEG XL: sizes, times, threads and memory."""

import functools
import io
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import common
import imagecodecs
import lepton_jpeg_python as lepton
import numpy as np
from PIL import Image

import vqcore

EFFORTS = (1, 5)
MEGAPIXELS = (6, 25, 100)
# This script runs in a new process, after a small file has loaded the kernels and the model.
MEASURE = """
import json, re, sys, time, vqcore
def megabytes(name):
    return int(re.search(name + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e6
task, source, target, effort = sys.argv[1:]
vqcore.pack(next(iter(vqcore.codecs()["jpeg"].examples())), effort=int(effort))
before, start = megabytes("VmRSS"), time.process_time()
result = vqcore.pack(source, effort=int(effort)) if task == "pack" else vqcore.unpack(source)
print(json.dumps([time.process_time() - start, megabytes("VmHWM") - before]))
open(target, "wb").write(result)
"""


class Packer(NamedTuple):
    """One JPEG recompressor, run on one thread."""

    pack: Callable[[bytes], bytes]
    unpack: Callable[[bytes], bytes]


def packers() -> dict[str, Packer]:
    ours = {
        f"`jpeg`, effort {effort}": Packer(
            functools.partial(vqcore.pack, effort=effort, max_threads=1),
            functools.partial(vqcore.unpack, max_threads=1),
        )
        for effort in EFFORTS
    }
    return {
        "JPEG XL": Packer(
            functools.partial(imagecodecs.jpegxl_encode_jpeg, numthreads=1),
            functools.partial(imagecodecs.jpegxl_decode_jpeg, numthreads=1),
        ),
        "Lepton": Packer(
            lambda data: lepton.compress_bytes(data, {"max_partitions": 1}), lepton.decompress_bytes
        ),
        **ours,
    }


def measure_file(data: bytes, ways: Sequence[Packer], repeats: int) -> vqcore.Array:
    """Return each recompressor's size, and its processor time to pack and to unpack."""
    packed = [way.pack(data) for way in ways]
    unpacking = [
        functools.partial(way.unpack, each) for way, each in zip(ways, packed, strict=True)
    ]
    if any(bytes(unpack()) != data for unpack in unpacking):
        raise SystemExit("a file did not come back byte for byte")
    packing = common.best_times([functools.partial(way.pack, data) for way in ways], 1)
    return np.array([list(map(len, packed)), packing, common.best_times(unpacking, repeats)])


def comparison(files: Sequence[bytes], repeats: int) -> Iterator[list[str]]:
    ways, sizes = packers(), np.array(list(map(len, files)))
    found = np.array([measure_file(data, list(ways.values()), repeats) for data in files])
    totals, peer = found.sum(axis=0), list(ways).index("Lepton")
    for column, name in enumerate(ways):
        size, packing, unpacking = totals[:, column]
        savings = 1 - size / sizes.sum(), np.mean(1 - found[:, 0, column] / sizes)
        times = [f"{each / sizes.sum() * 1e9:.0f}" for each in (packing, unpacking)]
        yield [name, *(f"{x:.2%}" for x in savings), *times, f"{unpacking / totals[2, peer]:.2f}"]


def opening(files: Sequence[bytes], repeats: int) -> Iterator[list[str]]:
    def times(each: Sequence[bytes]) -> vqcore.Array:
        work = [
            lambda: [Image.open(io.BytesIO(x)).info for x in each],
            lambda: [*map(common.load, each)],
        ]
        return np.array(common.best_times(work, repeats)) / len(each) * 1000

    plain = times(files)
    yield ["The JPEG", f"{plain[0]:.2f}", f"{plain[1]:.0f}", "1"]
    for effort in EFFORTS:
        found = times([vqcore.pack(data, effort=effort) for data in files])
        ratio = found[1] / plain[1]
        yield [f"Packed, effort {effort}", f"{found[0]:.2f}", f"{found[1]:.0f}", f"{ratio:.0f}"]


def large_jpeg(files: Sequence[bytes], megapixels: int, **options: object) -> bytes:
    """Tile the largest file's image, misaligned with the 8×8 grid so that no block repeats."""
    tile = common.load(max(files, key=len))
    whole = Image.new("RGB", (side := int(1000 * megapixels**0.5), side))
    for top in range(0, side, tile.height - 3):
        for left in range(0, side, tile.width - 3):
            whole.paste(tile, (left, top))
    return common.save(whole, "JPEG", quality=90, **options)


def threads(files: Sequence[bytes], repeats: int) -> Iterator[list[object]]:
    data = large_jpeg(files, MEGAPIXELS[0] * 2)
    for effort in EFFORTS:
        packed = vqcore.pack(data, effort=effort)
        work = [functools.partial(vqcore.pack, data, effort=effort, max_threads=n) for n in (1, 2)]
        work += [functools.partial(vqcore.unpack, packed, max_threads=n) for n in (1, 2)]
        times = common.best_times(work, repeats, time.perf_counter)
        yield [effort, f"{times[0] / times[1]:.2f}", f"{times[2] / times[3]:.2f}"]


def scaling(files: Sequence[bytes], effort: int, folder: Path) -> Iterator[list[object]]:
    paths = [str(folder / name) for name in ("a.jpg", "a.vqi", "b.jpg")]
    cases = [(size, False) for size in MEGAPIXELS] + [(MEGAPIXELS[-1], True)]
    for megapixels, progressive in cases:
        data = large_jpeg(files, megapixels, subsampling="4:4:4", progressive=progressive)
        Path(paths[0]).write_bytes(data)
        row: list[object] = [f"{megapixels}, progressive" if progressive else megapixels]
        for task, *pair in (("pack", *paths[:2]), ("unpack", *paths[1:])):
            command = [sys.executable, "-c", MEASURE, task, *pair, str(effort)]
            seconds, megabytes = json.loads(subprocess.check_output(command))
            row += [f"{1000 * seconds / megapixels:.0f}", f"{megabytes / megapixels:.1f}"]
        if Path(paths[2]).read_bytes() != data:
            raise SystemExit("a large file did not come back byte for byte")
        yield row


def main() -> None:
    parser = common.parser(__doc__)
    parts = ("sizes", "opening", "threads", "scaling")
    parser.add_argument("--only", choices=parts, nargs="+", default=parts, help="Some tables.")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--effort", type=int, default=5, help="For the table of scaling.")
    given = parser.parse_args()
    files = [path.read_bytes() for path in sorted(given.images.glob("jpegs/measure/*.jpg"))]
    if not files:
        parser.error(f"{given.images} has no JPEG files in jpegs/measure: see docs/benchmarks.md")
    if "sizes" in given.only:
        heading = ["", "Saved, all together", "Mean of the files", "Packing, ms/MB"]
        heading += ["Unpacking, ms/MB", "× Lepton"]
        common.print_table(heading, comparison(files, given.repeats))
    if "opening" in given.only:
        heading = ["Mean of the files", "`Image.open` and `info`, ms", "Pixels, ms", "× JPEG"]
        common.print_table(heading, opening(files, given.repeats))
    if "threads" in given.only:
        heading = ["Effort", "Two threads' speed-up, packing", "Unpacking"]
        common.print_table(heading, threads(files, given.repeats))
    if "scaling" in given.only:
        heading = ["Megapixels, 4:4:4", "Packing, ms/MP", "Bytes a pixel"]
        heading += ["Unpacking, ms/MP", "Bytes a pixel"]
        with tempfile.TemporaryDirectory() as folder:
            common.print_table(heading, scaling(files, given.effort, Path(folder)))


if __name__ == "__main__":
    main()
