"""Decoding a box equals cropping the whole, whatever the codec and the mode."""

import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vqcore
from vqcore.testing.cases import photo

CASES = {
    "fusion": ("RGB", (70, 830), {"codec": "fusion", "effort": 1}),
    "alpha": ("RGBA", (37, 53), {"codec": "fusion"}),
    "planes": ("CMYK", (37, 53), {"codec": "fusion"}),
    "halved chroma": ("RGB", (37, 53), {"codec": "vq"}),
    "halved, even sides": ("RGB", (36, 52), {"codec": "vq"}),
    "full chroma": ("RGB", (37, 53), {"codec": "vq", "subsampling": "4:4:4"}),
    "exact": ("RGB", (6, 1100), {"lossless": True}),
    "bits": ("1", (1100, 6), {"lossless": True}),
    "deep": ("I;16", (37, 53), {"lossless": True}),
}


@functools.cache
def coded(case):
    mode, size, options = CASES[case]
    data = vqcore.encode(photo(mode, *size), mode=mode, **options)
    return data, vqcore.decode(data)


def span(length):
    return st.lists(st.integers(0, length), min_size=2, max_size=2, unique=True).map(sorted)


@pytest.mark.parametrize("case", CASES)
@given(st.data())
def test_a_box_equals_the_crop(case, draws):
    data, whole = coded(case)
    (top, bottom), (left, right) = (draws.draw(span(side)) for side in whole.shape[:2])
    box, crop = (left, top, right, bottom), whole[top:bottom, left:right]
    part = vqcore.decode(data, box=box)
    assert (part.dtype, part.flags.c_contiguous) == (whole.dtype, True)
    assert np.array_equal(part, crop)
    assert np.array_equal(vqcore.Decoder.open(data).image(box=box), crop)


@pytest.mark.parametrize(
    "box", [(0, 0, 54, 1), (-1, 0, 5, 5), (3, 3, 3, 9), (0, 9, 4, 2), (0, 0, 4), (0, 0, 1.5, 2), 7]
)
def test_a_bad_box_is_refused(box):
    with pytest.raises(vqcore.OptionError, match="box"):
        vqcore.decode(coded("deep")[0], box=box)


def test_a_codec_that_offers_boxes_decodes_nothing_else(monkeypatch):
    class Boxes(vqcore.Codec):
        name, exact = "boxes", True

        def encode(self, pixels, options, context):
            return b""

        def decode(self, payload, context):
            pytest.fail("the whole was decoded")

        def decode_box(self, payload, context, box):
            return np.full((2, 3), sum(box), np.uint8)

    monkeypatch.setattr(vqcore.codecs(), "_added", {})
    vqcore.register(Boxes)
    data = vqcore.encode(photo("L"), codec="boxes")
    assert vqcore.decode(data, box=np.array([1, 1, 4, 3])).tolist() == [[9] * 3] * 2
    with pytest.raises(vqcore.PluginError, match=r"returned uint8 \(2, 3\), not uint8 \(1, 1\)"):
        vqcore.decode(data, box=(0, 0, 1, 1))
