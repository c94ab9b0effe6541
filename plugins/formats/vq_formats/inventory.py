"""A file's contents, with ways to carry the metadata that several formats have."""

import struct
from collections.abc import Sequence
from typing import Any

from vqcore import FileContents, LossKind
from vqcore.metadata import photoshop

DAMAGE = (ValueError, IndexError, struct.error)
"""What parsing a damaged item raises."""
_MOST_PLAYS = 65535
_PICTURE_STARTS = (b"\xff\xd8\xff", b"\x89PNG", b"WEBPVP8", b"GIF89a", b"\x93NUMPY")


class Inventory(FileContents):
    """What a file holds, found without decoding its pixels."""

    def carry_comments(self, comments: Sequence[bytes]) -> None:
        """Keep any number of comments as the lines of one."""
        lines = [comment.rstrip(b"\0") for comment in comments[:-1]]
        self.carry("comment", b"\n".join(filter(None, [*lines, *comments[-1:]])))

    def carry_plays(self, plays: int) -> None:
        """Keep how often an animation plays, where 0 is for ever."""
        self.carry("loop", min(plays, _MOST_PLAYS))
        if plays > _MOST_PLAYS:
            self.lose(
                LossKind.TIMING, f"its loop count of {plays} plays, which became {_MOST_PLAYS}"
            )

    def carry_resources(self, block: bytes) -> None:
        """Keep a block of Photoshop resources."""
        try:
            for number, value in photoshop.each_resource(block):
                self._carry_resource(number, value)
        except DAMAGE as error:
            self.lose(LossKind.METADATA, f"some Photoshop resources ({error})")

    def carry_iptc(self, block: bytes) -> None:
        """Keep IPTC, which some tools store with the Photoshop resources around it."""
        if block.startswith(b"8BIM"):
            self.carry_resources(block)
        elif block:
            self._carry_resource(photoshop.IPTC, block)

    def _carry_resource(self, number: int, value: Any) -> None:
        """Keep one Photoshop resource. A second copy of IPTC is often padded or cut short."""
        first = self.info.setdefault("photoshop", {}).setdefault(number, value)
        if first != value and not _starts_with(first, value):
            self.lose(LossKind.METADATA, f"a second, different Photoshop resource {number:#06x}")

    def lose_depth(self, bits: int) -> None:
        """Report the bits of samples that are read as 8-bit, if they have more."""
        if bits > 8:
            self.lose(LossKind.DEPTH, f"the low bits of its {bits}-bit samples")

    def lose_trailer(self, rest: bytes) -> None:
        """Report what follows the file's end, unless it is padding."""
        if not rest.strip(b"\0\xff\r\n "):
            return
        size = f"{len(rest):,} bytes after its end"
        if b"ftyp" in rest:
            self.lose(LossKind.PICTURES, f"a video, as in a motion photo, in the {size}")
        elif any(start in rest for start in _PICTURE_STARTS):
            self.lose(LossKind.PICTURES, f"a further picture in the {size}")
        else:
            self.lose(LossKind.METADATA, f"the {size}, which are of an unknown kind")


def shown(name: bytes) -> str:
    """Return the name of a chunk or a segment in quotes, safe to print."""
    return ascii(name[:40].decode("latin-1"))


def _starts_with(first: Any, second: Any) -> bool:
    are_bytes = isinstance(first, bytes) and isinstance(second, bytes)
    return are_bytes and first.startswith(second.rstrip(b"\0"))
