"""The text chunks of a PNG, in which tools also hide XMP, EXIF, IPTC and profiles."""

import zlib
from collections import defaultdict

from PIL.PngImagePlugin import iTXt

from vqcore import LossKind
from vqcore.metadata import MAX_BYTES, MAX_ENTRIES, exif

from ..inventory import Inventory
from ..jpeg import reading as jpeg

XMP, COMMENT, RAW_PROFILE = "XML:com.adobe.xmp", "comment", "Raw profile type "


class Texts:
    """Gathers the texts of one file."""

    def __init__(self, contents: Inventory) -> None:
        self._contents = contents
        self._texts: dict[str, list[str]] = defaultdict(list)
        self._comments: list[bytes] = []
        self._profiles: list[tuple[str, bytes]] = []
        self._room = MAX_BYTES

    def inflate(self, data: bytes) -> bytes:
        """Decompress a chunk's data, within one limit for the whole file."""
        stream = zlib.decompressobj()
        try:
            content = stream.decompress(data, max(self._room, 1))
        except zlib.error as error:
            # The work done before the error is unknown, so count deflate's maximum expansion.
            self._room -= 1032 * len(data)
            raise ValueError("it cannot be decompressed") from error
        self._room -= len(content)
        if not stream.eof:
            # An oversized text uses up the whole budget, so the total work stays bounded.
            raise ValueError(f"it is cut short, or past the limit of {MAX_BYTES} bytes")
        return content

    def read(self, name: bytes, body: bytes) -> None:
        """Take a `tEXt`, `zTXt` or `iTXt` chunk. Damage raises a `ValueError`."""
        label, _, content = body.partition(b"\0")
        keyword, language, translated = label.decode("latin-1"), b"", b""
        if name == b"zTXt":
            content = self.inflate(content[1:])
        elif name == b"iTXt":
            language, translated, text = content[2:].split(b"\0", 2)
            content = self.inflate(text) if content[0] else text
        if keyword == XMP:
            self._contents.carry("xmp", content)
        elif keyword == COMMENT:
            self._comments.append(content)
        elif profile := _raw_profile(keyword, content):
            self._profiles.append(profile)
        elif keyword not in self._texts and len(self._texts) >= MAX_ENTRIES:
            self._contents.lose(LossKind.METADATA, f"its texts after the first {MAX_ENTRIES}")
        else:
            decoded = content.decode("utf-8" if name == b"iTXt" else "latin-1")
            if language or translated:
                decoded = iTXt(decoded, language.decode(), translated.decode())
            self._texts[keyword].append(decoded)

    def finish(self) -> None:
        """Carry what was gathered. Raw profiles come last, since proper chunks are newer."""
        found = self._contents
        for key, content in self._profiles:
            if key == "iptc":
                found.carry_iptc(content)
            else:
                found.carry(key, content)
        found.carry_comments(self._comments)
        if self._texts:
            found.carry("text", {keyword: self._joined(keyword) for keyword in self._texts})

    def _joined(self, keyword: str) -> str:
        """Return the texts of a keyword as the lines of one."""
        texts = list(dict.fromkeys(self._texts[keyword]))
        if len(texts) == 1:
            return texts[0]
        if any(hasattr(text, "lang") for text in texts):
            self._contents.lose(
                LossKind.METADATA, f"the language tags of its texts {keyword!a:.40}"
            )
        return "\n".join(texts)


def _raw_profile(keyword: str, content: bytes) -> tuple[str, bytes] | None:
    """Read ImageMagick's form of a binary block: its type, its length, and hexadecimal digits.

    Return None for any that is unknown or damaged, which is then kept as the text that it is.
    """
    if keyword == "exif" and exif.tags_of(content):
        return "exif", exif.PREFIX + exif.bare(content)
    if not keyword.startswith(RAW_PROFILE):
        return None
    try:
        block = bytes.fromhex(b"".join(content.split(b"\n")[3:]).decode())
    except ValueError:
        return None
    kind = keyword.removeprefix(RAW_PROFILE).lower()
    if not block:
        return None
    if kind == "xmp" or (kind == "app1" and block.startswith(jpeg.XMP)):
        return "xmp", block.removeprefix(jpeg.XMP)
    if kind in ("exif", "app1") and exif.bare(block).startswith((b"II", b"MM")):
        return "exif", exif.PREFIX + exif.bare(block)
    if kind in ("icc", "icm"):
        return "icc_profile", block
    block = block.removeprefix(jpeg.PHOTOSHOP)
    is_iptc = kind == "iptc" or (kind == "8bim" and block.startswith(b"8BIM"))
    return ("iptc", block) if is_iptc else None
