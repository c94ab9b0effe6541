"""The modes that a file can store, and the array layout of each."""

from typing import NamedTuple

from ..errors import OptionError


class PixelLayout(NamedTuple):
    """The sample type and the number of bands of a mode's arrays."""

    dtype: str
    bands: int
    keeps_axis: bool = False
    """Whether a single band still has a last axis, of length 1."""

    @classmethod
    def of(cls, dtype: str, shape: tuple[int, ...]) -> "PixelLayout":
        """Return the layout of plain bands in an array of this type and shape."""
        return cls(dtype, shape[2] if len(shape) == 3 else 1, keeps_axis=shape[2:] == (1,))

    def shape(self, height: int, width: int) -> tuple[int, ...]:
        """Return the shape of such an array."""
        has_axis = self.bands > 1 or self.keeps_axis
        return (height, width, self.bands) if has_axis else (height, width)

    def __str__(self) -> str:
        return f"{self.bands} band{'s' if self.bands > 1 else ''} of {self.dtype}"


# Where two modes have the same layout, an array is taken to be the first.
PILLOW_LAYOUTS = {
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
DEEP_COLOUR = {"LA;16": "RGBA", "RGB;16": "RGB", "RGBA;16": "RGBA", "CMYK;16": "CMYK"}
"""Each mode of 16-bit colour, and the mode in which Pillow opens such a PNG or TIFF."""
LAYOUTS = PILLOW_LAYOUTS | {
    mode: PixelLayout("uint16", len(mode.removesuffix(";16"))) for mode in DEEP_COLOUR
}
BANDS = "bands"
"""The mode of plain bands, whose layout each file states."""
ARRAY_MODES = (*DEEP_COLOUR, BANDS)
"""The modes that a PIL image cannot represent without loss."""
# Files store indices into the next two tuples, so entries may only be appended.
MODES = (*PILLOW_LAYOUTS, *ARRAY_MODES)
STORED_TYPES = (
    "uint8",
    "int8",
    "uint16",
    "int16",
    "bool",
    "int32",
    "uint32",
    "float16",
    "float32",
    "float64",
)
SAMPLE_TYPES, WIDE_TYPES = STORED_TYPES[:4], STORED_TYPES[4:]
"""The types of plain bands that a codec may take, and those that the core maps to them."""
WITHOUT_ALPHA = {"LA": "L", "RGBA": "RGB", "PA": "P"}
CATEGORICAL_MODES = ("1", "P", "PA")
"""The modes whose values are categories, so that even a small error changes their meaning."""

# The Pillow mode for one plain band, as `Image.fromarray` chooses it.
_SHOWN_BAND = {"uint8": "L", "uint16": "I;16", "bool": "1"}
_SHOWN_BAND |= dict.fromkeys(("int8", "int16", "int32", "uint32"), "I")
_SHOWN_BAND |= dict.fromkeys(("float16", "float32", "float64"), "F")


def layout(mode: str) -> PixelLayout:
    """Return the layout of any mode but that of plain bands."""
    if mode not in LAYOUTS:
        raise OptionError(f"mode {mode} is not one of {', '.join(MODES)}: convert it first")
    return LAYOUTS[mode]


def pillow_mode(mode: str, form: PixelLayout) -> str | None:
    """Return the mode in which Pillow shows such pixels, if it has one."""
    if mode == BANDS:
        return _SHOWN_BAND[form.dtype] if form.bands == 1 else None
    return DEEP_COLOUR.get(mode, mode)


def counted_bands(mode: str, form: PixelLayout) -> int:
    """Return how many samples one pixel counts for in the format's size limits."""
    return form.bands if mode in ARRAY_MODES else 1
