"""The functions that `Image.save` calls to write a `.vqi` file."""

import contextlib
import io
import os
import sys
from collections.abc import Iterator, Mapping
from typing import IO, Any

from PIL import Image

import vqcore

from .keywords import translate
from .reader import VqiImageFile

_UNREACHABLE_PSNR = 1000
_FRAME_KEYWORDS = ("save_all", "append_images")


def save(image: Image.Image, stream: IO[bytes], filename: str | bytes) -> None:
    """Write the current frame."""
    given = {**image.encoderinfo, "append_images": None}
    _write(image, stream, filename, given, _emptied_a_file(sys._getframe(1).f_locals))


def save_all(image: Image.Image, stream: IO[bytes], filename: str | bytes) -> None:
    """Write every frame, and those of `append_images`."""
    given = {**image.encoderinfo, "save_all": True}
    emptied = _emptied_a_file(sys._getframe(1).f_locals)
    if emptied and isinstance(given.get("append_images"), Iterator):
        given["append_images"] = list(given["append_images"])  # A rescue reads them again.
    _write(image, stream, filename, given, emptied)


def _emptied_a_file(variables_of_save: Mapping[str, Any]) -> bool:
    """Tell whether `Image.save` has opened an existing file by its path, and so emptied it.

    Pillow passes a writer nothing that tells its own stream from a caller's. A caller's stream must
    stay untouched after an error, since the caller may try again on it.
    """
    return bool(variables_of_save.get("open_fp")) and not variables_of_save.get("created")


def _write(
    image: Image.Image, stream: IO[bytes], name: str | bytes, given: dict[str, Any], emptied: bool
) -> None:
    emptied = emptied and os.path.isfile(name) and not os.path.getsize(name)
    try:
        encoder, own = vqcore.Encoder.from_keywords(translate(given, image.info))
        data = encoder.encode(image, **own)
        if os.path.isfile(name):
            encoder.keep_model_beside(os.fsdecode(name))
        _write_or_raise(stream, name, data)
    except BaseException as error:
        if emptied:
            _rescue(image, stream, name, given, may_encode=isinstance(error, Exception))
        raise


def _rescue(
    image: Image.Image,
    stream: IO[bytes],
    name: str | bytes,
    given: dict[str, Any],
    may_encode: bool,
) -> None:
    """Fill a file that a failed save has emptied: with its former bytes, or else with the image."""
    data = image._bytes_read_from(name) if isinstance(image, VqiImageFile) else None
    if data is None and may_encode:
        data = _exact_file(image, given)
    if data is not None:
        # The error that made the save fail is the one to report.
        with contextlib.suppress(OSError):
            stream.seek(0)
            stream.truncate()
            _write_all(stream, data)


def _exact_file(image: Image.Image, given: dict[str, Any]) -> bytes | None:
    """Encode an image exactly, with as much of the given frames and metadata as is valid."""
    own: dict[str, Any] = {}
    for name, value in given.items():
        # This keeps what belongs to the image, and drops the options of coding, right or wrong.
        with contextlib.suppress(vqcore.VQError):
            own |= vqcore.Encoder.from_keywords({name: value})[1]
    frames = {name: value for name, value in own.items() if name in _FRAME_KEYWORDS}
    attempts: list[dict[str, Any]] = [own, frames, {"save_all": "save_all" in own}, {}]
    # A floor that no lossy file reaches gives an exact one too, and also takes a mode like YCbCr.
    for coding in ({"lossless": True}, {"psnr": _UNREACHABLE_PSNR}):
        for keywords in attempts:
            with contextlib.suppress(vqcore.VQError):
                return vqcore.encode(image, **coding, **keywords)
    return None


def _write_or_raise(stream: IO[bytes], name: str | bytes, data: bytes) -> None:
    try:
        _write_all(stream, data)
    except OSError as error:
        what = os.fsdecode(name) or "the stream"
        raise vqcore.FileError(f"cannot write {what}: {error.strerror or error}") from error


def _write_all(stream: IO[bytes], data: bytes) -> None:
    """Write all the data, bypassing the buffer of a file that Pillow opened.

    On a full disk, bytes left in the buffer would make closing the file fail too, and Pillow would
    then not remove the partial file.
    """
    if not isinstance(stream, io.BufferedRandom):
        stream.write(data)
        return
    stream.flush()
    rest = memoryview(data)
    while rest:
        rest = rest[stream.raw.write(rest) :]
    stream.seek(stream.raw.tell())
