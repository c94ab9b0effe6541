"""Lets the processes of a build share their work, through files in a scratch folder.

The first process that needs a variant of a kernel compiles it, for the host processor only. It then
queues a job for each other target, which any idle process can run.
"""

import contextlib
import os
import pickle
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import llvmlite.binding as llvm

from ...files import write_file
from . import native, object_code, settings
from .store import StoredCode, StoreKey, short_hash

# `program` uses numba's private API, so importing it may fail under an untested version.
if TYPE_CHECKING:
    from .program import KernelProgram

_JOB_SUFFIX = ".job"


@contextlib.contextmanager
def locked(key: StoreKey) -> Iterator[None]:
    """Hold a lock on a variant of a kernel, so that only one process compiles it."""
    # The system releases the lock when the file is closed, even if this process dies.
    with open(_path(key, ".lock"), "wb") as file:
        _lock(file.fileno())
        yield


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        while True:
            with contextlib.suppress(OSError):  # It gives up after ten seconds.
                return msvcrt.locking(descriptor, msvcrt.LK_LOCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX)


def queue_jobs(key: StoreKey, program: "KernelProgram", targets: list[str]) -> None:
    """Queue a job that compiles the program for each of these targets."""
    portable = program._replace(module=program.module.as_bitcode()) if targets else None
    for target in targets:
        write_file(_path(key, f".{target}{_JOB_SUFFIX}"), pickle.dumps((key, portable, target)))


def queued_jobs(scratch: str) -> set[Path]:
    """Return the files of all jobs that have been queued, including finished ones."""
    return {*Path(scratch).glob(f"[!.]*{_JOB_SUFFIX}")}


def run_job(job: Path) -> None:
    """Compile a job's program for its target, and store the code."""
    from .entry import NeedsNumbaError

    key, portable, target = pickle.loads(job.read_bytes())
    try:
        code = portable._replace(module=llvm.parse_bitcode(portable.module)).code_for(target)
    except NeedsNumbaError as reason:
        code = StoredCode(b"", needs_numba=str(reason))
    object_code.save(key, target, code, [native.ENTRY])


def _path(key: StoreKey, suffix: str) -> str:
    assert settings.scratch_folder is not None
    return os.path.join(settings.scratch_folder, short_hash([key.package, key.name]) + suffix)
