"""The models that are in memory, by id. Equal models share one object and its prepared tables."""

import weakref
from collections import deque
from typing import Generic, Protocol, Self, TypeVar


class Cacheable(Protocol):
    """What the cache needs of a model."""

    id: str
    array_bytes: int

    def adopt_file_of(self, equal: Self) -> Self: ...


T = TypeVar("T", bound=Cacheable)


class ModelCache(Generic[T]):
    """Holds every model that is in use, and the most recent ones for a while longer.

    `max_bytes` limits the recent ones, so that uploaded files cannot fill a server's memory with
    their embedded models.
    """

    def __init__(self, max_count: int, max_bytes: int) -> None:
        self._by_id: weakref.WeakValueDictionary[str, T] = weakref.WeakValueDictionary()
        self._recent: deque[T] = deque(maxlen=max_count)
        self._max_bytes = max_bytes

    def add(self, model: T) -> T:
        """Add a model. Return it, or the equal one that the cache has already."""
        model = self._by_id.setdefault(model.id, model).adopt_file_of(model)
        # The copies guard against other threads, which may change the deque meanwhile.
        if model not in tuple(self._recent):
            self._recent.append(model)
            while sum(each.array_bytes for each in tuple(self._recent)) > self._max_bytes:
                self._recent.popleft()
        return model

    def get(self, model_id: str) -> T | None:
        """Return the model with this id, if it is in memory."""
        return self._by_id.get(model_id)

    def clear(self) -> None:
        """Forget all models."""
        self._by_id.clear()
        self._recent.clear()
