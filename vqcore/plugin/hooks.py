"""The pluggy hooks. An entry point in the group `vqcore` names a module that implements them.

The entry point is named for what it provides: `codec.NAME`, `trainer.NAME`, `entropy.NAME`,
`format.NAME` or `command.NAME`. Listing plugins imports these modules, so they import numba and
other heavy libraries only when those are used.
"""

from collections.abc import Iterable
from typing import Any

import pluggy

from .codec import Codec
from .entropy_coder import EntropyCoder
from .trainer import Trainer

hookspec = pluggy.HookspecMarker("vqcore")
hookimpl = pluggy.HookimplMarker("vqcore")


@hookspec
def vqcore_codecs() -> Iterable[Codec]:
    """Return an instance of each codec that the module provides."""
    return ()


@hookspec
def vqcore_trainers() -> Iterable[Trainer]:
    """Return an instance of each trainer that the module provides."""
    return ()


@hookspec
def vqcore_entropy_coders() -> Iterable[EntropyCoder]:
    """Return an instance of each entropy coder that the module provides."""
    return ()


@hookspec
def vqcore_formats() -> Iterable[Any]:
    """Return an instance of each `FileFormat` that the module provides."""
    return ()


@hookspec
def vqcore_commands() -> Iterable[Any]:
    """Return each `click.Command` that the module adds to `vqi`."""
    return ()
