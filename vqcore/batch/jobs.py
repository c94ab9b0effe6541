"""The jobs that workers run. Inputs and results are bytes, so workers need no shared disk."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, TypeVar

from ..errors import VQError
from ..models import store

T = TypeVar("T")
R = TypeVar("R")


class Item(NamedTuple):
    """One file to work on."""

    name: str
    data: bytes
    suffix: str = ""
    """The extension of the output, for a conversion."""
    counterpart: tuple[str, bytes] | None = None
    """The name and content of a file to compare it with: its original, or an earlier output."""
    modified_ns: int | None = None
    """The image's date, if the conversion needs it or has a better one than the file's."""
    unpack: bool = False
    """Whether the output is the original of a packed file."""


class Failure(NamedTuple):
    """Why an item has no result."""

    cause: str

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        """Describe any error."""
        if isinstance(error, MemoryError):
            return cls("there is not enough memory for it")
        return cls(str(error) if isinstance(error, VQError) else f"{type(error).__name__}: {error}")


class Operation(Protocol):
    """The operation to apply to each item. It is pickled for every job, so it should be small."""

    def start(self) -> Callable[[Item], Any]:
        """Set up what the items of a job share, and return the function for each."""


@dataclass(frozen=True)
class WorkerJob:
    """A few items, and the user's models that they need."""

    work: Operation
    items: list[Item]
    models: dict[str, bytes | None]
    """The models' bytes by id. They are far larger than the items, so most jobs have None here."""


def perform(job: WorkerJob) -> list[Any] | None:
    """Return each item's result or `Failure`, or None if this process lacks one of the models."""
    models = [store.from_bytes(v) if v else store.loaded(k) for k, v in job.models.items()]
    if None in models:
        return None
    function = job.work.start()
    return [attempt(function, item) for item in job.items]


def attempt(function: Callable[[T], R], argument: T) -> R | Failure:
    """Call a function and return any error as a `Failure`, so that one file cannot stop a run."""
    try:
        return function(argument)
    except Exception as error:
        return Failure.of(error)
