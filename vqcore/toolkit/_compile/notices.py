"""Hears that a kernel is being compiled, which `toolkit.kernel` logs."""

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator

LOG = logging.getLogger("vqcore.compile")


class _FirstOnly(logging.Handler):
    def __init__(self, action: Callable[[], object]) -> None:
        super().__init__()
        self._action, self._first = action, threading.Lock()

    def emit(self, record: logging.LogRecord) -> None:
        if self._first.acquire(blocking=False):
            self._action()


def listen(action: Callable[[], object]) -> logging.Handler:
    """Call `action` the first time that a kernel is compiled from now on."""
    LOG.addHandler(handler := _FirstOnly(action))
    LOG.setLevel(logging.INFO)
    return handler


@contextlib.contextmanager
def listening(action: Callable[[], object]) -> Iterator[None]:
    """`listen`, for the length of a block."""
    level, handler = LOG.level, listen(action)
    try:
        yield
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(level)
