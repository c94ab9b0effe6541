"""The values of the tags that say what a TIFF's samples are, and how they are stored."""

WHITE_IS_ZERO, BLACK_IS_ZERO, RGB, INDEXED, CMYK, YCBCR, LAB = 0, 1, 2, 3, 5, 6, 8
COLOUR_BANDS = {WHITE_IS_ZERO: 1, BLACK_IS_ZERO: 1, RGB: 3, INDEXED: 1, CMYK: 4, YCBCR: 3, LAB: 3}
"""For each photometric interpretation that is read, how many bands make the colour."""
UNSPECIFIED, PREMULTIPLIED_ALPHA, ALPHA = 0, 1, 2
UNSIGNED, SIGNED, FLOAT = 1, 2, 3
INTERLEAVED, PLANAR = 1, 2
UNCOMPRESSED, OLD_JPEG, JPEG, DEFLATE, LERC = 1, 6, 7, 8, 34887
IMAGE_DEPTH = 32997
"""The tag of a page that is a volume."""
_ODD_ALPHA = 999
_TYPES = {UNSIGNED: "uint", SIGNED: "int", FLOAT: "float", 5: "complex", 6: "complex"}


def has_alpha(colour: int, extras: tuple[int, ...]) -> bool:
    """Tell whether the band after the colours is alpha, if there is one."""
    return extras[0] in (PREMULTIPLIED_ALPHA, ALPHA, _ODD_ALPHA) if extras else colour == RGB


def type_name(sample_format: int, bits: int) -> str:
    """Return what numpy would call such samples."""
    return f"{_TYPES.get(sample_format, 'void')}{bits}"
