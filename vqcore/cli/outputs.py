"""Checks and writes the output files of commands that produce a single file."""

from pathlib import Path

from PIL import Image

from ..arrays import Array
from ..convert import write_picture
from ..errors import FileError, OptionError
from ..files import whole_file
from ..permissions import Permissions


def check_output(path: Path, force: bool, *sources: Path) -> None:
    """Refuse, before any work is done, an output that cannot or should not be written."""
    if not path.parent.is_dir():
        raise FileError(f"cannot write {path}: there is no folder {path.parent}")
    if path.is_dir():
        raise FileError(f"cannot write {path}: it is a folder")
    if path.is_file() and any(each.exists() and path.samefile(each) for each in sources):
        raise OptionError(f"{path} is the source itself: give another name")
    if path.is_file() and not force:
        raise FileError(f"{path} exists: pass --force to overwrite it")


def write_drawing(path: Path, drawing: Array | None, codec: str, permissions: Permissions) -> None:
    """Save what a drawing hook returned, in the format that the name gives."""
    if drawing is None:
        raise OptionError(f"codec {codec!r} draws no such picture")
    write_output(path, write_picture([Image.fromarray(drawing)], {}, path.suffix).data, permissions)


def write_output(path: Path, data: bytes, permissions: Permissions) -> None:
    """Write a file atomically, with at most the `permissions` that its sources allow."""
    with whole_file(path, None, permissions) as file:
        file.write(data)
