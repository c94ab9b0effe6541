"""Lists the chunks of a PNG or an APNG."""

import struct

from ...format import exif
from ...format.limits import MAX_METADATA_ENTRIES
from ..losses import Kind
from . import apng, png_samples
from .inventory import DAMAGE, Inventory, shown
from .png_chunks import MAGIC, PngChunk, each_chunk, pack_chunk
from .png_text import Texts

GREY, RGB, INDEXED, GREY_ALPHA, RGB_ALPHA = 0, 2, 3, 4, 6
SCALE = 100_000
"""PNG stores gamma and chromaticities as multiples of the inverse of this."""
CARRIED_WHOLE = (
    *(b"sBIT", b"mDCV", b"cLLI", b"bKGD", b"tIME", b"pHYs"),
    *(b"PLTE", b"sPLT", b"oFFs", b"sCAL", b"pCAL", b"sTER", b"vpAg", b"caNv", b"orNT"),
)
"""The chunks that `info["png_chunks"]` holds. Its `PLTE` is one that is only suggested."""
_PIXELS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"acTL", b"fcTL", b"fdAT", b"IEND")
# A histogram of the palette, and Apple's index for decoding on threads.
_STRUCTURE = (b"hIST", b"iDOT")
_COLOUR = (b"iCCP", b"gAMA", b"cHRM", b"sRGB", b"cICP")
_BLEND_AT = 25
_GAIN_MAP = (b"gmAP", b"gdAT")
# Fireworks keeps its layers in these.
_LAYERS = (b"mkBT",)


def take_inventory(data: bytes) -> Inventory:
    """List what a PNG holds.

    Pillow is given only the chunks of the pixels. It would let a text with a keyword such as
    "transparency" change them, and would refuse the file for a long text.
    """
    found = Inventory(data, samples=png_samples.samples_of(data))
    reader, kept, end = _Reader(found), [MAGIC], len(MAGIC)
    for chunk in each_chunk(data):
        end += len(chunk.whole)
        if chunk.name in _PIXELS:
            kept.append(reader.read_pixels(chunk))
        elif chunk.name not in _STRUCTURE:
            reader.read_metadata(chunk)
    reader.finish(b"".join(kept))
    found.lose_trailer(data[end:])
    return found


class _Reader:
    """Goes through the chunks, some of which depend on those before."""

    def __init__(self, found: Inventory) -> None:
        self._found, self._texts = found, Texts(found)
        self._depth, self._colour_type, self._palette = 8, RGB, b""
        self._plays: int | None = None
        self._frame_count = 0
        self._has_poster = self._blends = self._has_partial_alpha = False
        self._whole: list[tuple[bytes, bytes]] = []

    @property
    def _keeps_depth(self) -> bool:
        """Whether samples of 16 bits are read as such."""
        return self._colour_type == GREY or self._found.samples is not None

    def read_pixels(self, chunk: PngChunk) -> bytes:
        """Note what a chunk says of the pixels, and return it as Pillow should see it."""
        name, body, whole = chunk
        if name == b"IHDR":
            self._depth, self._colour_type = struct.unpack_from("BB", body, 8)
            self._has_partial_alpha = self._colour_type in (GREY_ALPHA, RGB_ALPHA)
            if not self._keeps_depth:
                self._found.lose_depth(self._depth)
        elif name == b"PLTE":
            self._palette = bytes(body)
            if self._colour_type != INDEXED:
                self._keep(name, self._palette)
        elif name == b"acTL":
            self._plays = int.from_bytes(body[4:8])
        elif name == b"fcTL":
            self._frame_count += 1
            self._blends = self._blends or any(body[_BLEND_AT:])
        elif name == b"IDAT" and not self._frame_count:
            self._has_poster = True
        elif name == b"tRNS" and self._colour_type == INDEXED:
            self._has_partial_alpha = not {*body} <= {0, 255}
        elif name == b"tRNS" and self._colour_type in (GREY, RGB):
            if self._depth in (2, 4):
                self._keep(b"sBIT", bytes([self._depth]))
            # Pillow scales the samples to 8 bits, but not the one value that is clear.
            return pack_chunk(name, self._scaled(bytes(body)))
        return bytes(whole)

    def read_metadata(self, chunk: PngChunk) -> None:
        """Carry a chunk, or report it."""
        name, body = chunk.name, bytes(chunk.body)
        try:
            if pack_chunk(name, body) != chunk.whole:
                raise ValueError("its checksum is wrong")
            self._carry(name, body)
        except DAMAGE as error:
            kind = Kind.COLOUR if name in _COLOUR else Kind.METADATA
            self._found.lose(kind, f"its damaged chunk {shown(name)} ({error})")

    def finish(self, pixels: bytes) -> None:
        """Complete the inventory after the last chunk, given the file with only its pixels."""
        found = self._found
        found.data = pixels
        if self._blends and self._has_partial_alpha:
            found.compose = apng.composer(pixels)
        self._texts.finish()
        if self._whole:
            found.carry("png_chunks", tuple(self._whole))
        if self._frame_count:
            found.has_poster = self._has_poster
            first = 1 if self._has_poster else 0
            found.frames = range(first, first + self._frame_count)
        if self._plays is not None and self._frame_count > 1:
            found.carry_plays(self._plays)

    def _carry(self, name: bytes, body: bytes) -> None:
        found = self._found
        if name in (b"tEXt", b"zTXt", b"iTXt"):
            self._texts.read(name, body)
        elif name == b"iCCP":
            found.carry("icc_profile", self._texts.inflate(body.partition(b"\0")[2][1:]))
        elif name == b"eXIf":
            found.carry("exif", exif.PREFIX + exif.bare(body) if body else None)
        elif name == b"gAMA":
            found.carry("gamma", struct.unpack(">I", body)[0] / SCALE)
        elif name == b"cHRM":
            found.carry("chromaticity", tuple(part / SCALE for part in struct.unpack(">8I", body)))
        elif name == b"sRGB":
            found.carry("srgb", struct.unpack("B", body)[0])
        elif name == b"cICP":
            found.carry("cicp", struct.unpack("4B", body))
        elif name == b"pHYs" and (density := struct.unpack(">IIB", body))[2] == 1:
            found.carry("dpi", (density[0] * 0.0254, density[1] * 0.0254))
        elif name in CARRIED_WHOLE:
            self._keep(name, self._background(body) if name == b"bKGD" else body)
        elif name in _GAIN_MAP:
            found.lose(Kind.GAIN_MAP, "its HDR gain map")
        elif name in _LAYERS or name[:1].isupper():
            found.lose(Kind.PICTURES, f"its chunk {shown(name)}, which bears on the pixels")
        else:
            found.lose(Kind.METADATA, f"its chunk {shown(name)}")

    def _keep(self, name: bytes, body: bytes) -> None:
        if len(self._whole) >= MAX_METADATA_ENTRIES:
            self._found.lose(Kind.METADATA, f"its chunks after the first {MAX_METADATA_ENTRIES}")
        elif not self._says_nothing(name, body):
            self._whole.append((name, body))

    def _says_nothing(self, name: bytes, body: bytes) -> bool:
        if name == b"sBIT":
            whole = 16 if self._depth == 16 and self._keeps_depth else 8
            return min(body, default=whole) >= whole or any(name == had for had, _ in self._whole)
        return name == b"pHYs" and body[:4] == body[4:8]

    def _background(self, body: bytes) -> bytes:
        """Return the colour as RGB, which stays true when a lossy codec changes the mode."""
        if self._colour_type == INDEXED:
            (index,) = struct.unpack("B", body)
            return struct.pack(">3H", *self._palette[3 * index : 3 * index + 3])
        return self._scaled(body * 3 if len(body) == 2 else body)

    def _scaled(self, samples: bytes) -> bytes:
        """Scale 16-bit fields from the file's depth to that of Pillow's mode."""
        values = struct.unpack_from(f">{len(samples) // 2}H", samples)
        if self._depth == 16 and not self._keeps_depth:
            values = tuple(value >> 8 for value in values)
        elif 0 < self._depth < 8:
            top = (1 << self._depth) - 1
            values = tuple((value & top) * 255 // top for value in values)
        return struct.pack(f">{len(values)}H", *values)
