"""The codec `lossless` beside JPEG XL, WebP, PNG and JPEG-LS, and its automatic selection."""

import time
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
from common import best_times, load, parser, pictures, print_table, save
from PIL import Image

import vqcore
from vqcore.coding.encoder import DEFAULT_CODEC
from vqcore.coding.lossless_estimate import lossless_may_be_smaller

PARTS = ("efforts", "own", "arrays", "others", "trial")
EFFORTS = (1, 2, 5, 7, 9)
MAX_ERROR = 2

jxl_encode = partial(imagecodecs.jpegxl_encode, lossless=True, effort=7, numthreads=1)
jxl_decode = partial(imagecodecs.jpegxl_decode, numthreads=1)


def change(ours: float, theirs: float) -> str:
    return f"{ours / theirs - 1:+.1%}".replace("-", "−")


def measured(image: Image.Image, settings: Sequence[dict[str, Any]]) -> vqcore.Array:
    """Bytes, and seconds to encode and to decode: of JPEG XL, WebP, and ours at each setting."""
    encoders = [partial(jxl_encode, np.asarray(image)), partial(save, image, "WEBP", lossless=True)]
    ours = partial(save, image, "VQI", codec="lossless", max_threads=1)
    files, encoding = [], []
    for encode in (*encoders, *(partial(ours, **each) for each in settings)):
        start = time.process_time()
        files.append(encode())
        encoding.append(time.process_time() - start)
    if any(load(data).tobytes() != image.tobytes() for data in files[2:]):
        raise SystemExit("a picture did not come back exactly")
    decoders = [partial(jxl_decode, files[0]), *(partial(load, data) for data in files[1:])]
    return np.array([list(map(len, files)), encoding, best_times(decoders, 3)]).T


def photograph_table(images: list[Image.Image], settings: dict[str, dict[str, Any]]) -> None:
    measured(images[0].crop((0, 0, 128, 128)), list(settings.values()))  # Load the kernels.
    means = np.mean([measured(image, list(settings.values())) for image in images], axis=0)
    jxl, webp, rows = means[0], means[1], []
    for name, (size, encoding, decoding) in zip(["JPEG XL", "WebP", *settings], means, strict=True):
        times = f"{encoding * 1e3:.0f}", f"{decoding * 1e3:.1f}"
        ratios = f"{decoding / jxl[2]:.2f}", f"{decoding / webp[2]:.1f}"
        rows.append([name, f"{size:,.0f}", change(size, jxl[0]), *times, *ratios])
    heading = ["", "Bytes", "Against JPEG XL", "Encoding, ms", "Decoding, ms"]
    print_table([*heading, "× JPEG XL's", "× WebP's"], rows)


def own_model_table(kodak: list[Image.Image]) -> None:
    """Train on the odd images, and measure on the even ones."""
    start = time.process_time()
    model = vqcore.train(kodak[::2], "lossless")
    seconds = time.process_time() - start
    print(f"\nTraining took {seconds:.0f} s, and the model {len(model.to_bytes()):,} bytes.")
    settings = {"shipped model": {}, "own model": {"model": model}}
    photograph_table(kodak[1::2], settings | {"own, `effort=9`": {"model": model, "effort": 9}})


def array_sizes(samples: vqcore.Array) -> list[int]:
    """Ours and JPEG XL's bytes, and then ours and JPEG-LS's within the bound."""
    exact, bounded = (vqcore.encode(samples, max_error=bound) for bound in (0, MAX_ERROR))
    for data, bound in ((exact, 0), (bounded, MAX_ERROR)):
        if np.abs(vqcore.decode(data).astype(int) - samples).max() > bound:
            raise SystemExit("an array did not come back within its bound")
    # The peers take no signed samples.
    plain = (samples.astype(int) - min(samples.min(), 0)).astype(np.uint16)
    jpeg_ls = imagecodecs.jpegls_encode(plain, level=MAX_ERROR)
    return [len(exact), len(jxl_encode(plain)), len(bounded), len(jpeg_ls)]


def array_rows(folder: Path) -> Iterator[list[str]]:
    sizes = {f"`{p.stem}`": array_sizes(np.load(p)["pixels"]) for p in sorted(folder.glob("*.npz"))}
    sizes["all"] = np.sum(list(sizes.values()), axis=0).tolist()
    for name, (exact, jxl, bounded, jpeg_ls) in sizes.items():
        yield [name, f"{exact:,}", change(exact, jxl), f"{bounded:,}", change(bounded, jpeg_ls)]


def other_row(name: str, images: list[Image.Image]) -> list[str]:
    version_1 = vqcore.load_model(Path(str(vqcore.codecs()["lossless"].models), "v1.vqm"))
    sizes, times = np.zeros(4), np.zeros(4)
    for image in images:
        ours = partial(save, image, "VQI", codec="lossless", max_threads=1)
        encoders = [ours, partial(ours, model=version_1)]
        files = [encode() for encode in encoders]
        if load(files[0]).tobytes() != image.tobytes():
            raise SystemExit(f"{name} did not come back exactly")
        peers = save(image, "WEBP", lossless=True), save(image, "PNG", optimize=True)
        sizes += [len(data) for data in (*files, *peers)]
        times += best_times([*encoders, *(partial(load, data) for data in files)], 2)
    ms = times / len(images) * 1e3
    pairs = (f"{ms[at]:.1f} ({ms[at + 1]:.1f})" for at in (0, 2))
    return [name, *(f"{size / len(images):,.0f}" for size in sizes), *pairs]


def other_rows(folder: Path) -> Iterator[list[str]]:
    yield other_row("faces, 100", list(pictures(folder / "faces", "L").values())[-100:])
    for path in sorted((folder / "screens").glob("*.png")):
        yield other_row(f"`{path.stem}`", [Image.open(path)])


def trial_row(folder: Path) -> list[str]:
    """How often the exact codec is tried and wins, and what deciding that costs."""
    tried = chosen = smaller = 0
    deciding = encoding = 0.0
    paths = sorted(folder.glob("*.png"))[-100:]
    for path in paths:
        image = Image.open(path).convert("L" if Image.open(path).mode == "L" else "RGB")
        start = time.process_time()
        lossy = len(vqcore.encode(image, codec=DEFAULT_CODEC))
        encoding += time.process_time() - start
        decide = partial(lossless_may_be_smaller, np.asarray(image), lossy)
        deciding += best_times([decide], 2)[0]
        wins = len(vqcore.encode(image, lossless=True)) <= lossy
        tried, chosen, smaller = tried + decide(), chosen + (decide() and wins), smaller + wins
    counts = map(str, (len(paths), tried, chosen, smaller))
    return [folder.name, *counts, f"{deciding / encoding:.1%}"]


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--only", choices=PARTS)
    given = arguments.parse_args()
    kodak = list(pictures(given.images / "kodak", "RGB").values())
    if given.only in (None, "efforts"):
        photograph_table(kodak, {f"`effort={effort}`": {"effort": effort} for effort in EFFORTS})
    if given.only in (None, "own"):
        own_model_table(kodak)
    if given.only in (None, "arrays"):
        heading = ["Array", "Exact, bytes", "Against JPEG XL", f"`max_error={MAX_ERROR}`"]
        print_table([*heading, "Against JPEG-LS"], array_rows(given.images / "arrays"))
    if given.only in (None, "others"):
        heading = ["Pictures", "Bytes", "Version 1", "WebP", "PNG", "Encoding, ms", "Decoding, ms"]
        print_table(heading, other_rows(given.images))
    if given.only in (None, "trial"):
        heading = ["Folder", "Pictures", "Tried", "Chosen", "Smaller", "Deciding, of encoding"]
        folders = (given.images / name for name in ("kodak", "classic", "faces", "screens"))
        print_table(heading, map(trial_row, folders))


if __name__ == "__main__":
    main()
