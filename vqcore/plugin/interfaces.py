"""The three things that a plugin can provide: a codec, a trainer and an entropy coder."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from ..arrays import Array
from ..errors import FormatError, ModelError, OptionError, PluginError
from ..fields import Field
from ..format.modes import BANDS, PixelLayout, layout
from ..models.model import Model
from ..models.store import open_shipped
from ..parallel import map_executor
from . import options as declared

if TYPE_CHECKING:
    from concurrent.futures import Executor

T = TypeVar("T")
R = TypeVar("R")
_ROUNDING_OF_A_SUM = 1e-4
_COUNTS_LIMIT = 1 << 32
Progress = Callable[[float], None]
"""Called now and then with the fraction of the work that is done."""


def no_progress(done: float) -> None:
    """Show nothing: the `Progress` of a caller who gives none."""


@dataclass(frozen=True)
class Context:
    """What a codec knows about a payload, the same when encoding and decoding."""

    height: int
    width: int
    mode: str = "L"
    version: int = 1
    """The bitstream version of the payload."""
    max_threads: int | None = None
    given_model: Model | None = None
    given_entropy: EntropyCoder | None = None
    rgbx: bool = False
    """Whether RGB pixels are being decoded for Pillow, which keeps four bytes a pixel.

    A codec may then return a new array of four bands, the last all 255, and save Pillow a copy.
    """
    given_dtype: str = "uint8"
    given_bands: int = 1
    """With `given_dtype`, the layout of mode "bands". Any other mode implies its own."""

    @property
    def _layout(self) -> PixelLayout:
        is_plain = self.mode == BANDS
        return PixelLayout(self.given_dtype, self.given_bands) if is_plain else layout(self.mode)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the pixels: height and width, and then bands if there are several."""
        return self._layout.shape(self.height, self.width)

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the pixels: uint8, but for modes 1, I;16 and "bands"."""
        return np.dtype(self._layout.dtype)

    @property
    def model(self) -> Model:
        """The model that the file names."""
        if self.given_model is None:
            raise ModelError("the payload needs a model, but the file names none")
        return self.given_model

    @property
    def entropy(self) -> EntropyCoder:
        """The entropy coder that the file names."""
        if self.given_entropy is None:
            raise FormatError("the payload needs an entropy coder, but the file names none")
        return self.given_entropy


@dataclass(frozen=True)
class Training:
    """What a codec is given to build a model with, beside the pictures."""

    given_trainer: Trainer | None = None
    progress: Progress = no_progress
    executor: Executor | None = None
    """Where to run work that maps over pictures; None leaves it to the codec."""

    @property
    def trainer(self) -> Trainer:
        """The user's choice of trainer, or else the codec's."""
        if self.given_trainer is None:
            raise OptionError("this codec declares no trainer")
        return self.given_trainer

    def map(self, function: Callable[[T], R], items: Iterable[T], ahead: int = 16) -> Iterator[R]:
        """Yield `function` of each item in order, on the executor if there is one.

        At most `ahead` items and results are in memory at a time.
        """
        return map_executor(self.executor, function, items, ahead)


class Codec(ABC):
    """Turns pixels and options into a payload, and back. One instance serves all threads."""

    name: ClassVar[str]
    version: ClassVar[int] = 1
    """The newest bitstream version. See `for_version` and `version_for` for the others."""
    modes: ClassVar[tuple[str, ...]] = ("L",)
    """The Pillow modes that it takes whole. The core splits any other into planes of mode L."""
    sample_types: ClassVar[tuple[str, ...]] = ()
    """The types in which it takes 1 to 256 plain bands: of uint8, int8, uint16 and int16.

    The context's mode is then "bands". 16-bit colour comes in this way too.
    """
    exact: ClassVar[bool] = False
    """Whether decoding returns exactly the pixels that were encoded, if no error was allowed."""
    bounds_error: ClassVar[bool] = False
    """Whether it keeps every sample within `options.max_error`, where that is not None.

    The decoder gets no options, so a codec that needs the bound stores it in its payload.
    """
    block: ClassVar[int] = 1
    """The core pads both sides to a multiple of this, and crops after decoding."""
    entropy: ClassVar[str | None] = None
    """The default entropy coder, or None for a codec that has no symbol streams to hand over."""
    trainer: ClassVar[str | None] = None
    """The default trainer, or None for a codec that trains no codebooks."""
    models: ClassVar[Path | None] = None
    """The folder of its shipped `.vqm` files."""
    Options: ClassVar[type[declared.Options]] = declared.PlaneOptions
    TrainOptions: ClassVar[type[declared.TrainOptions]] = declared.TrainOptions

    @abstractmethod
    def encode(self, pixels: Array, options: Any, context: Context) -> bytes:
        """Code C-contiguous, possibly read-only pixels at `options.quality`.

        Size and fidelity should rise with quality, which may be fractional: the core meets
        `bpp` and `psnr` by searching it.
        """

    @abstractmethod
    def decode(self, payload: bytes, context: Context) -> Array:
        """Return pixels of the context's size, or raise `FormatError`. Trust no byte."""

    def decode_box(
        self, payload: bytes, context: Context, box: tuple[int, int, int, int]
    ) -> Array | None:
        """Return just the pixels of `box`, exactly as `decode` gives them, if that saves work.

        `box` is left, top, right and bottom. It is not empty, and lies inside the picture. With
        None, the core decodes the whole and crops it.
        """
        return None

    def for_version(self, version: int) -> Codec:
        """Return the codec that handles a bitstream version from 1 to `self.version`.

        The core takes `block`, `modes`, `sample_types`, `exact`, `bounds_error` and `entropy` from
        the result, and calls it to code and to draw. So an old version can live in a frozen module
        of its own. Options, models and training stay with this codec. By default it handles all,
        by `context.version`.
        """
        return self

    def version_for(self, options: Any, model: Model | None) -> int:
        """Choose the bitstream version to write, such as the one that an old model was made for."""
        return self.version

    def default_model(self, options: Any) -> Model | None:
        """Return the model to use when the user gives none: `default.vqm`, if any is shipped."""
        return None if self.models is None else self.shipped_model("default.vqm")

    def shipped_model(self, file_name: str) -> Model:
        """Open a model in the folder `models`. It is not unpacked until its arrays are needed."""
        if self.models is None:
            raise ModelError(f"codec {self.name!r} ships no models")
        return open_shipped(self.models / file_name)

    def train(self, pictures: Any, options: Any, training: Training) -> Model:
        """Build a model from a user's pictures, which are a `PictureSet`.

        They are typed `Any` so that a codec may annotate them with its subclass, `Pictures`.
        """
        raise OptionError(f"codec {self.name!r} has no model to train")

    def draw_payload(self, payload: bytes, context: Context) -> Array | None:
        """Show what the codec did, as an RGB uint8 picture of the context's height and width."""
        return None

    def draw_model(self, model: Model) -> Array | None:
        """Show a model, such as its codebooks, as a grey or RGB uint8 picture."""
        return None


class CodewordPrices(NamedTuple):
    """What a trainer knows of the bits that its codewords will take."""

    probabilities: Array
    """One for each codeword, with a sum of 1. A codeword of probability 0 is never to be used."""
    penalty: float
    """The price of a bit, in squared error summed over a vector."""

    def costs(self) -> Array:
        """Return the price of each codeword's bits: the `penalties` of `toolkit.nearest`."""
        used, costs = self.probabilities > 0, np.full(len(self.probabilities), np.inf)
        costs[used] = -self.penalty * np.log2(self.probabilities[used], dtype=np.float64)
        return costs


class Trainer(ABC):
    """Designs a codebook for vectors. Subclasses write `design`; users call `fit`."""

    name: ClassVar[str]
    chooses_size: ClassVar[bool] = False
    """Whether `design` takes `size=None`."""
    Options: ClassVar[type[declared.TrainOptions]] = declared.TrainOptions

    def fit(
        self,
        vectors: Any,
        size: int | None = None,
        *,
        weights: Any = None,
        progress: Progress | None = None,
        **options: Any,
    ) -> Array:
        """Return a float32 codebook (size, dims) for vectors (count, dims).

        `options` are `seed` and the trainer's own. Where fewer than `size` vectors differ,
        some codewords repeat.
        """
        settings = self.Options.parse(options, f"trainer {self.name!r}")
        vectors, weights = _checked_vectors(vectors, weights)
        size = Field("size", int, None, low=1).check(size)
        if size is None and not self.chooses_size:
            raise OptionError(f"trainer {self.name!r} cannot choose the codebook's size: give one")
        if len(vectors) < (size or 1):
            raise OptionError(
                f"the codebook needs at least {size or 1} training vectors, "
                f"but there are {len(vectors)}"
            )
        progress = progress or no_progress
        codebook = self.design(vectors, weights, size, settings, progress)
        progress(1.0)
        return np.ascontiguousarray(codebook, np.float32)

    @abstractmethod
    def design(
        self, vectors: Array, weights: Array, size: Any, options: Any, progress: Progress
    ) -> Array:
        """Do the work of `fit`, on at least `size` finite float32 vectors with positive weights."""

    def fit_probabilities(
        self, vectors: Any, codebook: Any, *, weights: Any = None, **options: Any
    ) -> CodewordPrices | None:
        """Return the probabilities to search a codebook with, or None if this trainer has none.

        Give the arguments that `fit` had, and its codebook, which may be rounded and reordered.
        """
        if type(self).design_probabilities is Trainer.design_probabilities:
            return None
        settings = self.Options.parse(options, f"trainer {self.name!r}")
        vectors, weights = _checked_vectors(vectors, weights)
        codebook, _ = _checked_vectors(codebook, None)
        if not len(vectors) or not len(codebook) or codebook.shape[1] != vectors.shape[1]:
            raise OptionError(
                f"vectors {vectors.shape} and codebook {codebook.shape} must have the same dims, "
                "and neither may be empty"
            )
        prices = self.design_probabilities(vectors, weights, codebook, settings)
        return None if prices is None else _checked_prices(prices, len(codebook), self.name)

    def design_probabilities(
        self, vectors: Array, weights: Array, codebook: Array, options: Any
    ) -> CodewordPrices | None:
        """Optional: do the work of `fit_probabilities`, on arrays like those of `design`."""
        return None


def _checked_prices(prices: Any, size: int, trainer: str) -> CodewordPrices:
    problem = (
        f"trainer {trainer!r} must give CodewordPrices: {size} probabilities with a sum of 1, "
        "and a finite penalty of at least 0"
    )
    try:
        probabilities, penalty = np.array(prices.probabilities, np.float64), float(prices.penalty)
    except (AttributeError, TypeError, ValueError) as error:
        raise PluginError(f"{problem}: {error}") from error
    fits = probabilities.shape == (size,) and (probabilities >= 0).all()
    if not (fits and abs(probabilities.sum() - 1) < _ROUNDING_OF_A_SUM and 0 <= penalty < np.inf):
        raise PluginError(problem)
    return CodewordPrices(probabilities, penalty)


def _checked_vectors(vectors: Any, weights: Any) -> tuple[Array, Array]:
    try:
        vectors = np.ascontiguousarray(vectors, np.float32)
        weights = np.ones(len(vectors)) if weights is None else np.array(weights, np.float64)
    except (TypeError, ValueError) as error:
        raise OptionError(f"vectors and weights must be arrays of numbers: {error}") from error
    if vectors.ndim != 2 or not vectors.shape[1] or not np.isfinite(vectors).all():
        raise OptionError("vectors must be finite numbers of shape (count, dims)")
    if weights.shape != (len(vectors),) or not np.isfinite(weights).all() or (weights < 0).any():
        raise OptionError("weights must be one finite, non-negative number for each vector")
    return (vectors, weights) if weights.all() else (vectors[weights > 0], weights[weights > 0])


class EntropyCoder(ABC):
    """Turns arrays of symbols into bytes, and back. Subclasses write `pack` and `unpack`.

    A context is a small number that the decoder knows for each symbol. A coder may ignore it.
    """

    name: ClassVar[str]
    version: ClassVar[int] = 1
    MAX_ALPHABET: ClassVar[int] = 1 << 16
    MAX_CONTEXTS: ClassVar[int] = 1 << 12
    MAX_COUNTS: ClassVar[int] = 1 << 22
    """The most entries that a table of counts may have."""

    def for_version(self, version: int) -> EntropyCoder:
        """Return the coder that reads a version from 1 to `self.version`: by default, this one."""
        return self

    def starting_from(self, counts: Any) -> EntropyCoder:
        """Return a coder that expects symbols as often as they were counted in training.

        `counts` are integers of shape (contexts, alphabet), or (alphabet), with a sum below 2**32.
        The result serves that alphabet, with any symbol in it and any context. Its streams
        decode only from the same counts. A coder that has no use for counts returns itself.
        """
        return self.with_counts(self._checked_counts(counts))

    def with_counts(self, counts: Array) -> EntropyCoder:
        """Optional: do the work of `starting_from`, on checked int64 (contexts, alphabet).

        Leave this coder as it is. Any count may be 0, and so may all.
        """
        return self

    def encode(self, symbols: Any, alphabet: int, contexts: Any = None) -> bytes:
        """Code integers from 0 to `alphabet` - 1, in C order."""
        self._check_alphabet(alphabet)
        symbols = _checked_integers(symbols, alphabet, "symbols")
        return self.pack(symbols, int(alphabet), self._checked_contexts(contexts, len(symbols)))

    def decode(self, data: bytes, count: int, alphabet: int, contexts: Any = None) -> Array:
        """Return `count` int32 symbols, each below `alphabet` whatever `data` holds."""
        self._check_alphabet(alphabet)
        if count < 0:
            raise OptionError(f"count must not be negative, but is {count}")
        contexts = self._checked_contexts(contexts, count)
        symbols = np.asarray(self.unpack(bytes(data), int(count), int(alphabet), contexts))
        # Kernels index by these, so every coder's result is checked.
        if symbols.shape != (count,) or not _within(symbols, alphabet):
            raise FormatError(f"damaged {self.name} stream: its symbols do not fit the alphabet")
        return np.ascontiguousarray(symbols, np.int32)

    @abstractmethod
    def pack(self, symbols: Array, alphabet: int, contexts: Array) -> bytes:
        """Do the work of `encode`, on checked, flat int32 arrays."""

    @abstractmethod
    def unpack(self, data: bytes, count: int, alphabet: int, contexts: Array) -> Array:
        """Do the work of `decode`. Raise `FormatError` where `data` cannot be right."""

    def _check_alphabet(self, alphabet: int) -> None:
        if not 1 <= alphabet <= self.MAX_ALPHABET:
            raise OptionError(f"alphabet must be from 1 to {self.MAX_ALPHABET}, not {alphabet}")

    def _checked_counts(self, counts: Any) -> Array:
        try:
            table = np.atleast_2d(counts)
        except ValueError as error:
            raise OptionError(f"counts must be an array of integers: {error}") from error
        fits = table.ndim == 2 and 0 < table.size <= self.MAX_COUNTS
        if not fits or len(table) > self.MAX_CONTEXTS or table.shape[1] > self.MAX_ALPHABET:
            raise OptionError(
                f"counts must be (contexts, alphabet), of up to {self.MAX_CONTEXTS} by "
                f"{self.MAX_ALPHABET} and with 1 to {self.MAX_COUNTS} entries, not {table.shape}"
            )
        is_whole = table.dtype.kind in "iu" and _within(table, _COUNTS_LIMIT)
        if not is_whole or table.sum(dtype=np.int64) >= _COUNTS_LIMIT:
            raise OptionError("counts must be integers of at least 0, with a sum below 2**32")
        return np.array(table, np.int64, order="C")

    def _checked_contexts(self, contexts: Any, count: int) -> Array:
        if contexts is None:
            return np.zeros(count, np.int32)
        checked = _checked_integers(contexts, self.MAX_CONTEXTS, "contexts")
        if len(checked) != count:
            raise OptionError(f"there are {len(checked)} contexts for {count} symbols")
        return checked


def _within(values: Array, limit: int) -> bool:
    return not values.size or (values.min() >= 0 and int(values.max()) < limit)


def _checked_integers(values: Any, limit: int, what: str) -> Array:
    array = np.asarray(values)
    if (array.size and array.dtype.kind not in "iub") or not _within(array, limit):
        raise OptionError(f"{what} must be integers from 0 to {limit - 1}")
    return np.array(array, np.int32, order="C").reshape(-1)
