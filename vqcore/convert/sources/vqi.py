"""Lists what a `.vqi` file holds, which may be more than this version knows."""

from collections.abc import Callable

from PIL import Image

from ...coding.boxes import Box
from ...coding.decoder import Decoder
from ...coding.stills import Still
from ...format import container, metadata
from ..losses import Kind
from .inventory import Inventory, shown


def take_inventory(header: container.Header) -> Inventory:
    """List the metadata, and report the chunks that a later version wrote."""
    info = {
        key: value for key, value in header.info.items() if key in metadata.KEYS and value != b""
    }
    found = Inventory(b"", info)
    of_coding = (*container.KNOWN_CHUNKS, container.PREVIEW_CHUNK, container.BOUND_CHUNK)
    for name, _ in header.chunks:
        if name not in (*of_coding, *metadata.CHUNKS):
            found.lose(Kind.METADATA, f"its chunk {shown(name)}, which this version does not know")
    return found


def frame_loader(decoder: Decoder, box: Box | None = None) -> Callable[[int], Image.Image]:
    """Return a function that decodes a frame, with no `info` but its transparency."""
    mode, info = decoder.header.mode, decoder.header.info
    colours = info.get("palette"), info.get("transparency")
    return lambda index: Still(decoder.pixels(index, box=box), mode, *colours).image()
