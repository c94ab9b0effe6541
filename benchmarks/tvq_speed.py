"""Times the decoding of `tvq` against JPEG 2000, at 0.28 bits a pixel on one thread."""

import functools
from collections.abc import Iterator

import common
import numpy as np
from PIL import Image

import vqcore

BPP = 0.28


def rows(name: str, image: Image.Image) -> Iterator[list[object]]:
    pixels = np.asarray(image)
    peer = common.save(image, "JPEG2000", quality_layers=[8 / BPP], irreversible=True)
    files = {
        f"tvq, {scheme}": vqcore.encode(pixels, codec="tvq", scheme=scheme, bpp=BPP, max_threads=1)
        for scheme in ("entropy", "paper")
    }
    jobs = [functools.partial(vqcore.decode, data, max_threads=1) for data in files.values()]
    jobs.insert(0, lambda: np.asarray(common.load(peer)))  # type: ignore[arg-type]
    times = common.best_times(jobs)
    for (codec, data), job, spent in zip(
        {"JPEG 2000": peer, **files}.items(), jobs, times, strict=True
    ):
        rate, psnr = len(data) * 8 / pixels.size, vqcore.psnr(pixels, job())
        yield [
            name,
            codec,
            f"{rate:.3f}",
            f"{psnr:.2f}",
            f"{spent * 1e3:.1f}",
            f"{spent / times[0]:.1f}",
        ]


def main() -> None:
    images = common.parser(__doc__).parse_args().images
    classic = common.pictures(images / "classic", "L")
    pictures = {name: classic[name] for name in ("lena", "goldhill", "baboon")}
    large = next(iter(common.pictures(images / "large", "L").values()))
    pictures[f"{large.width}×{large.height}"] = large
    heading = ["Picture", "Codec", "bpp", "dB", "Decoding, ms", "Times JPEG 2000's"]
    common.print_table(heading, (row for each in pictures.items() for row in rows(*each)))


if __name__ == "__main__":
    main()
