"""The bundled basics: the codecs `vq` and `lossless`, two trainers and three entropy coders.

The package imports vqcore's public API and numpy, and no other plugin. Modules with kernels are
imported on first use, so that listing plugins stays fast.
"""

import vqcore

from .ecvq import ECVQ
from .entropy import Fixed, Huffman, Range
from .lbg import LBG
from .lossless import Lossless
from .vq import VQ


@vqcore.hookimpl
def vqcore_codecs() -> list[vqcore.Codec]:
    return [VQ(), Lossless()]


@vqcore.hookimpl
def vqcore_trainers() -> list[vqcore.Trainer]:
    return [LBG(), ECVQ()]


@vqcore.hookimpl
def vqcore_entropy_coders() -> list[vqcore.EntropyCoder]:
    return [Fixed(), Huffman(), Range()]
