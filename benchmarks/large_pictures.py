"""Times thumbnails and boxes of a 12-megapixel image, against JPEG and a full decode."""

import io
from collections.abc import Iterator
from functools import partial

import numpy as np
from common import best_times, parser, pictures, print_table, save
from PIL import Image

import vqcore

SIZE = (4000, 3000)
# The first box lies within one of fusion's tiles, and the second on the corner of four.
BOXES = ((200, 200, 456, 456), (1872, 1372, 2128, 1628))


def thumbnail(data: bytes, side: int, load_first: bool = False) -> Image.Image:
    """Make a thumbnail as any program would. Loading the image first rules out any shortcut."""
    image = Image.open(io.BytesIO(data))
    if load_first:
        image.load()
    image.thumbnail((side, side))
    return image


def twelve_megapixels(photographs: dict[str, Image.Image]) -> Iterator[tuple[str, Image.Image]]:
    """Yield each photograph enlarged (smoother than a camera's) and mirrored (more detailed)."""
    for name, image in photographs.items():
        yield f"`{name}`, enlarged", image.resize(SIZE, Image.Resampling.LANCZOS)
        extra = [(0, SIZE[1] - image.height), (0, SIZE[0] - image.width), (0, 0)]
        yield f"`{name}`, mirrored", Image.fromarray(np.pad(np.asarray(image), extra, "symmetric"))


def row(name: str, image: Image.Image) -> list[str]:
    """Measure one image, with the defaults of both formats."""
    ours, bare = save(image, "VQI"), save(image, "VQI", preview=0, texture=0)
    jpeg, preview = save(image, "JPEG"), vqcore.Decoder.open(ours).preview()
    thumbnails = [partial(thumbnail, *each) for each in ((ours, 256), (jpeg, 256), (ours, 1024))]
    thumbnails.append(partial(thumbnail, bare, 1024, load_first=True))
    decodes = [partial(vqcore.decode, ours, box=box, max_threads=1) for box in (None, *BOXES)]
    small, peer, large, unreduced, whole, *boxes = best_times([*thumbnails, *decodes], repeats=5)
    exact = np.asarray(thumbnail(ours, 256, load_first=True))
    return [
        name,
        f"{len(preview.data) / (len(ours) - len(preview.data)):.1%}" if preview else "none",
        *(f"{small * 1e3:.1f}", f"{small / peer:.2f}"),
        f"{vqcore.psnr(exact, np.asarray(thumbnail(ours, 256))):.1f}",
        *(f"{large * 1e3:.0f}", f"{large / unreduced:.2f}"),
        " and ".join(f"{box / whole:.3f}" for box in boxes),
    ]


def main() -> None:
    photographs = pictures(parser(__doc__).parse_args().images / "large", "RGB")
    heading = ["Image", "The preview adds", "256 pixels, ms", "× JPEG's", "dB"]
    heading += ["1024 pixels, ms", "× from all pixels", "Two boxes, × the whole"]
    print_table(heading, (row(*each) for each in twelve_megapixels(photographs)))


if __name__ == "__main__":
    main()
