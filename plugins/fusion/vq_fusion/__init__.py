"""`fusion`, the default codec of vqcore.

This folder holds the codec's class and what `decode`, `encode` and `train` share: the bitstream's
constants and the checks of a model. It imports `vqcore`, and never another plugin.
"""

import vqcore

from .codec import Fusion


@vqcore.hookimpl
def vqcore_codecs() -> list[vqcore.Codec]:
    return [Fusion()]
