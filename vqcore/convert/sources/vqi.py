"""Lists what a `.vqi` file holds, which may be more than this version knows."""

from ...coding.boxes import Box
from ...coding.decoder import Decoder
from ...coding.stills import Still
from ...format import container, exif, metadata, source_record
from ..losses import Kind
from .inventory import Inventory, shown


def take_inventory(header: container.Header) -> Inventory:
    """List the metadata, and report the chunks that a later version wrote."""
    info = {
        key: value for key, value in header.info.items() if key in metadata.KEYS and value != b""
    }
    found = Inventory(b"", info)
    found.is_measurement = exif.describes_measurement(exif.tags_of(info.get("exif", b"")))
    optional = (container.PREVIEW_CHUNK, container.BOUND_CHUNK, source_record.CHUNK)
    of_coding = (*container.KNOWN_CHUNKS, *optional)
    for name, _ in header.chunks:
        if name not in (*of_coding, *metadata.CHUNKS):
            found.lose(Kind.METADATA, f"its chunk {shown(name)}, which this version does not know")
    return found


def load_still(decoder: Decoder, frame: int, box: Box | None = None) -> Still:
    """Decode a frame, with its palette and transparency."""
    mode, info = decoder.header.mode, decoder.header.info
    return Still(
        decoder.pixels(frame, box=box), mode, info.get("palette"), info.get("transparency")
    )
