"""The kernels that read a payload agree with `PayloadReader` and `tiles`."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import vqcore
from vqcore import toolkit
from vqcore.toolkit import kernel, parsing


@kernel
def number_and_part(data, count, index):
    value, at = parsing.read_number(data, 0, 1, 300)
    start, end = parsing.find_part(data, at, count, index)
    return value, start, end


@kernel
def tile(height, width, index):
    return parsing.tile_at(height, width, 96, 16, index)


@given(st.lists(st.sampled_from([0, 1, 2, 3, 127, 128, 130]), max_size=14), st.integers(1, 4))
def test_numbers_and_parts(values, count):
    data, array = bytes(values), np.array(values, np.uint8)
    try:
        reader = toolkit.PayloadReader(data)
        value, parts = reader.number("it", 1, 300), reader.parts(count)
    except vqcore.FormatError:
        assert all(number_and_part(array, count, index)[1] < 0 for index in range(count))
        return
    for index, part in enumerate(parts):
        found, start, end = number_and_part(array, count, index)
        assert (found, start >= 0, data[start:end]) == (value, True, part)


@given(st.integers(1, 400), st.integers(1, 400))
def test_tiles(height, width):
    wanted = toolkit.tiles(height, width, 96, 16)
    assert [tile(height, width, index) for index in range(len(wanted))] == wanted
