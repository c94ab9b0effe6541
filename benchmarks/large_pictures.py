"""Times thumbnails and boxes of a 12-megapixel image, against JPEG and a full decode."""

import io
from collections.abc import Iterator
from functools import partial

import numpy as np
from common import best_times, parser, pictures, print_table, save
from PIL import Image

import vqcore

SIZE = (4000, 3000)
THUMBNAIL = (256, 256)
# The first box lies within one of fusion's tiles, and the second on the corner of four.
BOXES = ((200, 200, 456, 456), (1872, 1372, 2128, 1628))


def thumbnail(data: bytes) -> Image.Image:
    """Make a thumbnail as any program would."""
    image = Image.open(io.BytesIO(data))
    image.thumbnail(THUMBNAIL)
    return image


def twelve_megapixels(photographs: dict[str, Image.Image]) -> Iterator[tuple[str, Image.Image]]:
    """Yield each photograph enlarged (smoother than a camera's) and mirrored (more detailed)."""
    for name, image in photographs.items():
        yield f"`{name}`, enlarged", image.resize(SIZE, Image.Resampling.LANCZOS)
        extra = [(0, SIZE[1] - image.height), (0, SIZE[0] - image.width), (0, 0)]
        yield f"`{name}`, mirrored", Image.fromarray(np.pad(np.asarray(image), extra, "symmetric"))


def row(name: str, image: Image.Image) -> list[str]:
    """Measure one image, with the defaults of both formats."""
    ours, bare, jpeg = save(image, "VQI"), save(image, "VQI", preview=0), save(image, "JPEG")
    decodes = [partial(vqcore.decode, ours, box=box, max_threads=1) for box in (None, *BOXES)]
    small, peer, whole, *boxes = best_times(
        [partial(thumbnail, ours), partial(thumbnail, jpeg), *decodes], repeats=7
    )
    exact = image.copy()
    exact.thumbnail(THUMBNAIL)
    scores = (vqcore.psnr(np.asarray(exact), np.asarray(thumbnail(data))) for data in (ours, jpeg))
    return [
        *(name, f"{len(ours) / len(bare) - 1:.1%}", f"{small * 1e3:.1f}", f"{small / peer:.2f}"),
        " and ".join(f"{score:.1f}" for score in scores),
        " and ".join(f"{box / whole:.3f}" for box in boxes),
    ]


def main() -> None:
    photographs = pictures(parser(__doc__).parse_args().images / "large", "RGB")
    heading = ["Picture", "The preview adds", "Thumbnail, ms", "× JPEG's"]
    heading += ["Its dB, and JPEG's", "Two boxes, × the whole"]
    print_table(heading, (row(*each) for each in twelve_megapixels(photographs)))


if __name__ == "__main__":
    main()
