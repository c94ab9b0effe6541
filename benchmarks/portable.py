"""Measures the package that `vqi build-decoder --target wasm` writes, on Kodak.

It times decoding in Node beside `@jsquash/avif`, gives the downloads in brotli, and says after how
many images each model has paid for its download. Run `npm ci` first.
"""

import functools
import json
import math
import subprocess
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import brotli  # type: ignore[import-untyped]
import numpy as np
from common import load, parser, pictures, print_table, save
from curves import ssimulacra2
from PIL import Image

import vqcore

HERE = Path(__file__).parent
PEER_CODE = HERE.parent / "node_modules/@jsquash/avif/codec/dec/avif_dec.wasm"
LOSSY: dict[str, dict[str, Any]] = {"defaults": {}, "`light=True`": {"light": True}}
AVIF_QUALITIES = (40, 50, 60, 70, 80)


class Pair(NamedTuple):
    """One image as our file, and the size of the peer's file of equal quality."""

    ours: bytes
    peer_size: float
    peer_of_equal_size: bytes = b""


def lossy_pairs(image: Image.Image) -> list[Pair]:
    """Return a pair for each of our settings, by interpolating AVIF's curve."""
    files = [save(image, "AVIF", quality=quality) for quality in AVIF_QUALITIES]
    log_sizes = np.log([len(each) for each in files])
    scores = [ssimulacra2(image, load(each)) for each in files]
    pairs = []
    for options in LOSSY.values():
        ours = save(image, "VQI", **options)
        score = ssimulacra2(image, load(ours))
        size = math.exp(np.interp(score, scores, log_sizes, math.nan, math.nan))
        quality = round(np.interp(math.log(len(ours)), log_sizes, AVIF_QUALITIES))
        pairs.append(Pair(ours, size, save(image, "AVIF", quality=quality)))
    return pairs


def lossless_pair(image: Image.Image) -> Pair:
    """The peer is WebP, whose lossless files are smaller than AVIF's."""
    return Pair(save(image, "VQI", lossless=True), len(save(image, "WEBP", lossless=True)))


def times_in_node(build: Path, files: list[bytes]) -> list[float]:
    """Return the best time of each .vqi or AVIF file, in milliseconds."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, str(number)) for number in range(len(files))]
        for path, data in zip(paths, files, strict=True):
            path.write_bytes(data)
        command: list[str | Path] = ["node", HERE / "portable.mjs", build.resolve(), *paths]
        return json.loads(subprocess.check_output(command))


def wasm_row(build: Path, pairs: list[Pair]) -> list[str]:
    """Return our time, the peer's, their ratio, the worst image's, and the ratio of sizes."""
    files = [data for pair in pairs for data in (pair.ours, pair.peer_of_equal_size)]
    ours, peer = np.reshape(times_in_node(build, files), (-1, 2)).T
    sizes = np.mean([len(pair.peer_of_equal_size) / len(pair.ours) for pair in pairs])
    ratios = (ours.sum() / peer.sum(), max(ours / peer), sizes)
    return [f"{ours.mean():.1f}", f"{peer.mean():.1f}", *(f"{each:.2f}" for each in ratios)]


@functools.cache
def brotli_size(path: Path) -> int:
    return len(brotli.compress(path.read_bytes()))


def code_of(build: Path) -> list[Path]:
    """Return all the code that the script tag downloads for an RGB image."""
    paths = (*build.glob("*.js"), *build.glob("*.wasm"))
    return [path for path in paths if path.stem not in ("demo", "cmyk")]


def tables_of(build: Path, pairs: list[Pair]) -> list[Path]:
    models = {vqcore.inspect(pair.ours).model_id for pair in pairs}
    return [path for model in models for path in build.glob(f"tables/{model}.*")]


def megabytes(paths: Iterable[Path], size: Callable[[Path], int]) -> str:
    return f"{sum(map(size, paths)) / 1e6:.2f}"


def download_row(build: Path, pairs: list[Pair]) -> list[str]:
    """Return the download's sizes, the mean sizes of files, and the images that it takes to pay."""
    paths = code_of(build) + tables_of(build, pairs)
    ours = np.mean([len(pair.ours) for pair in pairs])
    peer = np.mean([pair.peer_size for pair in pairs])
    return [
        *(megabytes(paths, size) for size in (lambda path: path.stat().st_size, brotli_size)),
        *(f"{size / 1e3:.1f}" for size in (ours, peer)),
        f"{np.ceil(sum(map(brotli_size, paths)) / (peer - ours)):.0f}",
    ]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("build", type=Path, help="The folder of a build for WebAssembly.")
    given = options.parse_args()
    if not PEER_CODE.exists():
        raise SystemExit("@jsquash/avif is not installed: run `npm ci`")
    images = list(pictures(given.images / "kodak", "RGB").values())
    for image in images:
        image.info.clear()
    lossy = dict(zip(LOSSY, map(list, zip(*map(lossy_pairs, images), strict=True)), strict=True))
    print_table(
        ["Saved with", "Ours, ms", "AVIF, ms", "× AVIF", "Worst image", "AVIF's size ÷ ours"],
        ([name, *wasm_row(given.build, pairs)] for name, pairs in lossy.items()),
    )
    lossless = [lossless_pair(image) for image in images]
    times = times_in_node(given.build, [pair.ours for pair in lossless])
    print(f"\nA lossless file takes {np.mean(times):.0f} ms.")
    settings = lossy | {"`lossless=True`": lossless}
    print_table(
        ["Saved with", "Download, MB", "In brotli", "A file, kB", "The peer's", "Pays after"],
        ([name, *download_row(given.build, pairs)] for name, pairs in settings.items()),
    )
    ours, peer = sum(map(brotli_size, code_of(given.build))), brotli_size(PEER_CODE)
    print(f"\nThe code is {ours / 1e3:.0f} kB in brotli, and the peer's is {peer / 1e3:.0f} kB.")


if __name__ == "__main__":
    main()
