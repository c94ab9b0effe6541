"""The vqcore plugin for side-match VQ: the codecs `smvq` and `sidematch`, and three trainers.

It may import numpy, scipy and vqcore's public API, but no other plugin.
"""

import vqcore

from .codec import SideMatch
from .smvq import SMVQ
from .trainers import PNN, PNNLBG, Genetic


@vqcore.hookimpl
def vqcore_codecs() -> list[vqcore.Codec]:
    return [SMVQ(), SideMatch()]


@vqcore.hookimpl
def vqcore_trainers() -> list[vqcore.Trainer]:
    return [PNN(), PNNLBG(), Genetic()]
