"""Symbol counts that a model holds, so that an entropy coder need not learn them in each file.

The counts of the stream NAME are the model's array `counts/NAME`: uint32 (contexts, alphabet).
"""

from __future__ import annotations  # Evaluating annotations would import `np.random`.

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
# More pixels would hardly change the probabilities, and each is encoded once for every setting.
_MAX_PIXELS = 1 << 24
_MAX_SIDE = 1024
_MAX_TOTAL = 1 << 31
_MODES = {("uint8", ()): "L", ("uint8", (3,)): "RGB", ("uint16", ()): "I;16"}


def coder_for(context: Context, name: str | None, alphabet: int) -> EntropyCoder:
    """Return the context's entropy coder, initialised with any counts that the stream has."""
    coder, model = context.entropy, context.given_model
    if name is None:
        return coder
    if isinstance(coder, _CountingCoder):
        return _CountingCoder(coder.tables, name)
    if model is None or PREFIX + name not in model.arrays:
        return coder
    return model.prepared(_with_model_counts, coder, PREFIX + name, alphabet)


def _with_model_counts(model: Model, coder: EntropyCoder, name: str, alphabet: int) -> EntropyCoder:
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

    The codec encodes the images with that model, once for each item of `settings`. An item holds
    values for the codec's options, such as `{"quality": 50}`. Streams with the same name are
    counted together. Images are drawn at random until they total 16 million pixels, and large ones
    are cropped at random. `seed` fixes both choices.
    """
    options = [codec.Options.parse(each, f"codec {codec.name!r}") for each in settings]
    newest, counter = codec.for_version(codec.version), _CountingCoder(_CountTables())
    for crop, mode in _sample_inputs(newest, pictures, np.random.default_rng(seed), progress):
        height, width, bands = np.atleast_3d(crop).shape
        context = Context(
            height, width, mode, codec.version, given_model=model, given_entropy=counter
        )
        context = replace(context, given_dtype=crop.dtype.name, given_bands=bands)
        for each in options:
            newest.encode(crop, each, replace(context, max_threads=each.max_threads))
    if not counter.tables.by_name:
        raise OptionError(
            f"codec {codec.name!r} wrote no stream with a name: give writer.symbols a counts=, "
            "and images in a mode that the codec takes"
        )
    arrays = {**model.arrays, **counter.tables.arrays()}
    return Model(model.codec, arrays, model.parameters, base=model.base)


def _sample_inputs(
    codec: Codec, pictures: PictureSet, rng: np.random.Generator, progress: Progress
) -> Iterator[tuple[Array, str]]:
    """Yield crops of the images in a random order, each with its mode."""
    pixels = 0
    for done, index in enumerate(rng.permutation(len(pictures)).tolist(), 1):
        for whole, mode in _codec_inputs(codec, pictures.only(index)):
            crop = _padded(_random_crop(whole, rng), codec.block)
            pixels += crop.shape[0] * crop.shape[1]
            yield crop, mode
        progress(min(max(done / len(pictures), pixels / _MAX_PIXELS), 1))
        if pixels >= _MAX_PIXELS:
            return


def _codec_inputs(codec: Codec, image: PictureSet) -> list[tuple[Array, str]]:
    """Return one image as the core would pass it to the codec: whole, or split into planes."""
    # Most codecs accept only planes. Skipping this step for them avoids reading the image twice.
    if {*codec.modes} != {"L"} or codec.sample_types:
        pixels = image[0]
        mode = _MODES.get((pixels.dtype.name, pixels.shape[2:]))
        if mode in codec.modes:
            return [(pixels, mode)]
        is_split = mode == "RGB" and "L" in codec.modes
        if not is_split:
            return [(pixels, BANDS)] if pixels.dtype.name in codec.sample_types else []
    return [(plane, "L") for plane in image.planes()]


def _random_crop(pixels: Array, rng: np.random.Generator) -> Array:
    """Crop a large image, so that a few large images do not dominate the counts."""
    # The crop starts on a multiple of 64, which keeps the block grid of any usual codec.
    top, left = (rng.integers(max(n - _MAX_SIDE, 0) // 64 + 1) * 64 for n in pixels.shape[:2])
    return pixels[top : top + _MAX_SIDE, left : left + _MAX_SIDE]


def _padded(pixels: Array, block: int) -> Array:
    extra = [(0, -side % block) for side in pixels.shape[:2]] + [(0, 0)] * (pixels.ndim - 2)
    return np.ascontiguousarray(np.pad(pixels, extra, "edge"))


class _CountTables:
    """The running counts of each stream. A codec may add to them from several threads."""

    def __init__(self) -> None:
        self.by_name: dict[str, Array] = {}
        self._lock = threading.Lock()

    def add(self, name: str, symbols: Array, alphabet: int, contexts: Array) -> None:
        # Contexts beyond the largest allowed table get no counts, like those that never occur.
        in_range = contexts < EntropyCoder.MAX_COUNTS // alphabet
        symbols, contexts = symbols[in_range], contexts[in_range]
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
        """Return the tables as a model's arrays, scaled down if a table's sum is too large."""
        return {
            PREFIX + name: (table // (table.sum() // _MAX_TOTAL + 1)).astype(np.uint32)
            for name, table in self.by_name.items()
        }


class _CountingCoder(EntropyCoder):
    """An entropy coder that writes nothing, and counts the symbols of named streams."""

    name = "counting"

    def __init__(self, tables: _CountTables, stream: str | None = None) -> None:
        self.tables, self._stream = tables, stream

    def pack(self, symbols: Array, alphabet: int, contexts: Array) -> bytes:
        if self._stream is not None:
            self.tables.add(self._stream, symbols, alphabet, contexts)
        return b""

    def unpack(self, data: bytes, count: int, alphabet: int, contexts: Array) -> Array:
        raise OptionError("learn_counts writes no streams, so the encoder cannot read one back")
