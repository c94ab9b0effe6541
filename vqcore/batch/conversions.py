"""The conversions of a batch run. Each loads a file in this process and codes it in a worker."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

from ..coding.decoder import Decoder
from ..coding.encoder import Encoder
from ..convert import (
    Converted,
    Outline,
    default_suffix,
    export_file,
    import_file,
    is_format_of_original,
    picture_suffixes,
    writer_for,
)
from ..convert.exporting import QUALITY
from ..convert.sources import MAX_SIZE
from ..errors import OptionError
from ..fields import Field
from ..files import StrPath
from ..format.header import MAGIC
from ..models import store
from ..models.model import Model
from ..plugin.options import Options
from .inputs import FileInput, Input
from .jobs import Item
from .listing import VQI_SUFFIXES
from .naming import Clashes
from .reruns import Requirements
from .verifier import FileVerifier

MAX_PIXELS = Field("max_pixels", int, None, low=1)


class Loaded(NamedTuple):
    """A source that has been read, and the models that are needed to convert it."""

    item: Item
    models: set[Model]


class Conversion(ABC):
    """Turns one file into another. It is pickled for the workers."""

    noun: str
    """What messages call the files that this conversion takes."""
    suffix: str | None
    """The outputs' extension, unless that depends on each source."""
    may_replace_originals = True
    """Whether an existing output could be the original from which the source was encoded."""
    clashes = Clashes.FAIL
    checks_earlier_outputs = False
    """Whether an existing output goes to `check_earlier_output`. Otherwise it is skipped."""
    takes_packed_files = False
    """Whether a packed file in a folder is treated as its original."""

    @property
    def known_suffix(self) -> str | None:
        """The extension of every output, if that is known before the sources are read."""
        return self.suffix

    @abstractmethod
    def source_suffixes(self) -> Collection[str]:
        """Return the extensions of the files to take from a folder."""

    @abstractmethod
    def load(self, source: Input) -> Loaded:
        """Read a source, and choose its output's extension. This runs in the calling process."""

    @abstractmethod
    def start(self) -> Callable[[Item], Converted | None]:
        """Return the function that converts an item. This runs in a worker."""

    def check_earlier_output(self, item: Item, earlier: FileInput) -> Loaded | None:
        """Raise an error unless an existing output is a valid conversion of this source.

        If that takes a comparison of pixels, return the item for a worker, whose result is then
        None.
        """
        return None

    def with_threads(self, count: int) -> Self:
        """Return a copy that uses this many threads for a file, unless the user set a number."""
        return self

    def companion(self) -> Model | None:
        """Return the model that must be stored with the outputs, or None."""
        return None

    def keep_model_beside(self, path: StrPath) -> None:  # noqa: B027
        """Make sure that a new process finds the model of a single output at `path`."""

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the user's model, which goes only to the workers that lack it."""
        return {**vars(self), "model": None}


@dataclass(frozen=True)
class Encode(Conversion):
    """Converts any image to `.vqi`. `options` are those of `Encoder`, without the model."""

    options: dict[str, Any]
    model: Model | None
    model_id: str | None
    allow_loss: bool
    strip: bool
    max_size: int | None
    max_pixels: int | None
    max_error: float | None
    """0 if exact copies were asked for, and None if there is no bound."""

    noun = "pictures"
    suffix = ".vqi"
    may_replace_originals = False
    clashes = Clashes.KEEP_ALL_SUFFIXES
    checks_earlier_outputs = True

    @classmethod
    def of(
        cls,
        options: dict[str, Any],
        *,
        allow_loss: bool,
        strip: bool,
        max_size: int | None,
        max_pixels: int | None,
    ) -> "Encode":
        """Check a user's keywords. `options` are those of `Encoder`."""
        encoder = Encoder(**options)
        given = None if options.get("model") is None else encoder.model
        return cls(
            {name: value for name, value in options.items() if name != "model"},
            given,
            None if given is None else given.id,
            Field("allow_loss", bool, False).check(allow_loss),
            Field("strip", bool, False).check(strip),
            MAX_SIZE.check(max_size),
            MAX_PIXELS.check(max_pixels),
            encoder.max_error or (0 if encoder.setup.is_exact else None),
        )

    def encoder(self) -> Encoder:
        """Return the encoder that the options describe."""
        return Encoder(model=self._given(), **self.options)

    def source_suffixes(self) -> Collection[str]:
        return picture_suffixes()

    def load(self, source: Input) -> Loaded:
        data = source.read_source()
        models = {given} if (given := self._given()) else set()
        if data.startswith(MAGIC):
            models |= source.load_models(Decoder.open(data, folder=source.path))
        return Loaded(Item(source.name, data, ".vqi", modified_ns=source.modified_ns()), models)

    def check_earlier_output(self, item: Item, earlier: FileInput) -> Loaded | None:
        if (decoder := self._requirements().check(item, earlier)) is None:
            return None
        item = item._replace(counterpart=(earlier.name, decoder.data))
        return Loaded(item, earlier.load_models(decoder))

    def start(self) -> Callable[[Item], Converted | None]:
        return functools.partial(self._encode, self.encoder())

    def with_threads(self, count: int) -> Self:
        threads = self.options.get("max_threads") or count
        return replace(self, options={**self.options, "max_threads": threads})

    def companion(self) -> Model | None:
        encoder, given = self.encoder(), self._given()
        if given is None or encoder.embed_model or store.is_shipped(given):
            return None
        return given

    def keep_model_beside(self, path: StrPath) -> None:
        self.encoder().keep_model_beside(path)

    def _given(self) -> Model | None:
        return None if self.model_id is None else store.loaded(self.model_id)

    def _requirements(self) -> Requirements:
        return Requirements(self.max_error, self.allow_loss, self.strip, self.max_size)

    def _encode(self, encoder: Encoder, item: Item) -> Converted | None:
        if item.counterpart is not None:
            verifier = FileVerifier(True, self.max_pixels, encoder.options.max_threads)
            self._requirements().compare_pixels(item, verifier)
            return None
        return import_file(
            item.data,
            item.name,
            encoder,
            allow_loss=self.allow_loss,
            strip=self.strip,
            max_size=self.max_size,
            max_pixels=self.max_pixels,
            modified_ns=item.modified_ns,
        )


@dataclass(frozen=True)
class Decode(Conversion):
    """Converts `.vqi` to the format that `suffix` names, or else to one that holds it whole."""

    suffix: str | None = None
    frame: int | None = None
    quality: float | None = None
    max_pixels: int | None = None
    max_threads: int | None = None
    model: Model | None = None
    """A model that the user gave. This reference keeps it loaded, so that files find it."""
    box: tuple[int, int, int, int] | None = None
    original: bool = False
    """Whether packed files are restored to their original bytes, whatever `suffix` is."""
    strip: bool = False
    max_size: int | None = None

    noun = ".vqi files"

    def __post_init__(self) -> None:
        if self.suffix is not None:
            writer_for(self.suffix)
        Field("strip", bool, False).check(self.strip)
        MAX_SIZE.check(self.max_size)
        changes = {"--box": self.box, "--strip": self.strip, "--max-size": self.max_size}
        flag = next((flag for flag, value in changes.items() if value), None)
        if Field("original", bool, False).check(self.original) and flag:
            raise OptionError(f"give --original or {flag}, not both: an original is unchanged")
        QUALITY.check(self.quality)
        MAX_PIXELS.check(self.max_pixels)
        Options.fields()["max_threads"].check(self.max_threads)

    def source_suffixes(self) -> Collection[str]:
        return VQI_SUFFIXES

    def load(self, source: Input) -> Loaded:
        data, decoder = open_vqi(source, self.max_pixels)
        item = Item(source.name, data, self.suffix or default_suffix(decoder.header))
        if (original := decoder.header.original) and (
            self.original or self._asks_for_original(decoder)
        ):
            suffix = original.suffix if self.original else item.suffix
            item = item._replace(suffix=suffix, modified_ns=original.modified_ns, unpack=True)
        return Loaded(item, source.load_models(decoder))

    @property
    def known_suffix(self) -> str | None:
        return None if self.original else self.suffix

    def _asks_for_original(self, decoder: Decoder) -> bool:
        """Tell whether the options ask for the original's format, with the image unchanged."""
        fits = max(decoder.header.width, decoder.header.height) <= (self.max_size or math.inf)
        unchanged = fits and not self.strip and (self.quality, self.box, self.frame) == (None,) * 3
        return unchanged and is_format_of_original(decoder, self.suffix or "")

    def start(self) -> Callable[[Item], Converted]:
        return self._decode

    def with_threads(self, count: int) -> Self:
        return replace(self, max_threads=self.max_threads or count)

    def _decode(self, item: Item) -> Converted:
        decoder = Decoder.open(item.data, max_threads=self.max_threads)
        if item.unpack:
            return Converted(decoder.unpack())
        warnings = Outline.of(decoder.header).check(item.name, self.max_pixels)
        data, losses = export_file(
            decoder,
            item.suffix,
            self.frame,
            quality=self.quality,
            box=self.box,
            strip=self.strip,
            max_size=self.max_size,
        )
        return Converted(data, (*warnings, *losses))


def open_vqi(source: Input, max_pixels: int | None) -> tuple[bytes, Decoder]:
    """Read and check a `.vqi` file, and refuse one past `max_pixels`."""
    data = source.read_vqi(max_pixels)
    decoder = Decoder.open(data, folder=source.path)
    Outline.of(decoder.header).check(source.name, max_pixels)
    return data, decoder


def as_suffix(extension: str | None) -> str | None:
    """Return a format's extension with its dot, which users may leave out."""
    if extension is not None and not isinstance(extension, str):
        raise OptionError(f"suffix must be an extension such as 'png', not {extension!r}")
    return None if extension is None else f".{extension.lstrip('.')}"
