"""Symbol counts that a model holds, so that an entropy coder need not learn them in each file.

The counts of the stream NAME are the model's array `counts/NAME`: uint32 (contexts, alphabet).
"""

from __future__ import annotations  # Or `np.random` would be imported with every codec.

import threading
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import OptionError
from ..format.modes import BANDS
from ..models.model import Model
from ..plugin.codec import Codec, Context
from ..plugin.entropy_coder import EntropyCoder
from ..plugin.pictures import PictureSet
from ..plugin.progress import Progress, no_progress

PREFIX = "counts/"
# More pixels would hardly move the probabilities, and each is encoded once for every setting.
_ENOUGH_PIXELS = 1 << 24
_MAX_SIDE = 1024
_MOST_COUNTED = 1 << 31
_MODES = {("uint8", ()): "L", ("uint8", (3,)): "RGB", ("uint16", ()): "I;16"}


def coder_for(context: Context, name: str | None, alphabet: int) -> EntropyCoder:
    """Return the context's entropy coder, started from the model's counts if it has these."""
    coder, model = context.entropy, context.given_model
    if name is None:
        return coder
    if isinstance(coder, _Tally):
        return _Tally(coder.tables, name)
    if model is None or PREFIX + name not in model.arrays:
        return coder
    # By name, since a coder need not be hashable, and `for_version` may make a new one each time.
    kept = model.prepared(_started_coders, name, alphabet)
    source, started = kept.get(coder.name, (None, coder))
    if source is not coder:
        started = _started(coder, model, PREFIX + name, alphabet)
        kept[coder.name] = coder, started
    return started


def _started_coders(
    model: Model, name: str, alphabet: int
) -> dict[str, tuple[EntropyCoder, EntropyCoder]]:
    """Return the place to keep each coder in, with the one that was started from it."""
    return {}


def _started(coder: EntropyCoder, model: Model, name: str, alphabet: int) -> EntropyCoder:
    counts = model.array(name, "uint32", (None, alphabet))
    try:
        return coder.starting_from(counts)
    except OptionError as error:
        raise model.unfit(f"{name!r} is not a table of counts: {error}") from error


def learn_counts(
    codec: Codec,
    model: Model,
    pictures: PictureSet,
    settings: Iterable[Mapping[str, Any]] = ({},),
    *,
    seed: int = 0,
    progress: Progress = no_progress,
) -> Model:
    """Return the model with the counts of every stream that the codec names with `counts=`.

    The codec encodes the pictures with that model, once with each of `settings`, which are
    keywords of its options, such as `{"quality": 50}`. Streams of one name are counted together.
    `seed` draws a part of each large picture, and pictures until they have 16 million pixels.
    """
    options = [codec.Options.parse(each, f"codec {codec.name!r}") for each in settings]
    newest, tally = codec.for_version(codec.version), _Tally(_Tables())
    for piece, mode in _sample(newest, pictures, np.random.default_rng(seed), progress):
        height, width, bands = np.atleast_3d(piece).shape
        context = Context(
            height, width, mode, codec.version, given_model=model, given_entropy=tally
        )
        context = replace(context, given_dtype=piece.dtype.name, given_bands=bands)
        for each in options:
            newest.encode(piece, each, replace(context, max_threads=each.max_threads))
    if not tally.tables.by_name:
        raise OptionError(
            f"codec {codec.name!r} wrote no stream with a name: give writer.symbols a counts=, "
            "and pictures in a mode that the codec takes"
        )
    arrays = {**model.arrays, **tally.tables.arrays()}
    return Model(model.codec, arrays, model.parameters, base=model.base)


def _sample(
    codec: Codec, pictures: PictureSet, rng: np.random.Generator, progress: Progress
) -> Iterator[tuple[Array, str]]:
    """Yield pieces of the pictures, in a random order, with their modes."""
    pixels = 0
    for done, index in enumerate(rng.permutation(len(pictures)).tolist(), 1):
        for whole, mode in _pieces(codec, pictures.only(index)):
            piece = _padded(_cropped(whole, rng), codec.block)
            pixels += piece.shape[0] * piece.shape[1]
            yield piece, mode
        progress(min(max(done / len(pictures), pixels / _ENOUGH_PIXELS), 1))
        if pixels >= _ENOUGH_PIXELS:
            return


def _pieces(codec: Codec, one: PictureSet) -> list[tuple[Array, str]]:
    """Return a picture as the core would give it to the codec: whole if it can, or in planes."""
    # Most codecs take planes alone, and their pictures need not be read twice.
    if {*codec.modes} != {"L"} or codec.sample_types:
        pixels = one[0]
        mode = _MODES.get((pixels.dtype.name, pixels.shape[2:]))
        if mode in codec.modes:
            return [(pixels, mode)]
        is_split = mode == "RGB" and "L" in codec.modes
        if not is_split:
            return [(pixels, BANDS)] if pixels.dtype.name in codec.sample_types else []
    return [(plane, "L") for plane in one.planes()]


def _cropped(pixels: Array, rng: np.random.Generator) -> Array:
    """Return a part, so that a few large pictures do not stand for all."""
    # It starts where blocks of any usual size do.
    top, left = (rng.integers(max(n - _MAX_SIDE, 0) // 64 + 1) * 64 for n in pixels.shape[:2])
    return pixels[top : top + _MAX_SIDE, left : left + _MAX_SIDE]


def _padded(pixels: Array, block: int) -> Array:
    extra = [(0, -side % block) for side in pixels.shape[:2]] + [(0, 0)] * (pixels.ndim - 2)
    return np.ascontiguousarray(np.pad(pixels, extra, "edge"))


class _Tables:
    """The counts so far of each stream. A codec may add to them from several threads."""

    def __init__(self) -> None:
        self.by_name: dict[str, Array] = {}
        self._lock = threading.Lock()

    def add(self, name: str, symbols: Array, alphabet: int, contexts: Array) -> None:
        # Contexts that no table has room for go uncounted, as do those that training never meets.
        fitting = contexts < EntropyCoder.MAX_COUNTS // alphabet
        symbols, contexts = symbols[fitting], contexts[fitting]
        with self._lock:
            table = self.by_name.get(name, np.zeros((1, alphabet), np.int64))
            if table.shape[1] != alphabet:
                raise OptionError(
                    f"the streams named {name!r} have alphabets of {table.shape[1]} and "
                    f"{alphabet}: give each alphabet a name of its own"
                )
            if (missing := int(contexts.max(initial=0)) + 1 - len(table)) > 0:
                table = np.pad(table, ((0, missing), (0, 0)))
            np.add.at(table.reshape(-1), contexts * alphabet + symbols, 1)
            self.by_name[name] = table

    def arrays(self) -> dict[str, Array]:
        """Return the tables as a model holds them, scaled down if their sum needs that."""
        return {
            PREFIX + name: (table // (table.sum() // _MOST_COUNTED + 1)).astype(np.uint32)
            for name, table in self.by_name.items()
        }


class _Tally(EntropyCoder):
    """Stands in for the entropy coder, and counts the symbols of a stream that has a name."""

    name = "tally"

    def __init__(self, tables: _Tables, stream: str | None = None) -> None:
        self.tables, self._stream = tables, stream

    def pack(self, symbols: Array, alphabet: int, contexts: Array) -> bytes:
        if self._stream is not None:
            self.tables.add(self._stream, symbols, alphabet, contexts)
        return b""

    def unpack(self, data: bytes, count: int, alphabet: int, contexts: Array) -> Array:
        raise OptionError("learn_counts writes no streams, so the encoder cannot read one back")
