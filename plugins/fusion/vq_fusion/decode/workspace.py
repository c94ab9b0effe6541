"""The working memory of a thread that decodes."""

from collections.abc import Callable
from typing import Generic, TypeVar

from vqcore.toolkit import Rect

from .planes import Planes
from .state import STATE
from .window import WORK

T = TypeVar("T")
_KEPT_SPARES = 4


class Pool(Generic[T]):
    """Memory that is used again, since fresh pages would be most of a small picture's cost."""

    def __init__(self, make: Callable[[], T]) -> None:
        self._make = make
        self._spares: list[_Loan[T]] = []

    def borrowed(self) -> "_Loan[T]":
        """Lend an item for a `with` block. It may hold what its last user left."""
        try:
            return self._spares.pop()
        except IndexError:
            return _Loan(self._make(), self._spares)


class _Loan(Generic[T]):
    def __init__(self, item: T, spares: "list[_Loan[T]]") -> None:
        self._item, self._spares = item, spares

    def __enter__(self) -> T:
        return self._item

    def __exit__(self, *_: object) -> None:
        if len(self._spares) < _KEPT_SPARES:
            self._spares.append(self)


class Workspace:
    """A tile's state and the post-filter's, each an array of one record."""

    def __init__(self) -> None:
        self.state, self.work = STATE.new(), WORK.new()
        self._views = [self.state[name][0] for name in ("pixels", "cells", "offsets")]

    def planes(self, box: Rect) -> Planes:
        """Return a view of the tile in `state`, which covers `box` of the picture."""
        return Planes(box, *self._views)


WORKSPACES = Pool(Workspace)
