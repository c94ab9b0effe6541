"""The arrays of a `sidematch` model, checked so that kernels neither overrun nor overflow."""

from typing import NamedTuple

import numpy as np

from vqcore import Array, Model

from .books import MAX_GAIN, MAX_SIZE, MAX_WEIGHT, Book, Shelf, shelve
from .layout import SIDES

MAX_CLASSES = 256
MAX_SMALL_WORDS = 1 << 19
"""In all books of 4×4 together, which bounds the memory that a model can ask for."""
_MAX_FEATURE = 1024
_RANKING = ("borders", "gains", "biases")


class Design(NamedTuple):
    """The codebooks of a model."""

    levels: list[Book]  # for each side; the last is the low-detail book and then each class's
    sizes: Array  # of the books that make up the last level
    centres: Array  # (classes, 6): the edge classifier
    classes: Book  # only its borders, gains and biases count: they rank the classes

    def shelf(self, plain: bool) -> Shelf:
        """The three low-detail books, each class's book, and last the ranking of classes."""
        ends = np.cumsum(self.sizes)
        small = map(self.levels[2].part, ends - self.sizes, ends)
        books = [*self.levels[:2], *small]
        return shelve([*books, self.classes], [plain] * len(books) + [False])

    def model(self) -> Model:
        """The model that holds them."""
        arrays = {f"{field}/classes": getattr(self.classes, field) for field in _RANKING}
        for side, book in zip(SIDES, self.levels, strict=True):
            arrays |= {f"{field}/{side}": array for field, array in book._asdict().items()}
        arrays = {name: a.astype(np.int16) for name, a in arrays.items() if a is not None}
        arrays |= {"sizes": self.sizes.astype(np.int32), "centres": self.centres.astype(np.float32)}
        return Model("sidematch", arrays)


def read_design(model: Model) -> Design:
    """A model's codebooks. Call it through `Model.prepared`."""
    sizes = model.array("sizes", np.int32, (None,), 1, MAX_SIZE)
    classes, small = len(sizes) - 1, int(sizes.sum())
    if not 1 <= classes <= MAX_CLASSES:
        raise model.unfit(f"it must have 1 to {MAX_CLASSES} edge classes, not {classes}")
    if small > MAX_SMALL_WORDS:
        raise model.unfit(f"it has more than {MAX_SMALL_WORDS} codewords of 4×4")
    return Design(
        [_read_book(model, 16, None), _read_book(model, 8, None), _read_book(model, 4, small)],
        sizes,
        model.array("centres", np.float32, (classes, 6), -_MAX_FEATURE, _MAX_FEATURE),
        Book(np.zeros((classes, 16), np.int16), *_read_ranking(model, "classes", 4, classes)),
    )


def read_shelf(model: Model, plain: bool) -> Shelf:
    """A model's codebooks, packed. Call it through `Model.prepared`."""
    return model.prepared(read_design).shelf(plain)


def _read_book(model: Model, side: int, size: int | None) -> Book:
    words = model.array(f"words/{side}", np.int16, (size, side * side), -255, 255)
    if size is None and len(words) > MAX_SIZE:
        raise model.unfit(f"'words/{side}' has more than {MAX_SIZE} codewords")
    predictor = None
    if f"predictor/{side}" in model.arrays:
        shape = (side * side, 4 * side)
        predictor = model.array(f"predictor/{side}", np.int16, shape, -MAX_WEIGHT, MAX_WEIGHT)
    return Book(words, *_read_ranking(model, str(side), side, len(words)), predictor)


def _read_ranking(model: Model, name: str, side: int, size: int) -> tuple[Array, Array, Array]:
    return (
        model.array(f"borders/{name}", np.int16, (size, 4 * side), -255, 255),
        model.array(f"gains/{name}", np.int16, (size,), 0, MAX_GAIN),
        model.array(f"biases/{name}", np.int16, (size,), 0),
    )
