"""The three entropy coders. Their kernels are imported on first use, to keep listing quick."""

from vqcore import Array, EntropyCoder, toolkit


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


class Range(EntropyCoder):
    """An adaptive range coder with probabilities for each context. It gives the smallest files."""

    name = "range"

    def pack(self, symbols: Array, alphabet: int, contexts: Array) -> bytes:
        from . import adaptive

        return adaptive.encode(symbols, alphabet, contexts)

    def unpack(self, data: bytes, count: int, alphabet: int, contexts: Array) -> Array:
        from . import adaptive

        return adaptive.decode(data, alphabet, contexts)
