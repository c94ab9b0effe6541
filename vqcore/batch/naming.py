"""Names each source's output, including when two sources differ only in their extension."""

import enum
import functools
import itertools
import os
import posixpath
import sys
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .inputs import FileInput, Input
from .report import Problems

_IGNORES_CASE = sys.platform in ("darwin", "win32")


class Clashes(enum.Enum):
    """How the outputs of `a.jpg` and `a.png` are named."""

    FAIL = enum.auto()
    KEEP_ALL_SUFFIXES = enum.auto()
    """They become `a.jpg.vqi` and `a.png.vqi`."""
    KEEP_LATER_SUFFIXES = enum.auto()
    """They become `a.vqi` and `a.png.vqi`."""


class OutputTarget(NamedTuple):
    """A source, and the name of its output."""

    source: Input
    stem: str
    """The output's path within the output folder, without its extension."""
    may_have_suffix: bool = False
    """Whether the stem may already end in the output's extension, as for `a.png.vqi`."""

    @property
    def name(self) -> str:
        """The source's name in reports."""
        return self.source.name

    def with_suffix(self, suffix: str) -> str:
        """Return the output's path, once its extension is known."""
        has_it = self.may_have_suffix and posixpath.splitext(self.stem)[1] == suffix
        return self.stem if has_it else self.stem + suffix


def stem_of(source: Input) -> str:
    """Return a source's path within its folder or zip, without its extension."""
    return posixpath.splitext(source.inner)[0]


def lone_target(source: Input) -> OutputTarget:
    """Name the output of a source that has no others to clash with."""
    return OutputTarget(
        source, stem_of(source), may_have_suffix=source.inner.lower().endswith(".vqi")
    )


def name_outputs(
    sources: Sequence[Input], clashes: Clashes, share_folder: bool, problems: Problems
) -> Iterator[OutputTarget]:
    """Yield a target for each source. Sources whose names would clash go in `problems` instead.

    `share_folder` means that all outputs go in one folder, rather than beside their sources. A file
    that was named twice, such as directly and through its folder, counts once.
    """
    real = functools.cache(os.path.realpath)

    def place(source: Input, path: str) -> tuple[str, str]:
        folder, name = posixpath.split(path)
        folder = folder if share_folder else real(os.path.join(source.home, folder))
        return (folder.casefold(), name.casefold()) if _IGNORES_CASE else (folder, name)

    def identity(source: Input) -> object:
        if not isinstance(source, FileInput):
            return source
        folder, name = os.path.split(source.path)
        return real(folder), name

    def stem_place(source: Input) -> tuple[str, str]:
        return place(source, stem_of(source))

    # In this order `a.jpg` comes before `a.jpg.png`, whose output could get the same name.
    taken: set[tuple[str, str]] = set()
    for key, found in itertools.groupby(sorted(sources, key=stem_place), stem_place):
        group = list({identity(source): source for source in found}.values())
        if len(group) == 1 and key not in taken:
            targets = [lone_target(group[0])]
            if place(group[0], posixpath.splitext(targets[0].stem)[0]) in taken:
                targets = [targets[0]._replace(may_have_suffix=False)]
        else:
            places = [place(source, source.inner) for source in group]
            targets = _name_clashing(group, places, clashes, key in taken, problems)
        taken.update(place(target.source, target.stem) for target in targets)
        yield from targets


def _name_clashing(
    group: list[Input],
    places: list[tuple[str, str]],
    clashes: Clashes,
    is_stem_taken: bool,
    problems: Problems,
) -> list[OutputTarget]:
    """Name the outputs of sources that share a stem. `places` are their full folders and names."""
    is_distinct = [clashes is not Clashes.FAIL and places.count(each) == 1 for each in places]
    names = [
        source.name for source, distinct in zip(group, is_distinct, strict=True) if not distinct
    ]
    clash = f"{' and '.join(names)} would have the same output name: rename one"
    problems.failed.update(dict.fromkeys(names, clash))
    targets = [
        OutputTarget(source, source.inner) for source in itertools.compress(group, is_distinct)
    ]
    if targets and clashes is Clashes.KEEP_LATER_SUFFIXES and not is_stem_taken:
        targets[0] = targets[0]._replace(stem=stem_of(targets[0].source))
    return targets
