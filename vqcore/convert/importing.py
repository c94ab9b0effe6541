"""A file of any format that is read to a `.vqi` file, with an account of what is lost."""

import math
import os
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, UnidentifiedImageError

from ..coding.assembly import Content
from ..coding.decoder import Decoder
from ..coding.encoder import Encoder
from ..errors import FileError
from ..fields import Field
from ..files import StrPath
from ..format import container, exif, limits, originals
from ..format.source_record import SourceRecord
from . import packing, shrinking
from .frames import as_frame, load_frames, load_samples
from .losses import Converted, Kind, Loss
from .reading import Outline, check_pixel_count, opened, reading
from .sources import Inventory, take_inventory, vqi
from .writers.picture import Frame

_Content = tuple[Inventory, list[Frame], list[int]]
MAX_SIZE = Field("max_size", int, None, low=1)


class Source(NamedTuple):
    """What a `.vqi` file can hold of another file, and what it cannot."""

    frames: list[Frame]
    durations: list[int]
    """Of each frame, in milliseconds."""
    info: dict[str, Any]
    """Keywords for `Encoder.encode`, or the `info` of `write_picture`."""
    losses: tuple[Loss, ...]
    is_measurement: bool = False
    """Whether the samples are data, such as a map's or a microscope's, and not just to look at."""
    no_data: int | None = None
    """The value that marks a sample as missing."""
    is_shrunk: bool = False


class _File(NamedTuple):
    data: bytes
    name: str
    modified_ns: int | None


def import_file(
    data: bytes,
    name: str,
    encoder: Encoder,
    *,
    allow_loss: bool = False,
    strip: bool = False,
    max_size: int | None = None,
    max_pixels: int | None = None,
    folder: StrPath | None = None,
    modified_ns: int | None = None,
) -> Converted:
    """Encode a file's content. The other arguments are those of `read_source`.

    Unless `allow_loss` is set, an exact codec refuses to lose any pixels, and a lossy one pages.
    Where the encoder is free to, it packs the whole file, with its suffix and `modified_ns`.
    """
    whole = _File(data, name, modified_ns)
    if encoder.codec.exact:
        whole = _original_of(whole, folder)
    packer, notes = packing.packer_of(encoder, whole.data), tuple[Loss, ...]()
    if packer is not None and encoder.codec.exact:
        size = packing.size_of(whole.data, packer)
        warnings = check_pixel_count(*size, name, max_pixels)
        if not strip and max(size) <= (MAX_SIZE.check(max_size) or math.inf):
            return Converted(packing.pack_with(packer, *whole), warnings)
        flag = "--strip" if strip else "--max-size"
        if packer is encoder:
            raise FileError(f"{name} cannot be packed whole, since {flag} would change it")
        notes = (Loss("not packed", f"{flag} keeps it from being packed, so it may well grow"),)
    source = read_source(
        data, name, strip=strip, max_size=max_size, max_pixels=max_pixels, folder=folder
    )
    coded, losses = _encode_pixels(source, originals.digest_of(data), name, encoder, allow_loss)
    if packer is not None and len(coded) > len(data) and not strip and max_size is None:
        warnings = check_pixel_count(*source.frames[0].size, name, max_pixels)
        return Converted(packing.pack_with(packer, *whole), warnings)
    return Converted(coded, (*losses, *notes))


def _encode_pixels(
    source: Source, digest: bytes, name: str, encoder: Encoder, allow_loss: bool
) -> Converted:
    if source.is_measurement and encoder.uses_defaults:
        encoder = encoder.as_lossless()
    lost_pixels = [loss for loss in source.losses if loss.of_pixels]
    if not allow_loss:
        _refuse(name, [x for x in lost_pixels if encoder.codec.exact or x.kind == Kind.PAGES])
    first, *rest = source.frames
    content = encoder.content_of(
        first, append_images=rest, duration=source.durations, **source.info
    )
    is_complete = encoder.setup.is_exact and not lost_pixels and not source.is_shrunk
    record = SourceRecord(digest, keeps_all_pixels=is_complete).chunk()
    content = content._replace(chunks=[*content.chunks, record], no_data=source.no_data)
    coded = encoder.encode_content(content)
    if encoder.setup.is_exact or _keeps_no_data(content, coded):
        return Converted(coded, source.losses)
    blurred = Kind.VALUES.lost("the difference between data and no data, which --max-error keeps")
    if not allow_loss:
        _refuse(name, [blurred])
    return Converted(coded, (*source.losses, blurred))


def _refuse(name: str, losses: list[Loss]) -> None:
    if losses:
        what = "; and ".join(loss.detail.removeprefix("lost ") for loss in losses)
        raise FileError(f"{name} would lose {what}. --allow-loss accepts that")


def _keeps_no_data(content: Content, coded: bytes) -> bool:
    """Tell whether the very samples that meant "no data" still do."""
    if content.no_data is None:
        return True
    decoder = Decoder.open(coded)
    return all(
        np.array_equal(still.pixels == content.no_data, decoder.pixels(index) == content.no_data)
        for index, still in enumerate(content.stills)
    )


def read_source(
    data: bytes,
    name: str,
    *,
    strip: bool = False,
    max_size: int | None = None,
    max_pixels: int | None = None,
    folder: StrPath | None = None,
) -> Source:
    """Read a file's content. `name` is for messages, and `folder` holds a `.vqi`'s model.

    `strip` leaves out all metadata but colour, orientation and the loop count. `max_size` shrinks
    the frames to fit a square of that side. `max_pixels` is as for `check_pixel_count`.
    """
    max_size = MAX_SIZE.check(max_size)
    with reading(name):
        if data.startswith(container.MAGIC):
            found, frames, durations = _read_ours(
                Decoder.open(data, folder=folder), name, max_pixels
            )
        else:
            found, frames, durations = _read_other(data, name, max_pixels)
        no_data, size = exif.no_data_of(found.info), frames[0].size
        if max_size is not None:
            frames = shrinking.shrink(frames, found, max_size)
        if strip:
            found.strip()
    facts = found.is_measurement, no_data, frames[0].size != size
    return Source(frames, durations, found.info, tuple(found.losses), *facts)


def read_metadata(data: bytes, name: str) -> tuple[dict[str, Any], tuple[Loss, ...]]:
    """Return the `info` and the losses that `read_source` would, without decoding the pixels."""
    with reading(name):
        found = _inventory_of(data)
    return found.info, tuple(found.losses)


def _original_of(file: _File, folder: StrPath | None) -> _File:
    """Return the original of a packed file, and any other file as it is."""
    if file.data.startswith(container.MAGIC):
        decoder = Decoder.open(file.data, folder=folder)
        if original := decoder.header.original:
            name = os.path.splitext(file.name)[0] + original.suffix
            return _File(decoder.unpack(), name, original.modified_ns)
    return file


def read_packed(decoder: Decoder, name: str) -> tuple[Inventory, Image.Image]:
    """Return what the original of a packed file holds, and its first picture."""
    with reading(name):
        found, frames, _ = _read_ours(decoder, name, limits.MAX_PIXELS)
    if len(frames) > 1:
        found.lose(Kind.PAGES, "all frames but the first, which --original keeps")
    assert isinstance(frames[0], Image.Image)
    return found, frames[0]


def _read_ours(decoder: Decoder, name: str, max_pixels: int | None) -> _Content:
    header = decoder.header
    if header.original:
        check_pixel_count(header.width, header.height, name, max_pixels)
        decoder.head()  # This refuses an original that Pillow cannot open, or of another size.
        return _read_other(decoder.unpack(), name, max_pixels)
    found = vqi.take_inventory(header)
    found.losses += Outline.of(header).check(name, max_pixels)
    frames = [as_frame(vqi.load_still(decoder, index)) for index in range(header.frame_count)]
    return found, frames, list(header.durations)


def _read_other(data: bytes, name: str, max_pixels: int | None) -> _Content:
    found = _inventory_of(data)
    if found.samples:
        found.losses += found.samples.outline().check(name, max_pixels)
        return found, *load_samples(found.samples, found)
    try:
        with opened(found.data) as image:
            if image.format == "TIFF" and found.frames:
                # A preview may come first.
                image.seek(found.frames[0])
            found.losses += check_pixel_count(*image.size, name, max_pixels)
            return found, *load_frames(image, found)
    except UnidentifiedImageError as error:
        if found.summary is None:
            raise
        raise ValueError(f"it is {found.summary} that Pillow does not read") from error


def _inventory_of(data: bytes) -> Inventory:
    """Pillow turns a TIFF upright, and so it stays, unless geotags refer to its stored rows."""
    found = take_inventory(data)
    if found.is_turned and not exif.is_georeferenced(found.info):
        exif.forget_orientation(found.info)
        found.is_turned = False
    return found
