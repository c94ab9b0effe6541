"""Packs a whole file of another format into a `.vqi` file, and gives it back byte for byte."""

import contextlib
import functools
import math
import os
import warnings
from typing import IO, Any

from PIL import Image

from .. import streams
from ..coding import previews, targets
from ..coding.decoder import Decoder, Source
from ..coding.encoder import Encoder, encode
from ..coding.layers import CodecSetup
from ..coding.packed import open_as
from ..coding.stills import Still
from ..errors import FormatError, MissingLibraryError, OptionError, VQError, out_of_memory
from ..files import StrPath, opened
from ..format import container, limits, originals
from ..format.container import Container
from ..format.header import CHUNK_OVERHEAD
from ..format.layers import CodedFrame, Coding, Layer
from ..format.metadata import Chunk
from ..format.modes import PILLOW_LAYOUTS
from ..format.originals import Original
from ..models.model import Model
from ..plugin.codec import Context
from ..plugin.file_codec import FileCodec
from ..plugin.registry import codecs
from .reading import without_warnings

START_BYTES = 64
"""How much of a file a codec needs, to recognise it."""
_NO_PICTURE = (1, 1, "L")


def pack(source: Source, *, codec: str | None = None, **options: Any) -> bytes:
    """Return a `.vqi` file that holds a file, such as a JPEG, byte for byte.

    `source` is a path, bytes or a binary file object. The suffix of its name and the date of a file
    on disk are kept. The codec is the one that recognises the file, unless it is named. `options`
    are those of `Encoder`, of which `effort`, `max_threads` and `preview` matter.
    """
    is_named = codec is not None or options.get("model") is not None
    encoder = Encoder(codec=codec, **options) if is_named else None
    if isinstance(source, bytes | bytearray | memoryview):
        data, name, modified_ns = bytes(source), None, None
    else:
        data, name, modified_ns = _read_to_pack(source)
    if encoder is None:
        encoder = Encoder(codec=(codec_for(data) or _refuse(name, _packers())).name, **options)
    return pack_with(encoder, data, name, modified_ns)


def _read_to_pack(source: StrPath | IO[bytes]) -> tuple[bytes, str | None, int | None]:
    """Return a file's content, name and date."""
    if isinstance(source, str | os.PathLike):
        reading = opened(source)
    else:
        reading = streams.rewound(streams.check_stream(source))
    with reading as stream:
        name = getattr(stream, "name", None)
        name = os.fspath(name) if isinstance(name, str | os.PathLike) else None
        modified_ns = os.fstat(stream.fileno()).st_mtime_ns if streams.path_of(stream) else None
        return _read_within_limit(stream, b"", name), name, modified_ns


def read_unless_too_large(stream: IO[bytes], name: str) -> bytes:
    """Read a whole file, but refuse one that could be packed and is past the limit for that."""
    start = streams.read_up_to(stream, START_BYTES)
    return _read_within_limit(stream, start, name) if codec_for(start) else _rest(stream, start)


def _read_within_limit(stream: IO[bytes], start: bytes, name: str | None) -> bytes:
    """Read a file of which `start` has been read. Its size is checked first, if it is known."""
    if streams.is_seekable(stream):
        position = stream.tell()
        stream.seek(0, os.SEEK_END)
        _check_size(stream.tell() - position + len(start), name)
        stream.seek(position)
        return _rest(stream, start)
    data = start + streams.read_up_to(stream, limits.MAX_ORIGINAL_BYTES + 1)
    _check_size(len(data), name)
    return data


def _rest(stream: IO[bytes], start: bytes) -> bytes:
    if not streams.is_seekable(stream):
        return start + stream.read()
    stream.seek(stream.tell() - len(start))  # Joining the two would hold the file twice.
    return stream.read()


def unpack(
    data: Source,
    *,
    model: Model | StrPath | None = None,
    folder: StrPath | None = None,
    max_threads: int | None = None,
) -> bytes:
    """Return the exact bytes that `pack` was given. The arguments are those of `decode`."""
    return Decoder.open(data, model=model, folder=folder, max_threads=max_threads).unpack()


def packer_of(encoder: Encoder, data: bytes) -> Encoder | None:
    """Return the encoder that may pack this file in `encoder`'s place, if there is one."""
    if isinstance(encoder.codec, FileCodec):
        return encoder
    may_pack = encoder.uses_defaults or (encoder.free_choice and encoder.codec.exact)
    if not may_pack or not (codec := codec_for(data)):
        return None
    kept = {name: getattr(encoder.options, name) for name in ("effort", "max_threads", "bpp")}
    return Encoder(codec=codec.name, preview=encoder.preview, **kept)


def size_of(data: bytes, packer: Encoder) -> tuple[int, int]:
    """Return the width and height that the packed file's header will state."""
    assert isinstance(packer.codec, FileCodec)
    return (_shape_of(data, packer.codec) or _NO_PICTURE)[:2]


def is_format_of_original(decoder: Decoder, suffix: str) -> bool:
    """Tell whether a file is a packed one, whose codec holds the format with this extension."""
    kind = Image.registered_extensions().get(suffix.lower())
    codec = codecs().get(decoder.header.codec) if decoder.header.original else None
    return isinstance(codec, FileCodec) and kind in codec.formats


def pack_with(
    encoder: Encoder,
    data: bytes,
    name: str | None,
    modified_ns: int | None,
    preview_share: float | None = None,
) -> bytes:
    """Pack a file with an encoder's codec and options. Of `name`, only the suffix is kept.

    With `preview_share`, the encoder's preview is left out unless it adds less than that share.
    """
    codec = encoder.codec
    if not isinstance(codec, FileCodec):
        raise OptionError(f"codec {codec.name!r} codes pixels, and cannot hold a whole file")
    if not codec.recognises(data[:START_BYTES]):
        _refuse(name, [codec])
    _check_size(len(data), name)
    suffix = codec.suffix if name is None else os.path.splitext(name)[1]
    suffix = suffix if originals.is_suffix(suffix) else codec.suffix
    try:
        shape = _shape_of(data, codec)
        original = Original(len(data), originals.digest_of(data), suffix, modified_ns, bool(shape))
        packed = _checked_file(encoder, data, original, shape or _NO_PICTURE, preview_share)
    except MemoryError:
        raise out_of_memory(f"pack {name or 'the file'}") from None
    if encoder.options.bpp is not None and shape:
        return targets.fit_bpp(lambda quality: packed, encoder.options.bpp, shape[0] * shape[1])
    return packed


def codec_for(data: bytes) -> FileCodec | None:
    """Return the installed codec that packs a file which starts like this, if there is one."""
    return next((each for each in _packers() if each.recognises(data[:START_BYTES])), None)


def _packers() -> list[FileCodec]:
    return [codec for codec in codecs().values() if isinstance(codec, FileCodec)]


def _refuse(name: str | None, packers: list[FileCodec]) -> Any:
    kinds = " or ".join(codec.formats[0] for codec in packers) or "file that a codec here holds"
    raise FormatError(f"cannot pack {name or 'the bytes'}: it is not a {kinds}")


def _check_size(size: int, name: str | None) -> None:
    if size > limits.MAX_ORIGINAL_BYTES:
        most = limits.MAX_ORIGINAL_BYTES
        raise FormatError(
            f"cannot pack {name or 'the bytes'}: it is past the limit of {most} bytes"
        )


def _shape_of(data: bytes, codec: FileCodec) -> tuple[int, int, str] | None:
    """Return the width, height and mode that Pillow finds, if a header can state them."""
    with contextlib.suppress(Exception), without_warnings:
        image = open_as(data, codec.formats)
        if image.mode in PILLOW_LAYOUTS and not limits.size_violation(*image.size):
            return *image.size, image.mode
    return None


def _checked_file(
    encoder: Encoder,
    data: bytes,
    original: Original,
    shape: tuple[int, int, str],
    preview_share: float | None,
) -> bytes:
    """Return the packed file, after checking that it unpacks.

    If packing fails, `data` is stored.
    """
    setup, threads = encoder.setup, encoder.options.max_threads

    def file_of(layer: Layer, original: Original, *more: Chunk) -> bytes:
        budget = preview_share and preview_share * len(layer.payload) - CHUNK_OVERHEAD
        preview = _preview(encoder, data, budget) if original.shows_picture else []
        chunks = (Chunk(originals.CHUNK, originals.write(original)), *preview, *more)
        return container.write(Container(*shape, (CodedFrame((layer,)),), chunks))

    try:
        layer = _layer(setup, data)
        if len(layer.payload) < len(data):
            packed = file_of(layer, original, *encoder.embedded_model())
            if unpack(packed, model=setup.model, max_threads=threads) != data:
                raise FormatError("it gave back other bytes")
            return packed
    except (MemoryError, MissingLibraryError, OptionError):
        raise
    except Exception as error:
        # The codec is at fault, and the user's file should not be refused for that.
        cause = error if isinstance(error, VQError) else repr(error)
        message = f"codec {setup.installed.name!r} failed, so a file is stored as it is: {cause}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    as_it_is = Layer(Coding(setup.installed.name, setup.version), data)
    return file_of(as_it_is, original._replace(stored=True))


def _layer(setup: CodecSetup, data: bytes) -> Layer:
    codec, options = setup.codec, setup.options
    assert isinstance(codec, FileCodec), "for_version() of a FileCodec must return a FileCodec"
    context = Context(0, 0, "L", setup.version, options.max_threads, setup.model, setup.entropy)
    return Layer(setup.coding(), bytes(codec.pack(data, options, context)))


def _preview(encoder: Encoder, data: bytes, budget: float | None) -> list[Chunk]:
    """Make a preview if one was asked for, the image decodes, and it fits any `budget`."""
    side, codec = encoder.preview, encoder.codec
    if not side or not isinstance(codec, FileCodec) or (budget is not None and budget <= 0):
        return []
    try:
        with without_warnings:
            image = open_as(data, codec.formats)
            if max(image.size) <= side:
                return []
            # A JPEG decodes much faster at a fraction of its size. Twice the preview's is enough.
            scale = 2 * side / max(image.size)
            image.draft(None, (math.ceil(image.width * scale), math.ceil(image.height * scale)))
            still = Still.of(image, None, exact=True)
    except (OSError, ValueError):
        return []
    if still.is_indexed or still.transparency is not None:
        return []  # A packed file has no palette or transparency chunk for the preview to use.
    options = {"effort": encoder.options.effort, "max_threads": encoder.options.max_threads}
    maker = previews.PreviewMaker(side, functools.partial(encode, **options))
    chunks = maker.chunks(still, len(data))
    return [chunk for chunk in chunks if budget is None or len(chunk.data) <= budget]
