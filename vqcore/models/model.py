"""A model: what a codec has learnt, as named arrays and parameters."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from ..arrays import Array
from ..errors import FileError, FormatError, ModelError, OptionError
from ..files import StrPath, read_file, write_file
from ..format import vqm
from ..format.limits import MAX_MODEL_BYTES
from . import differences, shipped
from .cache import ModelCache

if TYPE_CHECKING:
    from numpy.typing import DTypeLike

T = TypeVar("T")
_TYPICAL_INDEX_BYTES = 1 << 14


class _Unpacked(NamedTuple):
    arrays: Mapping[str, Array]
    parameters: Mapping[str, Any]
    stored: vqm.StoredModel | None
    """The content to write, if the model was not read from a file."""


class Model:
    """What a codec has learnt. It cannot be changed, and its `id` is a hash of its content.

    `base` is a model that the codec ships, or its id. The new model takes from it every array and
    parameter that is not given, and its file holds only what differs.
    """

    id: str
    codec: str
    base: str | None
    """The id of the model that this one builds on, if there is one."""
    array_bytes: int
    """The memory that its arrays take."""
    _path: str | None = None

    def __init__(
        self,
        codec: str,
        arrays: Mapping[str, Array],
        parameters: Mapping[str, Any] | None = None,
        *,
        base: Model | str | None = None,
    ) -> None:
        stored = _checked(codec, arrays, parameters or {}, None)
        if base is not None:
            base = shipped_base(codec, base) if isinstance(base, str) else base
            stored = _as_difference(stored, base)
        self._file: bytes | None = None
        self._prepared: dict[Any, Any] = {}
        self._content = self._complete(stored, base)

    @classmethod
    def from_bytes(cls, data: bytes) -> Model:
        """Read and check the content of a `.vqm` file."""
        model = cls.__new__(cls)
        model._file, model._prepared = bytes(data), {}
        model._content = model._unpack()
        return model

    @classmethod
    def open_lazily(cls, path: StrPath) -> Model:
        """Open a shipped model by reading only its index. The arrays are read on first use."""
        start = read_file(path, _TYPICAL_INDEX_BYTES)
        try:
            index = vqm.peek_index(start)
        except ModelError:  # The index may be longer than the bytes that were read.
            return cls.from_bytes(read_file(path))
        model = cls.__new__(cls)
        model.id, model.codec, model.base = vqm.id_of(start), index.codec, index.base
        model.array_bytes, model._path = index.array_bytes, os.path.abspath(path)
        model._file, model._prepared = None, {}
        return model

    def adopt_file_of(self, equal: Model) -> Model:
        """Share the file's bytes of an equal model that has read them, and return this model."""
        self._file = self._file or equal._file
        return self

    def _unpack(self) -> _Unpacked:
        stored = vqm.read(self.to_bytes())
        base = None if stored.base is None else shipped_base(stored.codec, stored.base)
        return self._complete(stored, base)

    def _read_own_file(self, path: str) -> bytes:
        try:
            data = read_file(path)
            vqm.check_whole(data)
        except (FileError, ModelError) as error:
            raise ModelError(f"{path}: {error}") from error
        if vqm.id_of(data) != self.id:
            raise ModelError(f"{path} no longer holds model {self.id}: start the program again")
        return data

    def _complete(self, stored: vqm.StoredModel, base: Model | None) -> _Unpacked:
        arrays, parameters = stored.arrays, stored.parameters
        if base is not None:
            arrays = differences.add(arrays, base.arrays)
            parameters = {**base.parameters, **parameters}
        self.id, self.codec, self.base = stored.id, stored.codec, stored.base
        self.array_bytes = sum(array.nbytes for array in arrays.values())
        # A model that has a file needs no second copy of what the file holds.
        kept = stored if self._file is None else None
        return _Unpacked(MappingProxyType(arrays), MappingProxyType(parameters), kept)

    def _unpacked(self) -> _Unpacked:
        # `cached_property` is avoided because a fork could leave its lock held.
        if "_content" not in vars(self):
            self._content = self._unpack()
        return self._content

    @property
    def arrays(self) -> Mapping[str, Array]:
        """All its arrays by name, those of its base included. They are read-only."""
        return self._unpacked().arrays

    @property
    def parameters(self) -> Mapping[str, Any]:
        """Its plain values by name, those of its base included."""
        return self._unpacked().parameters

    def to_bytes(self) -> bytes:
        """Return the content of its `.vqm` file."""
        if self._file is None and self._path is not None:
            self._file = self._read_own_file(self._path)
        if self._file is None:
            assert self._content.stored is not None
            self._file = vqm.write(self._content.stored)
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
    ) -> Array:
        """Return an array, checked so that a kernel can trust it.

        None in `shape` stands for any size but 0.
        """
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
        """Return the error to raise when the model's content is not what its codec needs."""
        return ModelError(f"model {self.id} does not fit the codec {self.codec!r}: {why}")

    def prepared(self, prepare: Callable[..., T], *arguments: Any) -> T:
        """Return `prepare(model, *arguments)`, which is computed once and kept with the model."""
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


CACHE: ModelCache[Model] = ModelCache(max_count=32, max_bytes=2 * MAX_MODEL_BYTES)


def shipped_base(codec: str, model_id: str) -> Model:
    """Return the model that another one names as its base. The codec must ship it."""
    for path in shipped.base_paths(codec, model_id):
        base = CACHE.add(CACHE.get(model_id) or Model.open_lazily(path))
        if base.codec == codec:
            return base
    raise ModelError(
        f"the model builds on {model_id}, which codec {codec!r} does not ship: if the model "
        "was made with a later version of the codec, upgrade its package"
    )


def _checked(
    codec: str, arrays: Mapping[str, Array], parameters: Mapping[str, Any], base: str | None
) -> vqm.StoredModel:
    try:
        return vqm.as_stored(codec, arrays, parameters, base)
    except (TypeError, ValueError, FormatError) as error:
        raise OptionError(
            f"a model is a codec's name, named arrays and plain JSON values: {error}"
        ) from error


def _as_difference(whole: vqm.StoredModel, base: Any) -> vqm.StoredModel:
    if not isinstance(base, Model) or base.codec != whole.codec:
        raise OptionError(f"base must be a model of codec {whole.codec!r} or its id, not {base!r}")
    # Values are compared as text, since Python treats 1, 1.0 and True as equal.
    inherited = {(name, repr(value)) for name, value in base.parameters.items()}
    own = {k: value for k, value in whole.parameters.items() if (k, repr(value)) not in inherited}
    return _checked(whole.codec, differences.subtract(whole.arrays, base.arrays), own, base.id)


def _within(array: Array, low: float, high: float) -> bool:
    """Tell whether all values are finite and in range. Where the type ensures it, none is read."""
    if not array.size:
        return True
    if array.dtype.kind == "f":
        least, most = float(array.min()), float(array.max())
        return math.isfinite(least) and math.isfinite(most) and low <= least and most <= high
    kind = np.iinfo(array.dtype)
    above = low <= kind.min or low <= int(array.min())
    return above and (kind.max <= high or int(array.max()) <= high)
