"""Chooses among the installed formats: by a file's content, by an extension, or for an image."""

import contextlib

from ..errors import OptionError
from ..plugin.file_format import FileFormat, OutputImage
from ..plugin.registry import formats


def installed() -> list[FileFormat]:
    """Return the working formats, in the order in which they are asked."""
    return sorted(formats().values(), key=lambda each: (-each.priority, each.name))


def reader_for(data: bytes) -> FileFormat:
    """Return the format of a file. If there is none, raise a `ValueError`."""
    for each in installed():
        # A plugin that fails on a foreign file must not keep the others from it.
        with contextlib.suppress(Exception):
            if each.recognises(data):
                return each
    raise ValueError("not a picture in any format that is installed")


def writer_for(suffix: str) -> FileFormat:
    """Return the format that writes files with this extension."""
    for each in installed():
        if suffix.lower() in each.written_suffixes:
            return each
    raise OptionError(f"no installed format writes files with the extension {suffix!r}")


def picture_suffixes() -> set[str]:
    """Return the extensions of the files that are read as images, in lower case."""
    return {suffix for each in installed() for suffix in each.suffixes}


def written_suffixes() -> set[str]:
    """Return the extensions that can be written, in lower case."""
    return {suffix for each in installed() for suffix in each.written_suffixes}


def suitable_suffixes(image: OutputImage) -> list[str]:
    """Return an extension for each format that offers to hold an image, the best first."""
    bids = [(each.preference(image), each) for each in installed() if each.written_suffixes]
    ranked = sorted((bid for bid in bids if bid[0] > 0), key=lambda bid: -bid[0])
    return [each.written_suffixes[0] for _, each in ranked]
