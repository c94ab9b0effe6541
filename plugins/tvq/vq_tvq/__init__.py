"""Transform VQ with training set synthesis: the vqcore plugin that provides the codec `tvq`.

It may import numpy and vqcore's public API, but no other plugin.
"""

import vqcore

from .codec import TVQ


@vqcore.hookimpl
def vqcore_codecs() -> list[vqcore.Codec]:
    return [TVQ()]
