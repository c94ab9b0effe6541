"""A model's two codebooks."""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Model

MAX_SIZE = 4096


class Codebooks(NamedTuple):
    """Mean-removed codewords of 16×16 and of 8×8, as int16."""

    large: Array
    small: Array

    def model(self) -> Model:
        """The model that holds them."""
        return Model("multibest", {"codebook/16": self.large, "codebook/8": self.small})


def read_codebooks(model: Model) -> Codebooks:
    """A model's codebooks, checked. Call it through `Model.prepared`."""
    books = [model.array(f"codebook/{n}", np.int16, (None, n * n), -255, 255) for n in (16, 8)]
    if max(map(len, books)) > MAX_SIZE:
        raise model.unfit(f"a codebook has more than {MAX_SIZE} codewords")
    return Codebooks(*books)
