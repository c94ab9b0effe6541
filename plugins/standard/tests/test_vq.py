import numpy as np
import pytest

import vqcore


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
