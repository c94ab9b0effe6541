"""What the bundled formats have in common."""

import enum
import logging
import re
from typing import ClassVar

from PIL import Image

from vqcore import FileFormat, OutputImage

ORDINARY_MODES = ("1", "L", "LA", "P", "PA", "RGB", "RGBA")
"""The modes that convert to RGBA exactly."""
DEEP_MODES = ("I;16", "LA;16", "RGB;16", "RGBA;16")
BANDS = "bands"
_QUIET = logging.NullHandler()


class Preference(enum.IntEnum):
    """The values of `FileFormat.preference`, by which the default output format is chosen."""

    NONE = 0
    LAST_RESORT = 1
    HOLDS_THE_PIXELS = 2
    USUAL = 3
    HOLDS_ITS_TAGS = 4
    HOLDS_MORE = 5
    HOLDS_MOST = 6
    HOLDS_THE_STACK = 7


class BundledFormat(FileFormat):
    """A format that is recognised by its first bytes. Any third-party plugin takes priority."""

    priority = -1
    signature: ClassVar[bytes]
    """A regular expression for the start of its files."""
    written_modes: ClassVar[tuple[str, ...]] = ORDINARY_MODES
    holds_frames: ClassVar[bool] = True
    longest_side: ClassVar[int | None] = None

    def recognises(self, data: bytes) -> bool:
        return re.match(self.signature, data, re.DOTALL) is not None

    def refusal(self, image: OutputImage) -> str | None:
        if self.longest_side and max(image.size) > self.longest_side:
            return f"its sides are at most {self.longest_side} pixels"
        return refusal_of(image, self.written_modes, self.holds_frames)


def refusal_of(image: OutputImage, modes: tuple[str, ...], holds_frames: bool) -> str | None:
    """Say why a format that holds these modes cannot hold an image."""
    if image.is_animated and not holds_frames:
        return f"it holds one frame, not {len(image.durations)}"
    if image.mode not in modes:
        return f"it has no {'plain bands' if image.mode == BANDS else f'mode {image.mode}'}"
    return None


def is_timed(image: OutputImage) -> bool:
    """Tell an animation from a still image, and from a stack of pages."""
    return image.is_animated and (any(image.durations) or "loop" in image.info)


def example_image(mode: str = "RGB") -> Image.Image:
    """Return a small image for a format's examples."""
    ramp = Image.linear_gradient("L").resize((24, 16))
    bands = ramp, ramp.rotate(90), Image.radial_gradient("L").resize(ramp.size), ramp.rotate(180)
    return Image.merge("RGBA", bands).convert("RGBA" if "A" in mode else "RGB").convert(mode)


def quieten(*libraries: str) -> None:
    """Keep libraries' logs off standard error, where Python prints one that has no handler."""
    for library in libraries:
        logging.getLogger(library).addHandler(_QUIET)
