"""Decodes an image of several tiles one band at a time, and shares each band among threads."""

import functools
import itertools
from collections.abc import Callable

from vqcore.toolkit import Rect, thread_count

from .. import layout as L
from ..rounding import round_up
from ..tasks import DependentTask, run_tasks
from .entry import NO_TILE
from .planes import CARRIED_ROWS, DecodedPlanes, copy_planes
from .state import MARGIN

Step = Callable[[DecodedPlanes, int, Rect], None]
"""Runs `steps.run_step` with this band, index and rectangle."""
_ROWS_PER_TASK = 2 * L.REGION
# A large image is decoded in bands, because its int16 planes take twice the memory of its pixels.
_TILES_PER_THREAD_IN_BAND = 8


def _bands(boxes: dict[int, Rect], threads: int | None) -> list[list[int]]:
    """Group the indices of tiles into bands, each of which is whole rows of tiles."""
    indices = list(boxes)
    across = len({rect.left for rect in boxes.values()})
    size = round_up(_TILES_PER_THREAD_IN_BAND * thread_count(threads), across)
    return [indices[first : first + size] for first in range(0, len(indices), size)]


def decode(
    run_step: Step,
    rect: Rect,
    needed: Rect,
    boxes: dict[int, Rect],
    plane_count: int,
    threads: int | None,
) -> None:
    """Output `rect` of an image, for which the post-filter reads `needed` of the planes.

    `boxes` has each tile's part of `needed`, by the tile's index. A band's tiles and its rows to
    filter are tasks in one list, so that no thread is left idle.
    """
    done, before = rect.top, None
    for band in _bands(boxes, threads):
        top, bottom = max(boxes[band[0]].top - CARRIED_ROWS, needed.top), boxes[band[-1]].bottom
        planes = DecodedPlanes.empty(needed._replace(top=top, height=bottom - top), plane_count)
        if before is not None:
            copy_planes(before, planes)
        before, run = planes, functools.partial(run_step, planes)
        end = rect.bottom if bottom == needed.bottom else max(bottom - L.REGION, done)
        tasks = [DependentTask(functools.partial(run, index, rect)) for index in band]
        for first, last in itertools.pairwise(_task_boundaries(done, end)):
            rows = rect._replace(top=first, height=last - first)
            tiles_above = range(sum(1 for index in band if boxes[index].top < last + MARGIN))
            tasks.append(DependentTask(functools.partial(run, NO_TILE, rows), tiles_above))
        run_tasks(tasks, threads)
        done = end


def _task_boundaries(top: int, bottom: int) -> list[int]:
    """Return the rows at which to divide the filtering, so that no region is filtered twice."""
    return sorted({top, *range(round_up(top, _ROWS_PER_TASK), bottom, _ROWS_PER_TASK), bottom})
