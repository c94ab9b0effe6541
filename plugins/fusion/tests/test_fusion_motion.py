"""Frames that are predicted from the previous one."""

import random

import numpy as np
import pytest

import vqcore
from vqcore.format import container
from vqcore.testing import cases

from . import hostile, plain_motion
from .samples import LIGHT, SHIPPED, moving_scene, screen


def encoded(frames, **options):
    return vqcore.encode(
        frames[0], append_images=frames[1:], duration=40, codec="fusion", **options
    )


def payload_sizes(data):
    return [len(frame.layers[0].payload) for frame in container.read(data).frames]


@pytest.mark.parametrize(
    ("frames", "model", "options"),
    [
        (moving_scene("L", 101, 130), SHIPPED, {"quality": 40}),
        (moving_scene("RGB", 45, 75, 2), LIGHT, {"quality": 30, "tune": "psnr"}),
        (moving_scene("L", 21, 800, 2), SHIPPED, {"quality": 20}),
        (np.stack([screen("L", 80, 100)[top : top + 66] for top in (0, 9)]), SHIPPED, {}),
    ],
    ids=["grey", "colour", "two tiles", "screen"],
)
def test_the_plain_decoder_gives_the_same_frames(frames, model, options):
    data = encoded(frames, model=model, **options)
    hostile.assert_same_predicted_frames(vqcore.Decoder.open(data), model)


@pytest.mark.parametrize(("seed", "bands"), [(0, 1), (1, 3), (2, 3)])
def test_random_fields_predict_as_the_page_says(seed, bands):
    from vq_fusion.decode import compensation, motion

    coder = hostile.RandomEncoder(random.Random(seed), 0.5, 0.5)
    plain = plain_motion.Field(coder, 130, 147)
    previous = np.random.default_rng(seed).integers(0, 256, (130, 147, bands), np.uint8)
    field = motion.MotionField.empty(130, 147)
    assert motion.read_field(field, np.frombuffer(coder.data(), np.uint8))
    assert {*plain.regions.values()} == {0, 1, 2, 3}
    for overlapped in (False, True):
        wanted = plain.predict(previous, overlapped)[:130, :147]
        np.testing.assert_array_equal(compensation.predict(previous, field, overlapped), wanted)


@pytest.mark.parametrize("options", [{}, {"quality": 20}, {"tune": "psnr"}])
def test_still_areas_neither_flicker_nor_drift(photo, options):
    frames = np.repeat(photo[None, :96, :128], 24, 0)
    for t, frame in enumerate(frames):  # Two far corners change, so that the rectangle is large.
        frame[:16, :16], frame[-16:, -16:] = photo[t : t + 16, 60:76], photo[60:76, t : t + 16]
    decoded = vqcore.decode(encoded(frames, **options), frame="all")
    assert (decoded[:, 24:-24] == decoded[0, 24:-24]).all()
    assert (decoded[:, :, 24:-24] == decoded[0, :, 24:-24]).all()


def test_a_slow_fade_is_followed():
    scene = cases.photo("L", 48, 64) // 2
    frames = np.stack([scene + t for t in range(60)])
    decoded = vqcore.decode(encoded(frames), frame="all")
    scores = list(map(vqcore.psnr, frames, decoded))
    assert min(scores) > scores[0] - 2


@pytest.mark.parametrize("shift", [(0, 3), (17, 0), (29, 41)])
def test_what_has_moved_is_not_coded_again(shift):
    scene = np.random.default_rng(0).integers(0, 256, (60, 70), np.uint8).repeat(5, 0).repeat(5, 1)
    frames = np.stack([scene[y : y + 256, x : x + 256] for y, x in ((0, 0), shift)])
    first, second = payload_sizes(encoded(frames))
    new_share = 1 - (1 - shift[0] / 256) * (1 - shift[1] / 256)
    assert second < (1.5 * new_share + 0.07) * first


def test_a_cut_costs_about_what_a_key_frame_does(photo):
    frames = np.stack([photo[:96, :96], photo[64:, 96:].swapaxes(0, 1)])
    cut, alone = encoded(frames), encoded(frames, key_interval=1, texture=0)
    assert payload_sizes(cut)[1] < 1.1 * payload_sizes(alone)[1]
    scores = [vqcore.psnr(frames[1], vqcore.decode(data, frame=1)) for data in (cut, alone)]
    assert scores[0] > scores[1] - 0.5


def test_the_highest_quality_holds_from_black_to_white():
    frames = np.stack([moving_scene("RGB", 40, 50, 1)[0]] * 3)
    frames[0, 9:30, 9:30], frames[1, 9:30, 9:30], frames[2, 9:30, 9:30] = 0, 255, (255, 0, 255)
    for tune in ("visual", "psnr"):
        decoded = vqcore.decode(encoded(frames, quality=100, tune=tune), frame="all")
        assert min(map(vqcore.psnr, frames, decoded)) > 48


def test_threads_change_nothing():
    frames = moving_scene("RGB", 40, 1600, 2)
    one, several = (encoded(frames, effort=1, max_threads=count) for count in (1, 3))
    assert one == several
    assert np.array_equal(*(vqcore.decode(one, frame=1, max_threads=count) for count in (1, 3)))


def test_a_predicted_payload_needs_a_previous_frame():
    (layer,) = container.read(encoded(moving_scene("L", 40, 50, 2))).frames[1].layers
    data = hostile.file_of(layer.payload, (*layer.update.area.shape, 1), SHIPPED, 3)
    for decode in (vqcore.Decoder.pixels, lambda decoder: decoder.reduced(2)):
        with pytest.raises(vqcore.FormatError, match="from no frame"):
            decode(vqcore.Decoder.open(data))
