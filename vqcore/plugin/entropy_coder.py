"""The interface of an entropy coder, which turns arrays of symbols into bytes."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np

from ..arrays import Array
from ..discovery.plugin import Plugin
from ..errors import FormatError, OptionError

_COUNTS_LIMIT = 1 << 32


class EntropyCoder(Plugin):
    """Turns arrays of symbols into bytes, and back. Subclasses write `pack` and `unpack`.

    A context is a small number that the decoder knows for each symbol. A coder may ignore it.
    """

    _kind = "entropy"
    version: ClassVar[int] = 1
    MAX_ALPHABET: ClassVar[int] = 1 << 16
    MAX_CONTEXTS: ClassVar[int] = 1 << 12
    MAX_COUNTS: ClassVar[int] = 1 << 22
    """The most entries that a table of counts may have."""

    def for_version(self, version: int) -> EntropyCoder:
        """Return the coder that reads a version from 1 to `self.version`: by default, this one."""
        return self

    def starting_from(self, counts: Any) -> EntropyCoder:
        """Return a coder that expects symbols as often as they were counted in training.

        `counts` are integers of shape (contexts, alphabet), or (alphabet), with a sum below 2**32.
        The result serves that alphabet, with any symbol in it and any context. Its streams
        decode only from the same counts. A coder that has no use for counts returns itself.
        """
        return self.with_counts(self._checked_counts(counts))

    def with_counts(self, counts: Array) -> EntropyCoder:
        """Optional: return a new coder that starts from checked int64 counts (contexts, alphabet).

        This coder must not be modified. Any or all of the counts may be 0.
        """
        return self

    def encode(self, symbols: Any, alphabet: int, contexts: Any = None) -> bytes:
        """Code integers from 0 to `alphabet` - 1, in C order."""
        self._check_alphabet(alphabet)
        symbols = _checked_integers(symbols, alphabet, "symbols")
        return self.pack(symbols, int(alphabet), self._checked_contexts(contexts, len(symbols)))

    def decode(self, data: bytes, count: int, alphabet: int, contexts: Any = None) -> Array:
        """Return `count` int32 symbols, each below `alphabet` whatever `data` holds."""
        self._check_alphabet(alphabet)
        if count < 0:
            raise OptionError(f"count must not be negative, but is {count}")
        contexts = self._checked_contexts(contexts, count)
        symbols = np.asarray(self.unpack(bytes(data), int(count), int(alphabet), contexts))
        # Kernels index by these, so every coder's result is checked.
        if symbols.shape != (count,) or not _within(symbols, alphabet):
            raise FormatError(f"damaged {self.name} stream: its symbols do not fit the alphabet")
        return np.ascontiguousarray(symbols, np.int32)

    @abstractmethod
    def pack(self, symbols: Array, alphabet: int, contexts: Array) -> bytes:
        """Encode the symbols.

        `encode` has checked them and the contexts, and made them flat int32.
        """

    @abstractmethod
    def unpack(self, data: bytes, count: int, alphabet: int, contexts: Array) -> Array:
        """Decode `count` symbols. Raise `FormatError` if `data` is not a valid stream."""

    def _check_alphabet(self, alphabet: int) -> None:
        if not 1 <= alphabet <= self.MAX_ALPHABET:
            raise OptionError(f"alphabet must be from 1 to {self.MAX_ALPHABET}, not {alphabet}")

    def _checked_counts(self, counts: Any) -> Array:
        try:
            table = np.atleast_2d(counts)
        except ValueError as error:
            raise OptionError(f"counts must be an array of integers: {error}") from error
        fits = table.ndim == 2 and 0 < table.size <= self.MAX_COUNTS
        if not fits or len(table) > self.MAX_CONTEXTS or table.shape[1] > self.MAX_ALPHABET:
            raise OptionError(
                f"counts must be (contexts, alphabet), of up to {self.MAX_CONTEXTS} by "
                f"{self.MAX_ALPHABET} and with 1 to {self.MAX_COUNTS} entries, not {table.shape}"
            )
        is_whole = table.dtype.kind in "iu" and _within(table, _COUNTS_LIMIT)
        if not is_whole or table.sum(dtype=np.int64) >= _COUNTS_LIMIT:
            raise OptionError("counts must be integers of at least 0, with a sum below 2**32")
        return np.array(table, np.int64, order="C")

    def _checked_contexts(self, contexts: Any, count: int) -> Array:
        if contexts is None:
            return np.zeros(count, np.int32)
        checked = _checked_integers(contexts, self.MAX_CONTEXTS, "contexts")
        if len(checked) != count:
            raise OptionError(f"there are {len(checked)} contexts for {count} symbols")
        return checked


def _within(values: Array, limit: int) -> bool:
    return not values.size or (values.min() >= 0 and int(values.max()) < limit)


def _checked_integers(values: Any, limit: int, what: str) -> Array:
    array = np.asarray(values)
    if (array.size and array.dtype.kind not in "iub") or not _within(array, limit):
        raise OptionError(f"{what} must be integers from 0 to {limit - 1}")
    return np.array(array, np.int32, order="C").reshape(-1)
