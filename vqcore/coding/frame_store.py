"""Holds the frames of an animation or a stack so that only a few are in memory at a time."""

import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from ..errors import FileError
from .stills import Still

T = TypeVar("T")
R = TypeVar("R")
_BYTES_IN_MEMORY = 1 << 22
_FRAMES_IN_MEMORY = 2


class LazyFrames(Sequence[T]):
    """A sequence whose frames are made anew whenever they are read, except for the first."""

    def __init__(self, count: int, load: Callable[[int], T]) -> None:
        self._indices, self._load, self._first = range(count), load, load(0)

    def __len__(self) -> int:
        return len(self._indices)

    def __getitem__(self, key: Any) -> Any:
        index = self._indices[key]
        if isinstance(index, range):
            return [self[each] for each in index]
        return self._load(index) if index else self._first

    def __iter__(self) -> Iterator[T]:
        return map(self.__getitem__, self._indices)


def mapped(function: Callable[[T], R], frames: Sequence[T]) -> LazyFrames[R]:
    """Apply a function to each frame when that is read."""
    return LazyFrames(len(frames), lambda index: function(frames[index]))


def stored(stills: Iterable[Still]) -> LazyFrames[Still]:
    """Read frames once, and keep them for the several passes that an encoder makes.

    All but the first are compressed. When they outgrow a few frames, they go to a temporary file.
    """
    rest = iter(stills)
    first, spool, loaders = next(rest), None, []
    for still in rest:
        spool = spool or _Spool(max(_BYTES_IN_MEMORY, _FRAMES_IN_MEMORY * first.pixels.nbytes))
        loaders.append(spool.add(still))
    return LazyFrames(1 + len(loaders), lambda index: loaders[index - 1]() if index else first)


class _Spool:
    """A temporary file of compressed frames. It has no name, and is closed with this object."""

    def __init__(self, bytes_in_memory: int) -> None:
        import zstandard  # Saving a still image does not need it.

        self._compressor = zstandard.ZstdCompressor(level=1)
        self._decompressor = zstandard.ZstdDecompressor()
        self._file = tempfile.SpooledTemporaryFile(bytes_in_memory)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def add(self, still: Still) -> Callable[[], Still]:
        """Store a frame, and return the function that loads it."""
        shape, dtype, description = still.pixels.shape, still.pixels.dtype, still[1:]
        data = self._compressor.compress(still.pixels.reshape(-1).view(np.uint8).data)
        start, size = self._append(data), len(data)

        def load() -> Still:
            self._file.seek(start)
            samples = self._decompressor.decompress(self._file.read(size))
            return Still(np.frombuffer(samples, dtype).reshape(shape), *description)

        return load

    def _append(self, data: bytes) -> int:
        try:
            start = self._file.seek(0, 2)
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise FileError(
                f"cannot keep the frames in a temporary file: {error.strerror or error}. "
                "TMPDIR names another folder"
            ) from error
        return start
