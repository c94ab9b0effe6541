"""What a conversion gives: a finished file, and an account of what it lacks."""

from typing import NamedTuple


class Loss(NamedTuple):
    """One thing that a user should know about a conversion, most often that something is lost."""

    kind: str
    """A short, stable phrase, by which a folder run groups its warnings."""
    detail: str
    """A clause that reads well after the file's name and a colon."""
    of_pixels: bool = False
    """Whether bands, bits, frames or other pictures are lost, rather than metadata."""


class Converted(NamedTuple):
    """A finished file, and what its source had that it has not."""

    data: bytes
    losses: tuple[Loss, ...] = ()
