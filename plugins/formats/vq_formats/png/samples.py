"""What a PNG's header, palette and transparency say of its pixels, and how those are decoded."""

import dataclasses
import struct
from typing import Any

import numpy as np
from PIL import Image

from vqcore import Array, optional_imports

from ..base import quieten
from ..pillow import decoded

GREY, RGB, INDEXED, GREY_ALPHA, RGB_ALPHA = 0, 2, 3, 4, 6
_MODES = {GREY: "L", RGB: "RGB", INDEXED: "P", GREY_ALPHA: "LA", RGB_ALPHA: "RGBA"}
_COLOURS = 256


@dataclasses.dataclass
class PixelFormat:
    """The chunks `IHDR`, `PLTE` and `tRNS`. Grey of fewer than 8 bits is scaled to 8."""

    width: int
    height: int
    depth: int
    colour_type: int
    methods: bytes
    """The methods of compression, filtering and interlacing."""
    palette: bytes = b""
    transparency: bytes | None = None

    @classmethod
    def of(cls, header: bytes | memoryview) -> "PixelFormat":
        """Read the body of `IHDR`."""
        form = cls(*struct.unpack_from(">IIBB3s", header))
        if form.colour_type not in _MODES or form.depth not in (1, 2, 4, 8, 16):
            raise ValueError(f"PNG has no colour type {form.colour_type} of {form.depth} bits")
        return form

    @property
    def mode(self) -> str:
        """The mode of its pixels in a `.vqi` file."""
        if self.colour_type == GREY and self.depth in (1, 16):
            return "1" if self.depth == 1 else "I;16"
        return _MODES[self.colour_type] + (";16" if self.depth == 16 else "")

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of a whole frame's samples."""
        bands = len(_MODES[self.colour_type])
        return (self.height, self.width, bands)[: 2 if bands == 1 else 3]

    @property
    def dtype(self) -> str:
        """The type of its samples."""
        return "uint16" if self.depth == 16 else "uint8"

    @property
    def is_grey(self) -> bool:
        """Whether it has no colours."""
        return self.colour_type in (GREY, GREY_ALPHA)

    @property
    def has_alpha_band(self) -> bool:
        """Whether alpha is among its samples."""
        return self.colour_type in (GREY_ALPHA, RGB_ALPHA)

    @property
    def palette_alphas(self) -> bytes:
        """The alpha of each of 256 indices."""
        return (self.transparency or b"")[:_COLOURS].ljust(_COLOURS, b"\xff")

    @property
    def key(self) -> Any:
        """The transparency as Pillow's `info` has it."""
        if self.transparency is None or self.has_alpha_band:
            return None
        if self.colour_type == INDEXED:
            has_one_clear = self.palette_alphas.replace(b"\xff", b"") == b"\0"
            return self.clear_value if has_one_clear else self.transparency[:_COLOURS]
        values = self.scaled(self.transparency[: 2 if self.is_grey else 6])
        (first, *others) = struct.unpack(">H" if self.is_grey else ">3H", values)
        return (first, *others) if others else first

    @property
    def clear_value(self) -> Any:
        """A pixel that is fully transparent, if the samples can hold one without alpha."""
        if self.colour_type == INDEXED:
            index = self.palette_alphas.find(0)
            return index if index >= 0 else None
        key = self.key
        return None if key is None or np.max(key) > np.iinfo(self.dtype).max else key

    def scaled(self, samples: bytes) -> bytes:
        """Scale 16-bit fields from the file's depth to that of the decoded samples."""
        values = struct.unpack_from(f">{len(samples) // 2}H", samples)
        if self.depth < 8:
            top = (1 << self.depth) - 1
            values = tuple((value & top) * 255 // top for value in values)
        return struct.pack(f">{len(values)}H", *values)

    def chunks(self, width: int, height: int) -> dict[bytes, bytes]:
        """Return the chunks that start a PNG of such pixels, with no transparency."""
        header = struct.pack(">IIBB3s", width, height, self.depth, self.colour_type, self.methods)
        return {b"IHDR": header} | ({b"PLTE": self.palette} if self.colour_type == INDEXED else {})

    def decode(self, file: bytes) -> Array:
        """Return the samples of a PNG that starts with `chunks`."""
        if self.depth == 16 and self.colour_type != GREY:
            with optional_imports("reading 16-bit colour from PNG"):
                import imagecodecs  # Pillow would keep only the high bytes.

            quieten("imagecodecs")
            return imagecodecs.png_decode(file)
        image = decoded(file, "PNG")
        return np.asarray(image.convert("L") if image.mode == "1" else image, self.dtype)

    def as_frame(self, samples: Array) -> Any:
        """Return samples as a PIL image with its palette and transparency, if one holds them."""
        if self.depth == 16 and self.colour_type != GREY:
            return samples
        image = Image.fromarray(samples > 0 if self.mode == "1" else samples)
        if self.colour_type == INDEXED:
            image.putpalette(self.palette[: 3 * _COLOURS])
        if self.key is not None:
            image.info["transparency"] = self.key
        return image

    def alphas(self, samples: Array) -> Array:
        """Return each pixel's alpha, for a colour type that has no band for it."""
        if self.colour_type == INDEXED:
            return np.frombuffer(self.palette_alphas, np.uint8)[samples]
        is_clear = (np.atleast_3d(samples) == self.clear_value).all(axis=2)
        return np.where(is_clear, 0, np.iinfo(self.dtype).max).astype(self.dtype)

    def with_alpha(self, samples: Array) -> Array:
        """Return samples as grey or RGB, with alpha."""
        if self.has_alpha_band:
            return samples
        if self.colour_type != INDEXED:
            return np.dstack([samples, self.alphas(samples)])
        colours = np.frombuffer(self.palette[: 3 * _COLOURS].ljust(3 * _COLOURS, b"\0"), np.uint8)
        return np.dstack([colours.reshape(-1, 3)[samples], self.alphas(samples)])

    def frame_with_alpha(self, frame: Any) -> Array:
        """Return a composed frame as grey or RGB, with alpha."""
        if isinstance(frame, Image.Image) and frame.mode not in (self.mode, "LA"):
            return np.asarray(frame.convert("RGBA"))
        is_bilevel = isinstance(frame, Image.Image) and frame.mode == "1"
        samples = np.asarray(frame.convert("L") if is_bilevel else frame)
        return self.with_alpha(samples) if samples.shape == self.shape else samples
