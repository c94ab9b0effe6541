"""What a codec is given to train with."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

from ..errors import OptionError
from ..executors import map_executor
from .progress import Progress, no_progress
from .trainer import Trainer

if TYPE_CHECKING:
    from concurrent.futures import Executor

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Training:
    """What a codec is given to build a model with, beside the images."""

    given_trainer: Trainer | None = None
    progress: Progress = no_progress
    executor: Executor | None = None
    """Where to run work that maps over images; None leaves it to the codec."""

    @property
    def trainer(self) -> Trainer:
        """The user's choice of trainer, or else the codec's."""
        if self.given_trainer is None:
            raise OptionError("this codec declares no trainer")
        return self.given_trainer

    def map(self, function: Callable[[T], R], items: Iterable[T], ahead: int = 16) -> Iterator[R]:
        """Yield `function` of each item in order, on the executor if there is one.

        At most `ahead` items and results are in memory at a time.
        """
        return map_executor(self.executor, function, items, ahead)
