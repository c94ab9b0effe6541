"""The arrays of a `sidematch` model, checked so that kernels neither overrun nor overflow."""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Model

from .codebooks import (
    MAX_GAIN,
    MAX_SIZE,
    MAX_WEIGHT,
    PackedCodebooks,
    Supercodebook,
    pack_codebooks,
)
from .layout import SIDES

MAX_CLASSES = 256
MAX_SMALL_WORDS = 1 << 19
"""The limit on the total of all 4×4 codewords, which bounds the memory that a model needs."""
_MAX_FEATURE = 1024
_RANKING = ("borders", "gains", "biases")


class SideMatchCodebooks(NamedTuple):
    """The codebooks of a model."""

    levels: list[Supercodebook]
    """A codebook for each block size. The 4×4 one joins the low-detail and class codebooks."""
    sizes: Array
    """The sizes of the codebooks that are joined in the 4×4 level."""
    centres: Array
    """(classes, 6): the centroids of the edge classifier."""
    classes: Supercodebook
    """Borders, gains and biases that rank the edge classes. Its codewords are unused."""

    def pack(self, plain: bool) -> PackedCodebooks:
        """Pack the three low-detail codebooks, each class's codebook, and last `classes`."""
        ends = np.cumsum(self.sizes)
        small = map(self.levels[2].part, ends - self.sizes, ends)
        books = [*self.levels[:2], *small]
        return pack_codebooks([*books, self.classes], [plain] * len(books) + [False])

    def model(self) -> Model:
        """Return a model that holds these codebooks."""
        arrays = {f"{field}/classes": getattr(self.classes, field) for field in _RANKING}
        for side, book in zip(SIDES, self.levels, strict=True):
            arrays |= {f"{field}/{side}": array for field, array in book._asdict().items()}
        arrays = {name: a.astype(np.int16) for name, a in arrays.items() if a is not None}
        arrays |= {"sizes": self.sizes.astype(np.int32), "centres": self.centres.astype(np.float32)}
        return Model("sidematch", arrays)


def read_codebooks(model: Model) -> SideMatchCodebooks:
    """Return a model's codebooks after checking them. Call it through `Model.prepared`."""
    sizes = model.array("sizes", np.int32, (None,), 1, MAX_SIZE)
    classes, small = len(sizes) - 1, int(sizes.sum())
    if not 1 <= classes <= MAX_CLASSES:
        raise model.unfit(f"it must have 1 to {MAX_CLASSES} edge classes, not {classes}")
    if small > MAX_SMALL_WORDS:
        raise model.unfit(f"it has more than {MAX_SMALL_WORDS} codewords of 4×4")
    unused_words = np.zeros((classes, 16), np.int16)
    return SideMatchCodebooks(
        [_read_book(model, 16, None), _read_book(model, 8, None), _read_book(model, 4, small)],
        sizes,
        model.array("centres", np.float32, (classes, 6), -_MAX_FEATURE, _MAX_FEATURE),
        Supercodebook(unused_words, *_read_ranking(model, "classes", 4, classes)),
    )


def read_packed(model: Model, plain: bool) -> PackedCodebooks:
    """Return a model's codebooks, packed for the kernels. Call it through `Model.prepared`."""
    return model.prepared(read_codebooks).pack(plain)


def _read_book(model: Model, side: int, size: int | None) -> Supercodebook:
    words = model.array(f"words/{side}", np.int16, (size, side * side), -255, 255)
    if size is None and len(words) > MAX_SIZE:
        raise model.unfit(f"'words/{side}' has more than {MAX_SIZE} codewords")
    predictor = None
    if f"predictor/{side}" in model.arrays:
        shape = (side * side, 4 * side)
        predictor = model.array(f"predictor/{side}", np.int16, shape, -MAX_WEIGHT, MAX_WEIGHT)
    return Supercodebook(words, *_read_ranking(model, str(side), side, len(words)), predictor)


def _read_ranking(model: Model, name: str, side: int, size: int) -> tuple[Array, Array, Array]:
    return (
        model.array(f"borders/{name}", np.int16, (size, 4 * side), -255, 255),
        model.array(f"gains/{name}", np.int16, (size,), 0, MAX_GAIN),
        model.array(f"biases/{name}", np.int16, (size,), 0),
    )
