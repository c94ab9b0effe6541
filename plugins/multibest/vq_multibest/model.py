"""Reads and builds the two codebooks of a `multibest` model."""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Model

MAX_SIZE = 4096


class MultiBestCodebooks(NamedTuple):
    """The mean-removed int16 codewords of 16×16 blocks (`large`) and 8×8 blocks (`small`)."""

    large: Array
    small: Array

    def model(self) -> Model:
        """Return a model that holds these codebooks."""
        return Model("multibest", {"codebook/16": self.large, "codebook/8": self.small})


def read_codebooks(model: Model) -> MultiBestCodebooks:
    """Return a model's codebooks after checking them. Call it through `Model.prepared`."""
    books = [model.array(f"codebook/{n}", np.int16, (None, n * n), -255, 255) for n in (16, 8)]
    if max(map(len, books)) > MAX_SIZE:
        raise model.unfit(f"a codebook has more than {MAX_SIZE} codewords")
    return MultiBestCodebooks(*books)
