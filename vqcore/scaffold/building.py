"""The script that fills a folder with packages' compiled kernels, for a wheel or for a release.

It uses one process for each core. The processes warm up one plugin each, and then compile the same
kernels for the other targets.
"""

import argparse
import importlib
import multiprocessing
import sys
import tempfile
from collections.abc import Sequence
from concurrent import futures
from pathlib import Path

from ..testing import warming
from ..threads import thread_count
from ..toolkit._compile import cpu, cross, parallel_build, settings
from ..toolkit._compile.targets import LEVELS

RELEASE_TARGETS = tuple(target for each in cross.PLATFORMS for target in each.targets)
# More processes would have little to do, and each takes hundreds of megabytes.
_MAX_PROCESSES = 6
_POLL_SECONDS = 0.2


def build(wheel: settings.WheelBuild, entry_points: Sequence[str]) -> None:
    """Warm up each plugin that the entry points name, and store the wheel's kernels."""
    # Importing numba here saves each forked process from importing it again.
    importlib.import_module("..toolkit._compile.compiler", __package__)
    with tempfile.TemporaryDirectory() as scratch:
        _configure_process(wheel, scratch)
        for target in wheel.release_targets:
            if target.endswith(LEVELS[0]):
                cpu.save_probe(target)
        try:
            _run_pool(min(thread_count(None), _MAX_PROCESSES), wheel, scratch, entry_points)
        except futures.BrokenExecutor:
            # A process was killed, probably for lack of memory. A single process does the rest.
            _run_pool(1, wheel, scratch, entry_points)


def _configure_process(wheel: settings.WheelBuild, scratch: str) -> None:
    settings.build, settings.scratch_folder = wheel, scratch
    cpu.target()  # The first call compiles and stores the CPUID probe for all processes.


def _run_pool(
    count: int, wheel: settings.WheelBuild, scratch: str, entry_points: Sequence[str]
) -> None:
    # Forking is safe only on Linux.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    pool = futures.ProcessPoolExecutor(count, context, _configure_process, (wheel, scratch))
    try:
        running = {pool.submit(warming.warm_up_entry_point, point) for point in entry_points}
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


def main() -> None:
    """Read the command line, and build."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("packages", help="The top-level packages to ship, separated by commas.")
    parser.add_argument("entry_points", nargs="*")
    parser.add_argument("--release", action="store_true", help="Compile for every platform.")
    given = parser.parse_args()
    targets = RELEASE_TARGETS if given.release else ()
    packages = tuple(given.packages.split(","))
    build(settings.WheelBuild(given.folder, packages, targets), given.entry_points)


if __name__ == "__main__":
    main()
