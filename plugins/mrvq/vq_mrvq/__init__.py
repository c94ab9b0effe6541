"""Mean-removed vector quantization: the vqcore plugin that provides the codec `mrvq`.

It may import numpy and vqcore's public API, but no other plugin.
"""

import vqcore

from .codec import MRVQ


@vqcore.hookimpl
def vqcore_codecs() -> list[vqcore.Codec]:
    return [MRVQ()]
