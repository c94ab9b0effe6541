"""What all reading of other formats shares: errors that name the file, and the size limits."""

import contextlib
import io
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from PIL import Image

from ..coding.stills import mode_of
from ..errors import FileError, OptionError, VQError, out_of_memory
from ..format import limits
from ..format.header import Header
from ..format.modes import BANDS, LAYOUTS, PixelLayout, counted_bands
from ..plugin.file_format import FileContents
from ..plugin.losses import Loss


class Outline(NamedTuple):
    """An image's size and mode, as its header states them."""

    width: int
    height: int
    mode: str
    plain_bands: int = 1
    """The number of plain bands. A user's pixel limit counts each band's samples."""

    @classmethod
    def of(cls, header: Header) -> "Outline":
        """Return the outline of a `.vqi` file."""
        bands = header.bands if header.mode == BANDS else 1
        return cls(header.width, header.height, header.mode, bands)

    @classmethod
    def of_contents(cls, contents: FileContents) -> "Outline":
        """Return the outline of another format's file. Refuse one that no `.vqi` file can hold."""
        mode = contents.mode
        if mode in (None, BANDS):
            mode = mode_of(contents.shape, contents.dtype, mode)
        height, width, bands = (*contents.shape, 1)[:3]
        layout = LAYOUTS.get(mode, PixelLayout(contents.dtype, bands))
        limits.check_size(width, height, contents.frame_count, counted_bands(mode, layout))
        return cls(width, height, mode, bands if mode == BANDS else 1)

    def check(self, name: object, max_pixels: int | None) -> tuple[Loss, ...]:
        """Apply `check_pixel_count`."""
        return check_pixel_count(self.width, self.height, name, max_pixels, self.plain_bands)


class _ProcessWideSetting:
    """A process-wide setting that stays in force while any thread is inside the `with` block."""

    def __init__(self, change: Callable[[], contextlib.AbstractContextManager[Any]]) -> None:
        self._change, self._undo = change, contextlib.ExitStack()
        self._users, self._lock = 0, threading.Lock()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._undo.enter_context(self._change())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._undo.close()


@contextlib.contextmanager
def _hide_warnings() -> Iterator[None]:
    """Hide Pillow's warnings about size and metadata, since a conversion reports these itself."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"PIL\.")
        yield


@contextlib.contextmanager
def _raise_pixel_limit() -> Iterator[None]:
    _USERS_LIMIT.append(Image.MAX_IMAGE_PIXELS)
    Image.MAX_IMAGE_PIXELS = limits.MAX_PIXELS
    try:
        yield
    finally:
        Image.MAX_IMAGE_PIXELS = _USERS_LIMIT[0]
        _USERS_LIMIT.clear()


without_warnings = _ProcessWideSetting(_hide_warnings)
_RAISED_LIMIT = _ProcessWideSetting(_raise_pixel_limit)
# Pillow's limit as the program set it, while it is raised.
_USERS_LIMIT: list[int | None] = []


@contextlib.contextmanager
def reading(name: object) -> Iterator[None]:
    """Turn whatever a format raises on a bad file into a `FileError` that names the file."""
    try:
        with without_warnings:
            yield
    except MemoryError:
        raise out_of_memory(f"read {name}") from None
    except Exception as error:
        # An `OptionError` here is the file's fault, and not that of the user's options.
        if isinstance(error, VQError) and not isinstance(error, OptionError):
            raise
        raise FileError(f"cannot read {name}: {cause_of(error)}") from error


def cause_of(error: Exception) -> str:
    """Return what an error of a library says, for a message of ours."""
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


@contextlib.contextmanager
def open_with_pillow(data: bytes, kind: str | None = None) -> Iterator[Image.Image]:
    """Open a file as `Image.open` does, but quietly and at any size that a `.vqi` file holds.

    `kind` is Pillow's name for its format. The core applies the user's limit on size itself.
    Pillow has one limit for the whole process, so that is raised only for an image past it.
    """
    formats = None if kind is None else [kind]
    with contextlib.ExitStack() as stack:
        stack.enter_context(without_warnings)
        try:
            image = Image.open(io.BytesIO(data), formats=formats)
        except Image.DecompressionBombError:
            image = None
        if image is None or _is_past_usual_limit(image.width * image.height):
            stack.enter_context(_RAISED_LIMIT)
        yield Image.open(io.BytesIO(data), formats=formats) if image is None else image


def check_pixel_count(
    width: int, height: int, name: object, max_pixels: int | None = None, bands: int = 1
) -> tuple[Loss, ...]:
    """Refuse an image past `max_pixels`. Without that, warn of one past Pillow's limit."""
    count = width * height * bands
    has = f"has {count:,} pixels ({width}x{height})"
    if bands > 1:
        has = f"has {count:,} samples ({width}x{height} in {bands} bands)"
    if max_pixels is not None and count > max_pixels:
        raise FileError(f"{name} {has}, which is past the limit of {max_pixels:,} that was set")
    if max_pixels is None and _is_past_usual_limit(count):
        return (Loss("very large picture", f"it {has}, past Pillow's limit of {_usual_limit():,}"),)
    return ()


def _usual_limit() -> int | None:
    return [*_USERS_LIMIT, Image.MAX_IMAGE_PIXELS][0]


def _is_past_usual_limit(count: int) -> bool:
    limit = _usual_limit()
    return limit is not None and count > limit
