"""Gives each source's output a name, and finds the sources that would share one."""

import functools
import itertools
import os
import posixpath
import sys
from collections.abc import Iterator, Sequence

from .inputs import FileInput, Input

_IGNORES_CASE = sys.platform in ("darwin", "win32")


def stem_of(source: Input) -> str:
    """Return the path of a source's output within the output folder, without an extension."""
    return posixpath.splitext(source.inner)[0]


def by_output(sources: Sequence[Input], share_folder: bool) -> Iterator[list[Input]]:
    """Group sources by their output's name, so that a group of more than one is a clash.

    `share_folder` says that all outputs go in one folder, rather than beside their sources.
    A file that was named twice, such as by itself and by its folder, counts once.
    """
    real = functools.cache(os.path.realpath)

    def place(source: Input) -> tuple[str, str]:
        folder, stem = posixpath.split(stem_of(source))
        folder = folder if share_folder else real(os.path.join(source.home, folder))
        return (folder.casefold(), stem.casefold()) if _IGNORES_CASE else (folder, stem)

    def identity(source: Input) -> object:
        if not isinstance(source, FileInput):
            return source
        folder, name = os.path.split(source.path)
        return real(folder), name

    for _, group in itertools.groupby(sorted(sources, key=place), place):
        yield list({identity(source): source for source in group}.values())
