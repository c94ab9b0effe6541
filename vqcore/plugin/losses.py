"""The things that a conversion can lose, as formats report them and commands print them."""

import enum
from typing import NamedTuple

METADATA_NAMES = {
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
    """Whether bands, bits, frames or other images are lost, rather than metadata."""

    @property
    def what(self) -> str:
        """The thing that is lost."""
        return self.detail.removeprefix("lost ")


class LossKind(enum.StrEnum):
    """The kinds of things that a conversion can lose."""

    BANDS = "bands"
    DEPTH = "bit depth"
    VALUES = "sample values"
    PAGES = "pages or frames"
    PICTURES = "further pictures"
    GAIN_MAP = "HDR gain map"
    UNKNOWN = "content that may not be read"
    """The reader may leave out pixels without knowing it."""
    MISREAD = "values that may be misread"
    """The reader may give wrong values. Like lost pages, this stops a lossy conversion too."""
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


_OF_PIXELS = (
    *(LossKind.BANDS, LossKind.DEPTH, LossKind.VALUES, LossKind.PAGES, LossKind.PICTURES),
    *(LossKind.GAIN_MAP, LossKind.UNKNOWN, LossKind.MISREAD),
)
