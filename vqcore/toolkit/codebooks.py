"""Models that hold a ladder of block codebooks, from coarse to fine."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import OptionError
from ..models.model import Model
from ..plugin.codec import Training
from ..plugin.options import TrainOptions, option
from ..plugin.pictures import PictureSet
from ..plugin.trainer import CodewordPrices
from .blocks import sample_blocks
from .counts import PREFIX as COUNTS_PREFIX
from .payload import PayloadReader

MAX_BLOCK = 16
MAX_SIZE = 1 << 14
_USUAL_BLOCK = 4
_MAX_PENALTY = 1e300  # Its product with any number of bits is finite.
_SAMPLE = 1 << 19
_SAMPLE_PER_CODEWORD = 1024
_ENOUGH_PER_CODEWORD = 4
_MIN_SAMPLE = 128 * _SAMPLE_PER_CODEWORD
_BESIDE_CODEBOOKS = (COUNTS_PREFIX, "probabilities/", "penalty/")


class Shape(NamedTuple):
    """A codebook's block side and its number of codewords."""

    block: int
    size: int

    @property
    def name(self) -> str:
        """The name of its array in a model."""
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
    """The codebooks of a codec: trains them, checks them, and picks one for a quality.

    `rungs` share the scale of quality equally, from 0 to 100. `extras` are trained too, for users
    who name a size. Codewords are uint8, or int16 within ±255 if `mean_removed`.
    """

    def __init__(
        self, rungs: Sequence[Shape], extras: Iterable[Shape] = (), *, mean_removed: bool = False
    ) -> None:
        self.rungs, self.shapes = tuple(rungs), tuple(sorted({*rungs, *extras}))
        self._mean_removed = mean_removed
        self._dtype, self._low = ("int16", -255) if mean_removed else ("uint8", 0)

    def codebooks(self, model: Model) -> dict[Shape, Array]:
        """Return the model's codebooks, checked so that a kernel can trust them."""
        return model.prepared(_checked_codebooks, self._dtype, self._low)

    def prices(self, model: Model, shape: Shape) -> CodewordPrices | None:
        """Return what the trainer gave to search a codebook with, if the model has that."""
        return model.prepared(_checked_prices, shape)

    def choose(
        self, available: Iterable[Shape], quality: float, block: int | None, size: int | None
    ) -> Shape:
        """Choose the codebook that `block` and `size` name, or else the one for `quality`."""
        available = sorted(available, key=lambda shape: (-shape.block, shape.size))
        fitting = [s for s in available if block in (None, s.block) and size in (None, s.size)]
        if not fitting:
            has = ", ".join(f"{shape.block}/{shape.size}" for shape in available)
            raise OptionError(
                f"the model has no codebook with block_size={block or 'any'} and "
                f"codebook_size={size or 'any'}; train one that does. It has (block/size) {has}"
            )
        if size is not None:
            return min(fitting, key=lambda shape: abs(shape.block - _USUAL_BLOCK))
        rungs = fitting if block else [shape for shape in self.rungs if shape in fitting] or fitting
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
        """Train the codebooks that the options ask for and that the pictures have blocks for.

        With `prices`, the result also holds the trainer's probabilities, if it gives any.
        """
        arrays, trainer = {}, training.trainer
        for shape, sample, codebook in self._fitted(pictures, options, training):
            arrays[shape.name] = codebook
            if prices and (found := trainer.fit_probabilities(sample, codebook, seed=options.seed)):
                probabilities, penalty = _names_of_prices(shape)
                arrays[probabilities] = found.probabilities.astype(np.float32)
                arrays[penalty] = np.array(found.penalty)
        return arrays

    def _fitted(
        self, pictures: PictureSet, options: CodebookTrainOptions, training: Training
    ) -> Iterator[tuple[Shape, Array, Array]]:
        """Yield each shape, the vectors that it was trained on, and its rounded codebook."""
        shapes, rng = self._wanted(options), np.random.default_rng(options.seed)
        blocks = sample_blocks(pictures.planes(), sorted({s.block for s in shapes}), _SAMPLE, rng)
        vectors = {side: self._vectors(rng.permutation(each)) for side, each in blocks.items()}
        filled = [s for s in shapes if s.size * _ENOUGH_PER_CODEWORD <= len(vectors[s.block])]
        shapes = filled or [min(shapes, key=lambda shape: shape.size)]
        whole, done = sum(shape.size for shape in shapes), 0
        for shape in shapes:

            def progress(part: float, done: int = done, size: int = shape.size) -> None:
                training.progress((done + part * size) / whole)

            sample = vectors[shape.block][: max(shape.size * _SAMPLE_PER_CODEWORD, _MIN_SAMPLE)]
            fitted = training.trainer.fit(sample, shape.size, seed=options.seed, progress=progress)
            yield shape, sample, self.rounded(fitted)
            done += shape.size

    def rounded(self, codebook: Array) -> Array:
        """Round a trained codebook, and sort it by brightness so that similar blocks are near."""
        ordered = codebook[np.argsort(codebook.mean(axis=1), kind="stable")]
        return np.rint(ordered).clip(self._low, 255).astype(self._dtype)

    def _vectors(self, blocks: Array) -> Array:
        if not self._mean_removed:
            return blocks
        return blocks - blocks.mean(axis=1, keepdims=True, dtype=np.float32)

    def _wanted(self, options: CodebookTrainOptions) -> Sequence[Shape]:
        if options.codebook_size:
            return [Shape(options.block_size or _USUAL_BLOCK, options.codebook_size)]
        if options.block_size:
            usual = [shape for shape in self.shapes if shape.block == _USUAL_BLOCK] or self.shapes
            return sorted({Shape(options.block_size, shape.size) for shape in usual})
        return self.shapes


def _checked_codebooks(model: Model, dtype: str, low: int) -> dict[Shape, Array]:
    codebooks = {}
    for name in model.arrays:
        if name.startswith(_BESIDE_CODEBOOKS):
            continue
        match = re.fullmatch(r"codebook/([1-9][0-9]?)/([1-9][0-9]{0,4})", name)
        if not match or int(match[1]) > MAX_BLOCK or int(match[2]) > MAX_SIZE:
            raise model.unfit(f"{name!r} is not the name of a codebook")
        shape = Shape(int(match[1]), int(match[2]))
        codebooks[shape] = model.array(name, dtype, (shape.size, shape.block**2), low, 255)
    if not codebooks:
        raise model.unfit("it has no codebook")
    return codebooks


def _names_of_prices(shape: Shape) -> tuple[str, str]:
    return f"probabilities/{shape.block}/{shape.size}", f"penalty/{shape.block}/{shape.size}"


def _checked_prices(model: Model, shape: Shape) -> CodewordPrices | None:
    name, name_of_penalty = _names_of_prices(shape)
    if name not in model.arrays:
        return None
    probabilities = model.array(name, "float32", (shape.size,), 0, 1)
    if not probabilities.any():
        raise model.unfit(f"{name!r} is all zeros")
    penalty = model.array(name_of_penalty, "float64", (), 0, _MAX_PENALTY)
    return CodewordPrices(probabilities, float(penalty))
