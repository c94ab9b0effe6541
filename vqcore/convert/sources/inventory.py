"""The account of one source file, in which every item is carried, mere structure, or lost."""

import dataclasses
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from PIL import Image

from ...format import annotations, exif, metadata
from ...format.metadata import MAX_LOOP
from ..losses import NAMES, Kind, Loss
from .samples import Samples

DAMAGE = (ValueError, IndexError, struct.error)
"""What parsing a damaged item raises."""
# A file of very many unknown parts should not fill the screen.
_MOST_OF_A_KIND = 20
_PICTURE_STARTS = (b"\xff\xd8\xff", b"\x89PNG", b"WEBPVP8", b"GIF89a", b"\x93NUMPY")

# Whoever strips a file wants these gone.
_STRIPPED = (Kind.METADATA, Kind.PREVIEW, Kind.GEOTAGS)


@dataclasses.dataclass
class Inventory:
    """What a file holds, found without decoding its pixels."""

    data: bytes
    """The file to give to Pillow for the pixels."""
    info: dict[str, Any] = dataclasses.field(default_factory=dict)
    losses: list[Loss] = dataclasses.field(default_factory=list)
    frames: Sequence[int] | None = None
    """Which of Pillow's frames make up the picture, or None for all that it finds."""
    summary: str | None = None
    """What the file is, such as "a JPEG of 12 bits", to say why Pillow may not read it."""
    has_poster: bool = False
    """Whether Pillow's first frame is a still for viewers that do not animate."""
    is_turned: bool = False
    """Whether Pillow applies the orientation as it loads a frame."""
    is_premultiplied: bool = False
    """Whether Pillow divides the colours by alpha as it loads a frame."""
    compose: Callable[[], Iterator[Image.Image]] | None = None
    """Gives the frames of an animation that Pillow would put together wrongly."""
    samples: Samples | None = None
    """The frames, if Pillow is not the one to read them."""
    is_measurement: bool = False
    """Whether the samples are data, such as a map's or a microscope's, and not just to look at."""

    def strip(self) -> None:
        """Leave out all metadata but colour, orientation and the loop count."""
        info, self.info = self.info, metadata.colour_part(self.info)
        self.carry("loop", info.get("loop"))
        self.carry("exif", exif.essentials(info))
        self.losses = [loss for loss in self.losses if loss.kind not in _STRIPPED]

    def carry(self, key: str, value: Any) -> None:
        """Keep a value for `info`. If the file has two that differ, the first is kept."""
        if value not in (None, b"") and self.info.setdefault(key, value) != value:
            self.lose(Kind.METADATA, f"a second, different copy of its {NAMES[key]}")

    def carry_comments(self, comments: Sequence[bytes]) -> None:
        """Keep any number of comments as the lines of one."""
        lines = [comment.rstrip(b"\0") for comment in comments[:-1]]
        self.carry("comment", b"\n".join(filter(None, [*lines, *comments[-1:]])))

    def carry_plays(self, plays: int) -> None:
        """Keep how often an animation plays, where 0 is for ever."""
        self.carry("loop", min(plays, MAX_LOOP))
        if plays > MAX_LOOP:
            self.lose(Kind.TIMING, f"its loop count of {plays} plays, which became {MAX_LOOP}")

    def carry_resources(self, block: bytes) -> None:
        """Keep a block of Photoshop resources."""
        try:
            for number, value in annotations.each_resource(block):
                self._carry_resource(number, value)
        except DAMAGE as error:
            self.lose(Kind.METADATA, f"some Photoshop resources ({error})")

    def carry_iptc(self, block: bytes) -> None:
        """Keep IPTC, which some tools store with the Photoshop resources around it."""
        if block.startswith(b"8BIM"):
            self.carry_resources(block)
        elif block:
            self._carry_resource(annotations.IPTC, block)

    def _carry_resource(self, number: int, value: Any) -> None:
        """Keep one Photoshop resource. A second copy of IPTC is often padded or cut short."""
        first = self.info.setdefault("photoshop", {}).setdefault(number, value)
        if first != value and not _starts_with(first, value):
            self.lose(Kind.METADATA, f"a second, different Photoshop resource {number:#06x}")

    def lose(self, kind: Kind, what: str) -> None:
        """Report something that is not carried."""
        count = sum(loss.kind == kind for loss in self.losses)
        loss = kind.lost(what if count < _MOST_OF_A_KIND else f"yet more {kind}")
        if loss not in self.losses:
            self.losses.append(loss)

    def lose_depth(self, bits: int) -> None:
        """Report the bits of samples that Pillow reads as 8-bit, if they have more."""
        if bits > 8:
            self.lose(Kind.DEPTH, f"the low bits of its {bits}-bit samples")

    def lose_trailer(self, rest: bytes) -> None:
        """Report what follows the file's end, unless it is padding."""
        if not rest.strip(b"\0\xff\r\n "):
            return
        size = f"{len(rest):,} bytes after its end"
        if b"ftyp" in rest:
            self.lose(Kind.PICTURES, f"a video, as in a motion photo, in the {size}")
        elif any(start in rest for start in _PICTURE_STARTS):
            self.lose(Kind.PICTURES, f"a further picture in the {size}")
        else:
            self.lose(Kind.METADATA, f"the {size}, which are of an unknown kind")


def shown(name: bytes) -> str:
    """Return the name of a chunk or a segment in quotes, safe to print."""
    return ascii(name[:40].decode("latin-1"))


def _starts_with(first: Any, second: Any) -> bool:
    are_bytes = isinstance(first, bytes) and isinstance(second, bytes)
    return are_bytes and first.startswith(second.rstrip(b"\0"))
