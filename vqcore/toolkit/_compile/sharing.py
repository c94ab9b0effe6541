"""How the processes of a build share its work, through files in a scratch folder.

Each variant of a kernel is compiled by the first process that needs it, and only for this
processor. Its code for the other levels is left as a job, for any process that is idle.
"""

import contextlib
import os
import pickle
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import llvmlite.binding as llvm

from ...files import write_file
from . import machine, settings
from .store import StoredCode, StoreKey, short_hash

# It uses private parts of numba, which a later one than any tested may lack.
if TYPE_CHECKING:
    from .program import Program

_JOB = ".job"


@contextlib.contextmanager
def claimed(key: StoreKey) -> Iterator[None]:
    """Wait until no other process is compiling this variant, and keep them from it meanwhile."""
    import fcntl  # Only POSIX has it, and only there is anything built.

    with open(_path(key, ".lock"), "wb") as file:
        # The system lets go of it if this process dies.
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def leave(key: StoreKey, program: "Program", targets: list[str]) -> None:
    """Leave a job for each of these targets."""
    portable = program._replace(module=program.module.as_bitcode()) if targets else None
    for target in targets:
        write_file(_path(key, f".{target}{_JOB}"), pickle.dumps((key, portable, target)))


def jobs(scratch: str) -> set[Path]:
    """Return all that were left so far, done or not."""
    return {*Path(scratch).glob(f"[!.]*{_JOB}")}


def finish(job: Path) -> None:
    """Compile and store what a job asks for."""
    from .entry import NeedsNumbaError

    key, portable, target = pickle.loads(job.read_bytes())
    try:
        code = portable._replace(module=llvm.parse_bitcode(portable.module)).code_for(target)
    except NeedsNumbaError as reason:
        code = StoredCode(b"", needs_numba=str(reason))
    key.save(target, code, None if code.needs_numba else machine.link(code.object_file))


def _path(key: StoreKey, suffix: str) -> str:
    assert settings.shared_folder is not None
    return os.path.join(settings.shared_folder, short_hash([key.package, key.name]) + suffix)
