"""The Pillow modes that a file holds, and how their pixels lie in an array."""

from typing import NamedTuple

from ..errors import OptionError


class PixelLayout(NamedTuple):
    """How the pixels of a mode lie in an array."""

    dtype: str
    bands: int

    def shape(self, height: int, width: int) -> tuple[int, ...]:
        """Return the shape of such an array."""
        return (height, width) if self.bands == 1 else (height, width, self.bands)


# A file stores a mode's place here. Where two have one layout, the first is the one guessed.
LAYOUTS = {
    "L": PixelLayout("uint8", 1),
    "RGB": PixelLayout("uint8", 3),
    "LA": PixelLayout("uint8", 2),
    "RGBA": PixelLayout("uint8", 4),
    "1": PixelLayout("bool", 1),
    "P": PixelLayout("uint8", 1),
    "PA": PixelLayout("uint8", 2),
    "CMYK": PixelLayout("uint8", 4),
    "I;16": PixelLayout("uint16", 1),
}
WITHOUT_ALPHA = {"LA": "L", "RGBA": "RGB", "PA": "P"}


def layout(mode: str) -> PixelLayout:
    """Return the layout of a mode that `.vqi` holds."""
    if mode not in LAYOUTS:
        raise OptionError(f"mode {mode} is not one of {', '.join(LAYOUTS)}: convert it first")
    return LAYOUTS[mode]
