"""The three entropy coders. They import their kernels on first use, so that listing stays fast."""

from vqcore import Array, EntropyCoder, OptionError, toolkit


class Fixed(EntropyCoder):
    """Every symbol in the same number of bits. Ignores contexts."""

    name = "fixed"

    def pack(self, symbols: Array, alphabet: int, contexts: Array) -> bytes:
        return toolkit.pack_bits(symbols, (alphabet - 1).bit_length())

    def unpack(self, data: bytes, count: int, alphabet: int, contexts: Array) -> Array:
        return toolkit.unpack_bits(data, count, (alphabet - 1).bit_length())


class Huffman(EntropyCoder):
    """A canonical Huffman code, sent with the symbols. Ignores contexts."""

    name = "huffman"

    def pack(self, symbols: Array, alphabet: int, contexts: Array) -> bytes:
        from . import huffman

        return huffman.encode(symbols, alphabet)

    def unpack(self, data: bytes, count: int, alphabet: int, contexts: Array) -> Array:
        from . import huffman

        return huffman.decode(data, count, alphabet)

    def with_counts(self, counts: Array) -> EntropyCoder:
        return _CountedHuffman(counts)


class _CountedHuffman(Huffman):
    """Uses the code built from training counts, unless sending a table gives a shorter stream."""

    def __init__(self, counts: Array) -> None:
        from . import huffman

        self._lengths = huffman.expected_lengths(counts.sum(axis=0))

    def pack(self, symbols: Array, alphabet: int, contexts: Array) -> bytes:
        from . import huffman

        _check_counted(alphabet, len(self._lengths))
        return huffman.encode(symbols, alphabet, self._lengths)

    def unpack(self, data: bytes, count: int, alphabet: int, contexts: Array) -> Array:
        from . import huffman

        _check_counted(alphabet, len(self._lengths))
        return huffman.decode(data, count, alphabet, self._lengths)


class Range(EntropyCoder):
    """An adaptive range coder with probabilities for each context. It gives the smallest files."""

    name = "range"

    def pack(self, symbols: Array, alphabet: int, contexts: Array) -> bytes:
        from . import adaptive

        return adaptive.encode(symbols, alphabet, contexts)

    def unpack(self, data: bytes, count: int, alphabet: int, contexts: Array) -> Array:
        from . import adaptive

        return adaptive.decode(data, alphabet, contexts)

    def with_counts(self, counts: Array) -> EntropyCoder:
        return _CountedRange(counts)


class _CountedRange(Range):
    """Starts each stream from the probabilities of the training counts, and adapts from there."""

    def __init__(self, counts: Array) -> None:
        from . import adaptive

        self._initial_trees = adaptive.InitialTrees(counts)

    def pack(self, symbols: Array, alphabet: int, contexts: Array) -> bytes:
        from . import adaptive

        _check_counted(alphabet, self._initial_trees.alphabet)
        return adaptive.encode(symbols, alphabet, contexts, self._initial_trees)

    def unpack(self, data: bytes, count: int, alphabet: int, contexts: Array) -> Array:
        from . import adaptive

        _check_counted(alphabet, self._initial_trees.alphabet)
        return adaptive.decode(data, alphabet, contexts, self._initial_trees)


def _check_counted(alphabet: int, counted: int) -> None:
    """Refuse an alphabet that differs from that of the counts, which size the tables."""
    if alphabet != counted:
        raise OptionError(f"the counts are for an alphabet of {counted}, not {alphabet}")
