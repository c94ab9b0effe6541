"""Work that `map_threads` shares out, where a step may need earlier ones to have ended."""

import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

from vqcore.toolkit import map_threads


class Step(NamedTuple):
    """A call, and the indices of the earlier steps that it waits for."""

    run: Callable[[], object]
    after: Sequence[int] = ()


def run_steps(steps: Sequence[Step], threads: int | None) -> None:
    """Run the steps. They start in order, so a wait for an earlier one always ends."""
    ended = [threading.Event() for _ in steps]
    succeeded = [False] * len(steps)

    def run(index: int) -> None:
        step = steps[index]
        try:
            for earlier in step.after:
                ended[earlier].wait()
                if not succeeded[earlier]:
                    return
            step.run()
            succeeded[index] = True
        finally:
            ended[index].set()

    try:
        map_threads(run, range(len(steps)), threads)
    finally:
        # After Ctrl-C, a thread may be waiting for a step that will never start.
        for event in ended:
            event.set()
