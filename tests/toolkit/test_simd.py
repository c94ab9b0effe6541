"""Compiled vector code against the plain numpy that defines it."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from vqcore.toolkit import kernel, simd


@kernel
def every_operation(shorts, out):
    left, right = simd.load(shorts, 0, 16), simd.load_pair(shorts, 3)
    sums = simd.multiply_pairs(left, right)
    twin = other = simd.splat(np.int32(1), 8)
    twin += sums
    sums = twin - other
    halves = simd.join(simd.load(shorts, 1, 4), simd.load(shorts, 9, 4))
    wide = simd.cast(halves, np.int32)
    floats = simd.cast(wide, np.float32) * np.float32(0.37) - np.float32(1)
    simd.store(out, 0, (sums * wide + 5 >> 3 | 1) - (wide << 2 & 0xFF0))
    simd.store(out, 8, simd.where_less(sums, wide, simd.minimum(wide, 7), simd.maximum(sums, wide)))
    simd.store(
        out,
        16,
        simd.permute(simd.cast(floats, np.int32) + simd.reinterpret(floats, np.int32), 0x01273345),
    )
    simd.store(out, 24, simd.cast(simd.gather(shorts, wide & 15), np.int32))
    simd.store(out, 32, simd.cast(simd.cast(wide, np.uint8) >> 1, np.int32))
    thirds = simd.splat(np.int32(simd.total(floats / np.float32(3))), 4)
    simd.store(out, 40, thirds + simd.pick(wide, 0x2716, 4))
    simd.prefetch(shorts, 1 << 40)
    simd.store(out, 48, simd.join(simd.add_halves(sums), simd.add_pairs(sums)))
    out[44] = simd.total(sums)
    out[45] = simd.least(left) - simd.greatest(left)
    out[46] = simd.less_bits(left, right)
    out[47] = simd.bit_length(abs(simd.wide(shorts[0])))


@given(st.lists(st.integers(-32768, 32767), min_size=16, max_size=16))
def test_compiled_code_matches_its_definition(values):
    shorts = np.array(values, np.int16)
    compiled, defined = np.zeros(56, np.int32), np.zeros(56, np.int32)
    every_operation(shorts, compiled)
    getattr(every_operation, "py_func", every_operation)(shorts, defined)
    assert compiled.tolist() == defined.tolist()
