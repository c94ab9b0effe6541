"""The bundled basics: plain VQ, the lossless codec, two trainers and three entropy coders."""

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
