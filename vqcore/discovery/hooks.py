"""The pluggy hooks. An entry point in the group `vqcore` names a module that implements them.

The entry point is named for what it provides: `codec.NAME`, `trainer.NAME`, `entropy.NAME`,
`format.NAME` or `command.NAME`. Listing plugins imports these modules, so they import numba and
other heavy libraries only when those are used.
"""

from collections.abc import Iterable
from typing import Any

import pluggy

hookspec = pluggy.HookspecMarker("vqcore")
hookimpl = pluggy.HookimplMarker("vqcore")


@hookspec
def vqcore_codecs() -> Iterable[Any]:
    """Return an instance of each `Codec` or `FileCodec` that the module provides."""
    return ()


@hookspec
def vqcore_trainers() -> Iterable[Any]:
    """Return an instance of each `Trainer` that the module provides."""
    return ()


@hookspec
def vqcore_entropy_coders() -> Iterable[Any]:
    """Return an instance of each `EntropyCoder` that the module provides."""
    return ()


@hookspec
def vqcore_formats() -> Iterable[Any]:
    """Return an instance of each `FileFormat` that the module provides."""
    return ()


@hookspec
def vqcore_commands() -> Iterable[Any]:
    """Return each `click.Command` that the module adds to `vqi`."""
    return ()
