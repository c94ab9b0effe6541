"""Netpbm's PBM, PGM and PPM, in their raw and plain forms, and PFM."""

import math
import re
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np
from PIL import Image
from PIL.ExifTags import Base

from vqcore import Array, FileContents, FileFrame, OutputImage
from vqcore.metadata import exif, ifd

from . import pfm
from .base import ORDINARY_MODES, BundledFormat, example_image
from .inventory import Inventory
from .pillow import saved

_GAP = rb"(?:\s|#[^\r\n]*+)++"
_MAGIC = re.compile(rb"\s*+P([1-6])(?=[\s#])")
_NUMBER = re.compile(_GAP + rb"(\d{1,10})")
_END_OF_HEADER = re.compile(rb"(?:#[^\r\n]*+)?\s")
_COMMENT = re.compile(rb"# ?([^\r\n]*)")
_PLAIN_RASTER = re.compile(rb"(?:[\d\s]++|#[^\r\n]*+)*+")
_PLAIN_BITS, _PLAIN_COLOUR, _BITS, _GREY, _COLOUR = 1, 3, 4, 5, 6
_FULL_RANGES = (255, 65535)


class _Image(NamedTuple):
    """One of the images that follow one another in a file."""

    kind: int
    """The digit after the P."""
    shape: tuple[int, ...]
    greatest: int
    raster: slice

    @property
    def is_bilevel(self) -> bool:
        return self.kind in (_PLAIN_BITS, _BITS)

    @property
    def is_scaled(self) -> bool:
        """Whether it is an ordinary colour image of few bits, which keeps its look."""
        return len(self.shape) == 3 and self.greatest < 255

    @property
    def dtype(self) -> str:
        return "bool" if self.is_bilevel else "uint8" if self.greatest <= 255 else "uint16"


class Pnm(BundledFormat):
    """PBM, PGM, PPM and PFM. Grey and deep samples keep their values, whatever their maximum."""

    name = "pnm"
    signature = rb"P[1-6][\s#]|P[Ff]\s"
    suffixes = written_suffixes = (".ppm", ".pgm", ".pbm", ".pnm", pfm.SUFFIX)
    written_modes = (*ORDINARY_MODES, "I;16", "RGB;16")
    holds_frames = False

    def read(self, data: bytes) -> FileContents:
        if data.startswith(pfm.MAGIC):
            return pfm.read(data)
        comments: list[bytes] = []
        images = [_read_header(data, 0, comments)]
        while _MAGIC.match(data, images[-1].raster.stop):
            images.append(_read_header(data, images[-1].raster.stop, comments))
        first = images[0]
        alike = [each for each in images if each[1:3] == first[1:3]]
        contents = Inventory(first.shape, dtype=first.dtype, frame_count=len(images))
        contents.frames = lambda: (FileFrame(_samples(data, each)) for each in alike)
        contents.carry_comments(list(dict.fromkeys(comments)))
        contents.lose_trailer(data[images[-1].raster.stop :])
        if not (first.is_bilevel or first.is_scaled or first.greatest in _FULL_RANGES):
            # The values stay, so the one that stands for white is kept beside them.
            white = ifd.Tag.of(ifd.SHORT, [first.greatest] * math.prod(first.shape[2:]), "<")
            contents.carry("exif", exif.from_tags({Base.MaxSampleValue: white}))
            contents.is_measurement = True
        return contents

    def refusal(self, image: OutputImage) -> str | None:
        return pfm.refusal(image) if image.suffix == pfm.SUFFIX else super().refusal(image)

    def write(self, out: IO[bytes], image: OutputImage) -> None:
        if image.suffix == pfm.SUFFIX:
            pfm.write(out, image)
            return
        frame = image.load(0)
        if isinstance(frame, Image.Image) and frame.mode not in ("1", "L", "I;16"):
            frame = frame.convert("RGB")  # The check of the output finds any alpha that mattered.
        samples = np.asarray(frame)
        kind = _BITS if samples.dtype == bool else _GREY if samples.ndim == 2 else _COLOUR
        lines = [b"P%d" % kind, *(b"# " + x for x in image.info.get("comment", b"").splitlines())]
        lines.append(b"%d %d" % image.size)
        if kind != _BITS:
            lines.append(b"%d" % _greatest(samples, image))
        out.write(b"\n".join([*lines, b""]))
        raster = np.packbits(~samples, axis=1) if kind == _BITS else samples
        out.write(raster.astype(raster.dtype.newbyteorder(">")).tobytes())

    def examples(self) -> Iterator[bytes]:
        yield from (saved(example_image(mode), "PPM") for mode in ("1", "L", "RGB"))
        yield b"P5\n# Counts.\n3 2 4095\n" + np.arange(4090, 4096, dtype=">u2").tobytes()
        yield b"PF\n3 2\n1.0\n" + np.linspace(0, 9, 18, dtype=">f4").tobytes()


def _read_header(data: bytes, at: int, comments: list[bytes]) -> _Image:
    magic = _MAGIC.match(data, at)
    assert magic is not None
    kind, end, numbers = int(magic[1]), magic.end(), []
    for _ in range(2 if kind in (_PLAIN_BITS, _BITS) else 3):
        if (match := _NUMBER.match(data, end)) is None:
            raise ValueError("its header is cut short or damaged")
        numbers.append(int(match[1]))
        end = match.end()
    width, height, greatest = (*numbers, 1)[:3]
    if not 0 < greatest <= 65535 or (last := _END_OF_HEADER.match(data, end)) is None:
        raise ValueError("its header is damaged, or its maximum is not from 1 to 65535")
    comments += _COMMENT.findall(data, at, start := last.end())
    shape = (height, width, 3)[: 3 if kind in (_PLAIN_COLOUR, _COLOUR) else 2]
    if kind < _BITS:
        raster = _PLAIN_RASTER.match(data, start)
        assert raster is not None
        return _Image(kind, shape, greatest, slice(start, raster.end()))
    size = height * -(-width // 8) if kind == _BITS else math.prod(shape) * (1 + (greatest > 255))
    return _Image(kind, shape, greatest, slice(start, start + size))


def _samples(data: bytes, image: _Image) -> Array:
    raster, count = data[image.raster], math.prod(image.shape)
    if image.kind < _BITS:
        samples = _plain_samples(_COMMENT.sub(b" ", raster), image)
    elif image.raster.stop > len(data):
        raise ValueError(f"it is truncated: it has {len(data):,} of {image.raster.stop:,} bytes")
    elif image.kind == _BITS:
        rows = np.frombuffer(raster, np.uint8).reshape(image.shape[0], -1)
        samples = np.unpackbits(rows, axis=1, count=image.shape[1])
    else:
        samples = np.frombuffer(raster, ">u2" if image.greatest > 255 else np.uint8)
    if samples.size != count:
        raise ValueError(f"it has {samples.size:,} samples, where its header says {count:,}")
    if image.is_scaled:
        samples = (samples / image.greatest * 255).round().clip(max=255)
    # In a PBM, 1 is black.
    return (samples == 0 if image.is_bilevel else samples).astype(image.dtype).reshape(image.shape)


def _plain_samples(text: bytes, image: _Image) -> Array:
    if image.is_bilevel:  # These need no space between them.
        samples = np.frombuffer(b"".join(text.split()), np.uint8) - ord("0")
    else:
        samples = np.fromstring(text, np.int64, sep=" ") if text.strip() else np.empty(0, int)
    if samples.size and samples.max() > image.greatest:
        raise ValueError(f"a sample is past its maximum of {image.greatest}")
    return samples


def _greatest(samples: Array, image: OutputImage) -> int:
    """Return the maximum that the source stated, if it reads back to the same samples."""
    full = int(np.iinfo(samples.dtype).max)
    stated = ifd.number(exif.tags_of(image.info.get("exif", b"")), Base.MaxSampleValue)
    least = 256 if samples.itemsize == 2 else 255 if samples.ndim == 3 else 1
    fits = isinstance(stated, int) and max(least, samples.max()) <= stated <= full
    return stated if fits else full
