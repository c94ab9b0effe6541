"""A model: what a codec has learnt, as named arrays and parameters."""

import math
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..errors import ModelError
from ..files import StrPath, write_file
from ..format import vqm

T = TypeVar("T")


class Model:
    """What a codec has learnt. It cannot be changed, and its `id` is a hash of its content."""

    def __init__(
        self,
        codec: str,
        arrays: Mapping[str, NDArray[Any]],
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self._adopt(vqm.content_of(codec, arrays, parameters or {}), None)

    def _adopt(self, content: vqm.Content, file: bytes | None) -> None:
        self.id: str = content.id
        self.codec: str = content.codec
        self.arrays: Mapping[str, NDArray[Any]] = MappingProxyType(content.arrays)
        self.parameters: Mapping[str, Any] = MappingProxyType(content.parameters)
        self._content, self._file = content, file
        self._prepared: dict[Any, Any] = {}

    @classmethod
    def from_bytes(cls, data: bytes) -> "Model":
        """Read and check the content of a `.vqm` file."""
        model, data = cls.__new__(cls), bytes(data)
        model._adopt(vqm.read(data), data)
        return model

    def to_bytes(self) -> bytes:
        """The content of its `.vqm` file."""
        if self._file is None:
            self._file = vqm.write(self._content)
        return self._file

    def save(self, path: StrPath) -> None:
        """Write a `.vqm` file."""
        write_file(path, self.to_bytes())

    def array(
        self,
        name: str,
        dtype: DTypeLike,
        shape: Sequence[int | None],
        low: float = -math.inf,
        high: float = math.inf,
    ) -> NDArray[Any]:
        """An array, checked so that a kernel can trust it. None in `shape` is any size but 0."""
        array = self.arrays.get(name)
        if array is None:
            raise self.unfit(f"it has no array {name!r}")
        sizes = zip(array.shape, shape, strict=False)
        fits = all(got > 0 if want is None else got == want for got, want in sizes)
        if array.dtype != dtype or array.ndim != len(shape) or not fits:
            want = f"{np.dtype(dtype)} {tuple(shape)}"
            raise self.unfit(f"{name!r} is {array.dtype} {array.shape}, not {want}")
        if not _within(array, low, high):
            raise self.unfit(f"{name!r} has values outside {low} to {high}")
        return array

    def unfit(self, why: str) -> ModelError:
        """The error to raise when the model's content is not what its codec needs."""
        return ModelError(f"model {self.id} does not fit the codec {self.codec!r}: {why}")

    def prepared(self, prepare: Callable[..., T], *arguments: Any) -> T:
        """`prepare(model, *arguments)`, computed once and kept for as long as the model is."""
        key = (prepare, arguments)
        if key not in self._prepared:
            # Threads may race to compute it. A lock could be left held in a forked child.
            self._prepared.setdefault(key, prepare(self, *arguments))
        result: T = self._prepared[key]
        return result

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and other.id == self.id

    def __hash__(self) -> int:
        return hash(self.id)

    def __reduce__(self) -> tuple[Any, ...]:
        return Model.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return f"<Model {self.id} for {self.codec}>"


def _within(array: NDArray[Any], low: float, high: float) -> bool:
    """Whether all values are finite and in range. They are read only if their type leaves doubt."""
    if not array.size:
        return True
    if array.dtype.kind == "f":
        least, most = float(array.min()), float(array.max())
        return math.isfinite(least) and math.isfinite(most) and low <= least and most <= high
    kind = np.iinfo(array.dtype)
    above = low <= kind.min or low <= int(array.min())
    return above and (kind.max <= high or int(array.max()) <= high)
