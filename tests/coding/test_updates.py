"""Frames that are stored as updates of the previous one, and stacks."""

import contextlib
import dataclasses
import io
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import pillow_vqi
import vqcore
from vqcore.format import container
from vqcore.format.layers import REPEAT, CodedFrame, Update
from vqcore.geometry import Rect
from vqcore.testing import check

pillow_vqi.register()


class Raw(vqcore.Codec):
    """Stores the samples as they are, and counts its calls."""

    name, exact, modes = "raw-frames", True, ("L", "RGB")
    decoded = 0

    def encode(self, pixels, options, context):
        return pixels.tobytes()

    def decode(self, payload, context):
        Raw.decoded += 1
        if len(payload) != np.prod(context.shape):
            raise vqcore.FormatError("the payload has another size")
        return np.frombuffer(payload, np.uint8).reshape(context.shape)


class Difference(Raw):
    """Stores coarse differences from the previous frame, a plane at a time and in blocks of 4."""

    name, exact, modes, block = "difference", False, ("L",), 4

    def version_for_prediction(self, options, model):
        return self.version

    def encode(self, pixels, options, context):
        if context.previous is None:
            return (pixels & 0xFC).tobytes()
        return ((pixels & 0xFC) - context.previous).tobytes()

    def decode(self, payload, context):
        stored = super().decode(payload, context)
        return stored if context.previous is None else stored + context.previous


class Forgetful(Difference):
    """Predicts from the source, which its decoder does not have."""

    name = "forgetful"

    def encode(self, pixels, options, context):
        before = 0 if context.previous is None else context.previous_source // 2
        return (pixels - before).tobytes()


@pytest.fixture(autouse=True)
def own_codecs():
    with contextlib.ExitStack() as stack:
        for codec in (Raw, Difference):
            stack.enter_context(vqcore.codecs().using(codec.name, codec()))
        yield


def moving_square(count, shape=(24, 40), seed=0):
    frames = np.repeat(
        np.random.default_rng(seed).integers(0, 200, (1, *shape), np.uint8), count, 0
    )
    for index, frame in enumerate(frames):
        left = index % (shape[1] - 4)
        frame[6:10, left : left + 4] = 255
    return frames


def animation(frames, **options):
    return vqcore.encode(frames[0], append_images=frames[1:], duration=40, **options)


def updates_of(data, layer=0):
    return [frame.layers[layer].update for frame in container.read(data).frames]


def test_only_the_changed_rectangle_is_stored_for_any_codec():
    frames = moving_square(3)
    data = animation(frames, codec=Raw.name)
    assert updates_of(data) == [None, Update(Rect(6, 0, 4, 5)), Update(Rect(6, 1, 4, 5))]
    assert len(data) < frames[0].size + 2 * 20 + 60
    assert np.array_equal(vqcore.decode(data, frame="all"), frames)


@pytest.mark.parametrize("options", [{"codec": Raw.name}, {"lossless": True}, {"codec": "fusion"}])
def test_a_repeated_frame_costs_two_bytes(photo, options):
    few, many = (animation([photo[:40, :40]] * count, **options) for count in (2, 122))
    assert len(many) - len(few) <= 2 * 120 + 1
    assert updates_of(many)[1:] == [REPEAT] * 121
    assert np.array_equal(vqcore.decode(many, frame=121), vqcore.decode(many))


def test_key_interval_1_codes_every_frame_alone():
    frames = moving_square(3)[[0, 1, 1, 2]]
    assert updates_of(animation(frames, codec=Raw.name, key_interval=1)) == [None] * 4


@pytest.mark.parametrize("interval", [2, 7, None])
def test_a_seek_decodes_no_more_than_the_key_interval(interval):
    frames = moving_square(130)
    data, counts = animation(frames, codec=Raw.name, key_interval=interval), []
    for index, frame in enumerate(frames):
        Raw.decoded = 0
        assert np.array_equal(vqcore.decode(data, frame=index), frame)
        counts.append(Raw.decoded)
    assert max(counts) == (interval or 100)


def test_playing_in_order_decodes_each_frame_once():
    frames = moving_square(30)
    data, Raw.decoded = animation(frames, codec=Raw.name, key_interval=8), 0
    with Image.open(io.BytesIO(data)) as image:
        for index, frame in enumerate(frames):
            image.seek(index)
            assert np.array_equal(image, frame)
            image.paste(0, (0, 0, 40, 24))  # This must not reach the next frame.
    assert Raw.decoded == 30


@given(st.lists(st.integers(0, 11), max_size=12), st.integers(1, 6))
def test_frames_and_boxes_are_the_same_in_any_order(order, interval):
    frames = moving_square(8, (24, 40, 3))[[0, 1, 1, 2, 3, 3, 3, 4, 5, 6, 7, 7]]
    decoder = vqcore.Decoder.open(animation(frames, codec=Raw.name, key_interval=interval))
    for index in order:
        box = (2, 3, 9, 8) if index % 2 else (0, 0, 40, 24)
        pixels = decoder.pixels(index, box=box if index % 2 else None)
        assert np.array_equal(pixels, frames[index, box[1] : box[3], box[0] : box[2]])


@pytest.mark.parametrize("shape", [(23, 41), (23, 41, 3)])
def test_a_lossy_codec_predicts_from_what_was_decoded(photo, shape):
    picture = photo if len(shape) == 3 else photo[..., 1]
    frames = np.stack([picture[:23, left : left + 41] for left in range(40)])
    decoded = vqcore.decode(animation(frames, codec=Difference.name), frame="all")
    scores = [vqcore.psnr(*pair) for pair in zip(frames, decoded, strict=True)]
    alone = vqcore.decode(vqcore.encode(frames[-1], codec=Difference.name))
    assert np.array_equal(decoded[-1], alone)
    assert min(scores) > 30


def test_the_conformance_suite_checks_prediction():
    results = [next(check(codec, only="previous_frame")) for codec in (Difference, Forgetful, Raw)]
    assert [result.status for result in results] == ["passed", "failed", "skipped"]


def test_alpha_and_colour_are_updated_apart(photo):
    frames = np.repeat(np.dstack([photo[:32, :48], np.full((32, 48), 255, np.uint8)])[None], 4, 0)
    frames[1:, 4:8, 4:8, 3] = 0
    frames[2:, 4:8, 4:8, :3] = (255, 0, 0)  # An invisible change,
    frames[3, 4:8, 4:8, 3] = 255  # which now shows.
    data = animation(frames, codec="fusion", quality=95)
    assert updates_of(data, 0)[1:3] == [REPEAT, REPEAT]
    assert updates_of(data, 1)[2] == REPEAT
    decoded = vqcore.decode(data, frame="all")
    assert np.array_equal(decoded[..., 3], frames[..., 3])
    assert vqcore.psnr(frames[3], decoded[3]) > 36


def test_targets_and_bounds_hold_for_every_frame(photo):
    frames = np.stack([photo[top : top + 40, :48] for top in range(0, 24, 3)])
    decoded = vqcore.decode(animation(frames, psnr=36), frame="all")
    assert min(map(vqcore.psnr, frames, decoded)) >= 36
    decoded = vqcore.decode(animation(frames, max_error=3), frame="all")
    assert 0 < np.abs(decoded.astype(int) - frames).max() <= 3


def test_memory_holds_a_few_frames(tmp_path):
    first = moving_square(1, (256, 512))[0]

    def later():
        for index in range(400):
            frame = first.copy()
            frame[100, index] += 1
            yield frame

    tracemalloc.start()
    try:
        decoder = vqcore.Decoder.open(vqcore.encode(first, append_images=later(), codec=Raw.name))
        for index, frame in enumerate(later(), 1):
            assert np.array_equal(decoder.pixels(index), frame)
        assert tracemalloc.get_traced_memory()[1] < 100 * first.size
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("frame", "update"),
    [(0, REPEAT), (1, Update(Rect(0, 38, 4, 5))), (1, Update(Rect(24, 0, 1, 1)))],
)
def test_an_impossible_update_is_refused(frame, update):
    file = container.read(animation(moving_square(2), codec=Raw.name))
    frames = list(file.frames)
    frames[frame] = CodedFrame((frames[frame].layers[0]._replace(update=update),))
    with pytest.raises(vqcore.FormatError, match="damaged"):
        vqcore.inspect(container.write(dataclasses.replace(file, frames=tuple(frames))))


@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint16", "bool"])
@pytest.mark.parametrize("shape", [(1, 5, 7), (4, 9, 3), (3, 6, 5, 3), (2, 5, 4, 1), (3, 4, 4, 6)])
def test_a_stack_comes_back_whole_and_exact(dtype, shape):
    if dtype == "bool" and len(shape) == 4:
        pytest.skip("bool has no bands")
    volume = np.random.default_rng(0).integers(0, 2 if dtype == "bool" else 99, shape).astype(dtype)
    data = vqcore.encode(volume, stack=True)
    decoded = vqcore.decode(data)
    assert (decoded.dtype, decoded.shape) == (volume.dtype, shape)
    assert np.array_equal(decoded, volume)
    assert np.array_equal(vqcore.decode(data, frame=shape[0] - 1), volume[-1])
    assert np.array_equal(vqcore.decode(data, box=(1, 2, 3, 4)), volume[:, 2:4, 1:3])


def test_a_stack_is_lossy_only_when_asked(photo):
    volume = np.stack([photo[:48, :48], photo[48:96, :48]])
    assert np.array_equal(vqcore.decode(vqcore.encode(volume, stack=True)), volume)
    assert vqcore.inspect(vqcore.encode(volume, stack=True, quality=50)).codec == "fusion"


@pytest.mark.parametrize("shape", [(5, 7), (0, 5, 7), (2, 2, 2, 2, 2)])
def test_an_array_that_is_no_stack_is_refused(shape):
    with pytest.raises(vqcore.OptionError, match="a stack must be"):
        vqcore.encode(np.zeros(shape, np.uint8), stack=True)


def test_all_frames_of_a_still_image_are_one(grey):
    assert vqcore.decode(vqcore.encode(grey[:9, :8]), frame="all").shape == (1, 9, 8)


@pytest.mark.parametrize("shape", [(5, 12, 300), (1, 12, 9), (3, 8, 9, 3)])
def test_the_commands_take_a_stack_from_npy_and_back(vqi, shape):
    volume = np.random.default_rng(0).integers(0, 99, shape).astype(np.uint8)
    np.save("volume.npy", volume)
    vqi("encode volume.npy --stack -o out.vqi")
    vqi("verify out.vqi --against volume.npy")
    vqi("decode out.vqi")
    vqi("decode out.vqi --frame 0 -o one.npy")
    assert np.array_equal(np.load("out.npy"), volume)
    assert np.array_equal(np.load("one.npy"), volume[0])
