"""The script that the build hook runs, as `building FOLDER PACKAGE,... ENTRY_POINT...`.

It fills FOLDER with the packages' compiled kernels, using one process for each core. The processes
warm up one plugin each, and then compile the same kernels for the other levels of x86-64.
"""

import importlib
import multiprocessing
import sys
import tempfile
from concurrent import futures
from pathlib import Path

from ..plugin.registry import codecs, entropy_coders, trainers
from ..testing import warming
from ..threads import thread_count
from ..toolkit._compile import cpu, parallel_build, settings

# More processes would have little to do, and each takes hundreds of megabytes.
_MAX_PROCESSES = 6
_POLL_SECONDS = 0.2


def build(folder: str, packages: str, *entry_points: str) -> None:
    """Warm up each plugin that the entry points name, and store the kernels of these packages."""
    if not settings.CAN_LOAD_CODE:
        return
    # Importing numba here saves each forked process from importing it again.
    importlib.import_module("..toolkit._compile.compiler", __package__)
    wheel = settings.WheelBuild(folder, tuple(packages.split(",")))
    with tempfile.TemporaryDirectory() as scratch:
        _configure_process(wheel, scratch)
        try:
            _run_pool(min(thread_count(None), _MAX_PROCESSES), wheel, scratch, entry_points)
        except futures.BrokenExecutor:
            # A process was killed, probably for lack of memory. A single process does the rest.
            _run_pool(1, wheel, scratch, entry_points)


def _configure_process(wheel: settings.WheelBuild, scratch: str) -> None:
    settings.build, settings.scratch_folder = wheel, scratch
    cpu.target()  # The first call compiles and stores the CPUID probe for all processes.


def _run_pool(
    count: int, wheel: settings.WheelBuild, scratch: str, entry_points: tuple[str, ...]
) -> None:
    # Forking is safe only on Linux.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    pool = futures.ProcessPoolExecutor(count, context, _configure_process, (wheel, scratch))
    try:
        running = {pool.submit(_warm_up, point) for point in entry_points}
        submitted: set[Path] = set()
        while running:
            done, running = futures.wait(running, _POLL_SECONDS)
            for each in done:
                each.result()
            new = parallel_build.queued_jobs(scratch) - submitted
            submitted |= new
            # The largest jobs go first, so that the processes finish at about the same time.
            for job in sorted(new, key=lambda job: -job.stat().st_size):
                running.add(pool.submit(parallel_build.run_job, job))
    finally:
        pool.shutdown(cancel_futures=True)


def _warm_up(entry_point: str) -> None:
    kind, _, name = entry_point.partition(".")
    if kind == "codec":
        warming.warm_up(codecs()[name])
    elif kind == "trainer":
        warming.warm_up_trainer(trainers()[name])
    elif kind == "entropy":
        warming.warm_up_entropy_coder(entropy_coders()[name])


if __name__ == "__main__":
    build(*sys.argv[1:])
