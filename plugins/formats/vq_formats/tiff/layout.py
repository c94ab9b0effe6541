"""What a page's tags say of its samples, and so in which mode they are kept.

Samples keep their stored values. Only an ordinary image of at most 8 bits keeps its look instead:
it is scaled to 8 bits, and inverted if 0 is white.
"""

from typing import Any, NamedTuple

import numpy as np
from PIL import Image
from PIL.ExifTags import Base

from vqcore import Array
from vqcore.metadata.ifd import DAMAGED, Directory, number, numbers

from ..base import BANDS
from . import fields

_MODES = {
    **{(fields.BLACK_IS_ZERO, 1): "L", (fields.BLACK_IS_ZERO, 2): "LA"},
    **{(fields.RGB, 3): "RGB", (fields.RGB, 4): "RGBA", (fields.YCBCR, 3): "RGB"},
    **{(fields.INDEXED, 1): "P", (fields.INDEXED, 2): "PA"},
    **{(fields.CMYK, 4): "CMYK", (fields.LAB, 3): "LAB"},
}
_DEEP_MODES = {"LA": "LA;16", "RGB": "RGB;16", "RGBA": "RGBA;16", "CMYK": "CMYK;16"}
_PREMULTIPLIED = {"LA": "La", "RGBA": "RGBa"}
_PALETTE_SIZE = 256
_DEPTHS = {
    fields.UNSIGNED: (*range(1, 17), 32),
    fields.SIGNED: (8, 16, 32),
    fields.FLOAT: (16, 24, 32, 64),
}
_NEEDED_TAGS = (
    *(Base.BitsPerSample, Base.SampleFormat, Base.PhotometricInterpretation),
    *(Base.ExtraSamples, Base.ColorMap, Base.JPEGTables, Base.ReferenceBlackWhite),
)


class Layout(NamedTuple):
    """The tags of a page that say what its samples are."""

    height: int
    width: int
    bands: int
    bits: tuple[int, ...]
    """The distinct depths of its bands, of which there is nearly always one."""
    formats: tuple[int, ...]
    colour: int
    extras: tuple[int, ...]
    colour_map: tuple[int, ...]
    is_measurement: bool

    @classmethod
    def of(cls, page: Directory, is_measurement: bool) -> "Layout":
        """Read the tags of a page."""
        for tag in _NEEDED_TAGS:
            if tag in page and page[tag].kind == DAMAGED:
                raise ValueError(f"its tag {tag.name} is cut off or damaged")
        bits = tuple(sorted({*numbers(page, Base.BitsPerSample)} or {1}))
        # A fax may leave this tag out.
        usual_colour = fields.WHITE_IS_ZERO if bits == (1,) else fields.BLACK_IS_ZERO
        return cls(
            number(page, Base.ImageLength, 0),
            number(page, Base.ImageWidth, 0),
            number(page, Base.SamplesPerPixel, len(numbers(page, Base.BitsPerSample)) or 1),
            bits,
            tuple({*numbers(page, Base.SampleFormat)} or {fields.UNSIGNED}),
            number(page, Base.PhotometricInterpretation, usual_colour),
            numbers(page, Base.ExtraSamples),
            numbers(page, Base.ColorMap),
            is_measurement,
        )

    def __str__(self) -> str:
        kind = fields.type_name(self.formats[0], self.bits[-1])
        return f"a TIFF of {self.bands}x{self.bits[-1]} bits a pixel, as {kind}"

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of its samples."""
        return (self.height, self.width, self.bands)[: 2 if self.bands == 1 else 3]

    @property
    def refusal(self) -> str | None:
        """Why its samples cannot be kept, if they cannot."""
        bits, formats = self.bits[-1], self.formats
        if self.colour not in fields.COLOUR_BANDS:
            return f"it is a TIFF of raw or unknown colours (interpretation {self.colour})"
        is_known = len(formats) == 1 and bits in _DEPTHS.get(formats[0], ())
        is_alike = len(self.bits) == 1 or (self.keeps_look and self.colour == fields.RGB)
        if not ((is_known or self.is_wide_grey) and is_alike):
            return f"it is {self}, and a .vqi file holds only floats and integers of up to 32 bits"
        return None

    @property
    def is_wide_grey(self) -> bool:
        """Whether it has one band of integers that no type holds, but which may fit in 16 bits."""
        is_integer = self.formats in ((fields.UNSIGNED,), (fields.SIGNED,))
        return is_integer and self.bands == 1 and self.bits[-1] > 16 and self.bits[-1] != 32

    @property
    def dtype(self) -> str:
        """The type in which its samples are kept."""
        if self.is_wide_grey:
            return "uint16"
        bits = next((width for width in (8, 16, 32) if self.bits[-1] <= width), 64)
        return fields.type_name(self.formats[0], bits)

    @property
    def keeps_look(self) -> bool:
        """Whether it is an ordinary image, which is kept as it looks."""
        return self.dtype == "uint8" and not self.is_measurement

    @property
    def mode(self) -> str:
        """The mode of its frame. That is plain bands wherever no other says what they mean."""
        colour, bits = self.colour, self.bits[-1]
        if colour == fields.WHITE_IS_ZERO and self.keeps_look and self.bands == 1:
            colour = fields.BLACK_IS_ZERO
        mode = _MODES.get((colour, self.bands), BANDS)
        has_unknown_band = mode.endswith("A") and not fields.has_alpha(colour, self.extras)
        if self.dtype not in ("uint8", "uint16") or has_unknown_band:
            return BANDS
        if mode == "L":
            return "1" if bits == 1 else "L" if bits <= 8 else "I;16"
        if mode == "P" and bits <= 8:
            return mode if self.colour_map else BANDS
        if self.is_premultiplied:
            return _PREMULTIPLIED.get(mode, BANDS) if self.keeps_look else BANDS
        if bits == 16 and colour != fields.YCBCR:
            return _DEEP_MODES.get(mode, BANDS)
        is_shown = self.keeps_look or (bits == 8 and mode != "LAB")
        return mode if is_shown else BANDS

    @property
    def is_premultiplied(self) -> bool:
        """Whether its colours have been multiplied by its alpha."""
        return self.extras[:1] == (fields.PREMULTIPLIED_ALPHA,)

    @property
    def is_array(self) -> bool:
        """Whether its mode is one that no PIL image holds."""
        return self.mode in (BANDS, *_DEEP_MODES.values())

    @property
    def is_rescaled(self) -> bool:
        """Whether its samples are scaled to 8 bits."""
        return self.keeps_look and self.bits != (8,) and self.mode not in ("1", "P", "PA", BANDS)

    @property
    def has_fine_colour_map(self) -> bool:
        """Whether it has a colour table that a palette of 8 bits does not hold."""
        is_palette = self.mode in ("P", "PA")
        return any(not is_palette or (value % 256 and value % 257) for value in self.colour_map)

    def frame_of(self, samples: Array) -> Any:
        """Return a page's stored samples as a PIL image, or as an array if none holds them."""
        if self.is_wide_grey and not 0 <= samples.min() <= samples.max() <= 65535:
            raise ValueError(f"it is {self}, with values outside 0 to 65535")
        samples, mode = samples.astype(self.dtype, copy=False).reshape(self.shape), self.mode
        if self.is_array:
            return samples
        # tifffile has scaled bands of different depths already.
        top = (1 << self.bits[0]) - 1 if len(self.bits) == 1 else 255
        if self.colour == fields.WHITE_IS_ZERO:
            samples = top - samples
        if self.is_rescaled:
            samples = (np.arange(256) * 255 / top).round().clip(max=255).astype(np.uint8)[samples]
        raw_mode = {"1": "1;8", "I;16": "I;16N"}.get(mode, mode)
        image = Image.frombytes(mode, (self.width, self.height), samples.tobytes(), "raw", raw_mode)
        if mode in ("P", "PA"):
            image.putpalette(palette_of(self.colour_map))
        # Where each pixel is opaque or clear, dividing by alpha changes nothing.
        if mode in ("La", "RGBa") and np.isin(samples[..., -1], (0, top)).all():
            return image.convert(mode.upper())
        return image


def palette_of(colour_map: tuple[int, ...]) -> bytes:
    """Return a colour table as red, green and blue bytes for each index."""
    count = len(colour_map) // 3
    table = np.array(colour_map[: 3 * count], np.int64).reshape(3, count).T[:_PALETTE_SIZE]
    # Some writers store 8 bits, which libtiff recognises in the same way.
    return (table >> 8 if table.max(initial=0) > 255 else table).astype(np.uint8).tobytes()
