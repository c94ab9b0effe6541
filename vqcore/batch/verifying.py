"""Decodes many files to find the damaged ones, and pairs them with their originals."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Sequence

from ..convert import Loss, picture_suffixes
from ..errors import FileError
from ..models.model import Model
from ..parallel import Workers
from ..plugin.interfaces import Progress
from .conversions import open_vqi
from .dispatch import Task, dispatch, threads_per_file
from .inputs import Input, is_same_file
from .jobs import Failure, Item, attempt
from .judging import Verdict, Verify
from .listing import VQI_SUFFIXES, Listing, is_one_file
from .naming import by_output, stem_of
from .report import Problems

_NO_ORIGINAL = Loss("no original", "it decodes, but there is no original to compare it with")
_NOT_A_PICTURE = Loss("not a picture", "it has no copy, since it is no picture that Pillow reads")
_HIDDEN = Loss("hidden", "it has no copy, since it is hidden")


@dataclasses.dataclass
class Verification(Problems):
    """What a verification found."""

    verified: int = 0
    """The files that decode, and that match their original if they have one."""
    exact: list[str] = dataclasses.field(default_factory=list)
    """The files whose every pixel equals the original's, or for packed files every byte."""
    psnr: dict[str, float] = dataclasses.field(default_factory=dict)
    """For the other copies, the PSNR in dB of the worst frame."""
    missing: list[str] = dataclasses.field(default_factory=list)
    """The originals that have no copy."""

    def add(self, name: str, verdict: Verdict | Failure) -> None:
        """Record what was found of one file."""
        if isinstance(verdict, Failure):
            self.failed[name] = verdict.cause
            return
        self.verified += 1
        self.warn(name, verdict.losses)
        if verdict.psnr == math.inf:
            self.exact.append(name)
        elif verdict.psnr is not None:
            self.psnr[name] = round(verdict.psnr, 2)


def verify_many(
    paths: Sequence[str],
    against: Sequence[str],
    *,
    allow_loss: bool,
    max_pixels: int | None,
    model: Model | None,
    workers: Workers,
    progress: Progress,
) -> Verification:
    """Decode the `.vqi` files in `paths`, and compare each with its original in `against`."""
    found = Verification()
    copies = Listing(paths, VQI_SUFFIXES, found).inputs
    originals = _Originals(against, found, only=is_one_file(paths) and is_one_file(against))
    if not copies and not against and not found.failed:
        raise FileError(f"{' and '.join(paths)}: there are no .vqi files")

    def prepare(copy: Input) -> Task[None]:
        original = originals.claim(copy)
        data, decoder = open_vqi(copy, max_pixels)
        copy.check_models_are_kept(decoder, given=model)
        if against and original is None:
            found.warn(copy.name, [_NO_ORIGINAL])
        item = Item(copy.name, data, original=None if original is None else original.read())
        return Task(item, copy.load_models(decoder), None)

    def tasks() -> Iterator[Task[None]]:
        for copy in copies:
            task = attempt(prepare, copy)
            if isinstance(task, Failure):
                found.add(copy.name, task)
            else:
                yield task

    work = Verify(allow_loss, max_pixels, threads_per_file(workers, len(copies)))
    with contextlib.closing(dispatch(work, tasks(), len(copies), workers)) as results:
        for task, verdict in results:
            found.add(task.item.name, verdict)
            progress(min((found.verified + len(found.failed)) / len(copies), 1.0))
    found.missing = originals.unclaimed()
    return found


class _Originals:
    """The pictures in `paths`, each under the name that `vqi encode` gives its copy.

    With `only`, there is one copy and one original, which belong together whatever their names.
    """

    def __init__(self, paths: Sequence[str], problems: Problems, only: bool) -> None:
        listing = Listing(paths, picture_suffixes(), problems)
        for name in listing.others:
            problems.warn(name, [_NOT_A_PICTURE])
        for name in listing.hidden:
            problems.warn(name, [_HIDDEN])
        self._only = only
        groups = by_output(listing.inputs, share_folder=True)
        self._by_stem = {stem_of(group[0]): group for group in groups}
        self._claimed: set[str] = set()

    def claim(self, copy: Input) -> Input | None:
        """Return a copy's original, if it has one, and note that this original has a copy."""
        stem = next(iter(self._by_stem), "") if self._only else stem_of(copy)
        if stem not in self._by_stem:
            return None
        original, *others = self._by_stem[stem]
        if others:
            names = " or ".join(source.name for source in self._by_stem[stem])
            raise FileError(f"its original may be {names}, and it can be a copy of only one")
        if is_same_file(copy.path, original.path):
            raise FileError("it is its own original, so the comparison would prove nothing")
        self._claimed.add(stem)
        return original

    def unclaimed(self) -> list[str]:
        """Return the names of the originals that have no copy."""
        groups = (group for stem, group in self._by_stem.items() if stem not in self._claimed)
        return [source.name for group in groups for source in group]
