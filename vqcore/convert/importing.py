"""Converts a file of any format to a `.vqi` file, by packing it whole or by coding its pixels."""

import math
import os
from typing import NamedTuple

import numpy as np

from ..coding.assembly import Content
from ..coding.decoder import Decoder
from ..coding.encoder import Encoder
from ..coding.frame_store import LazyFrames
from ..errors import FileError
from ..files import StrPath
from ..format import originals
from ..format.header import MAGIC
from ..format.source_record import SourceRecord
from ..plugin.losses import Loss, LossKind
from . import packing
from .reading import check_pixel_count
from .sources import MAX_SIZE, Source, read_source

# These losses stop a lossy conversion too.
_ALWAYS_REFUSED = (LossKind.PAGES, LossKind.MISREAD)


class Converted(NamedTuple):
    """The bytes of a converted file, and what was lost from its source."""

    data: bytes
    losses: tuple[Loss, ...] = ()


class _SourceFile(NamedTuple):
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

    Unless `allow_loss` is set, an exact codec refuses to lose any pixels, and a lossy codec refuses
    to lose pages. If the user left the codec open and a codec can pack the file, it may be packed
    whole, with its suffix and `modified_ns`.
    """
    whole = _SourceFile(data, name, modified_ns)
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
        data,
        name,
        strip=strip,
        max_size=max_size,
        max_pixels=max_pixels,
        folder=folder,
        stack=encoder.stack,
    )
    coded, losses = _encode_pixels(source, originals.digest_of(data), name, encoder, allow_loss)
    if packer is not None and len(coded) > len(data) and not strip and max_size is None:
        warnings = check_pixel_count(*source.frames[0].size, name, max_pixels)
        return Converted(packing.pack_with(packer, *whole), warnings)
    return Converted(coded, (*losses, *notes))


def _encode_pixels(
    source: Source, digest: bytes, name: str, encoder: Encoder, allow_loss: bool
) -> Converted:
    if (source.is_measurement or source.is_stack) and encoder.uses_defaults:
        encoder = encoder.as_lossless()
    lost_pixels = [loss for loss in source.losses if loss.of_pixels]
    if not allow_loss:
        _refuse(name, [x for x in lost_pixels if encoder.codec.exact or x.kind in _ALWAYS_REFUSED])
    frames = LazyFrames(len(source.frames), source.frames.__getitem__)
    content = encoder.content_of(frames, duration=source.durations, **source.info)
    is_complete = (
        encoder.is_exact_for(content.stills[0]) and not lost_pixels and not source.is_shrunk
    )
    record = SourceRecord(digest, keeps_all_pixels=is_complete).chunk()
    content = content._replace(
        chunks=[*content.chunks, record], no_data=source.no_data, is_stack=source.is_stack
    )
    coded = encoder.encode_content(content)
    if encoder.setup.is_exact or _keeps_no_data(content, coded):
        return Converted(coded, source.losses)
    blurred = LossKind.VALUES.lost(
        "the difference between data and no data, which --max-error keeps"
    )
    if not allow_loss:
        _refuse(name, [blurred])
    return Converted(coded, (*source.losses, blurred))


def _refuse(name: str, losses: list[Loss]) -> None:
    if losses:
        what = "; and ".join(loss.what for loss in losses)
        raise FileError(
            f"{name} would lose {what}. `vqi archive` keeps the file whole, and --allow-loss "
            "accepts the loss"
        )


def _keeps_no_data(content: Content, coded: bytes) -> bool:
    """Tell whether exactly the same samples have the no-data value after decoding."""
    if content.no_data is None or content.stills[0].is_wide:  # No lossy codec gets a wide type.
        return True
    decoder = Decoder.open(coded)
    return all(
        np.array_equal(still.pixels == content.no_data, decoder.pixels(index) == content.no_data)
        for index, still in enumerate(content.stills)
    )


def _original_of(file: _SourceFile, folder: StrPath | None) -> _SourceFile:
    """Return the original of a packed file, and any other file as it is."""
    if file.data.startswith(MAGIC):
        decoder = Decoder.open(file.data, folder=folder)
        if original := decoder.header.original:
            name = os.path.splitext(file.name)[0] + original.suffix
            return _SourceFile(decoder.unpack(), name, original.modified_ns)
    return file
