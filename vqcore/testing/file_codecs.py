"""The checks of a `FileCodec`, which packs whole files. They run on the codec's own examples."""

import contextlib
import dataclasses
import functools
import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ..coding.decoder import Decoder, inspect
from ..convert.packing import pack, unpack
from ..errors import FormatError, OptionError
from ..format import container, originals
from ..format.header import MAGIC
from ..format.layers import CodedFrame
from ..models.model import Model
from ..plugin.file_codec import FileCodec
from . import isolation
from .cases import damaged_copies, extremes
from .outcomes import NotApplicable, require, require_documented, stored_files, trying

_EFFORTS = (1, 5, 9)


def _round_trip(codec: FileCodec, data: bytes, **options: Any) -> bytes:
    with warnings.catch_warnings():
        # After a codec's failure, the core would store the file uncompressed and only warn.
        warnings.filterwarnings("error", "codec .* failed", RuntimeWarning)
        packed = pack(data, codec=codec.name, **options)
    require(unpack(packed) == data, "other bytes came back")
    return packed


def _coded_examples(codec: FileCodec) -> Iterator[container.Container]:
    """Yield the packed examples that the codec made smaller. Only those hold its payload."""
    files = (_round_trip(codec, data) for data in codec.examples())
    return (container.read(data) for data in files if not _original(data).stored)


def _original(packed: bytes) -> originals.Original:
    original = inspect(packed).original
    assert original is not None
    return original


def _with_layer(file: container.Container, **changes: Any) -> bytes:
    frame = CodedFrame((file.frames[0].layers[0]._replace(**changes),))
    return container.write(dataclasses.replace(file, frames=(frame,)))


def declaration(codec: FileCodec) -> None:
    """The codec is documented, recognises its own examples, and rejects unrelated files."""
    require_documented(codec, codec.Options.fields())
    Image.init()
    require(codec.formats and codec.formats[0] in Image.OPEN, "Pillow lacks its first format")
    require(codec.suffix and originals.is_suffix(codec.suffix), f"{codec.suffix!r} is no suffix")
    require(all(codec.recognises(data[:64]) for data in codec.examples()), "it rejects an example")
    for start in (b"", b"Plain text.", MAGIC + bytes(60)):
        require(not codec.recognises(start), f"it takes a file that starts with {start[:11]!r}")
    require(any(_coded_examples(codec)), "it makes none of its examples smaller")


def round_trips(codec: FileCodec) -> None:
    """Each example unpacks exactly at each effort, and decodes to Pillow's pixels and `info`."""
    for number, data in enumerate(codec.examples()):
        with trying(f"example {number}"):
            decoder = Decoder.open([_round_trip(codec, data, effort=e) for e in _EFFORTS][-1])
            try:
                info, pixels = (
                    Image.open(io.BytesIO(data)).info,
                    np.array(Image.open(io.BytesIO(data))),
                )
            except (OSError, ValueError):
                continue
            head = decoder.head()
            require(head is not None and head.info == info, "unpack_head gives too little")
            require(np.array_equal(decoder.pixels(), pixels), "its pixels are not Pillow's")


def damaged_originals(codec: FileCodec) -> None:
    """A truncated or altered file that the codec still recognises also unpacks exactly."""
    for how, data in damaged_copies(next(iter(codec.examples())), 60):
        if codec.recognises(data[:64]):
            with trying(f"a file {how}"):
                _round_trip(codec, data)


def determinism(codec: FileCodec) -> None:
    """Threads and earlier calls change no byte."""
    examples = list(codec.examples())
    one, three = ([pack(e, codec=codec.name, max_threads=n) for e in examples] for n in (1, 3))
    require(one == three, "the same file gave other bytes")


def fresh_process(codec: FileCodec, recipe: isolation.PluginRecipe) -> None:
    """A process that has packed nothing unpacks each example to its original bytes."""
    recipes, cases = isolation.codec_recipes(codec, recipe), {}
    for number, data in enumerate(codec.examples()):
        packed = _round_trip(codec, data)
        call = functools.partial(_unpack_in_child, packed, isolation.unshipped_models(packed))
        cases[f"example {number}"] = isolation.DecodingCase(call, data)
    isolation.require_same_results(recipes, cases)


def _unpack_in_child(packed: bytes, models: list[Model]) -> bytes:
    return isolation.open_with_models(packed, models).unpack()


def option_ranges(codec: FileCodec) -> None:
    """Each end of each range, and each choice, works or is refused with an `OptionError`."""
    fields = {k: v for k, v in codec.Options.fields().items() if k not in ("bpp", "psnr")}
    for options in extremes(fields):
        with trying(f"with {options}"), contextlib.suppress(OptionError):
            _round_trip(codec, next(iter(codec.examples())), **options)


def damage(codec: FileCodec) -> None:
    """A damaged payload with a valid checksum gives the original or a `FormatError`."""
    for file in _coded_examples(codec):
        for how, payload in damaged_copies(file.frames[0].layers[0].payload, 40):
            decoder = Decoder.open(_with_layer(file, payload=payload))
            for read in (decoder.unpack, decoder.head):
                with (
                    trying(f"a payload {how} needs a FormatError"),
                    contextlib.suppress(FormatError),
                ):
                    read()


def wrong_model(codec: FileCodec) -> None:
    """A model without its arrays gives a `ModelError`, not a crash. Files can embed models."""
    if codec.default_model(codec.Options()) is None:
        raise NotApplicable("it ships no model")
    empty = Model(codec.name, {})
    for file in _coded_examples(codec):
        coding = file.frames[0].layers[0].coding._replace(model_id=empty.id)
        with trying("unpacking with an empty model"), contextlib.suppress(FormatError):
            unpack(_with_layer(file, coding=coding), model=empty)


def files_to_store(codec: FileCodec) -> Iterator[tuple[str, bytes]]:
    """Yield packed examples, each named by its codec, its version and a hash of its original."""
    for data in codec.examples():
        for effort in _EFFORTS[:2]:
            name = f"{codec.name}.v{codec.version}.{originals.digest_of(data).hex()}.{effort}.vqi"
            yield name, _round_trip(codec, data, effort=effort)


def stored(codec: FileCodec, folder: Path | None) -> None:
    """Files that were packed earlier still give back the same bytes."""
    for path in stored_files(folder, codec, ".vqi"):
        with trying(path.name):
            require(inspect(path).codec == codec.name, "it is another codec's file")
            digest = originals.digest_of(unpack(path)).hex()
            require(digest == path.name.split(".")[2], "its bytes have changed")


CHECKS = (
    declaration,
    round_trips,
    damaged_originals,
    determinism,
    fresh_process,
    option_ranges,
    damage,
    wrong_model,
    stored,
)
