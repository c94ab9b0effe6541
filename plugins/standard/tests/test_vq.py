import numpy as np
import pytest

import vqcore
from vq_standard import vq


@pytest.mark.parametrize(("block", "size", "bpp"), [(4, 256, 0.5), (2, 16, 1), (8, 256, 0.125)])
def test_the_fixed_rate_follows_the_options(grey, block, size, bpp):
    data = vqcore.encode(grey, codec="vq", block_size=block, codebook_size=size, entropy="fixed")
    assert 0 < len(data) - bpp * grey.size / 8 < 50


def test_a_codebook_trained_on_the_picture_is_in_the_file(grey):
    options = {"codec": "vq", "block_size": 4, "codebook_size": 64}
    own, shipped = vqcore.encode(grey, trainer="lbg", **options), vqcore.encode(grey, **options)
    assert vqcore.inspect(own).model_id is None
    assert vqcore.psnr(grey, vqcore.decode(own)) > vqcore.psnr(grey, vqcore.decode(shipped))


def test_a_tiny_picture_can_be_its_own_codebook(grey):
    data = vqcore.encode(grey[:3, :5], codec="vq", trainer="lbg", block_size=3, codebook_size=99)
    assert np.array_equal(vqcore.decode(data), grey[:3, :5])


def test_a_users_model_serves_every_quality(grey):
    model = vqcore.train([grey[:128]], "vq")
    sizes = [len(vqcore.encode(grey, model=model, quality=quality)) for quality in (0, 50, 100)]
    assert sizes[0] < sizes[1] < sizes[2]


def test_tiles_with_codebooks_of_their_own_join_up(grey):
    strip = np.tile(grey[:7] // 128 * 200, (1, 9))
    data = vqcore.encode(strip, codec="vq", trainer="lbg", block_size=1, codebook_size=2)
    assert np.array_equal(vqcore.decode(data), strip)


@pytest.mark.parametrize(
    ("payload", "cause"),
    [(b"\0\1", "block_size is 0"), (b"\4\0", "codebook_size is 0"), (b"\x10\xff\x7f", "too soon")],
)
def test_a_codebook_in_the_file_is_checked(payload, cause):
    with pytest.raises(vqcore.FormatError, match=cause):
        vqcore.codecs()["vq"].decode(payload, vqcore.Context(8, 8))


@pytest.mark.parametrize(
    ("box", "tile_count"), [((3, 1, 90, 11), 1), ((1300, 2, 1500, 9), 2), ((4199, 0, 4200, 12), 1)]
)
def test_a_box_equals_the_crop_and_decodes_only_its_tiles(grey, monkeypatch, box, tile_count):
    strip = np.tile(grey[:12, :100], (1, 42))  # Three tiles, each about 1,400 pixels wide.
    data, (left, top, right, bottom) = vqcore.encode(strip, codec="vq"), box
    crop = vqcore.decode(data)[top:bottom, left:right]
    decoded, decode_tile = [], vq._decode_tile
    monkeypatch.setattr(vq, "_decode_tile", lambda *args: decoded.append(1) or decode_tile(*args))
    assert np.array_equal(vqcore.decode(data, box=box), crop)
    assert len(decoded) == tile_count


@pytest.mark.parametrize("subsampling", ["4:2:0", "4:4:4"])
def test_a_box_of_a_colour_image_equals_the_crop(photo, subsampling):
    data = vqcore.encode(np.tile(photo[:21, :100], (1, 42, 1)), codec="vq", subsampling=subsampling)
    box = vqcore.decode(data, box=(1375, 3, 2111, 20))
    assert np.array_equal(box, vqcore.decode(data)[3:20, 1375:2111])
