"""Models that hold a ladder of block codebooks, from coarse to fine."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import OptionError
from ..models.model import Model
from ..plugin.interfaces import Training
from ..plugin.options import TrainOptions, option
from ..plugin.pictures import PictureSet
from .blocks import sample_blocks
from .payload import PayloadReader

MAX_BLOCK = 16
MAX_SIZE = 1 << 14
_USUAL_BLOCK = 4
_SAMPLE = 1 << 19
_SAMPLE_PER_CODEWORD = 1024
_ENOUGH_PER_CODEWORD = 4
_MIN_SAMPLE = 128 * _SAMPLE_PER_CODEWORD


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
        self, pictures: PictureSet, options: CodebookTrainOptions, training: Training
    ) -> dict[str, Array]:
        """Train the codebooks that the options ask for and that the pictures have blocks for."""
        shapes, rng = self._wanted(options), np.random.default_rng(options.seed)
        blocks = sample_blocks(pictures.planes(), sorted({s.block for s in shapes}), _SAMPLE, rng)
        vectors = {side: self._vectors(rng.permutation(each)) for side, each in blocks.items()}
        filled = [s for s in shapes if s.size * _ENOUGH_PER_CODEWORD <= len(vectors[s.block])]
        shapes = filled or [min(shapes, key=lambda shape: shape.size)]
        whole, done = sum(shape.size for shape in shapes), 0
        codebooks = {}
        for shape in shapes:

            def progress(part: float, done: int = done, size: int = shape.size) -> None:
                training.progress((done + part * size) / whole)

            sample = vectors[shape.block][: max(shape.size * _SAMPLE_PER_CODEWORD, _MIN_SAMPLE)]
            fitted = training.trainer.fit(sample, shape.size, seed=options.seed, progress=progress)
            codebooks[shape.name] = self.rounded(fitted)
            done += shape.size
        return codebooks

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
        match = re.fullmatch(r"codebook/([1-9][0-9]?)/([1-9][0-9]{0,4})", name)
        if not match or int(match[1]) > MAX_BLOCK or int(match[2]) > MAX_SIZE:
            raise model.unfit(f"{name!r} is not the name of a codebook")
        shape = Shape(int(match[1]), int(match[2]))
        codebooks[shape] = model.array(name, dtype, (shape.size, shape.block**2), low, 255)
    if not codebooks:
        raise model.unfit("it has no codebook")
    return codebooks
