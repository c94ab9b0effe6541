"""Decodes many files to find the damaged ones, and checks that every original has a copy."""

import dataclasses
import math
from collections.abc import Sequence

from ..convert import Loss
from ..errors import FileError
from ..executors import Workers
from ..models.model import Model
from ..plugin.progress import Progress
from .conversions import open_vqi
from .dispatch import Task, threads_per_file
from .inputs import Input
from .jobs import Failure, Item
from .listing import VQI_SUFFIXES, Listing
from .originals import Originals
from .report import Problems
from .runner import Runner
from .verifier import FileVerifier, Verdict

_NO_ORIGINAL = Loss("no original", "it decodes, but there is no original to compare it with")


@dataclasses.dataclass
class Verification(Problems):
    """What a verification found."""

    verified: int = 0
    """The files that decode, and that match their original if they have one."""
    exact: list[str] = dataclasses.field(default_factory=list)
    """The copies that have every pixel of their original, or every byte."""
    lossy: list[str] = dataclasses.field(default_factory=list)
    """The other copies."""
    psnr: dict[str, float] = dataclasses.field(default_factory=dict)
    """For the lossy copies whose pixels differ, the PSNR in dB of the worst frame."""
    missing: list[str] = dataclasses.field(default_factory=list)
    """The originals that have no copy, or only one that failed."""

    def add(self, name: str, verdict: Verdict) -> None:
        """Record a file that passed."""
        self.verified += 1
        self.warn(name, verdict.losses)
        if verdict.psnr is not None:
            (self.exact if verdict.is_exact else self.lossy).append(name)
            if verdict.psnr < math.inf:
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
    """Decode the `.vqi` files in `paths`, and find a copy there of each file in `against`."""
    found = Verification()
    copies = Listing(paths, VQI_SUFFIXES, found).inputs
    if not copies and not against and not found.failed:
        raise FileError(f"{' and '.join(paths)}: there are no .vqi files")
    originals = Originals(against, paths, copies, found)

    def prepare(copy: Input) -> Task[Input | None]:
        data, decoder = open_vqi(copy, max_pixels)
        copy.check_models_are_kept(decoder, given=model)
        original = originals.original_of(copy, decoder.header) if against else None
        counterpart = None if original is None else (original.name, original.read_source())
        item = Item(copy.name, data, counterpart=counterpart)
        return Task(item, copy.load_models(decoder), original)

    def finish(task: Task[Input | None], verdict: Verdict | Failure) -> None:
        if isinstance(verdict, Failure):
            raise FileError(verdict.cause)
        found.add(task.item.name, verdict)
        if task.note is not None:
            originals.mark_copied(task.note)
        elif against:
            unpaired.add(task.item.name)

    unpaired: set[str] = set()
    work = FileVerifier(allow_loss, max_pixels, threads_per_file(workers, len(copies)))
    Runner(found, workers, progress, len(copies)).run(work, copies, prepare, finish)
    for name in originals.find_plain_copies():
        if name in unpaired:
            unpaired.remove(name)
        else:
            found.verified += 1
        found.exact.append(name)
    for name in sorted(unpaired):
        if namesake := originals.mistaken_for(name):
            found.verified -= 1
            found.failed[name] = f"it was made from another file than {namesake.name}"
        else:
            found.warn(name, [_NO_ORIGINAL])
    found.missing = originals.without_copy()
    return found
