"""Times `multibest`, `smvq` and `sidematch` against WebP, JPEG 2000 and AVIF.

The images are the Kodak set in grey, and every codec runs on one thread with its default options.
JPEG 2000 decoding is also timed at the size of each of our files.
"""

from functools import partial

import numpy as np
from common import best_times, load, parser, pictures, print_table, save
from PIL import Image

import vqcore

CODECS = ("multibest", "smvq", "sidematch")
NAMES = (*CODECS, "WebP", "AVIF", "JPEG 2000, lossless")


def measure(image: Image.Image) -> list[list[float]]:
    """Return a row for each of `NAMES`.

    A row holds the bpp, the dB, and the milliseconds to encode, to decode, and to decode a JPEG
    2000 file of the same size.
    """
    encoders = [partial(save, image, "VQI", codec=codec, max_threads=1) for codec in CODECS]
    encoders += [partial(save, image, "WEBP"), partial(save, image, "AVIF", max_threads=1)]
    encoders.append(partial(save, image, "JPEG2000"))
    files, pixels = [encode() for encode in encoders], np.asarray(image)
    ratios = [pixels.size / len(data) for data in files]
    peers = [save(image, "JPEG2000", irreversible=True, quality_layers=[r]) for r in ratios[:3]]
    # Each of our files is a single tile, so it decodes on one thread.
    decoding = best_times([partial(load, data) for data in files + peers], 3)
    columns = [
        [8 / ratio for ratio in ratios],
        [vqcore.psnr(pixels, np.asarray(load(data).convert("L"))) for data in files],
        np.array(best_times(encoders, 1)) * 1e3,
        np.array(decoding[: len(files)]) * 1e3,
        np.array(decoding[len(files) :] + [np.nan] * 3) * 1e3,
    ]
    return np.transpose(columns).tolist()


def main() -> None:
    images = pictures(parser(__doc__).parse_args().images / "kodak", "L").values()
    means = np.mean([measure(image) for image in images], axis=0)
    print_table(
        ["Codec", "bpp", "dB", "Encoding, ms", "Decoding, ms", "JPEG 2000 of that size, ms"],
        (
            [
                name,
                *(
                    f"{value:.{places}f}" if np.isfinite(value) else ""
                    for value, places in zip(row, (3, 2, 0, 1, 1), strict=True)
                ),
            ]
            for name, row in zip(NAMES, means, strict=True)
        ),
    )


if __name__ == "__main__":
    main()
