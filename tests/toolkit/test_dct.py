import numpy as np
import scipy.fft

from vqcore.toolkit import dct

BLOCKS = np.random.default_rng(0).integers(0, 256, (1500, 64))


def test_forward_is_the_orthonormal_dct():
    expected = scipy.fft.dctn(BLOCKS.reshape(-1, 8, 8), axes=(1, 2), norm="ortho").reshape(-1, 64)
    assert np.allclose(dct.forward(BLOCKS), expected, atol=1e-3)
    assert np.allclose(BLOCKS @ dct.BLOCK_BASIS.T, expected, atol=1e-3)


def test_the_integer_basis_is_the_rounded_one():
    assert np.array_equal(dct.INTEGER_BASIS, np.rint(dct.BASIS * 2**dct.BITS))


def test_inverse_returns_the_pixels():
    coefficients = np.rint(dct.forward(BLOCKS - 128) * 8).astype(np.int32)
    assert np.array_equal(dct.inverse(coefficients, 3), BLOCKS)


def test_inverse_clips():
    coefficients = np.zeros((2, 64), np.int32)
    coefficients[:, 0] = -(2**31), 2**31 - 1
    assert dct.inverse(coefficients, 0).tolist() == [[0] * 64, [255] * 64]


def test_the_zigzag_is_jpegs():
    assert dct.ZIGZAG[:10].tolist() == [0, 1, 8, 16, 9, 2, 3, 10, 17, 24]
    assert dct.ZIGZAG[-4:].tolist() == [47, 55, 62, 63]
