"""Serves `Image.save`."""

import io
import os
from typing import IO, Any

from PIL import Image

import vqcore

from .keywords import translate


def save(image: Image.Image, stream: IO[bytes], filename: str | bytes) -> None:
    """Write the current frame."""
    _write(image, stream, filename, {**image.encoderinfo, "append_images": None})


def save_all(image: Image.Image, stream: IO[bytes], filename: str | bytes) -> None:
    """Write every frame, and those of `append_images`."""
    _write(image, stream, filename, {**image.encoderinfo, "save_all": True})


def _write(image: Image.Image, stream: IO[bytes], name: str | bytes, given: dict[str, Any]) -> None:
    encoder, own = vqcore.Encoder.from_keywords(translate(given, image.info))
    data = encoder.encode(image, **own)
    if os.path.isfile(name):
        encoder.keep_model_beside(os.fsdecode(name))
    try:
        _write_all(stream, data)
    except OSError as error:
        what = os.fsdecode(name) or "the stream"
        raise vqcore.FileError(f"cannot write {what}: {error.strerror or error}") from error


def _write_all(stream: IO[bytes], data: bytes) -> None:
    """Write past the buffer of a file that Pillow opened.

    On a full disk, bytes left in it would fail the closing of the file too, and Pillow would then
    not remove what is half written.
    """
    if not isinstance(stream, io.BufferedRandom):
        stream.write(data)
        return
    stream.flush()
    rest = memoryview(data)
    while rest:
        rest = rest[stream.raw.write(rest) :]
    stream.seek(stream.raw.tell())
