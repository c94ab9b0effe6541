"""Lets the processes of a build share their work, through files in a scratch folder.

The first process that needs a variant of a kernel compiles it, for the host processor only. It then
queues a job for each other level of x86-64, which any idle process can run.
"""

import contextlib
import os
import pickle
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import llvmlite.binding as llvm

from ...files import write_file
from . import object_code, settings
from .store import StoredCode, StoreKey, short_hash

# `program` uses numba's private API, so importing it may fail under an untested version.
if TYPE_CHECKING:
    from .program import KernelProgram

_JOB_SUFFIX = ".job"


@contextlib.contextmanager
def locked(key: StoreKey) -> Iterator[None]:
    """Hold a lock on a variant of a kernel, so that only one process compiles it."""
    import fcntl  # This module exists only on POSIX, as do builds.

    with open(_path(key, ".lock"), "wb") as file:
        # The system releases the lock if this process dies.
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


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
    key.save_code(target, code, None if code.needs_numba else object_code.link(code.object_file))


def _path(key: StoreKey, suffix: str) -> str:
    assert settings.scratch_folder is not None
    return os.path.join(settings.scratch_folder, short_hash([key.package, key.name]) + suffix)
