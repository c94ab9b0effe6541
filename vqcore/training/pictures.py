"""Users' pictures on disk: finding them, reading them, and serving them for training."""

import contextlib
import io
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, UnidentifiedImageError

from ..coding import colour
from ..coding.decoder import Decoder
from ..coding.stills import Still, as_pixels
from ..errors import FileError, OptionError, VQError
from ..files import StrPath, read_file, walk
from ..format import container
from ..plugin.interfaces import Array

# Pillow knows these by sight, but cannot read them.
_STUBS = ("BUFR", "GRIB", "HDF5", "MPEG")


@contextlib.contextmanager
def reading(name: object) -> Iterator[None]:
    """Turn whatever Pillow's readers raise on a bad file into a `FileError` that names it."""
    try:
        yield
    except VQError:
        raise
    except UnidentifiedImageError as error:
        raise FileError(f"cannot read {name}: not a picture that Pillow knows") from error
    except Exception as error:
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise FileError(f"cannot read {name}: {cause}") from error


def open_picture(path: StrPath) -> Image.Image:
    """Read a `.vqi` file, or any picture that Pillow knows."""
    data = read_file(path)
    if data.startswith(container.MAGIC):
        return Decoder.open(data, folder=Path(path).parent).image()
    with reading(path), Image.open(io.BytesIO(data)) as image:
        image.load()
    return image


def picture_suffixes() -> set[str]:
    """The extensions of the files that Pillow reads, in lower case."""
    known = Image.registered_extensions().items()
    # Pillow opens MPO through its reader of JPEG.
    readable = {*Image.OPEN, "MPO"} - {*_STUBS}
    return {suffix for suffix, kind in known if kind in readable} - {".vqi"}


def _paths_in(folder: StrPath) -> Iterator[str]:
    """The files under a folder that Pillow should open, going by their extension."""
    known = picture_suffixes()
    for inner, names in walk(folder):
        pictures = (name for name in names if os.path.splitext(name)[1].lower() in known)
        yield from (os.path.join(folder, inner, name) for name in pictures)


class Pictures:
    """Training pictures as uint8 arrays, grey or RGB. A file is read each time it is asked for."""

    def __init__(self, sources: Any, purpose: str = "train on") -> None:
        single = isinstance(sources, str | os.PathLike | Image.Image) or _is_one_array(sources)
        if not single and not isinstance(sources, Iterable):
            raise OptionError(f"pictures must be paths, arrays or PIL images, not {sources!r}")
        self.sources: list[Any] = []
        for source in [sources] if single else sources:
            folder = isinstance(source, str | os.PathLike) and os.path.isdir(source)
            self.sources += _paths_in(os.path.abspath(source)) if folder else [source]
        if not self.sources:
            raise OptionError(f"there are no pictures to {purpose}")

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, index: int) -> Array:
        source = self.sources[index]
        if isinstance(source, str | os.PathLike):
            source = open_picture(source)
        still = Still.of(source, None, exact=False)
        if still.mode == "I;16":
            return (still.pixels >> 8).astype(np.uint8)
        if still.mode in ("L", "RGB"):
            return still.pixels
        opaque = still._replace(transparency=None).image()
        return as_pixels(opaque.convert("L" if still.mode in ("1", "LA") else "RGB"))[0]

    def __iter__(self) -> Iterator[Array]:
        return (self[index] for index in range(len(self)))

    def planes(self) -> Iterator[Array]:
        """Every plane as a one-plane codec would see it: grey, or luma and halved chroma."""
        for pixels in self:
            how = colour.Colour.WHOLE if pixels.ndim == 2 else colour.Colour.YCBCR_420
            yield from colour.split(pixels, how)


def _is_one_array(sources: Any) -> bool:
    """Tells one picture from a stack of them, which a last axis of over four means."""
    if not isinstance(sources, np.ndarray):
        return False
    return sources.ndim == 2 or (sources.ndim == 3 and sources.shape[2] <= 4)
