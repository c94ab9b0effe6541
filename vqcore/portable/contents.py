"""Chooses the codecs and the models of a build, and lays out each model's tables."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import CACHE_LINE, Array
from ..errors import OptionError, PluginError
from ..models.model import Model
from ..plugin.codec import Codec
from ..plugin.file_codec import FileCodec
from ..plugin.portable import PortableDecoder, PortableLayer
from ..plugin.registry import codecs

EXAMPLE_LAYER = PortableLayer(1, 1, 0, 1, 1, 1)
# The limits of `internal.h`.
_MAX_SCRATCH_ARRAYS, _MAX_AXES, _MAX_TABLE_WORDS = 32, 4, 512


class ModelTables(NamedTuple):
    """A model's tables, as one block of bytes."""

    id: str
    data: bytes
    arrays: list[list[int]]
    """For each array: its offset in `data`, its number of axes, and its shape."""


class LinkedCodec(NamedTuple):
    """A codec that goes into a build, with its models."""

    codec: Codec
    decoder: PortableDecoder
    models: list[ModelTables]
    example_tables: tuple[Any, ...]
    example_scratch: tuple[Array, ...]


def linked_codecs(names: Sequence[str], models: Sequence[Model]) -> list[LinkedCodec]:
    """Return the codecs with these names, or else all that have a portable decoder."""
    found = []
    for name in dict.fromkeys(names or sorted(codecs())):
        codec = codecs()[name]
        if not isinstance(codec, FileCodec) and (decoder := codec.portable_decoder()):
            found.append(_linked(codec, decoder, [each for each in models if each.codec == name]))
        elif names:
            raise OptionError(f"codec {name!r} has no portable decoder")
    for model in models:
        if not any(model.id == own.id for each in found for own in each.models):
            raise OptionError(
                f"the model {model.id} is for codec {model.codec!r}, "
                "or for a version of it, that the decoder does not read"
            )
    return found


def _linked(codec: Codec, decoder: PortableDecoder, own: list[Model]) -> LinkedCodec:
    files = sorted(codec.models.glob("*.vqm")) if codec.models else []
    models = dict.fromkeys([*(codec.shipped_model(path.name) for path in files), *own])
    prepared = {model.id: model.prepared(decoder.tables) for model in models if decoder.tables}
    usable = {name: tables for name, tables in prepared.items() if tables is not None}
    if decoder.tables and not usable:
        raise OptionError(f"codec {codec.name!r} needs a model: give one with --model")
    if len({_types_of(tables) for tables in usable.values()}) > 1:
        raise PluginError(f"the models of codec {codec.name!r} give tables of different types")
    laid_out = [_laid_out(codec, *each) for each in usable.items()]
    example = next(iter(usable.values()), ())
    return LinkedCodec(codec, decoder, laid_out, example, _example_scratch(codec, decoder))


def _arrays_of(tables: Any) -> Iterator[Array]:
    if isinstance(tables, tuple):
        for each in tables:
            yield from _arrays_of(each)
    else:
        yield tables


def _types_of(tables: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple((each.dtype, each.ndim) for each in _arrays_of(tables))


def _laid_out(codec: Codec, name: str, tables: tuple[Any, ...]) -> ModelTables:
    data, index = bytearray(), []
    for array in _arrays_of(tables):
        if not (array.ndim and array.flags.c_contiguous):
            raise PluginError(f"the tables of codec {codec.name!r} must be C-contiguous arrays")
        index.append([len(data), array.ndim, *array.shape])
        data += array.reshape(-1).view(np.uint8).data
        data += bytes(-len(data) % CACHE_LINE)
    if sum(map(len, index)) > _MAX_TABLE_WORDS:
        raise PluginError(f"codec {codec.name!r} has too many tables for a portable decoder")
    return ModelTables(name, bytes(data), index)


def _example_scratch(codec: Codec, decoder: PortableDecoder) -> tuple[Array, ...]:
    # As plain Python, the kernel gives the same answer without being compiled.
    shapes_for = getattr(decoder.scratch_shapes, "py_func", lambda layer: ())
    shapes = shapes_for(EXAMPLE_LAYER)
    fits = len(shapes) <= _MAX_SCRATCH_ARRAYS and all(0 < len(x) <= _MAX_AXES for x in shapes)
    if not fits or len(shapes) != len(decoder.scratch_types):
        raise PluginError(
            f"codec {codec.name!r} needs a kernel that gives a shape of 1 to {_MAX_AXES} axes for "
            f"each of at most {_MAX_SCRATCH_ARRAYS} arrays of scratch"
        )
    return tuple(map(np.zeros, shapes, decoder.scratch_types))
