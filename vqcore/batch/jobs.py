"""What a worker does with a few files. All goes in and out as bytes, so it needs no shared disk."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..coding.decoder import Decoder
from ..coding.encoder import Encoder
from ..convert import Converted, export_file, import_file
from ..errors import VQError
from ..models import store


class Item(NamedTuple):
    """One file to convert. The names are paths within the source and the output."""

    name: str
    target: str
    data: bytes


class Outcome(NamedTuple):
    """The converted file, or why there is none."""

    name: str
    target: str
    source_size: int
    result: Converted | str


@dataclass(frozen=True)
class Encode:
    """Encodes an item. `options` are those of `Encoder`, less the model."""

    options: dict[str, Any]
    model_id: str | None
    allow_loss: bool

    def prepare(self) -> Callable[[Item], Converted]:
        """The function for each item of a job."""
        model = None if self.model_id is None else store.loaded(self.model_id)
        encoder = Encoder(model=model, **self.options)
        return lambda item: import_file(item.data, item.name, encoder, allow_loss=self.allow_loss)


@dataclass(frozen=True)
class Decode:
    """Decodes an item to the format that its target's extension names."""

    frame: int | None
    max_threads: int | None

    def prepare(self) -> Callable[[Item], Converted]:
        """The function for each item of a job."""
        return self._decode

    def _decode(self, item: Item) -> Converted:
        decoder = Decoder.open(item.data, max_threads=self.max_threads)
        return export_file(decoder, f".{item.target.rpartition('.')[2]}", self.frame)


@dataclass(frozen=True)
class Job:
    """A few items, and the user's models that they need."""

    work: Encode | Decode
    items: list[Item]
    models: dict[str, bytes | None]
    """By id. A model's file far outweighs the items, so most jobs go without it."""


def perform(job: Job) -> list[Outcome] | None:
    """Convert a job's items. None if a model was left out that this process does not have."""
    models = [store.from_bytes(v) if v else store.loaded(k) for k, v in job.models.items()]
    if None in models:
        return None
    convert = job.work.prepare()
    return [
        Outcome(item.name, item.target, len(item.data), _attempt(convert, item))
        for item in job.items
    ]


def _attempt(convert: Callable[[Item], Converted], item: Item) -> Converted | str:
    try:
        return convert(item)
    except VQError as error:
        return str(error)
    except Exception as error:  # One picture's fault must not cost the others.
        return f"{type(error).__name__}: {error}"
