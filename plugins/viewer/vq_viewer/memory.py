"""Bounds the viewer's memory: that of finished thumbnails, and that of images being decoded."""

import collections
import contextlib
import threading
from collections.abc import Hashable, Iterator


class Cache:
    """Keeps the most recently used values, up to `max_bytes` in all."""

    def __init__(self, max_bytes: int) -> None:
        self._values: collections.OrderedDict[Hashable, bytes] = collections.OrderedDict()
        self._free, self._lock = max_bytes, threading.Lock()

    def get(self, key: Hashable) -> bytes | None:
        """Return a value, or None if it is not kept."""
        with self._lock:
            if key in self._values:
                self._values.move_to_end(key)
            return self._values.get(key)

    def put(self, key: Hashable, value: bytes) -> None:
        """Keep a value, and drop the oldest until all fit."""
        with self._lock:
            self._free += len(self._values.pop(key, b"")) - len(value)
            self._values[key] = value
            while self._free < 0:
                self._free += len(self._values.popitem(last=False)[1])


class Budget:
    """Lets tasks run together while their costs add up to at most `total`."""

    def __init__(self, total: int) -> None:
        self._total = self._free = total
        self._changed = threading.Condition()

    @contextlib.contextmanager
    def taking(self, cost: int) -> Iterator[None]:
        """Wait for room, and hold it during the block. A task that costs more runs alone."""
        cost = min(cost, self._total)
        with self._changed:
            self._changed.wait_for(lambda: self._free >= cost)
            self._free -= cost
        try:
            yield
        finally:
            with self._changed:
                self._free += cost
                self._changed.notify_all()
