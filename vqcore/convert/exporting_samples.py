"""Writes samples that no PIL image holds, and any picture as `.npy`. The output is checked."""

import zlib
from collections.abc import Callable, Iterator
from typing import IO

import numpy as np

from ..coding.stills import Still, in_direct_colour
from .checking import DifferenceError
from .comparing import compare_metadata
from .frames import each_frame
from .losses import Converted, Kind
from .reading import opened
from .sources import Inventory, npy, take_inventory
from .targets import check_room
from .writers import png, tiff
from .writers.picture import Frame, LimitedOutput, OutputPicture


def export_samples(picture: OutputPicture, load: Callable[[int], Frame], kind: str) -> Converted:
    """Write the frames as a PNG, a TIFF or a `.npy` file, or raise why that cannot be done."""
    check_room(picture, kind)
    meant: list[object] = []

    def load_and_note(index: int) -> Still:
        still = Still.of(load(index), None, exact=True)
        # A palette's indices would mean nothing by themselves.
        if still.palette or (still.transparency is not None and still.pixels.itemsize == 1):
            (still,) = in_direct_colour([still])
        meant.append(_digest(still))
        return still

    _WRITERS[kind](out := LimitedOutput(), picture, load_and_note)
    found = take_inventory(data := out.getvalue())
    if list(map(_digest, _read_back(found))) != meant:
        raise DifferenceError("its samples would change")
    durations = list(found.samples.durations) if found.samples else [0.0] * len(meant)
    losses = list(compare_metadata(picture, found.info, durations, kind))
    if picture.is_keyed and picture.mode.endswith(";16") and kind != "PNG":
        losses.append(Kind.BANDS.lost(f"its clear colour, which this {kind} cannot hold"))
    return Converted(data, tuple(losses))


def _write_npy(out: IO[bytes], picture: OutputPicture, load: Callable[[int], Still]) -> None:
    np.save(out, load(0).pixels, allow_pickle=False)


_WRITERS: dict[str, Callable[[IO[bytes], OutputPicture, Callable[[int], Still]], None]] = {
    "PNG": png.write,
    "TIFF": tiff.write,
    npy.KIND: _write_npy,
}


def _read_back(found: Inventory) -> Iterator[Still]:
    if found.samples:
        yield from found.samples.stills()
        return
    with opened(found.data) as image:
        yield from (Still.of(frame, None, exact=True) for frame in each_frame(image, found))


def _digest(still: Still) -> object:
    return np.atleast_3d(still.pixels).shape, still.pixels.dtype, zlib.crc32(still.pixels.data)
