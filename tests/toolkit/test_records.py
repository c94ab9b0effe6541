"""`RecordType` and `fixed_point`, in Python and in kernels."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vqcore.toolkit import RecordType, fixed_point, kernel, simd

STATE = RecordType(tag=(np.uint8, 3), count=int, grid=(np.int16, 4, 8), scale=float)


def test_fields_are_aligned_and_long_ones_start_on_a_cache_line():
    fields = {name: STATE.dtype.fields[name][:2] for name in STATE.dtype.names}
    assert fields == {
        "tag": (np.dtype((np.uint8, (3,))), 0),
        "count": (np.dtype(np.int64), 8),
        "grid": (np.dtype((np.int16, (4, 8))), 64),
        "scale": (np.dtype(np.float64), 128),
    }
    assert STATE.dtype.itemsize == 192


def test_new_records_are_zeroed_and_start_on_cache_lines():
    records = STATE.new(3)
    assert (len(STATE.new()), len(records), records.dtype) == (1, 3, STATE.dtype)
    assert records.ctypes.data % simd.CACHE_LINE == 0
    assert not any(records.tobytes())


def test_a_field_cannot_have_the_name_of_an_attribute_of_numpys_records():
    with pytest.raises(AssertionError):
        RecordType(size=int)


@kernel(inner=True)
def update(state):
    state.count += 5
    state.grid[3, 7] = state.tag[2]
    state.scale = state.count / 2


@kernel
def update_second(records):
    update(records[1])


def test_a_kernel_updates_a_record_in_place():
    records = STATE.new(2)
    records[1].tag[2] = 9
    update_second(records)
    assert (records[1].count, records[1].grid[3, 7], records[1].scale) == (5, 9, 2.5)
    assert not any(records[:1].tobytes())


@kernel
def clamp_and_shift(values, bits, shifted):
    simd.store(shifted, 0, fixed_point.round_shift(simd.load(values, 0, 4), bits))
    return fixed_point.clamp(values[0], -3, 100), fixed_point.round_shift(values[0], bits)


NUMBERS = st.integers(-8, 8) | st.integers(-(2**40), 2**40)


@given(st.lists(NUMBERS, min_size=4, max_size=4), st.integers(1, 3) | st.integers(1, 30))
def test_clamp_and_round_shift_match_exact_arithmetic(values, bits):
    shifted = np.zeros(4, np.int64)
    results = clamp_and_shift(np.array(values, np.int64), bits, shifted)
    expected = [math.floor(Fraction(value, 2**bits) + Fraction(1, 2)) for value in values]
    assert results == (sorted([-3, values[0], 100])[1], expected[0])
    assert shifted.tolist() == expected


def test_round_shift_rounds_halves_up_for_both_signs():
    shifted = np.zeros(4, np.int64)
    clamp_and_shift(np.array([-6, -2, 2, 6], np.int64), 2, shifted)
    assert shifted.tolist() == [-1, 0, 1, 2]
