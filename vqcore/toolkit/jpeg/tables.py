"""Quantization and Huffman tables: parsing them, and the lookup tables that the kernels use.

A Huffman table is kept as the bytes of its DHT segment: 16 counts of the codes of each length,
followed by the symbol of each code. Its identifier, or *name*, is its number, plus `AC` for an AC
table.
"""

import functools
import heapq
from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from .markers import damaged

AC = 0x10
LONGEST_CODE = 16
SYMBOLS = 256
BLOCK = 64

LOOKAHEAD_BITS = 10
"""A decoding table starts with 256 × length + symbol for every prefix of this many bits."""
LIMITS = 1 << LOOKAHEAD_BITS
"""The offset of the limits: for each length, the first 16-bit value whose code is longer."""
OFFSETS = LIMITS + LONGEST_CODE + 1
"""The offset of the values that, for each length, turn a code into the index of its symbol."""
_SYMBOL_LIST = OFFSETS + LONGEST_CODE + 1
DECODING_TABLE_SIZE = _SYMBOL_LIST + SYMBOLS
_CACHED_TABLES = 64

STANDARD_TABLES = {
    0x00: bytes.fromhex("00010501010101010100000000000000000102030405060708090a0b"),
    0x10: bytes.fromhex(
        "0002010303020403050504040000017d01020300041105122131410613516107227114328191a1082342b1c1"
        "1552d1f02433627282090a161718191a25262728292a3435363738393a434445464748494a53545556575859"
        "5a636465666768696a737475767778797a838485868788898a92939495969798999aa2a3a4a5a6a7a8a9aab2"
        "b3b4b5b6b7b8b9bac2c3c4c5c6c7c8c9cad2d3d4d5d6d7d8d9dae1e2e3e4e5e6e7e8e9eaf1f2f3f4f5f6f7f8"
        "f9fa"
    ),
    0x01: bytes.fromhex("00030101010101010101010000000000000102030405060708090a0b"),
    0x11: bytes.fromhex(
        "00020102040403040705040400010277000102031104052131061241510761711322328108144291a1b1c109"
        "233352f0156272d10a162434e125f11718191a262728292a35363738393a434445464748494a535455565758"
        "595a636465666768696a737475767778797a82838485868788898a92939495969798999aa2a3a4a5a6a7a8a9"
        "aab2b3b4b5b6b7b8b9bac2c3c4c5c6c7c8c9cad2d3d4d5d6d7d8d9dae2e3e4e5e6e7e8e9eaf2f3f4f5f6f7f8"
        "f9fa"
    ),
}
"""The Huffman tables of T.81's annex K, which Motion JPEG uses without defining them."""


def quantization_tables(body: bytes) -> Iterator[tuple[int, Array]]:
    """Yield the number of each table in a segment, and its 64 uint16 steps in zigzag order."""
    at = 0
    while at < len(body):
        is_wide, number = divmod(body[at], 16)
        size = 2 if is_wide else 1
        if at + BLOCK * size >= len(body):
            raise damaged("a quantization table is too short")
        yield number, np.frombuffer(body, f">u{size}", BLOCK, at + 1).astype(np.uint16)
        at += 1 + BLOCK * size


def huffman_tables(body: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the identifier and the bytes of each table in a DHT segment."""
    at = 0
    while at < len(body):
        first_symbol = at + 1 + LONGEST_CODE
        end = first_symbol + sum(body[at + 1 : first_symbol])
        if end > len(body):
            raise damaged("a Huffman table is longer than its segment")
        yield body[at], body[at + 1 : end]
        at = end


def has_too_many_codes(table: bytes) -> bool:
    """Return whether a Huffman table's code lengths violate the Kraft inequality."""
    counts = enumerate(table[:LONGEST_CODE], 1)
    return sum(count << (LONGEST_CODE - length) for length, count in counts) > 1 << LONGEST_CODE


@functools.lru_cache(_CACHED_TABLES)
def decoding_table(table: bytes) -> Array:
    """Return the int32 decoding table for a valid Huffman table.

    `LOOKAHEAD_BITS`, `LIMITS` and `OFFSETS` describe the layout. The length is
    `DECODING_TABLE_SIZE`, unless the table has more than 256 codes.
    """
    counts, lengths, symbols = _split(table)
    found = np.zeros(_SYMBOL_LIST + max(SYMBOLS, len(symbols)), np.int32)
    short = lengths <= LOOKAHEAD_BITS
    quick = (lengths * SYMBOLS + symbols)[short].repeat(1 << (LOOKAHEAD_BITS - lengths[short]))
    found[: len(quick)] = quick
    spare_bits = np.arange(LONGEST_CODE)[::-1]
    limits = np.cumsum(counts << spare_bits)
    found[LIMITS + 1 : OFFSETS] = limits
    found[OFFSETS + 1 : _SYMBOL_LIST] = _SYMBOL_LIST + np.cumsum(counts) - (limits >> spare_bits)
    found[_SYMBOL_LIST : _SYMBOL_LIST + len(symbols)] = symbols
    return found


@functools.lru_cache(_CACHED_TABLES)
def encoding_table(table: bytes) -> Array:
    """Return 256 × code + length for each symbol of a valid table, or 0 if it has no code."""
    _, lengths, symbols = _split(table)
    spans = 1 << (LONGEST_CODE - lengths)
    codes = (np.cumsum(spans) - spans) // spans
    present, first = np.unique(symbols, return_index=True)
    found = np.zeros(SYMBOLS, np.int32)
    found[present] = (codes * SYMBOLS + lengths)[first]
    return found


def _split(table: bytes) -> tuple[Array, Array, Array]:
    """Return the count of codes of each length, and each code's length and symbol."""
    numbers = np.frombuffer(table, np.uint8).astype(np.int64)
    counts = numbers[:LONGEST_CODE]
    return counts, np.arange(1, LONGEST_CODE + 1).repeat(counts), numbers[LONGEST_CODE:]


def optimal_table(counts: Array) -> bytes:
    """Return the Huffman table that T.81's annex K.2 builds from the counts of the 256 symbols."""
    # An extra symbol reserves the all-ones code, which T.81 forbids.
    used = {symbol: count for symbol, count in enumerate([*counts.tolist(), 1]) if count}
    lengths = dict.fromkeys(used, 0)
    # Ties go to the tree with the higher symbol, as in T.81.
    trees = [(count, -symbol, [symbol]) for symbol, count in used.items()]
    heapq.heapify(trees)
    while len(trees) > 1:
        (weight, name, members), (other_weight, _, others) = heapq.heappop(trees), trees[0]
        heapq.heapreplace(trees, (weight + other_weight, name, members + others))
        for symbol in members + others:
            lengths[symbol] += 1
    order = sorted(used.keys() - {SYMBOLS}, key=lambda symbol: (lengths[symbol], symbol))
    if not order:
        return bytes(LONGEST_CODE)
    of_length = _shorten(np.bincount(list(lengths.values()), minlength=LONGEST_CODE + 1))
    of_length[np.flatnonzero(of_length)[-1]] -= 1
    return bytes(of_length[1:].astype(np.uint8)) + bytes(order)


def _shorten(of_length: Array) -> Array:
    """Limit the code lengths to 16 bits, as in T.81's figure K.3."""
    for length in range(len(of_length) - 1, LONGEST_CODE, -1):
        while of_length[length]:
            donor = np.flatnonzero(of_length[: length - 1])[-1]
            of_length[length] -= 2
            of_length[length - 1] += 1
            of_length[donor + 1] += 2
            of_length[donor] -= 1
    return of_length[: LONGEST_CODE + 1]
