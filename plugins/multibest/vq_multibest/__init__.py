"""The vqcore plugin for multi-best VQ: the codec `multibest`, and two neural trainers.

It may import numpy, scipy and vqcore's public API, but no other plugin.
"""

import vqcore

from .codec import MultiBest
from .trainers import SOM, NeuralGas


@vqcore.hookimpl
def vqcore_codecs() -> list[vqcore.Codec]:
    return [MultiBest()]


@vqcore.hookimpl
def vqcore_trainers() -> list[vqcore.Trainer]:
    return [SOM(), NeuralGas()]
