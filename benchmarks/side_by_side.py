"""Draws the README's crops of one photograph per row, in files of about equal size."""

import bisect
from pathlib import Path
from typing import Any

from common import load, parser, save
from PIL import Image, ImageDraw

CROPS = {"gb82-dog": (250, 230), "gb82-sand": (200, 330)}
SIDE, GAP, CAPTION = 176, 4, 16
OUR_QUALITY = 45
OTHERS: dict[str, tuple[str, dict[str, Any]]] = {
    "JPEG": ("JPEG", {"optimize": True}),
    "AVIF": ("AVIF", {}),
    ".vqi, texture=0": ("VQI", {"texture": 0}),
}


def at_least(size: int, image: Image.Image, kind: str, options: dict[str, Any]) -> bytes:
    """Return the smallest file of a format that is no smaller than ours."""

    def encode(quality: int) -> bytes:
        return save(image, kind, quality=quality, **options)

    return encode(bisect.bisect_left(range(100), size, key=lambda quality: len(encode(quality))))


def versions(image: Image.Image) -> dict[str, Image.Image]:
    ours = save(image, "VQI", quality=OUR_QUALITY)
    files = {name: at_least(len(ours), image, *how) for name, how in OTHERS.items()}
    shown = {
        f"{name}, {len(x) / 1e3:.1f} kB": load(x) for name, x in {**files, ".vqi": ours}.items()
    }
    return {"Original": image, **shown}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--output", type=Path, required=True)
    given = options.parse_args()
    size = (len(OTHERS) + 2) * (SIDE + GAP) - GAP, len(CROPS) * (SIDE + CAPTION)
    sheet = Image.new("RGB", size, "white")
    for row, (name, (left, top)) in enumerate(CROPS.items()):
        image = Image.open(given.images / "train" / f"{name}.png").convert("RGB")
        image.info.clear()
        for column, (label, version) in enumerate(versions(image).items()):
            x, y = column * (SIDE + GAP), row * (SIDE + CAPTION)
            ImageDraw.Draw(sheet).text((x, y + 1), label, "black", font_size=12)
            sheet.paste(version.crop((left, top, left + SIDE, top + SIDE)), (x, y + CAPTION))
    sheet.save(given.output, optimize=True)


if __name__ == "__main__":
    main()
