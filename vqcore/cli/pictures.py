"""Finds the images for `vqi train` and `vqi compare`, and applies the limit on their size."""

import contextlib
import os
from collections.abc import Iterable

from ..batch.report import Problems
from ..convert import Loss, outline_of
from ..errors import FileError, OptionError
from ..files import StrPath, read_file
from ..training.pictures import Pictures
from .reporting import show_problems


def find_pictures(
    paths: Iterable[StrPath], purpose: str, max_pixels: int | None
) -> tuple[list[str], dict[str, str]]:
    """Return the absolute paths of the images, and the reason for each entry that is left out.

    A warning is printed for each entry that is left out, and for each very large image.
    """
    found, problems, kept = Pictures(map(os.path.abspath, paths), purpose), Problems(), []
    for path in found.sources:
        try:
            problems.warn(path, _check_size(path, max_pixels))
            kept.append(path)
        except FileError as error:
            found.left_out[path] = str(error).replace(path, "it", 1)
    for path, reason in found.left_out.items():
        problems.warn(path, [Loss("left out", f"left out: {reason}")])
    show_problems(problems)
    if not kept:
        raise OptionError(f"there are no pictures to {purpose}")
    return kept, found.left_out


def _check_size(path: str, max_pixels: int | None) -> tuple[Loss, ...]:
    outline = None
    # A file that cannot be read is reported by the command, when it reads the pixels.
    with contextlib.suppress(FileError):
        outline = outline_of(read_file(path))
    return outline.check(path, max_pixels) if outline else ()
