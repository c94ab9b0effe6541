"""A zip or a folder of `.vqi` files, read by index or by name."""

import bisect
import contextlib
import itertools
import operator
import os
import posixpath
import warnings
from collections.abc import Iterator
from typing import Any, SupportsIndex

import numpy as np
from PIL import Image

from ..arrays import Array
from ..coding.decoder import Decoder
from ..coding.stills import Still
from ..convert import Outline
from ..errors import FileError, FormatError, OptionError, UnknownNameError
from ..fields import Field
from ..files import StrPath
from ..format.modes import DEEP_COLOUR, pillow_mode
from ..models import store
from ..models.model import Model
from ..plugin.options import Options
from ..terminal import printable
from ..training.depth import to_8_bits
from ..walking import EntryKind, suffix_of, walk
from .conversions import MAX_PIXELS
from .inputs import FileInput, Input, ZipInput, model_ids
from .zip_reader import ZipReader

Key = SupportsIndex | str
_MODE = Field("mode", str, None, choices=("L", "LA", "RGB", "RGBA"))
_BITS = Field("bits", int, None, low=8, high=16)


class OutOfRangeError(OptionError, IndexError):
    """An index lies outside the collection."""


class LargePictureWarning(UserWarning, Image.DecompressionBombWarning):
    """An image is past Pillow's limit. A filter for Pillow's own warning catches this one too."""


class Collection:
    """The `.vqi` files of a zip or a folder as a sequence of arrays, sorted by name.

    A collection keeps no file open, so threads and forked or spawned workers can share one.

    `mode` converts every image. Without it, each image is returned as by `vqcore.decode`. `bits` is
    the number of bits that 16-bit images use, and is required to convert them. An image larger than
    `max_pixels` is refused. Without `max_pixels`, an image past Pillow's limit gives a warning.
    """

    def __init__(
        self,
        path: StrPath,
        *,
        mode: str | None = None,
        bits: int | None = None,
        max_pixels: int | None = None,
        model: Model | StrPath | None = None,
        max_threads: int | None = None,
    ) -> None:
        self.path = os.path.abspath(path)
        self.mode = _MODE.check(mode)
        self._bits, self._max_pixels = _BITS.check(bits), MAX_PIXELS.check(max_pixels)
        self._max_threads = Options.fields()["max_threads"].check(max_threads)
        self._models = [] if model is None else [store.open_model(model)]
        self._archive = None if os.path.isdir(path) else ZipReader(self.path)
        if self._archive is None:
            found, left_out = _list_folder(self.path)
        else:
            found, left_out = self._archive.names, self._archive.damaged_models
        for name, reason in left_out.items():
            _warn(f"left out {name} of {self.path}: {reason}")
        self._entries = np.flatnonzero([_is_picture(name) for name in found])
        self.names: list[str] = [name for name in found if _is_picture(name)]
        """Each file's path within the collection, such as "cats/1.vqi"."""
        for name in {name for name, after in itertools.pairwise(self.names) if name == after}:
            _warn(f"{self.path} has more than one {name}: the name finds only the first")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._models = [store.remember(model) for model in self._models]

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, key: Key) -> Array:
        decoder = self.decoder(key)
        keeps_mode = self.mode in (None, decoder.header.mode)
        if not (keeps_mode and decoder.header.is_stack):
            self._warn_of_frames(decoder, key)
        if keeps_mode:
            return decoder.pixels()
        return np.array(self._converted(self._image_of(decoder, key)))

    def __iter__(self) -> Iterator[Array]:
        return (self[index] for index in range(len(self)))

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and self._find(name) is not None

    def __enter__(self) -> "Collection":
        return self

    def __exit__(self, *error: object) -> None:
        """Nothing is held open, so nothing needs closing."""

    def __repr__(self) -> str:
        return f"<Collection of {len(self)} pictures at {self.path}>"

    def image(self, key: Key) -> Image.Image:
        """Return an image as a PIL image, with its palette and `info`."""
        self._warn_of_frames(decoder := self.decoder(key), key)
        return self._converted(self._image_of(decoder, key))

    def index(self, key: Key) -> int:
        """Return an image's index. A name may have the extension of its source, or none."""
        if isinstance(key, str):
            if (found := self._find(key)) is None:
                raise UnknownNameError(f"{self.path} has no picture named {key!r}")
            return found
        try:
            return range(len(self))[operator.index(key)]
        except TypeError:
            raise OptionError(f"a picture is given by its index or name, not {key!r}") from None
        except IndexError:
            raise OutOfRangeError(f"there is no picture {key} among {len(self)}") from None

    def read(self, key: Key) -> bytes:
        """Return the bytes of an image's file."""
        source = self._input(key)
        data = source.read()
        if self._archive is not None:
            # Load the zip's model, so that the caller can decode these bytes in this process.
            with contextlib.suppress(FormatError):
                self._archive.load_models(model_ids(Decoder.open(data)))
        return data

    def decoder(self, key: Key) -> Decoder:
        """Return a `Decoder` for an image, for access to its header and its other frames."""
        source = self._input(key)
        try:
            data = source.read_vqi(self._max_pixels)
            decoder = Decoder.open(data, folder=source.path, max_threads=self._max_threads)
            if self._archive is not None:
                self._archive.load_models(model_ids(decoder))
        except FormatError as error:
            cause = str(error).removeprefix(f"{source.name} ")
            raise type(error)(f"{source.name}: {cause}") from error
        for loss in Outline.of(decoder.header).check(source.name, self._max_pixels):
            _warn(f"{source.name}: {loss.detail}", LargePictureWarning)
        return decoder

    def _input(self, key: Key) -> Input:
        index = self.index(key)
        if self._archive is None:
            return FileInput(self.path, self.names[index], "")
        return ZipInput(self._archive, int(self._entries[index]), "")

    def _warn_of_frames(self, decoder: Decoder, key: Key) -> None:
        """Warn a caller that gets only the first of several frames."""
        if (count := decoder.header.frame_count) > 1:
            _warn(
                f"{self.names[self.index(key)]} has {count} frames, and this is only the first: "
                "`decoder(key).pixels(frame)` gives the others",
                stacklevel=4,
            )

    def _find(self, name: str) -> int | None:
        for spelling in (name, f"{name}.vqi", f"{posixpath.splitext(name)[0]}.vqi"):
            index = bisect.bisect_left(self.names, spelling)
            if self.names[index : index + 1] == [spelling]:
                return index
        return None

    def _image_of(self, decoder: Decoder, key: Key) -> Image.Image:
        header = decoder.header
        shown = pillow_mode(header.mode, header.layout)
        if shown is None or (shown in ("I", "F") and self.mode):
            raise FileError(
                f"{self.names[self.index(key)]} has {header.layout}, which "
                f"{f'mode {self.mode}' if self.mode else 'a PIL image'} cannot hold: "
                "index a Collection that has no mode, or use vqcore.decode"
            )
        if self.mode and header.dtype == "uint16" and self._bits is None:
            raise OptionError(
                f"{self.names[self.index(key)]} has 16-bit samples, so mode {self.mode} needs "
                "bits=, the number of bits that they use: 16 for the whole range, or such as 12"
            )
        if header.mode in DEEP_COLOUR and self.mode:
            pixels = to_8_bits(decoder.pixels(0), self._bits)
            return Still(pixels, header.mode.removesuffix(";16")).image()
        return decoder.image()

    def _converted(self, image: Image.Image) -> Image.Image:
        if self.mode in (None, image.mode):
            return image
        if image.mode == "I;16":  # Pillow would clip it.
            image = self._in_8_bits(image)
        elif "transparency" in image.info:
            image = image.convert("RGBA")
        return image.convert(self.mode)

    def _in_8_bits(self, image: Image.Image) -> Image.Image:
        pixels = np.asarray(image)
        converted = Image.fromarray(to_8_bits(pixels, self._bits))
        converted.info.update(image.info)
        if (clear := converted.info.pop("transparency", None)) is not None:
            converted.putalpha(Image.fromarray(pixels != clear))
        return converted


def _warn(message: str, kind: type[Warning] = UserWarning, stacklevel: int = 3) -> None:
    warnings.warn(printable(message), kind, stacklevel=stacklevel)


def _list_folder(folder: str) -> tuple[list[str], dict[str, str]]:
    """Return the sorted names of a folder's images, and why other entries are left out."""
    names, left_out = [], {}
    for name, kind, reason in walk(folder):
        if not name:
            raise FileError(f"{folder}: {reason}")
        if kind is EntryKind.FILE and _is_picture(name):
            names.append(name)
        elif kind not in (EntryKind.FILE, EntryKind.HIDDEN):
            left_out[name] = reason
    return sorted(names), left_out


def _is_picture(name: str) -> bool:
    return suffix_of(name) == ".vqi"
