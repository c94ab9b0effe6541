import threading
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vqcore
from vqcore import toolkit
from vqcore.toolkit import rangecoder as rc

seeds = st.integers(0, 2**32 - 1)


def brute_force(vectors, codebook):
    return np.square(vectors[:, None].astype(np.float64) - codebook).sum(axis=2).argmin(axis=1)


@pytest.mark.parametrize(
    ("dtype", "low", "high"),
    [
        ("uint8", 0, 255),
        ("uint8", 0, 2),
        ("int16", -32768, 32767),
        ("int16", 32760, 32767),
        ("float32", -1e30, 1e30),
        ("float32", 1e6, 1e6 + 1),
        ("float32", 0, 1e-25),
    ],
)
@given(seed=seeds, dims=st.integers(1, 70), size=st.integers(1, 100))
def test_nearest_is_exact_and_ties_go_low(dtype, low, high, seed, dims, size):
    rng = np.random.default_rng(seed)
    vectors, codebook = (rng.uniform(low, high, (n, dims)).astype(dtype) for n in (60, size))
    codebook = codebook[rng.integers(size, size=size)]
    assert np.array_equal(toolkit.nearest(vectors, codebook), brute_force(vectors, codebook))


@given(seed=seeds, dims=st.integers(1, 70), copies=st.sampled_from([1, 2, 40]))
def test_a_codeword_finds_its_own_first_copy(seed, dims, copies):
    vectors = np.random.default_rng(seed).normal(0, 300, (100, dims)).astype(np.float32)
    assert toolkit.nearest(vectors, np.tile(vectors, (copies, 1))).tolist() == list(range(100))


def test_nearest_on_a_picture_with_threads(grey):
    vectors = toolkit.to_blocks(np.tile(grey, (2, 2)), 2)
    codebook = vectors[::1000]
    found, errors = toolkit.nearest_with_errors(vectors, codebook, max_threads=2)
    assert np.array_equal(found, brute_force(vectors, codebook))
    assert np.array_equal(errors, np.square(vectors - codebook[found].astype(int)).sum(axis=1))


@pytest.mark.parametrize(
    ("vectors", "codebook"),
    [([[1, 2]], [[1]]), ([[1]], np.zeros((0, 1))), ([[np.nan]], [[1]]), ([[1]], [[np.inf]])],
)
def test_nearest_refuses_bad_input(vectors, codebook):
    with pytest.raises(vqcore.OptionError):
        toolkit.nearest(vectors, codebook)


COSTS = {
    "small integers, which tie": lambda rng, size: rng.integers(-2, 3, size),
    "tenths, which all but tie": lambda rng, size: rng.integers(-20, 20, size) / 10,
    "bits": lambda rng, size: -300 * np.log2(rng.random(size, np.float32) + np.float32(1e-9)),
    "a huge common part": lambda rng, size: 2.0**52 + rng.integers(9, size=size),
    "all equal and huge": lambda rng, size: np.full(size, -1e300),
    "past float32": lambda rng, size: rng.choice([-1.7e308, -1e39, 0, 1e39, 1.7e308], size),
    "tiny": lambda rng, size: rng.integers(3, size=size) * 1e-300,
}


@pytest.mark.parametrize("kind", COSTS)
@given(seed=seeds, dims=st.integers(1, 20), size=st.integers(1, 50), top=st.sampled_from([3, 256]))
def test_penalties_are_exact_and_ties_go_low(kind, seed, dims, size, top):
    rng = np.random.default_rng(seed)
    vectors, codebook = (rng.integers(top, size=(n, dims), dtype=np.uint8) for n in (12, size))
    costs = COSTS[kind](rng, size)
    distances = np.square(vectors[:, None].astype(int) - codebook).sum(axis=2)
    totals = distances.astype(object) + [Fraction(cost) for cost in costs.tolist()]
    found, errors = toolkit.nearest_with_errors(vectors, codebook, penalties=costs)
    assert found.tolist() == totals.argmin(axis=1).tolist()
    assert errors.tolist() == distances[np.arange(12), found].tolist()


def test_penalties_on_a_picture_with_threads(grey):
    vectors = toolkit.to_blocks(np.tile(grey, (2, 2)), 2)
    codebook = vectors[::1000] + np.float32(0.3)
    costs = np.random.default_rng(0).uniform(-500, 500, len(codebook))
    costs[::3] = np.inf
    totals = np.square(vectors[:, None] - codebook.astype(float)).sum(axis=2) + costs
    assert np.array_equal(toolkit.nearest(vectors, codebook, 2, penalties=costs), totals.argmin(1))


def test_an_infinite_penalty_rules_a_codeword_out_however_far_the_others_are():
    codebook = [[0], [3e38], [2e38]]
    assert toolkit.nearest([[0], [3e38]], codebook, penalties=[np.inf, 0, 0]).tolist() == [2, 1]


@pytest.mark.parametrize(
    "costs",
    [[1], 1, [[1, 2]], [[1], [2, 3]], ["1", "2"], [1j, 0], [0, np.nan], [0, -np.inf], [np.inf] * 2],
)
def test_bad_penalties_are_refused(costs):
    with pytest.raises(vqcore.OptionError, match="penalties must"):
        toolkit.nearest([[1]], [[1], [2]], penalties=costs)


@given(st.integers(1, 40), st.integers(1, 40), st.integers(1, 16))
def test_blocks_round_trip(height, width, side):
    plane = np.arange(height * width, dtype=np.int16).reshape(height, width)
    blocks = toolkit.to_blocks(plane, side)
    assert np.array_equal(blocks[0].reshape(side, side)[:height, :width], plane[:side, :side])
    assert np.array_equal(toolkit.from_blocks(blocks, side, height, width), plane)


def test_sampled_blocks_come_from_all_planes():
    planes = [np.full((64, 64), level, np.uint8) for level in range(4)]
    sample = toolkit.sample_blocks(planes, [2], 1000, np.random.default_rng(0))[2]
    assert np.allclose(np.bincount(sample[:, 0]), 250, atol=50)


@given(
    st.lists(st.integers(0, 31).flatmap(lambda w: st.tuples(st.integers(0, 2**w - 1), st.just(w))))
)
def test_bits_match_a_string_of_digits(pairs):
    values, widths = [value for value, _ in pairs], [width for _, width in pairs]
    digits = "".join(f"{value:0{width}b}" for value, width in pairs if width)
    digits += "0" * (-len(digits) % 8)
    data = toolkit.pack_bits(values, widths)
    assert data == int(digits or "0", 2).to_bytes(len(digits) // 8)
    assert toolkit.unpack_bits(data, len(values), widths).tolist() == values


@toolkit.kernel
def write_mixed(coder, values):
    for value in values:
        rc.encode_golomb(coder, value)
        rc.encode_bit(coder, value & 1, 3)
        rc.encode(coder, value % 7 * 100, 100, 700)
        rc.encode(coder, value % 2 * 9000, 9000, rc.ONE)


@toolkit.kernel
def read_mixed(coder, rows):
    for row in range(len(rows)):
        rows[row, 0] = rc.decode_golomb(coder)
        rows[row, 1] = rc.decode_bit(coder, 3)
        rows[row, 2] = rc.peek(coder, 700) // 100
        rc.consume(coder, rows[row, 2] * 100, 100)
        held = rc.hold(coder)
        if rc.is_below(held, 9000):
            rc.release(coder, rc.pass_first(coder, held, 9000))
        else:
            rows[row, 3] = rc.peek(coder, rc.ONE) // 9000
            rc.consume(coder, 9000, 9000)


@given(st.lists(st.integers(0, 2**20 - 2)))
def test_the_range_coder_serves_a_kernel(values):
    coder = rc.encoder(10 * len(values))
    write_mixed(coder, np.array(values, np.int64))
    coder, rows = rc.decoder(rc.finish_encoding(coder)), np.zeros((len(values), 4), np.int64)
    read_mixed(coder, rows)
    rc.finish_decoding(coder)
    assert rows.tolist() == [[value, value & 1, value % 7, value % 2] for value in values]


def test_a_full_range_coder_is_an_error():
    coder = rc.encoder(4)
    write_mixed(coder, np.arange(100))
    with pytest.raises(vqcore.VQError, match="room"):
        rc.finish_encoding(coder)


@pytest.mark.parametrize("shares", [(), (3,)])
def test_cell_sums_add_up_every_share(shares):
    rng = np.random.default_rng(0)
    vectors, weights = rng.random((50, 4), np.float32), rng.random((50, *shares))
    cells, members = rng.integers(7, size=weights.shape), np.zeros((8, 50))
    np.add.at(members, (cells.T, np.arange(50)), weights.T)
    sums, totals = toolkit.cell_sums(vectors, weights, cells, 8)
    assert np.allclose(sums, members @ vectors)
    assert np.allclose(totals, members.sum(axis=1))
    with pytest.raises(vqcore.OptionError, match="a row for each"):
        toolkit.cell_sums(vectors[1:], weights, cells, 8)


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({}, "no codebook"),
        ({"codebook/17/1": np.zeros((1, 289), np.int16)}, "not the name"),
        ({"codebook/1/0": np.zeros((0, 1), np.int16)}, "not the name"),
        ({"codebook/2/3": np.zeros((2, 4), np.int16)}, r"not int16 \(3, 4\)"),
        ({"codebook/2/2": np.zeros((2, 4), np.uint8)}, "is uint8"),
        ({"codebook/1/1": np.full((1, 1), -256, np.int16)}, "outside -255 to 255"),
    ],
)
def test_a_ladder_checks_its_model(arrays, cause):
    ladder = toolkit.Ladder([toolkit.Shape(2, 2)], mean_removed=True)
    with pytest.raises(vqcore.ModelError, match=cause):
        ladder.codebooks(vqcore.Model("any", arrays))


@pytest.mark.parametrize("name", sorted({"vq", "lossless", "mrvq", "tvq"} & {*vqcore.codecs()}))
def test_a_small_payload_that_claims_a_huge_picture_is_refused_in_little_memory(grey, name):
    codec = vqcore.codecs()[name]
    means = codec.default_model(codec.Options()), vqcore.entropy_coders()["range"]
    small, huge = (vqcore.Context(n, 2 * n, "L", 1, 1, *means) for n in (8, 1 << 14))
    payload = codec.encode(grey[:8, :16].copy(), codec.Options(), small)
    tracemalloc.start()
    try:
        with pytest.raises(vqcore.FormatError):
            codec.decode(payload, huge)
        assert tracemalloc.get_traced_memory()[1] < 1 << 24
    finally:
        tracemalloc.stop()


def test_threads_start_items_in_order_and_stop_at_an_error():
    started, first_done = [], threading.Event()

    def work(item):
        started.append(item)
        if item == 0:
            first_done.set()
        assert first_done.wait(60)
        if item >= 3:
            raise IndexError(item)

    with pytest.raises(IndexError, match=r"^3$"):
        toolkit.map_threads(work, range(100), 3)
    assert sorted(started) == list(range(len(started)))
    assert len(started) <= 6
