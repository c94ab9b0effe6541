"""What this project asks of its own trainers, beyond the conformance suite."""

import numpy as np
import pytest

import vqcore
from vqcore import toolkit

TRAINERS = vqcore.trainers()
every = pytest.mark.parametrize("name", TRAINERS)


def distortion(vectors, codebook):
    return toolkit.nearest_with_errors(vectors, codebook)[1].mean()


@pytest.mark.parametrize("name", [name for name in TRAINERS if name != "lbg"])
def test_it_comes_near_lbg(name, grey):
    blocks = toolkit.to_blocks(grey, 4)
    ours, lbg = TRAINERS[name].fit(blocks, 30, seed=1), TRAINERS["lbg"].fit(blocks, 30)
    assert distortion(blocks, ours) < 1.12 * distortion(blocks, lbg)


@every
def test_a_lone_codeword_is_the_weighted_mean(name):
    assert TRAINERS[name].fit([[0], [10]], 1, weights=[1, 3]).item() == pytest.approx(7.5)


@every
@pytest.mark.parametrize("distinct", [1, 3, 8])
def test_few_distinct_vectors_are_all_kept(name, distinct):
    vectors = np.repeat(np.arange(distinct * 3).reshape(-1, 3) ** 2, 20, axis=0)
    codebook = TRAINERS[name].fit(vectors, 8)
    assert codebook.shape == (8, 3)
    assert distortion(vectors, codebook) < 1e-6


@every
def test_too_few_vectors_are_an_error_that_says_how_many(name):
    with pytest.raises(vqcore.OptionError, match="at least 16"):
        TRAINERS[name].fit(np.eye(5), 16)
