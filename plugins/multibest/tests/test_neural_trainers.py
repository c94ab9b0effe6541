import numpy as np
import pytest

import vqcore
from vqcore import toolkit


def test_neighbours_on_the_map_are_alike(grey):
    codebook = vqcore.trainers()["som"].fit(toolkit.to_blocks(grey, 4), 64)
    grid = codebook.reshape(8, 8, 16)
    beside = [np.linalg.norm(np.diff(grid, axis=axis), axis=2).mean() for axis in (0, 1)]
    anywhere = np.linalg.norm(codebook[:, None] - codebook, axis=2).mean()
    assert max(beside) < 0.6 * anywhere


def test_neural_gas_weights_codewords_by_rank():
    codebook, vectors = np.float32([[9], [1], [4]]), np.float32([[2]])
    sums, totals = vqcore.trainers()["neural-gas"].neighbourhood_sums(
        vectors, np.ones(1), codebook, 2.0
    )
    assert totals == pytest.approx(np.exp([-1, 0, -0.5]))
    assert sums.ravel() == pytest.approx(2 * totals)
