"""A zip or a folder of `.vqi` files, read by index or by name."""

import bisect
import operator
import os
import posixpath
from collections.abc import Iterator
from typing import Any, SupportsIndex

import numpy as np
from PIL import Image

from ..arrays import Array
from ..coding.decoder import Decoder
from ..errors import FormatError, OptionError, UnknownNameError, VQError
from ..fields import Field
from ..files import StrPath, read_file, walk
from ..models import store
from ..models.model import Model
from ..plugin.options import Options
from .archive import Archive

Key = SupportsIndex | str
_MODE = Field("mode", str, None, choices=("L", "LA", "RGB", "RGBA"))


class OutOfRangeError(OptionError, IndexError):
    """An index lies outside the collection."""


class Collection:
    """The `.vqi` files of a zip or a folder as arrays, in the order of their names.

    It keeps no file open, so threads and forked or spawned workers can all use one.
    `mode` converts every picture; without it, each comes as `vqcore.decode` gives it.
    """

    def __init__(
        self,
        path: StrPath,
        *,
        mode: str | None = None,
        model: Model | StrPath | None = None,
        max_threads: int | None = None,
    ) -> None:
        self.path = os.path.abspath(path)
        self.mode = _MODE.check(mode)
        self._max_threads = Options.fields()["max_threads"].check(max_threads)
        self._models = [] if model is None else [store.open_model(model)]
        self._archive = None if os.path.isdir(path) else Archive(self.path, (".vqi", ".vqm"))
        if self._archive is None:
            found = sorted(inner + name for inner, names in walk(path) for name in names)
        else:
            found = self._archive.names
            inside = (index for index, name in enumerate(found) if not _is_picture(name))
            self._models += [store.from_bytes(self._archive.read(index)) for index in inside]
        self._entries = np.flatnonzero([_is_picture(name) for name in found])
        self.names: list[str] = [name for name in found if _is_picture(name)]
        """Each file's path within the collection, such as "cats/1.vqi"."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._models = [store.remember(model) for model in self._models]

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, key: Key) -> Array:
        decoder = self.decoder(key)
        if self.mode in (None, decoder.header.mode):
            return decoder.pixels()
        return np.array(self._converted(decoder.image()))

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
        """A picture as a PIL image, with its palette and `info`."""
        return self._converted(self.decoder(key).image())

    def index(self, key: Key) -> int:
        """A picture's place. A name may have the extension of its source, or none."""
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
        """The bytes of a picture's file."""
        index = self.index(key)
        if self._archive is None:
            return read_file(os.path.join(self.path, self.names[index]))
        return self._archive.read(self._entries[index])

    def decoder(self, key: Key) -> Decoder:
        """A picture's checked file, for its header and its other frames."""
        index = self.index(key)
        data, name = self.read(index), self.names[index]
        place = self.path if self._archive else os.path.join(self.path, name)
        try:
            return Decoder.open(data, folder=os.path.dirname(place), max_threads=self._max_threads)
        except VQError as error:
            raise FormatError(f"{name}: {error}") from error

    def _find(self, name: str) -> int | None:
        for spelling in (name, f"{name}.vqi", f"{posixpath.splitext(name)[0]}.vqi"):
            index = bisect.bisect_left(self.names, spelling)
            if self.names[index : index + 1] == [spelling]:
                return index
        return None

    def _converted(self, image: Image.Image) -> Image.Image:
        if self.mode in (None, image.mode):
            return image
        if image.mode == "I;16":  # Pillow would clip it.
            image = Image.fromarray((np.asarray(image) >> 8).astype(np.uint8))
        elif "transparency" in image.info:
            image = image.convert("RGBA")
        return image.convert(self.mode)


def _is_picture(name: str) -> bool:
    return name.lower().endswith(".vqi")
