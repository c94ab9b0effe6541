"""The metrics of `vqi compare`, against values from their reference implementations."""

import math

import numpy as np
import pytest
from PIL import Image

import vqcore
from vqcore.compare import METRICS

# By image, width, height and step: what libjxl 0.11.2's tool `ssimulacra2` prints, and
# TensorFlow 2.22's `tf.image.ssim_multiscale` of Pillow's luma, which pads as Wang's code does.
REFERENCE = {
    ("photo", 8, 8, 8): (96.427, None),
    ("photo", 37, 15, 8): (91.409, None),
    ("photo", 61, 50, 16): (11.722, None),
    ("photo", 112, 150, 8): (80.679, None),
    ("photo", 150, 113, 8): (83.211, None),
    ("photo", 176, 176, 4): (84.631, 0.9982206),
    ("photo", 224, 301, 24): (49.371, 0.9841922),
    ("photo", 333, 225, 8): (79.760, 0.9965656),
    ("photo", 768, 512, 2): (84.740, 0.9985403),
    ("photo", 1501, 1099, 12): (67.399, 0.9938057),
    ("grey", 92, 112, 16): (77.168, None),
    ("grey", 177, 191, 8): (68.398, 0.9945396),
    ("grey", 256, 256, 32): (-5.573, 0.9446051),
    ("grey", 769, 511, 12): (56.366, 0.9880926),
}
# The tool's rounding errors lower its score, most where little is damaged or much is flat.
NOISY = {("photo", 768, 512, 2), ("grey", 92, 112, 16)}


def pair(pixels, width, height, step):
    """An image mirrored out to this size, and a blurred and banded copy. All is in integers."""
    margins = [(0, height), (0, width), (0, 0)][: pixels.ndim]
    original = np.pad(pixels, margins, "symmetric")[:height, :width]
    wide = original.astype(int)
    blurred = (6 * wide + np.roll(wide, 1, 0) + np.roll(wide, 1, 1)) // 8
    damaged = (blurred // step * step + step // 2).clip(0, 255).astype(np.uint8)
    return Image.fromarray(original), Image.fromarray(damaged)


@pytest.mark.parametrize("case", REFERENCE, ids=str)
def test_scores_are_those_of_the_references(case, request):
    name, *recipe = case
    images = pair(request.getfixturevalue(name), *recipe)
    ssimulacra2, ms_ssim = REFERENCE[case]
    excess = METRICS["ssimulacra2"].score(*images) - ssimulacra2
    assert -0.01 < excess < (0.25 if case in NOISY else 0.07)
    # TensorFlow computes in float32.
    decibels = -10 * math.log10(1 - ms_ssim) if ms_ssim else math.nan
    assert METRICS["ms-ssim"].score(*images) == pytest.approx(decibels, abs=0.01, nan_ok=True)


def test_psnr_is_over_all_bands():
    original, decoded = (Image.new("RGB", (3, 5), colour) for colour in ((9, 9, 9), (9, 12, 3)))
    assert METRICS["psnr"].score(original, decoded) == pytest.approx(10 * math.log10(255**2 / 15))


@pytest.mark.parametrize(("name", "side"), [("ms-ssim", 176), ("ssimulacra2", 8)])
def test_a_metric_declines_the_sizes_that_its_reference_does(name, side, grey):
    metric = METRICS[name]
    assert metric.min_side == side
    assert math.isfinite(metric.score(*pair(grey, side, side, 8)))
    assert math.isnan(metric.score(*pair(grey, side - 1, 200, 8)))
    assert math.isnan(metric.score(*pair(grey, 200, side - 1, 8)))


def test_equal_and_opposite_pictures(grey):
    image, negative = Image.fromarray(grey), Image.fromarray(255 - grey)
    assert [each.score(image, image) for each in METRICS.values()] == [math.inf, math.inf, 100]
    assert METRICS["ms-ssim"].score(image, negative) == 0
    assert METRICS["ssimulacra2"].score(image, negative) < 0


@pytest.mark.parametrize("name", ["ms-ssim", "ssimulacra2"])
def test_pictures_of_two_sizes_are_refused(name, grey):
    with pytest.raises(vqcore.OptionError, match="differ in size"):
        METRICS[name].score(Image.fromarray(grey), Image.fromarray(grey[:1]))
