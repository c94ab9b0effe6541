import io

import numpy as np
import pytest
from PIL import Image

import vqcore
from vq_avd import decoder
from vq_avd.model import MAX_INDEX
from vqcore.toolkit import dct


def payload(data):
    return data[data.index(b"\xff\xd8\xff\xe0") : -4]


def gain(pixels, **options):
    data = vqcore.encode(pixels, codec="avd", **options)
    plain = np.asarray(Image.open(io.BytesIO(payload(data))))
    return vqcore.psnr(pixels, vqcore.decode(data)) - vqcore.psnr(pixels, plain)


def test_the_payload_is_a_jpeg_with_the_papers_table(grey):
    image = Image.open(io.BytesIO(payload(vqcore.encode(grey, codec="avd", scale=1.5))))
    assert (image.format, image.size) == ("JPEG", (256, 256))
    assert list(image.quantization[0][:4]) == [16, 33, 30, 48]


@pytest.mark.parametrize("quality", [5, 25, 50, 75, 90])
def test_it_beats_the_inverse_dct(photo, grey, quality):
    assert gain(grey, quality=quality) > 0.2
    assert gain(photo, quality=quality) > 0.2


@pytest.mark.parametrize(("scale", "paper"), [(1, 0.55), (3, 0.51)])
def test_the_papers_gain(images, scale, paper):
    assert (
        gain(np.asarray(Image.open(images / "classic/lena.png").convert("L")), scale=scale) >= paper
    )


def test_the_decoder_sums_code_vectors():
    rng = np.random.default_rng(0)
    corrections = rng.integers(-99, 99, (64, MAX_INDEX + 1, 16, 16), np.int16)
    indices = rng.integers(-40, 40, (3, 4, 64), np.int16) * (rng.random((3, 4, 64)) < 0.1)
    steps, expected = rng.integers(1, 6, 64, np.int32), np.full((32, 40), 128.0)
    for (row, column, position), index in np.ndenumerate(indices):
        vector = np.pad(index * dct.BLOCK_BASIS[position].reshape(8, 8), 4)
        if abs(index) <= MAX_INDEX:
            vector += np.sign(index) * corrections[position, abs(index)] / 1024
        expected[row * 8 : row * 8 + 16, column * 8 : column * 8 + 16] += vector * steps[position]
    found = decoder.sum_code_vectors(indices, steps, decoder.code_vectors(corrections))
    assert np.abs(found - expected[4:-4, 4:-4].clip(0, 255)).max() < 0.53


def test_training_lowers_the_error_and_overlap_helps(grey):
    plain, lapped = (vqcore.train([grey], "avd", scale=1, vector_size=size) for size in (8, 14))
    assert (np.diff(lapped.parameters["errors"][0]) <= 0).all()
    assert 0 < gain(grey, model=plain, scale=1) < gain(grey, model=lapped, scale=1)
    used = [np.flatnonzero(m.arrays["corrections"].any(axis=(0, 1, 2, 3))) for m in (plain, lapped)]
    assert [(each[0], each[-1]) for each in used] == [(4, 11), (1, 14)]
    # Zero indices keep the null vector, and unseen ones the basis vector.
    assert not lapped.arrays["corrections"][0, :, 0].any()
    assert not lapped.arrays["corrections"][0, 63].any()


@pytest.mark.parametrize(("given", "tolerance"), [(None, 0.005), (0.02, 0.02)])
def test_training_stops_at_the_first_cycle_within_the_tolerance(grey, given, tolerance):
    model = vqcore.train([grey], "avd", scale=1, cycles=100, tolerance=given)
    errors = np.array(model.parameters["errors"][0])
    gains = -np.diff(errors) / errors[1:]
    assert gains[-1] <= tolerance < gains[:-1].min()


def test_training_takes_tiny_and_colour_pictures(photo):
    model = vqcore.train([photo[:1, :1], photo[:13, :21]], "avd", scale=1)
    assert vqcore.psnr(photo, vqcore.decode(vqcore.encode(photo, model=model))) > 28


def test_noise_at_the_finest_steps():
    noise = np.random.default_rng(0).integers(0, 256, (200, 200, 3), np.uint8)
    assert vqcore.psnr(noise, vqcore.decode(vqcore.encode(noise, codec="avd", quality=100))) > 42


def test_scale_and_a_target_conflict(grey):
    with pytest.raises(vqcore.OptionError, match="scale"):
        vqcore.encode(grey, codec="avd", scale=1, bpp=0.5)


def test_a_model_with_too_many_books_is_refused(grey):
    model = vqcore.Model("avd", {"coarseness": np.ones(65, np.int32)})
    with pytest.raises(vqcore.ModelError, match="more than 64"):
        vqcore.encode(grey, model=model)


def test_sums_wrap_at_32_bits():
    corrections, indices = np.zeros((64, 32, 16, 16), np.int16), np.zeros((1, 1, 64), np.int16)
    indices[0, 0, 0] = 2047
    found = decoder.sum_code_vectors(
        indices, np.full(64, 255, np.int32), decoder.code_vectors(corrections)
    )
    assert (found == 0).all()


def test_the_drawing_leaves_blocks_without_detail_grey(grey):
    pixels = np.hstack([np.full((16, 16), 90, np.uint8), grey[100:116, 100:116]])
    codec, data = vqcore.codecs()["avd"], payload(vqcore.encode(pixels, codec="avd"))
    context = vqcore.Context(16, 32, given_model=codec.default_model(None))
    tinted = np.ptp(codec.draw_payload(data, context), axis=2) > 0
    assert not tinted[:, :16].any()
    assert tinted[:, 16:].all()


def test_neither_decoding_nor_restoring_starts_a_process(photo, jpeg, python, tmp_path):
    vqcore.save(tmp_path / "a.vqi", photo, codec="avd")
    (tmp_path / "a.jpg").write_bytes(jpeg(photo))
    code = "import sys; sys.modules['jpeglib'] = None; sys.executable = ''; import vqcore, vq_avd\n"
    code += "print(vqcore.decode('a.vqi').shape, vq_avd.restore('a.jpg').size)"
    assert python(code) == "(160, 192, 3) (192, 160)"
