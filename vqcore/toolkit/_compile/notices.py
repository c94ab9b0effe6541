"""The logger on which kernels announce their compilation, and ways to listen to it."""

import contextlib
import logging
import threading
from collections.abc import Callable, Iterator

LOG = logging.getLogger("vqcore.compile")


class _FirstRecordHandler(logging.Handler):
    def __init__(self, action: Callable[[], object]) -> None:
        super().__init__()
        self._action, self._first = action, threading.Lock()

    def emit(self, record: logging.LogRecord) -> None:
        if self._first.acquire(blocking=False):
            self._action()


def listen(action: Callable[[], object]) -> logging.Handler:
    """Call `action` the first time that a kernel is compiled from now on."""
    LOG.addHandler(handler := _FirstRecordHandler(action))
    LOG.setLevel(logging.INFO)
    return handler


@contextlib.contextmanager
def listening(action: Callable[[], object]) -> Iterator[None]:
    """Like `listen`, but only until the `with` block ends."""
    level, handler = LOG.level, listen(action)
    try:
        yield
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(level)
