"""Packs a whole file of another format into a `.vqi` file, and gives it back byte for byte."""

import contextlib
import functools
import os
import warnings
from typing import Any

from ..coding import previews, targets
from ..coding.decoder import Decoder, Source
from ..coding.encoder import Encoder, encode
from ..coding.layers import CodecSetup
from ..coding.packed import open_as
from ..coding.stills import Still
from ..errors import FormatError, OptionError, VQError, out_of_memory
from ..files import StrPath, opened
from ..format import container, limits, originals
from ..format.container import Chunk, Coding, Container, Frame, Layer
from ..format.modes import PILLOW_LAYOUTS
from ..format.originals import Original
from ..models.model import Model
from ..plugin.file_codec import FileCodec
from ..plugin.interfaces import Context
from ..plugin.registry import codecs
from .reading import without_warnings

_START = 64
_NO_PICTURE = (1, 1, "L")


def pack(source: Source, *, codec: str | None = None, **options: Any) -> bytes:
    """Return a `.vqi` file that holds a file, such as a JPEG, given by its path or as bytes.

    A path's suffix and date are kept. The codec is the one that recognises the file, unless it is
    named. `options` are those of `Encoder`, of which `effort`, `max_threads` and `preview` matter.
    """
    name, modified_ns = None, None
    if isinstance(source, str | os.PathLike):
        with opened(source) as file:
            name, stat = os.fspath(source), os.fstat(file.fileno())
            _check_size(stat.st_size, name)
            source, modified_ns = file.read(), stat.st_mtime_ns
    elif not isinstance(source, bytes | bytearray | memoryview):
        raise OptionError(f"the source must be bytes or a path, not {type(source).__name__}")
    data = bytes(source)
    if codec is None and options.get("model") is None:
        codec = (_codec_for(data) or _refuse(name, _packers())).name
    return pack_with(Encoder(codec=codec, **options), data, name, modified_ns)


def unpack(
    data: Source,
    *,
    model: Model | StrPath | None = None,
    folder: StrPath | None = None,
    max_threads: int | None = None,
) -> bytes:
    """Return the very bytes that `pack` was given. The arguments are those of `decode`."""
    return Decoder.open(data, model=model, folder=folder, max_threads=max_threads).unpack()


def packer_of(encoder: Encoder, data: bytes) -> Encoder | None:
    """Return the encoder that packs this file in `encoder`'s place, or None to code its pixels."""
    if isinstance(encoder.codec, FileCodec):
        return encoder
    if not (encoder.free_choice and encoder.codec.exact) or not (codec := _codec_for(data)):
        return None
    kept = {name: getattr(encoder.options, name) for name in ("effort", "max_threads", "bpp")}
    return Encoder(codec=codec.name, preview=encoder.preview, **kept)


def size_of(data: bytes, packer: Encoder) -> tuple[int, int]:
    """Return the width and height that the packed file's header will state."""
    assert isinstance(packer.codec, FileCodec)
    return (_shape_of(data, packer.codec) or _NO_PICTURE)[:2]


def is_format_of_original(decoder: Decoder, kind: str | None) -> bool:
    """Tell whether a file is a packed one, whose codec holds this format of Pillow's."""
    codec = codecs().get(decoder.header.codec) if decoder.header.original else None
    return isinstance(codec, FileCodec) and kind in codec.formats


def pack_with(encoder: Encoder, data: bytes, name: str | None, modified_ns: int | None) -> bytes:
    """Pack a file with an encoder's codec and options. Of `name`, only the suffix is kept."""
    codec = encoder.codec
    if not isinstance(codec, FileCodec):
        raise OptionError(f"codec {codec.name!r} codes pixels, and cannot hold a whole file")
    if not codec.recognises(data[:_START]):
        _refuse(name, [codec])
    _check_size(len(data), name)
    suffix = codec.suffix if name is None else os.path.splitext(name)[1]
    suffix = suffix if originals.is_suffix(suffix) else codec.suffix
    try:
        shape = _shape_of(data, codec)
        original = Original(len(data), originals.digest_of(data), suffix, modified_ns, bool(shape))
        packed = _checked_file(encoder, data, original, shape or _NO_PICTURE)
    except MemoryError:
        raise out_of_memory(f"pack {name or 'the file'}") from None
    if encoder.options.bpp is not None and shape:
        return targets.fit_bpp(lambda quality: packed, encoder.options.bpp, shape[0] * shape[1])
    return packed


def _codec_for(data: bytes) -> FileCodec | None:
    return next((each for each in _packers() if each.recognises(data[:_START])), None)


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
        if image.mode in PILLOW_LAYOUTS and not limits.size_fault(*image.size):
            return *image.size, image.mode
    return None


def _checked_file(
    encoder: Encoder, data: bytes, original: Original, shape: tuple[int, int, str]
) -> bytes:
    """Return the packed file once it has been seen to unpack. At worst it holds `data` as it is."""
    setup, threads = encoder.setup, encoder.options.max_threads
    preview = _preview(encoder, data) if original.shows_picture else []

    def file_of(layer: Layer, original: Original, *more: Chunk) -> bytes:
        chunks = (Chunk(originals.CHUNK, originals.write(original)), *preview, *more)
        return container.write(Container(*shape, (Frame((layer,)),), chunks))

    try:
        layer = _layer(setup, data)
        if len(layer.payload) < len(data):
            packed = file_of(layer, original, *encoder.embedded_model())
            if unpack(packed, model=setup.model, max_threads=threads) != data:
                raise FormatError("it gave back other bytes")
            return packed
    except (MemoryError, OptionError):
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


def _preview(encoder: Encoder, data: bytes) -> list[Chunk]:
    """Make a preview only if one was asked for, and the picture decodes."""
    if not encoder.preview or not isinstance(encoder.codec, FileCodec):
        return []
    try:
        with without_warnings:
            still = Still.of(open_as(data, encoder.codec.formats), None, exact=True)
    except (OSError, ValueError):
        return []
    if still.is_indexed or still.transparency is not None:
        return []  # It would need chunks that a packed file has not.
    options = {"effort": encoder.options.effort, "max_threads": encoder.options.max_threads}
    maker = previews.PreviewMaker(encoder.preview, functools.partial(encode, **options))
    return maker.chunks(still, len(data), quality=100)
