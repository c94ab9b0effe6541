"""The interface of a codec, and what it is given to code with."""

from __future__ import annotations

import os
from abc import abstractmethod
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..arrays import Array
from ..discovery.plugin import Plugin
from ..errors import FormatError, ModelError, OptionError
from ..format.modes import BANDS, PixelLayout, layout
from ..models.model import Model
from ..models.shipped import folder_of
from ..models.store import open_shipped
from . import options as declared
from .entropy_coder import EntropyCoder

if TYPE_CHECKING:
    from pathlib import Path

    from .portable import PortableDecoder
    from .training import Training


@dataclass(frozen=True)
class Context:
    """What a codec knows about a payload. Unless noted, it is the same when decoding."""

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
    """`given_dtype` and `given_bands` describe mode "bands". Any other mode implies both."""
    previous: Array | None = field(default=None, compare=False)
    """The same part of the previous frame, as decoded, if the payload is predicted from it.

    It is C-contiguous and read-only, and has the shape and the type of the payload's pixels.
    """
    previous_source: Array | None = field(default=None, compare=False)
    """Only when encoding: the pixels that `previous` was coded from, to find what has changed."""
    is_reference: bool = False
    """Only when encoding: whether later frames may be predicted from this one."""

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
        """The type of the samples, which is uint8 except in modes 1, I;16 and "bands"."""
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


class CodecBase(Plugin):
    """What every codec declares, whether it codes pixels or packs whole files."""

    _kind = "codec"
    version: ClassVar[int] = 1
    """The newest bitstream version. See `for_version` and `version_for` for the others."""
    modes: ClassVar[tuple[str, ...]] = ("L",)
    """The Pillow modes that it takes whole. The core splits any other into planes of mode L."""
    sample_types: ClassVar[tuple[str, ...]] = ()
    """The types in which it accepts 1 to 256 plain bands: any of uint8, int8, uint16 and int16.

    The context's mode is then "bands". 16-bit colour is passed in this way too.
    """
    exact: ClassVar[bool] = False
    """Whether decoding returns exactly the pixels that were encoded, if no error was allowed."""
    bounds_error: ClassVar[bool] = False
    """Whether it keeps every sample within `options.max_error`, where that is not None.

    The decoder gets no options, so a codec that needs the bound stores it in its payload.
    """
    reductions: ClassVar[tuple[int, ...]] = ()
    """The factors by which `decode_reduced` can shrink an image, for `Image.draft`."""
    block: ClassVar[int] = 1
    """The core pads both sides to a multiple of this, and crops after decoding."""
    entropy: ClassVar[str | None] = None
    """The default entropy coder, or None for a codec that does its own entropy coding."""
    trainer: ClassVar[str | None] = None
    """The default trainer, or None for a codec that trains no codebooks."""
    models: ClassVar[Path | None] = None
    """The folder of its shipped `.vqm` files."""
    Options: ClassVar[type[declared.Options]] = declared.PlaneOptions
    TrainOptions: ClassVar[type[declared.TrainOptions]] = declared.TrainOptions

    def _check_declaration(self) -> None:
        super()._check_declaration()
        declared.check_class(self.Options, declared.Options)
        declared.check_class(self.TrainOptions, declared.TrainOptions, "TrainOptions")
        declared.check_shared_options(self.Options, self.bounds_error)

    def for_version(self, version: int) -> Any:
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

    def version_for_prediction(self, options: Any, model: Model | None) -> int | None:
        """Declare that the codec predicts from `context.previous`, by choosing a version for that.

        With None, the codec never gets a previous frame. Key frames follow `version_for`.
        """
        return None

    def default_model(self, options: Any) -> Model | None:
        """Return the model to use when the user gives none: `default.vqm`, if any is shipped."""
        return None if folder_of(self) is None else self.shipped_model("default.vqm")

    def shipped_model(self, file_name: str) -> Model:
        """Open a model in the folder `models`. It is not unpacked until its arrays are needed."""
        if (folder := folder_of(self)) is None:
            raise ModelError(f"codec {self.name!r} ships no models")
        return open_shipped(os.path.join(folder, file_name))

    def train(self, pictures: Any, options: Any, training: Training) -> Model:
        """Build a model from a user's images.

        `pictures` is a `PictureSet`. It is typed `Any` so that a codec may annotate it as
        `Pictures`.
        """
        raise OptionError(f"codec {self.name!r} has no model to train")

    def draw_model(self, model: Model) -> Array | None:
        """Show a model, such as its codebooks, as a grey or RGB uint8 image."""
        return None


class Codec(CodecBase):
    """Turns pixels and options into a payload, and back. One instance serves all threads."""

    @abstractmethod
    def encode(self, pixels: Array, options: Any, context: Context) -> bytes:
        """Code C-contiguous, possibly read-only pixels at `options.quality`.

        Size and fidelity should rise with quality, which may be fractional: the core meets
        `bpp` and `psnr` by searching it.
        """

    @abstractmethod
    def decode(self, payload: bytes, context: Context) -> Array:
        """Return pixels of the context's size, or raise `FormatError`. The payload is untrusted."""

    def decode_box(
        self, payload: bytes, context: Context, box: tuple[int, int, int, int]
    ) -> Array | None:
        """Return just the pixels of `box`, exactly as `decode` gives them, if that saves work.

        `box` is left, top, right and bottom. It is not empty, and lies inside the image. With
        None, the core decodes the whole and crops it.
        """
        return None

    def decode_reduced(self, payload: bytes, context: Context, factor: int) -> Array:
        """Return the image at 1/`factor` of its height and width, rounded up.

        `factor` is one of `reductions`, and the samples are uint8. Each pixel should be close to
        the mean of the pixels that it covers, and be the same at any number of threads.
        """
        raise NotImplementedError

    def portable_decoder(self) -> PortableDecoder | None:
        """Return the decoder as a kernel, if it can also run in browsers and from C."""
        return None

    def draw_payload(self, payload: bytes, context: Context) -> Array | None:
        """Show what the codec did, as an RGB uint8 image of the context's height and width."""
        return None
