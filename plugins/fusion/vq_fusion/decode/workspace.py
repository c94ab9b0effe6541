"""The working memory of a decoding thread, and a pool that reuses it."""

from collections.abc import Callable
from typing import Generic, TypeVar

from vqcore.toolkit import Rect

from .planes import DecodedPlanes
from .state import FILTER_STATE, TILE_STATE

T = TypeVar("T")
_MAX_SPARES = 4


class BufferPool(Generic[T]):
    """Reuses buffers, because page faults on fresh memory would dominate a small image's time."""

    def __init__(self, make: Callable[[], T]) -> None:
        self._make = make
        self._spares: list[_Lease[T]] = []

    def borrowed(self) -> "_Lease[T]":
        """Lend a buffer for a `with` block. It may still hold the data of its last user."""
        try:
            return self._spares.pop()
        except IndexError:
            return _Lease(self._make(), self._spares)


class _Lease(Generic[T]):
    def __init__(self, item: T, spares: "list[_Lease[T]]") -> None:
        self._item, self._spares = item, spares

    def __enter__(self) -> T:
        return self._item

    def __exit__(self, *_: object) -> None:
        if len(self._spares) < _MAX_SPARES:
            self._spares.append(self)


class Workspace:
    """The state of a tile and the state of the post-filter, each as an array of one record."""

    def __init__(self) -> None:
        self.state, self.work = TILE_STATE.new(), FILTER_STATE.new()
        self._views = [self.state[name][0] for name in DecodedPlanes._fields[1:]]

    def planes(self, rect: Rect) -> DecodedPlanes:
        """Return a view of the tile in `state`, which covers `rect` of the image."""
        return DecodedPlanes(rect, *self._views)


WORKSPACES = BufferPool(Workspace)
