"""Runs tasks on threads, where a task may have to wait for earlier ones."""

import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

from vqcore.toolkit import map_threads


class DependentTask(NamedTuple):
    """A function to call, and the indices of the earlier tasks that must finish first."""

    run: Callable[[], object]
    after: Sequence[int] = ()


def run_tasks(tasks: Sequence[DependentTask], threads: int | None) -> None:
    """Run the tasks, and skip any that depends on a task that failed.

    Tasks start in order and wait only for earlier ones, so they cannot deadlock.
    """
    ended = [threading.Event() for _ in tasks]
    succeeded = [False] * len(tasks)

    def run(index: int) -> None:
        task = tasks[index]
        try:
            for earlier in task.after:
                ended[earlier].wait()
                if not succeeded[earlier]:
                    return
            task.run()
            succeeded[index] = True
        finally:
            ended[index].set()

    try:
        map_threads(run, range(len(tasks)), threads)
    finally:
        # After Ctrl-C, a thread may be waiting for a task that will never start.
        for event in ended:
            event.set()
