"""What the build hook runs: `building FOLDER PACKAGE,... ENTRY_POINT...` fills the folder.

It runs a process on each core. They warm up a plugin each, and then compile for the other levels
of the processor what those warm-ups needed.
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
from ..toolkit._compile import cpu, settings, sharing

# More would find little to do, and each takes hundreds of megabytes.
_MOST_PROCESSES = 6
_SECONDS_BETWEEN_LOOKS = 0.2


def build(folder: str, packages: str, *entry_points: str) -> None:
    """Use each plugin that the entry points name, and store the kernels of these packages."""
    if not settings.CAN_LOAD_CODE:
        return
    # Forked processes share this import.
    importlib.import_module("..toolkit._compile.compiler", __package__)
    target = settings.Build(folder, tuple(packages.split(",")))
    with tempfile.TemporaryDirectory() as scratch:
        _join(target, scratch)
        try:
            _run(min(thread_count(None), _MOST_PROCESSES), target, scratch, entry_points)
        except futures.BrokenExecutor:
            # A process was killed, most likely for memory. One alone goes on from what is stored.
            _run(1, target, scratch, entry_points)


def _join(target: settings.Build, scratch: str) -> None:
    settings.build, settings.shared_folder = target, scratch
    cpu.target()  # The first process stores the probe of the processor, for all.


def _run(count: int, target: settings.Build, scratch: str, entry_points: tuple[str, ...]) -> None:
    # Elsewhere, forking is not safe.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    pool = futures.ProcessPoolExecutor(count, context, _join, (target, scratch))
    try:
        running = {pool.submit(_warm_up, point) for point in entry_points}
        begun: set[Path] = set()
        while running:
            done, running = futures.wait(running, _SECONDS_BETWEEN_LOOKS)
            for each in done:
                each.result()
            new = sharing.jobs(scratch) - begun
            begun |= new
            # The longest go first, so that the processes end together.
            for job in sorted(new, key=lambda job: -job.stat().st_size):
                running.add(pool.submit(sharing.finish, job))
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
