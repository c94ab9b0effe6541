"""Lists the chunks of a PNG or an APNG."""

import itertools
import struct
from collections.abc import Iterator

import numpy as np

from vqcore import Array, FileFrame, LossKind
from vqcore.metadata import MAX_ENTRIES, exif

from ..inventory import DAMAGE, Inventory, shown
from . import animation
from .chunks import MAGIC, PngChunk, each_chunk, pack_chunk
from .samples import INDEXED, PixelFormat
from .text import Texts

SCALE = 100_000
"""PNG stores gamma and chromaticities as integers, multiplied by this."""
CARRIED_WHOLE = (
    *(b"sBIT", b"mDCV", b"cLLI", b"bKGD", b"tIME", b"pHYs"),
    *(b"PLTE", b"sPLT", b"oFFs", b"sCAL", b"pCAL", b"sTER", b"vpAg", b"caNv", b"orNT"),
)
"""The chunks that `info["png_chunks"]` holds. Its `PLTE` is one that is only suggested."""
_PIXELS = (b"IHDR", b"PLTE", b"tRNS", b"IDAT", b"acTL", b"fcTL", b"fdAT", b"IEND")
# A histogram of the palette, and Apple's index for decoding on threads.
_STRUCTURE = (b"hIST", b"iDOT")
_COLOUR = (b"iCCP", b"gAMA", b"cHRM", b"sRGB", b"cICP")
_GAIN_MAP = (b"gmAP", b"gdAT")
# Fireworks keeps its layers in these.
_LAYERS = (b"mkBT",)


def read(data: bytes) -> Inventory:
    """List what a PNG holds."""
    chunks = each_chunk(data)
    if (header := next(chunks, None)) is None or not _is_sound(header, b"IHDR"):
        raise ValueError("its header is missing or damaged")
    contents, end = Inventory(), len(MAGIC) + len(header.whole)
    reader = _ChunkReader(contents, PixelFormat.of(header.body))
    for chunk in chunks:
        end += len(chunk.whole)
        if chunk.name in _PIXELS:
            reader.read_pixels(chunk)
        elif chunk.name not in _STRUCTURE:
            reader.read_metadata(chunk)
    reader.finish(data)
    contents.lose_trailer(data[end:])
    return contents


def _is_sound(chunk: PngChunk, name: bytes) -> bool:
    """Tell whether a chunk has this name, is whole, and matches its checksum."""
    return pack_chunk(name, chunk.body) == chunk.whole


class _ChunkReader:
    """Goes through the chunks, some of which depend on those before."""

    def __init__(self, contents: Inventory, form: PixelFormat) -> None:
        self._contents, self._form, self._texts = contents, form, Texts(contents)
        self._plays: int | None = None
        self._declared_frames = self._frame_count = 0
        self._has_poster, self._sequence = False, itertools.count()
        self._still: list[memoryview] = []
        """The `IDAT` chunks, which hold all that a viewer shows that does not animate."""
        self._whole: list[tuple[bytes, bytes]] = []

    def read_pixels(self, chunk: PngChunk) -> None:
        """Note what a chunk says of the pixels."""
        (name, body, whole), form = chunk, self._form
        if name != b"IEND" and not _is_sound(chunk, name):
            raise ValueError(f"its chunk {shown(name)} is cut short or damaged")
        if name in (b"fcTL", b"fdAT"):
            self._check_sequence(int.from_bytes(body[:4]))
        if name == b"PLTE":
            form.palette = bytes(body)
            if form.colour_type != INDEXED:
                self._keep(name, form.palette)
        elif name == b"tRNS":
            form.transparency = bytes(body)
            if form.is_grey and form.depth in (2, 4):
                self._keep(b"sBIT", bytes([form.depth]))
        elif name == b"acTL" and not self._still:
            self._declared_frames, self._plays = struct.unpack(">II", body)
        elif name == b"fcTL" and (self._plays is not None or not self._still):
            self._frame_count += 1
        elif name == b"IDAT":
            self._has_poster = self._has_poster or not self._frame_count
            self._still.append(whole)

    def _check_sequence(self, number: int) -> None:
        if self._plays is None and self._still:
            self._contents.lose(LossKind.PICTURES, "its frames, which no animation announces")
        elif number != next(self._sequence):
            self._contents.lose(LossKind.PAGES, "the order of its frames, which is damaged")

    def read_metadata(self, chunk: PngChunk) -> None:
        """Carry a chunk, or report it."""
        name, body = chunk.name, bytes(chunk.body)
        try:
            if not _is_sound(chunk, name):
                raise ValueError("its checksum is wrong")
            self._carry(name, body)
        except DAMAGE as error:
            kind = LossKind.COLOUR if name in _COLOUR else LossKind.METADATA
            self._contents.lose(kind, f"its damaged chunk {shown(name)} ({error})")

    def finish(self, data: bytes) -> None:
        """Complete the inventory after the last chunk."""
        found, form = self._contents, self._form
        found.shape, found.dtype, found.transparency = form.shape, form.dtype, form.key
        # An animation of 16 bits may gain alpha, so each of its arrays tells its own mode.
        found.mode = None if form.depth == 16 else form.mode
        found.frame_count = max(self._declared_frames, self._frame_count, 1)
        found.frames = lambda: self._frames(data)
        self._texts.finish()
        if self._whole:
            found.carry("png_chunks", tuple(self._whole))
        if self._plays is not None and self._frame_count > 1:
            found.carry_plays(self._plays)

    def _frames(self, data: bytes) -> Iterator[FileFrame]:
        form = self._form
        if not self._frame_count or self._plays is None:
            yield FileFrame(form.as_frame(self._still_samples()))
            return
        poster = form.with_alpha(self._still_samples()) if self._has_poster else None
        for frame in animation.frames(form, list(animation.patches(data, form))):
            if poster is not None and np.array_equal(poster, form.frame_with_alpha(frame.pixels)):
                poster = None
            yield frame
        if poster is not None:
            what = "its poster image, which viewers show that do not animate"
            self._contents.lose(LossKind.PICTURES, what)

    def _still_samples(self) -> Array:
        """Decode only the pixels' own chunks: Pillow would let a text change or refuse them."""
        head = self._form.chunks(self._form.width, self._form.height)
        start = MAGIC + b"".join(map(pack_chunk, head, head.values()))
        return self._form.decode(b"".join([start, *self._still, pack_chunk(b"IEND", b"")]))

    def _carry(self, name: bytes, body: bytes) -> None:
        found = self._contents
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
            found.lose(LossKind.GAIN_MAP, "its HDR gain map")
        elif name in _LAYERS or name[:1].isupper():
            found.lose(LossKind.PICTURES, f"its chunk {shown(name)}, which bears on the pixels")
        else:
            found.lose(LossKind.METADATA, f"its chunk {shown(name)}")

    def _keep(self, name: bytes, body: bytes) -> None:
        if len(self._whole) >= MAX_ENTRIES:
            self._contents.lose(LossKind.METADATA, f"its chunks after the first {MAX_ENTRIES}")
        elif not self._says_nothing(name, body):
            self._whole.append((name, body))

    def _says_nothing(self, name: bytes, body: bytes) -> bool:
        if name == b"sBIT":
            whole = max(self._form.depth, 8)
            return min(body, default=whole) >= whole or any(name == had for had, _ in self._whole)
        return name == b"pHYs" and body[:4] == body[4:8]

    def _background(self, body: bytes) -> bytes:
        """Return the colour as RGB, which stays true when a lossy codec changes the mode."""
        if self._form.colour_type == INDEXED:
            (index,) = struct.unpack("B", body)
            return struct.pack(">3H", *self._form.palette[3 * index : 3 * index + 3])
        return self._form.scaled(body * 3 if len(body) == 2 else body)
