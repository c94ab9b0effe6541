"""Canonical Huffman coding. `docs/bitstreams/huffman.md` gives the stream."""

import heapq

import numpy as np

from vqcore import Array, FormatError
from vqcore.toolkit import PayloadReader, PayloadWriter, kernel, pack_bits, simd

from . import adaptive

MAX_LENGTH = 16


def encode(symbols: Array, alphabet: int, expected: Array | None = None) -> bytes:
    """Return the table of code lengths, followed by the symbols' codes.

    An empty table stands for the `expected` lengths, which the decoder knows too.
    """
    if not len(symbols):
        return b""
    lengths = code_lengths(np.bincount(symbols, minlength=alphabet))
    table = adaptive.encode(lengths, MAX_LENGTH + 1, np.zeros(alphabet, np.int32))
    own = _stream(symbols, lengths, table)
    return own if expected is None else min(own, _stream(symbols, expected, b""), key=len)


def _stream(symbols: Array, lengths: Array, table: bytes) -> bytes:
    writer, order = PayloadWriter(), _canonical_order(lengths)
    writer.blob(table)
    if len(order) > 1:
        spans = 1 << (MAX_LENGTH - lengths[order])
        codes = np.zeros(len(lengths), np.int64)
        codes[order] = (np.cumsum(spans) - spans) // spans
        writer.raw(pack_bits(codes[symbols], lengths[symbols]))
    return writer.finish()


def decode(data: bytes, count: int, alphabet: int, expected: Array | None = None) -> Array:
    """Decode `count` symbols from exactly the bytes that `encode` returned."""
    reader = PayloadReader(data)
    if not count:
        reader.finish()
        return np.zeros(0, np.int32)
    table, codes = reader.parts(2)
    if expected is not None and not table:
        lengths = expected
    else:
        lengths = adaptive.decode(table, MAX_LENGTH + 1, np.zeros(alphabet, np.int32))
    order, longest = _canonical_order(lengths), int(lengths.max())
    if len(order) == longest == 1 and not codes:
        return np.full(count, order[0], np.int32)
    spans = 1 << (longest - lengths[order].astype(np.int64))
    if longest > MAX_LENGTH or spans.sum() != (1 << longest):
        raise FormatError("damaged huffman stream: its table is not a complete code")
    if count > 8 * len(codes):
        raise FormatError(f"damaged huffman stream: {len(codes)} bytes cannot hold {count} symbols")
    symbols, lookup = np.empty(count, np.int32), np.repeat(order.astype(np.uint16), spans)
    used = _decode(np.frombuffer(codes, np.uint8), lookup, lengths, longest, symbols)
    if (used + 7) // 8 != len(codes):
        raise FormatError("damaged huffman stream: its last symbol does not end in its last byte")
    return symbols


def expected_lengths(counts: Array) -> Array:
    """Return code lengths for counts from training. A symbol that was never seen gets one too."""
    weights = 2 * counts + 1
    # Scaling the weights down first saves most of the halving rounds in `code_lengths`.
    return code_lengths((weights << MAX_LENGTH) // weights.sum() + 1)


def code_lengths(counts: Array) -> Array:
    """Return Huffman code lengths. Counts are halved until none exceeds `MAX_LENGTH`."""
    used = np.flatnonzero(counts)
    weights = counts[used]
    while (depths := _depths(weights.tolist())).max() > MAX_LENGTH:
        weights = (weights + 1) // 2
    lengths = np.zeros(len(counts), np.int32)
    lengths[used] = np.maximum(depths, 1)
    return lengths


def _depths(weights: list[int]) -> Array:
    heap = [(weight, node) for node, weight in enumerate(weights)]
    heapq.heapify(heap)
    parents = [0] * (2 * len(weights) - 1)
    for parent in range(len(weights), len(parents)):
        (first, left), (second, right) = heapq.heappop(heap), heapq.heappop(heap)
        parents[left] = parents[right] = parent
        heapq.heappush(heap, (first + second, parent))
    depths = [0] * len(parents)
    for node in range(len(parents) - 2, -1, -1):
        depths[node] = depths[parents[node]] + 1
    return np.array(depths[: len(weights)])


def _canonical_order(lengths: Array) -> Array:
    used = np.flatnonzero(lengths)
    return used[np.argsort(lengths[used], kind="stable")]


@kernel
def _decode(data: Array, lookup: Array, lengths: Array, longest: int, symbols: Array) -> int:
    """Look up each symbol by the next `longest` bits, and return how many bits were used."""
    pending = held = at = 0
    for index in range(len(symbols)):
        while held < longest:
            pending = (pending << 8) | (simd.wide(data[at]) if at < len(data) else 0)
            held += 8
            at += 1
        symbols[index] = lookup[pending >> (held - longest)]
        held -= simd.wide(lengths[symbols[index]])
        pending &= (1 << held) - 1
    return at * 8 - held
