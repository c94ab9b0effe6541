"""The file format and the checksum that stored kernels and tables share."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vqcore.toolkit._compile import item_file

HEADER = {"name": "two\nlines", "shape": [1, 2]}
SIZE = 5 * 4096 + 100


def noise(size):
    return np.random.default_rng(0).integers(256, size=size, dtype=np.uint8)


@pytest.mark.parametrize("size", [0, 1, 4096, SIZE])
def test_an_item_is_read_as_written_and_its_payload_is_aligned(tmp_path, size):
    path = str(tmp_path / "item")
    item_file.write(path, HEADER, noise(size).tobytes())
    header, payload = item_file.read(path)
    assert (header, payload.tobytes()) == (HEADER, noise(size).tobytes())
    assert not payload.flags.writeable
    assert not size or payload.ctypes.data % 64 == 0


def test_a_missing_cut_extended_or_altered_file_is_not_read(tmp_path):
    path = tmp_path / "item"
    assert item_file.read(str(path)) is None
    item_file.write(str(path), HEADER, noise(SIZE))
    data = path.read_bytes()
    damaged = [data[:length] for length in (0, 10, 40, 128, 4096, -1)] + [data + bytes(4096)]
    for at in (*range(140), *range(140, len(data), 997), len(data) - 1):
        damaged.append(data[:at] + bytes([data[at] ^ 0x80]) + data[at + 1 :])
    for each in damaged:
        path.write_bytes(each)
        assert item_file.read(str(path)) is None


@pytest.mark.parametrize("block", [1, 8, 64, 512, 4096, 8192])
@given(data=st.data())
def test_swapped_blocks_change_the_checksum(block, data):
    original = noise(SIZE)
    swapped = original.copy()
    blocks = swapped[: SIZE - SIZE % block].reshape(-1, block)
    pair = data.draw(st.lists(st.integers(0, len(blocks) - 1), min_size=2, max_size=2, unique=True))
    blocks[pair] = blocks[pair[::-1]]
    is_same = np.array_equal(original, swapped)
    assert (item_file.checksum(swapped) == item_file.checksum(original)) == is_same


def test_every_position_of_one_high_bit_has_its_own_checksum():
    """A weighted sum alone would miss this, since every odd weight keeps the top bit as it is."""
    words = np.eye(1024, dtype="<u8") << np.uint64(63)
    assert len({item_file.checksum(each.view(np.uint8)) for each in words}) == len(words)


def test_swapped_pages_that_hold_the_same_words_change_the_checksum():
    page = noise(4096)
    first, second = page.tobytes(), np.roll(page, 8).tobytes()
    assert item_file.checksum(first + second) != item_file.checksum(second + first)
