"""What a conversion gives: a finished file, and an account of what it lacks."""

import enum
from typing import NamedTuple

NAMES = {
    "icc_profile": "ICC profile",
    "exif": "EXIF",
    "xmp": "XMP",
    "dpi": "resolution (dpi)",
    "loop": "loop count",
    "comment": "comment",
    "gamma": "gamma",
    "chromaticity": "chromaticities",
    "srgb": "sRGB rendering intent",
    "cicp": "cICP colour space",
    "text": "PNG text",
    "photoshop": "IPTC and Photoshop resources",
    "png_chunks": "PNG chunks",
}
"""What messages call each key of `info`."""


class Loss(NamedTuple):
    """One thing that a user should know about a conversion, most often that something is lost."""

    kind: str
    """A short, stable phrase, by which a folder run groups its warnings."""
    detail: str
    """A clause that reads well after the file's name and a colon."""
    of_pixels: bool = False
    """Whether bands, bits, frames or other pictures are lost, rather than metadata."""


class Kind(enum.StrEnum):
    """The kinds of things that a conversion can lose."""

    BANDS = "bands"
    DEPTH = "bit depth"
    VALUES = "sample values"
    PAGES = "pages or frames"
    PICTURES = "further pictures"
    GAIN_MAP = "HDR gain map"
    PREVIEW = "previews"
    COLOUR = "colour space"
    ORIENTATION = "orientation"
    SHAPE = "crop or pixel shape"
    TIMING = "animation timing"
    GEOTAGS = "georeferencing"
    METADATA = "metadata"

    def lost(self, what: str) -> Loss:
        """Return the loss of something of this kind."""
        return Loss(self.value, f"lost {what}", self in _OF_PIXELS)


_OF_PIXELS = (Kind.BANDS, Kind.DEPTH, Kind.VALUES, Kind.PAGES, Kind.PICTURES, Kind.GAIN_MAP)


class Converted(NamedTuple):
    """A finished file, and what its source had that it has not."""

    data: bytes
    losses: tuple[Loss, ...] = ()
