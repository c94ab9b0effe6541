"""Writes the thumbnail that a freedesktop file manager asks for."""

import os
from urllib.parse import unquote_to_bytes, urlsplit

import vqcore

from . import display, rendering
from .folders import LoneFile
from .pictures import open_picture

# The thumbnail specification asks that only the owner can read a thumbnail.
_OWNER_ONLY = 0o600


def write_thumbnail(source: str, output: str, side: int, force: bool, max_pixels: int) -> None:
    """Write a PNG that fits in `side` by `side` pixels. `source` is a path or a `file:` URI."""
    path = _path_of(source)
    if os.path.exists(output):
        if os.path.samefile(path, output):
            raise vqcore.FileError(f"{output} is the source itself: give another name")
        if not force:
            raise vqcore.FileError(f"{output} exists: give another name, or --force")
    picture = open_picture(LoneFile(path).only, max_pixels)
    try:
        image = rendering.still(picture, side=side)
    except (OSError, ValueError) as error:
        raise vqcore.FileError(f"{path}: {error}") from error
    # File managers ignore a thumbnail's colour profile.
    data = rendering.quick_png([display.in_srgb(image)], picture.info)
    # Some file managers create the output first and keep it open, so it is written in place.
    with open(output, "wb", opener=lambda name, flags: os.open(name, flags, _OWNER_ONLY)) as file:
        file.write(data)


def _path_of(source: str) -> str:
    if not source.startswith("file:/"):
        return source
    uri = urlsplit(source)
    if uri.netloc not in ("", "localhost"):
        raise vqcore.FileError(f"{source} is not a file on this computer")
    return os.fsdecode(unquote_to_bytes(uri.path))
