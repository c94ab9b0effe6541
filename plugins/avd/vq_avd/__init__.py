"""Additive vector decoding: the codec `avd`, and `restore` for any JPEG."""

from typing import Any

import vqcore

from .codec import AVD
from .restorer import restore

__all__ = ["restore"]


@vqcore.hookimpl
def vqcore_codecs() -> list[vqcore.Codec]:
    return [AVD()]


@vqcore.hookimpl
def vqcore_commands() -> list[Any]:
    from .restorer.command import restore_command

    return [restore_command]
