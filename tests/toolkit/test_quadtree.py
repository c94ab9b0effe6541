"""The parts of the toolkit that quadtree codecs and their trainers share."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft

import vqcore
from vqcore import toolkit
from vqcore.toolkit import kernel, products, simd


def context(entropy="range"):
    return vqcore.Context(1, 1, given_entropy=vqcore.entropy_coders()[entropy])


def test_blocks_are_split_while_their_variance_reaches_the_threshold():
    plane = np.zeros((16, 32), np.uint8)
    plane[8:10, 20:24] = 200
    large, medium, small = toolkit.split_by_variance(plane, 16, [10, 10, 10])
    assert large.tolist() == [[False, True]]
    assert np.argwhere(medium).tolist() == [[1, 2]]
    assert np.argwhere(small).tolist() == [[2, 5]]
    assert not toolkit.split_by_variance(plane, 16, [1e6, 0])[1].any()


@pytest.mark.parametrize("entropy", ["fixed", "range"])
@pytest.mark.parametrize("threshold", [0, 150, 1e9])
def test_a_quadtree_is_read_as_written(grey, entropy, threshold):
    splits = toolkit.split_by_variance(grey[:48, :208], 16, [threshold] * 3)
    writer = toolkit.PayloadWriter(context(entropy))
    toolkit.write_splits(writer, splits)
    reader = toolkit.PayloadReader(writer.finish(), context(entropy))
    assert all(map(np.array_equal, toolkit.read_splits(reader, 3, 13, 3), splits))
    reader.finish()


@given(data=st.data(), limit=st.sampled_from([1, 16, 256, 257, 511, 512, 65535]))
def test_numbers_are_read_as_written(data, limit):
    numbers = np.array(data.draw(st.lists(st.integers(0, limit - 1), max_size=30)), np.int32)
    writer = toolkit.PayloadWriter(context())
    toolkit.write_numbers(writer, numbers, limit)
    reader = toolkit.PayloadReader(writer.finish(), context())
    assert np.array_equal(toolkit.read_numbers(reader, len(numbers), limit), numbers)
    reader.finish()


def test_a_number_past_its_limit_is_refused():
    writer = toolkit.PayloadWriter(context())
    toolkit.write_numbers(writer, np.array([400]), 500)
    with pytest.raises(vqcore.FormatError, match="400"):
        toolkit.read_numbers(toolkit.PayloadReader(writer.finish(), context()), 1, 400)


def test_folding():
    signed = np.array([0, -1, 1, -2, 2])
    assert toolkit.fold(signed).tolist() == [0, 1, 2, 3, 4]
    assert np.array_equal(toolkit.unfold(np.arange(5)), signed)


def test_features_are_dct_coefficients(grey):
    blocks, frequencies = toolkit.to_blocks(grey[:16], 4), toolkit.low_frequencies(4, 3)
    whole = fft.dctn(blocks.reshape(-1, 4, 4).astype(float), axes=(1, 2), norm="ortho")
    assert len(frequencies) == 10
    expected = np.transpose([whole[:, i, j] for i, j in frequencies])
    assert np.allclose(toolkit.to_features(blocks, frequencies), expected, atol=1e-3)
    every = toolkit.low_frequencies(4, 6)
    back = toolkit.from_features(toolkit.to_features(blocks, every), every, 4)
    assert np.allclose(back, blocks, atol=1e-3)


@kernel
def multiply(vector, interleaved, results):
    for start in range(0, len(results), products.GROUP):
        sums = products.group_products(vector, len(vector), interleaved, start * len(vector))
        simd.store(results, start, sums)


def test_products_are_exact():
    rows = np.random.default_rng(0).integers(-255, 256, (41, 256), np.int16)
    results = np.ones(64, np.int32)
    multiply(rows[0], products.interleave(rows), results)
    assert results.tolist() == [*(rows.astype(int) @ rows[0]), *[0] * 23]


def test_centroids_are_weighted_and_spare_empty_cells():
    vectors, weights = np.array([[0.0], [4], [9]]), np.array([1.0, 3, 2])
    moved = toolkit.centroids(vectors, weights, np.array([0, 0, 2]), np.full((3, 1), 7.0))
    assert moved.ravel().tolist() == [3, 7, 9]


def test_vectors_that_equal_repeated_codewords_get_the_first():
    vectors = np.random.default_rng(0).normal(0, 300, (100, 255)).astype(np.float32)
    cells, errors = toolkit.assign(vectors, np.concatenate([vectors, vectors]))
    assert cells.tolist() == list(range(100))
    assert not errors.any()


def test_a_cell_outside_the_codebook_is_refused():
    with pytest.raises(vqcore.OptionError, match="cells"):
        toolkit.cell_sums(np.ones((1, 2)), np.ones(1), np.array([-1]), 4)


def test_an_executor_changes_no_pass(photo, grey):
    pictures = vqcore.Pictures([photo, grey, grey[:1, :1]])
    with ThreadPoolExecutor(2) as pool:
        alone, together = (
            list(toolkit.map_planes(toolkit.varied, pictures, vqcore.Training(executor=e), (3,)))
            for e in (None, pool)
        )
    assert len(alone) == len(together) == 5
    assert all(map(np.array_equal, alone, together))
