"""Frames that `lossless` predicts from the previous one: what they cost, and what comes back."""

import runpy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import vqcore
from vq_standard.lossless import image
from vqcore.format import container
from vqcore.toolkit import PayloadReader

moving = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("moving_images.py"))))
CODEC = vqcore.codecs()["lossless"]
MODEL = CODEC.default_model(None)


def layers_of(frames, **options):
    """Encode a stack, check what it decodes to, and return each frame's first layer."""
    data = vqcore.encode(frames, stack=True, codec="lossless", **options)
    decoded = vqcore.decode(data, model=options.get("model"))
    assert np.abs(decoded.astype(int) - frames).max() <= options.get("max_error", 0)
    return [frame.layers[0] for frame in container.read(data).frames]


def sizes(frames, **options):
    """Return the payloads' sizes, without that of the key frame."""
    return np.array([len(layer.payload) for layer in layers_of(frames, **options)[1:]])


def ratios(frames, **options):
    """Return the size of each predicted frame, relative to that of the same frame alone."""
    return sizes(frames, **options) / sizes(frames, key_interval=1, **options)


def test_key_frames_are_still_images_of_version_2():
    frames = moving.sprite()
    layers, alone = layers_of(frames, key_interval=2), layers_of(frames, key_interval=1)
    assert [layer.coding.codec_version for layer in layers] == [2, 3, 2, 3]
    assert layers[::2] == alone[::2]


def test_a_model_of_version_1_does_not_predict_and_a_users_own_model_does():
    old = layers_of(moving.sprite(), model=vqcore.load_model(CODEC.models / "v1.vqm"))
    assert {layer.coding.codec_version for layer in old} == {1}
    own = vqcore.Model("lossless", {k: v for k, v in MODEL.arrays.items() if k[:2] != "2/"})
    assert ratios(moving.sprite(), model=own).max() < 0.1


@pytest.mark.parametrize(
    ("frames", "limit"),
    [
        pytest.param(moving.scrolling(), 0.15, id="scrolling"),
        pytest.param(moving.sprite(), 0.05, id="sprite"),
        pytest.param(np.stack([moving.page(99, 99) // n for n in (1, 2, 3)]), 0.15, id="fade"),
        pytest.param(moving.dithered()[0], 0.8, id="indices"),
        pytest.param(moving.dithered()[1][moving.dithered()[0]], 0.7, id="dithering"),
        pytest.param(moving.noisy_pan(), 0.8, id="noisy-pan"),
        pytest.param(moving.field(noise=1).astype(np.int16), 0.5, id="volume"),
        pytest.param(moving.halves(moving.field(noise=1) + 5000), 0.85, id="float-halves"),
    ],
)
def test_the_previous_frame_saves_bytes(frames, limit):
    assert ratios(frames).max() < limit


@pytest.mark.parametrize("effort", [1, 2, 3, 4, 9])
def test_every_effort_copies_what_did_not_change(effort):
    assert ratios(moving.sprite(), effort=effort).max() < 0.05


def test_holes_that_stay_in_place_cost_less_than_the_samples_that_they_hide():
    volume = moving.field(noise=1).astype(np.int16)
    assert (sizes(moving.with_holes(volume)) < sizes(volume)).all()


@pytest.mark.parametrize("effort", [1, 5])
def test_an_unrelated_frame_is_no_larger_than_it_is_alone(photo, effort):
    rng, scene = np.random.default_rng(0), photo[40:130, 40:130]
    noise, bits = rng.integers(0, 256, scene.shape, np.uint8), rng.integers(0, 2, (2, 90, 90, 1))
    bits = bits.astype(np.uint8).repeat(3, axis=3)
    frames = np.stack([noise, scene, moving.page(90, 90), scene[::-1], noise, *bits, scene * 0 + 9])
    assert ratios(frames, effort=effort).max() <= 1


def test_bands_that_change_behind_others_that_do_not(photo):
    frames = np.zeros((2, 60, 60, 9), np.uint8)
    frames[0, ..., 6:], frames[1, ..., 6:] = photo[:60, :60], photo[90:150, 90:150]
    assert ratios(frames).max() <= 1


@pytest.mark.parametrize("max_error", [0, 1, 40])
def test_values_with_gaps_cost_little_more_than_dense_ones(max_error):
    dense = moving.field(3, 90, 90, amplitude=40, noise=1).round() + 150
    sparse = (dense * 97.3).astype(np.uint16)
    assert (sizes(sparse, max_error=max_error) < 1.1 * sizes(dense.astype(np.uint16))).all()


@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "int16"])
def test_a_slow_drift_stays_within_the_bound(dtype):
    middle = (np.iinfo(dtype).min + np.iinfo(dtype).max) // 2
    drift = moving.field(1, 20, 24, amplitude=30) + middle + np.arange(15)[:, None, None] * 0.7
    frames = drift.astype(dtype)
    decoded = vqcore.decode(vqcore.encode(frames, stack=True, max_error=4))
    assert np.abs(decoded.astype(int) - frames).max() == 4


def test_with_a_bound_a_still_area_does_not_flicker():
    frames = moving.sprite()
    frames[:, -1, -1, 0] = 0, 255, 7, 99
    decoded = vqcore.decode(vqcore.encode(frames, stack=True, max_error=5))
    assert (decoded[:, 40:56] == decoded[0, 40:56]).all()


@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint16"])
@pytest.mark.parametrize("bands", [1, 2, 5])
def test_the_extremes_of_each_type(dtype, bands):
    rng, limits = np.random.default_rng(0), np.iinfo(dtype)
    frames = rng.choice([limits.min, limits.max, limits.max - 1], (3, 19, 35, bands)).astype(dtype)
    frames[1, :, :20] = limits.max
    assert ratios(frames, effort=9, mode="bands").max() <= 1


def context_for(previous, **more):
    return vqcore.Context(
        *previous.shape[:2], "RGB", 3, given_model=MODEL, previous=previous, **more
    )


def test_tiles_scroll_into_each_other_and_a_box_needs_only_its_own(monkeypatch):
    previous, frame = (each.swapaxes(0, 1).copy() for each in moving.scrolling(2, 3000, 16))
    frame[:, :1000] = previous[:, :1000]
    codec, context = CODEC.for_version(3), context_for(previous, max_threads=3)
    payload = codec.encode(frame, vqcore.Options(), context)
    assert payload == codec.encode(frame, vqcore.Options(), replace(context, max_threads=1))
    unchanged, scrolled, _ = PayloadReader(payload).parts(3)
    assert len(unchanged) == 1 and len(scrolled) < 12
    assert np.array_equal(codec.decode(payload, context), frame)
    calls, decode = [], image.decode_tile
    monkeypatch.setattr(image, "decode_tile", lambda *given: calls.append(decode(*given)))
    assert np.array_equal(
        codec.decode_box(payload, context, (1990, 3, 2020, 9)), frame[3:9, 1990:2020]
    )
    assert len(calls) == 2


@pytest.mark.parametrize(
    ("part", "complaint"),
    [
        (b"", "no known method"),
        (b"\x08\0", "no known method"),
        (b"\x09", "no known method"),
        (b"\xa0", "no known method"),
        (b"\x82\x81\x80\x02\0", "a shift"),
        (b"\x81\x82\x04", "hole"),
        (b"\x81\x01\xff\x01\x01", "range"),
        (b"\x80" + b"\xa5" * 999, "end apart"),
    ],
)
def test_a_part_that_breaks_the_rules_is_refused(part, complaint):
    with pytest.raises(vqcore.FormatError, match=complaint):
        CODEC.for_version(3).decode(part, context_for(moving.page(4, 4)))


def test_a_predicted_part_is_refused_without_a_previous_frame():
    context = replace(context_for(moving.page(4, 4)), previous=None)
    with pytest.raises(vqcore.FormatError, match="no known method"):
        CODEC.for_version(3).decode(b"\x08", context)


def test_a_hole_in_the_first_corner_does_not_spoil_the_rest():
    volume = moving.field(3, 60, 60, noise=1).astype(np.int16)
    cornered = volume.copy()
    cornered[:, :12, :12] = -32768
    assert (sizes(cornered) < sizes(volume)).all()
