"""Starts the workers that a command's flags ask for."""

import contextlib
from collections.abc import Callable

from ..batch import pools
from ..errors import OptionError
from ..executors import Workers


def start_workers(
    count: int | None, scheduler: str | None, prime: Callable[[], object] | None = None
) -> contextlib.AbstractContextManager[Workers]:
    """Return the workers for `--workers` and `--scheduler`. `prime` is called before forking."""
    if scheduler is None:
        return pools.processes(count, prime)
    if count is not None:
        raise OptionError("give --workers or --scheduler, not both")
    return pools.dask(scheduler)
