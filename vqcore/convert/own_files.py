"""Lists what a `.vqi` file holds, which may be more than this version knows."""

from collections.abc import Sequence

from ..coding.decoder import Decoder
from ..coding.stills import Still
from ..format import metadata, source_record
from ..format.header import BOUND_CHUNK, KNOWN_CHUNKS, PREVIEW_CHUNK, STACK_CHUNK, Header
from ..plugin.file_format import FileContents
from ..plugin.losses import LossKind
from .choosing import installed

_KNOWN_CHUNKS = (
    *(*KNOWN_CHUNKS, *metadata.CHUNKS),
    *(PREVIEW_CHUNK, BOUND_CHUNK, STACK_CHUNK, source_record.CHUNK),
)


def contents_of(header: Header) -> FileContents:
    """List the metadata, and report the chunks that a later version wrote."""
    info = {
        key: value for key, value in header.info.items() if key in metadata.KEYS and value != b""
    }
    contents = FileContents(header.shape, info=info, is_stack=header.is_stack)
    for name, _ in header.chunks:
        if name not in _KNOWN_CHUNKS:
            shown = ascii(name.decode("latin-1"))
            contents.lose(LossKind.METADATA, f"its chunk {shown}, which this version does not know")
    for each in installed():
        each.interpret(contents)
    return contents


def load_still(decoder: Decoder, frame: int, box: Sequence[int] | None = None) -> Still:
    """Decode a frame, with its palette and transparency."""
    mode, info = decoder.header.mode, decoder.header.info
    return Still(
        decoder.pixels(frame, box=box), mode, info.get("palette"), info.get("transparency")
    )
