import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vqcore
from vq_standard import adaptive, huffman
from vqcore.toolkit import rangecoder

CODERS = vqcore.entropy_coders()
every_coder = pytest.mark.parametrize("coder", CODERS.values(), ids=list(CODERS))
alphabets = st.sampled_from([1, 2, 3, 17, 256, 1000, 65536])


@every_coder
@given(data=st.data(), alphabet=alphabets, use_contexts=st.booleans())
def test_round_trip(coder, data, alphabet, use_contexts):
    pairs = data.draw(st.lists(st.tuples(st.integers(0, alphabet - 1), st.integers(0, 4095))))
    symbols = [symbol for symbol, _ in pairs]
    contexts = [context for _, context in pairs] if use_contexts else None
    packed = coder.encode(symbols, alphabet, contexts)
    assert coder.decode(packed, len(symbols), alphabet, contexts).tolist() == symbols


@every_coder
@given(data=st.binary(max_size=60), count=st.integers(0, 80), alphabet=alphabets)
def test_any_bytes_give_symbols_in_range_or_an_error(coder, data, count, alphabet):
    with contextlib.suppress(vqcore.FormatError):
        symbols = coder.decode(data, count, alphabet)
        assert len(symbols) == count
        assert ((symbols >= 0) & (symbols < alphabet)).all()


@every_coder
def test_a_cut_stream_is_refused(coder):
    symbols = np.random.default_rng(0).integers(0, 50, 500)
    with pytest.raises(vqcore.FormatError):
        coder.decode(coder.encode(symbols, 50)[:-20], 500, 50)


@every_coder
@pytest.mark.parametrize("arguments", [([5], 5), ([-1], 5), ([0.5], 5), ([0], 0), ([0], 2, [0, 0])])
def test_bad_symbols_are_refused(coder, arguments):
    with pytest.raises(vqcore.OptionError):
        coder.encode(*arguments)


@pytest.mark.parametrize("name", ["huffman", "range"])
def test_size_is_near_the_entropy(name):
    symbols = np.minimum(np.random.default_rng(0).geometric(0.2, 50000), 63)
    counts = np.unique(symbols, return_counts=True)[1]
    entropy = -(counts * np.log2(counts / counts.sum())).sum() / 8
    assert len(CODERS[name].encode(symbols, 64)) < entropy * 1.02


def test_the_range_coder_uses_contexts():
    symbols = np.random.default_rng(0).integers(0, 16, 20000)
    assert len(CODERS["range"].encode(symbols, 16, symbols)) < 100


def test_huffman_codes_are_complete_and_limited_in_length():
    lengths = huffman.code_lengths(2 ** np.arange(30))
    assert lengths.max() <= huffman.MAX_LENGTH
    assert (0.5**lengths).sum() == 1


@pytest.mark.parametrize(
    ("lengths", "codes", "count", "cause"),
    [
        ([1, 1, 0], b"\0", 0, "left over"),
        ([0, 0, 0], b"", 1, "complete"),
        ([0, 2, 0], b"", 1, "complete"),
        ([1, 1, 1], b"\0", 1, "complete"),
        ([1, 31, 0], b"\0", 1, "complete"),
        ([1, 1, 0], b"\0\0", 8, "does not end in its last byte"),
        ([1, 1, 0], b"\0", 2**40, "cannot hold"),
    ],
)
def test_huffman_names_what_is_wrong(lengths, codes, count, cause):
    table = adaptive.encode(np.array(lengths, np.int32), 17, np.zeros(3, np.int32))
    with pytest.raises(vqcore.FormatError, match=cause):
        huffman.decode(bytes([len(table)]) + table + codes, count, 3)


def test_fixed_checks_the_length_before_it_allocates():
    with pytest.raises(vqcore.FormatError, match="needs"):
        CODERS["fixed"].unpack(b"\0", 2**40, 2, None)


def plain_state(rows, tree, node, bits):
    """The probability and the count of uses of one node, as docs/bitstreams/range.md gives them."""
    depth = node.bit_length() - 1
    span = 1 << (bits - depth)
    first = (node - (1 << depth)) * span

    def ones_and_uses(row):
        return sum(row[first + span // 2 : first + span]), sum(row[first : first + span])

    ones, uses = ones_and_uses([sum(column) for column in zip(*rows, strict=True)])
    pooled = ((2 * ones + 1) << 22) // (2 * uses + 2)
    if tree >= len(rows):
        return pooled, min(uses, 20)
    ones, uses = ones_and_uses(rows[tree])
    return ((ones << 22) + 4 * pooled) // (uses + 4), min(uses, 20)


@given(data=st.data(), alphabet=st.integers(1, 11), contexts=st.integers(1, 3))
def test_the_range_coder_starts_as_its_page_says(data, alphabet, contexts):
    row = st.lists(st.sampled_from([0, 0, 1, 5, 2**26]), min_size=alphabet, max_size=alphabet)
    rows, bits = [data.draw(row) for _ in range(contexts)], (alphabet - 1).bit_length()
    for tree, states in enumerate(rangecoder.counted_trees(np.array(rows), 20).tolist()):
        expected = [plain_state(rows, tree, node, bits) for node in range(1, 1 << bits)]
        assert [divmod(state, 64) for state in states[1:]] == expected


def test_huffman_sends_a_table_only_where_that_is_shorter():
    coder = CODERS["huffman"].starting_from([900, 90, 9, 0])
    assert coder.encode([0, 0, 1, 3], 4) == bytes([0, 0b0_0_10_111_0])
    assert coder.encode([3] * 99, 4) == CODERS["huffman"].encode([3] * 99, 4)


@pytest.mark.parametrize("name", ["huffman", "range"])
def test_counts_serve_only_their_own_alphabet(name):
    coder = CODERS[name].starting_from([1, 2, 3])
    with pytest.raises(vqcore.OptionError, match="alphabet of 3, not 300"):
        coder.encode([299], 300)
    with pytest.raises(vqcore.OptionError, match="alphabet of 3, not 300"):
        coder.decode(b"\0\0", 1, 300)


@pytest.mark.parametrize("name", ["huffman", "range"])
@pytest.mark.parametrize("count", [0, 40, 20000])
def test_misleading_counts_cost_at_most_a_byte(name, count):
    symbols = np.random.default_rng(0).integers(200, 208, count)
    coder = CODERS[name].starting_from(10**6 // np.arange(1, 257) ** 3)
    data = coder.encode(symbols, 256)
    assert len(data) <= len(CODERS[name].encode(symbols, 256)) + 1
    assert np.array_equal(coder.decode(data, count, 256), symbols)
