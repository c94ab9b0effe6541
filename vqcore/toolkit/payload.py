"""A payload made of numbers, blobs and streams of symbols, read in the order it was written."""

from collections.abc import Sequence
from typing import Any

from ..arrays import Array
from ..format import wire
from ..plugin.codec import Context
from .counts import coder_for

# The default context, for a payload that has no streams of symbols and needs no entropy coder.
_NO_STREAMS = Context(0, 0)


class PayloadWriter:
    """Builds a payload. Symbols go through the context's entropy coder."""

    def __init__(self, context: Context = _NO_STREAMS) -> None:
        self._context = context
        self._parts: list[bytes] = []

    def number(self, value: int) -> None:
        """Add a non-negative integer. A value below 128 takes one byte."""
        self._parts.append(wire.number(int(value)))

    def raw(self, data: bytes) -> None:
        """Add bytes whose length the reader will know."""
        self._parts.append(data)

    def blob(self, data: bytes) -> None:
        """Add bytes and their length."""
        self._parts.append(wire.blob(data))

    def symbols(
        self, symbols: Any, alphabet: int, contexts: Any = None, *, counts: str | None = None
    ) -> None:
        """Add a stream of integers below `alphabet`, whose count the reader will know.

        `counts` names the stream for `learn_counts`. If the model has counts of that name, the
        entropy coder starts from them.
        """
        self.blob(coder_for(self._context, counts, alphabet).encode(symbols, alphabet, contexts))

    def parts(self, parts: Sequence[bytes]) -> None:
        """End the payload with parts, such as tiles. All but the last are stored as blobs."""
        self._parts.append(wire.parts(parts))

    def finish(self) -> bytes:
        """Return the whole payload."""
        return b"".join(self._parts)


class PayloadReader(wire.ByteReader):
    """Reads a payload with `number`, `take`, `blob` and `symbols`. End with `finish` or `parts`."""

    def __init__(self, payload: bytes, context: Context = _NO_STREAMS) -> None:
        super().__init__(bytes(payload), "payload")
        self._context = context

    def symbols(
        self, count: int, alphabet: int, contexts: Any = None, *, counts: str | None = None
    ) -> Array:
        """Read `count` int32 symbols below `alphabet`. Pass the same `counts` as the writer did."""
        coder = coder_for(self._context, counts, alphabet)
        return coder.decode(self.blob(), count, alphabet, contexts)
