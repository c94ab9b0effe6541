"""Additive vector decoding: the codec `avd`, and `restore`, which improves any JPEG.

It may import click, numpy, Pillow and vqcore's public API, but no other plugin.
"""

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
