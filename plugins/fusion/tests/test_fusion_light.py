"""The light model is small, stands alone, and costs few bytes."""

import pytest

import vqcore
from vqcore.testing import cases

from .samples import LIGHT, SHIPPED, flags_of, point


def test_it_is_small_and_has_no_base():
    assert len(LIGHT.to_bytes()) <= 1_000_000
    assert LIGHT.base is None


def test_a_file_and_its_preview_need_no_other_model_and_no_filter():
    decoder = vqcore.Decoder.open(vqcore.encode(cases.photo("RGB"), light=True, preview=96))
    assert decoder.models() == decoder.preview().models() == {LIGHT}
    assert flags_of(decoder.data) & 256


def test_its_files_are_a_little_larger():
    usual, light = (point(cases.photo("RGB"), psnr=36, light=each)[0] for each in (False, True))
    assert usual < light < 1.15 * usual


def test_it_is_not_ignored_beside_another_model():
    with pytest.raises(vqcore.OptionError, match="light or model"):
        vqcore.encode(cases.photo("L"), light=True, model=SHIPPED)


@pytest.mark.slow
def test_one_can_be_trained():
    images = [cases.photo("RGB", 64, 64)]
    model = vqcore.train(images, "fusion", start="scratch", light=True, rounds=2)
    assert (model.base, model.arrays.keys()) == (None, LIGHT.arrays.keys())
    assert point(images[0], model=model, quality=90)[1] > 33
    with pytest.raises(vqcore.OptionError, match="from scratch"):
        vqcore.train(images, "fusion", light=True)
