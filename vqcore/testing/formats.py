"""The checks of a file format. They run on the format's own examples, and on what it writes."""

import contextlib
import re
from collections.abc import Iterator

import numpy as np

from ..coding.decoder import Decoder
from ..coding.encoder import Encoder, encode
from ..coding.stills import Still
from ..convert import Source, export_file, import_file, read_source
from ..convert.choosing import reader_for, writer_for
from ..convert.exporting import outline_image
from ..errors import FileError
from ..format.header import MAGIC
from ..plugin.file_format import FileFormat
from .cases import bands, damaged_copies, photo
from .outcomes import NotApplicable, require, require_documented, trying

_MAX_PIXELS = 1 << 22
_TRUNCATION_COUNT = 16


def _examples(plugin: FileFormat) -> Iterator[tuple[str, bytes]]:
    examples = list(plugin.examples())
    if not examples:
        raise NotApplicable("it has no examples here")
    return ((f"example {number}", data) for number, data in enumerate(examples))


def _samples(source: Source) -> list[tuple[object, ...]]:
    stills = (Still.of(frame, None, exact=True) for frame in source.frames)
    return [(still.format, still.size, still.pixels.tobytes()) for still in stills]


def declaration(plugin: FileFormat) -> None:
    """The format is documented, and its extensions are well formed."""
    require_documented(plugin)
    for suffixes in (plugin.suffixes, plugin.written_suffixes):
        require(not isinstance(suffixes, str), f"{suffixes!r} must be in a tuple")
        for suffix in suffixes:
            require(re.fullmatch(r"\.[^.A-Z/]+", suffix), f"{suffix!r} is not like '.png'")
    require(plugin.suffixes or plugin.written_suffixes, "it declares no extension")


def recognition(plugin: FileFormat) -> None:
    """The format is chosen for its own examples, and rejects files that are clearly unrelated."""
    for other in (b"", b"Plain text.\n" * 99, MAGIC + bytes(999)):
        require(not plugin.recognises(other), f"it takes a file that starts with {other[:11]!r}")
    for name, data in _examples(plugin):
        require(plugin.recognises(data), f"it does not recognise {name}")
        first = reader_for(data).name
        require(first == plugin.name, f"{name} goes to the format {first!r}: raise its priority")


def reading(plugin: FileFormat) -> None:
    """The frames match the declared shape and count, never vary, and fit in a `.vqi` file."""
    for name, data in _examples(plugin):
        with trying(name):
            contents, source = plugin.read(data), read_source(data, name)
            require(source.frames[0].size == contents.shape[1::-1], "a frame is not of its shape")
            require(len(source.frames) == contents.frame_count, "it has another frame_count")
            require(_samples(read_source(data, name)) == _samples(source), "two readings differ")
            coded = import_file(data, name, Encoder(codec="lossless", effort=1), allow_loss=True)
            require(Decoder.open(coded.data).header.frame_count == contents.frame_count, "frames")


def truncation(plugin: FileFormat) -> None:
    """A truncated file gives an error, a report of lost pixels, or all its pixels."""
    for name, data in _examples(plugin):
        whole = _samples(read_source(data, name))
        for end in np.linspace(0, len(data) - 1, _TRUNCATION_COUNT, dtype=int):
            with trying(f"{name} cut to {end} bytes"), contextlib.suppress(FileError):
                source = read_source(data[:end], name)
                is_reported = any(loss.of_pixels for loss in source.losses)
                require(
                    is_reported or _samples(source) == whole,
                    "it gives other pixels and reports no loss",
                )


def damage(plugin: FileFormat) -> None:
    """An altered file gives an error, or frames and metadata that can be stored."""
    for name, data in _examples(plugin):
        for how, damaged in damaged_copies(data, 20):
            with trying(f"{name} {how}"), contextlib.suppress(FileError):
                source = read_source(damaged, name, max_pixels=_MAX_PIXELS)
                Encoder(lossless=True).content_of(source.frames[0], **source.info)


def writing(plugin: FileFormat) -> None:
    """The format accepts at least one test image, and each accepted image reads back unchanged."""
    own = [each for each in plugin.written_suffixes if writer_for(each).name == plugin.name]
    if not own:
        raise NotApplicable("it writes no files")
    images = [photo(mode)[:17, :23] for mode in ("L", "RGB")]
    images += [bands("uint16", shape) for shape in ((17, 23), (17, 23, 3), (17, 23, 4))]
    images += [bands("int16", (17, 23, 5))]
    files = [Decoder.open(encode(pixels, lossless=True, effort=1)) for pixels in images]
    taken = [
        each
        for each in files
        if not plugin.refusal(outline_image((23, 17), each.header.mode, own[0]))
    ]
    require(taken, "it refuses grey, colour, 16 bits and plain bands")
    for each in taken:
        with trying(f"mode {each.header.mode} as {own[0]}"):
            export_file(each, own[0])


CHECKS = (declaration, recognition, reading, truncation, damage, writing)
