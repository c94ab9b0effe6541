"""Models that hold a *ladder*: a series of block codebooks, from coarse to fine."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import OptionError
from ..models.model import Model
from ..plugin.options import TrainOptions, option
from ..plugin.pictures import PictureSet
from ..plugin.trainer import CodewordPrices
from ..plugin.training import Training
from .blocks import sample_blocks
from .counts import PREFIX as COUNTS_PREFIX
from .payload import PayloadReader

MAX_BLOCK = 16
MAX_SIZE = 1 << 14
_DEFAULT_BLOCK = 4
_MAX_PENALTY = 1e300  # Its product with any code length is still finite.
_MAX_VECTORS = 1 << 19
_VECTORS_PER_CODEWORD = 1024
_MIN_VECTORS_PER_CODEWORD = 4
_MIN_VECTOR_BUDGET = 128 * _VECTORS_PER_CODEWORD
_OTHER_ARRAY_PREFIXES = (COUNTS_PREFIX, "probabilities/", "penalty/")


class Shape(NamedTuple):
    """A codebook's block side and its number of codewords."""

    block: int
    size: int

    @property
    def name(self) -> str:
        """The name of the codebook's array in a model."""
        return f"codebook/{self.block}/{self.size}"


class CodebookTrainOptions(TrainOptions):
    """Which codebooks to train."""

    block_size: int | None = option(
        None, "The side of a block; 4 if only codebook_size is set.", low=1, high=MAX_BLOCK
    )
    codebook_size: int | None = option(
        None, "Train one codebook of this size, not one for each quality.", low=1, high=MAX_SIZE
    )


class Ladder:
    """Trains and validates a codec's codebooks, and chooses one for each quality.

    `rungs` are the codebooks from coarse to fine, and each serves an equal part of the qualities
    from 0 to 100. `extras` are trained too, for users who ask for a particular size. Codewords are
    uint8, or int16 within ±255 if `mean_removed` is set.
    """

    def __init__(
        self, rungs: Sequence[Shape], extras: Iterable[Shape] = (), *, mean_removed: bool = False
    ) -> None:
        self.rungs, self.shapes = tuple(rungs), tuple(sorted({*rungs, *extras}))
        self._mean_removed = mean_removed
        self._dtype, self._low = ("int16", -255) if mean_removed else ("uint8", 0)

    def codebooks(self, model: Model) -> dict[Shape, Array]:
        """Return the model's codebooks, validated so that kernels can use them unchecked."""
        return model.prepared(_checked_codebooks, self._dtype, self._low)

    def prices(self, model: Model, shape: Shape) -> CodewordPrices | None:
        """Return a codebook's probabilities and rate penalty, if the model has them."""
        return model.prepared(_checked_prices, shape)

    def choose(
        self, available: Iterable[Shape], quality: float, block: int | None, size: int | None
    ) -> Shape:
        """Choose the codebook that `block` and `size` name, or else the one for `quality`."""
        available = sorted(available, key=lambda shape: (-shape.block, shape.size))
        matching = [s for s in available if block in (None, s.block) and size in (None, s.size)]
        if not matching:
            listing = ", ".join(f"{shape.block}/{shape.size}" for shape in available)
            raise OptionError(
                f"the model has no codebook with block_size={block or 'any'} and "
                f"codebook_size={size or 'any'}; train one that does. It has (block/size) {listing}"
            )
        if size is not None:
            return min(matching, key=lambda shape: abs(shape.block - _DEFAULT_BLOCK))
        rungs = (
            matching if block else [shape for shape in self.rungs if shape in matching] or matching
        )
        return rungs[min(int(quality / 100 * len(rungs)), len(rungs) - 1)]

    def read_shape(self, reader: PayloadReader, model: Model) -> Shape:
        """Read a block's side and a codebook's size, and check that the model has that codebook."""
        shape = Shape(reader.number(), reader.number())
        if shape not in self.codebooks(model):
            raise reader.damaged(f"the model has no {shape.name}")
        return shape

    def train(
        self,
        pictures: PictureSet,
        options: CodebookTrainOptions,
        training: Training,
        *,
        prices: bool = False,
    ) -> dict[str, Array]:
        """Train the codebooks that the options ask for, if the images have enough blocks.

        With `prices`, the result also holds the trainer's probabilities, if it gives any.
        """
        arrays, trainer = {}, training.trainer
        for shape, sample, codebook in self._fit_codebooks(pictures, options, training):
            arrays[shape.name] = codebook
            if prices and (found := trainer.fit_probabilities(sample, codebook, seed=options.seed)):
                probabilities, penalty = _price_array_names(shape)
                arrays[probabilities] = found.probabilities.astype(np.float32)
                arrays[penalty] = np.array(found.penalty)
        return arrays

    def _fit_codebooks(
        self, pictures: PictureSet, options: CodebookTrainOptions, training: Training
    ) -> Iterator[tuple[Shape, Array, Array]]:
        """Yield each shape, the vectors that it was trained on, and its rounded codebook."""
        shapes, rng = self._requested_shapes(options), np.random.default_rng(options.seed)
        blocks = sample_blocks(
            pictures.planes(), sorted({s.block for s in shapes}), _MAX_VECTORS, rng
        )
        vectors = {
            side: self._training_vectors(rng.permutation(each)) for side, each in blocks.items()
        }
        trainable = [
            s for s in shapes if s.size * _MIN_VECTORS_PER_CODEWORD <= len(vectors[s.block])
        ]
        shapes = trainable or [min(shapes, key=lambda shape: shape.size)]
        total, done = sum(shape.size for shape in shapes), 0
        for shape in shapes:

            def progress(part: float, done: int = done, size: int = shape.size) -> None:
                training.progress((done + part * size) / total)

            sample = vectors[shape.block][
                : max(shape.size * _VECTORS_PER_CODEWORD, _MIN_VECTOR_BUDGET)
            ]
            fitted = training.trainer.fit(sample, shape.size, seed=options.seed, progress=progress)
            yield shape, sample, self.rounded(fitted)
            done += shape.size

    def rounded(self, codebook: Array) -> Array:
        """Round a trained codebook, and sort it by mean so that similar blocks are adjacent."""
        ordered = codebook[np.argsort(codebook.mean(axis=1), kind="stable")]
        return np.rint(ordered).clip(self._low, 255).astype(self._dtype)

    def _training_vectors(self, blocks: Array) -> Array:
        if not self._mean_removed:
            return blocks
        return blocks - blocks.mean(axis=1, keepdims=True, dtype=np.float32)

    def _requested_shapes(self, options: CodebookTrainOptions) -> Sequence[Shape]:
        if options.codebook_size:
            return [Shape(options.block_size or _DEFAULT_BLOCK, options.codebook_size)]
        if options.block_size:
            default = [
                shape for shape in self.shapes if shape.block == _DEFAULT_BLOCK
            ] or self.shapes
            return sorted({Shape(options.block_size, shape.size) for shape in default})
        return self.shapes


def _checked_codebooks(model: Model, dtype: str, low: int) -> dict[Shape, Array]:
    codebooks = {}
    for name in model.arrays:
        if name.startswith(_OTHER_ARRAY_PREFIXES):
            continue
        match = re.fullmatch(r"codebook/([1-9][0-9]?)/([1-9][0-9]{0,4})", name)
        if not match or int(match[1]) > MAX_BLOCK or int(match[2]) > MAX_SIZE:
            raise model.unfit(f"{name!r} is not the name of a codebook")
        shape = Shape(int(match[1]), int(match[2]))
        codebooks[shape] = model.array(name, dtype, (shape.size, shape.block**2), low, 255)
    if not codebooks:
        raise model.unfit("it has no codebook")
    return codebooks


def _price_array_names(shape: Shape) -> tuple[str, str]:
    return f"probabilities/{shape.block}/{shape.size}", f"penalty/{shape.block}/{shape.size}"


def _checked_prices(model: Model, shape: Shape) -> CodewordPrices | None:
    name, penalty_name = _price_array_names(shape)
    if name not in model.arrays:
        return None
    probabilities = model.array(name, "float32", (shape.size,), 0, 1)
    if not probabilities.any():
        raise model.unfit(f"{name!r} is all zeros")
    penalty = model.array(penalty_name, "float64", (), 0, _MAX_PENALTY)
    return CodewordPrices(probabilities, float(penalty))
