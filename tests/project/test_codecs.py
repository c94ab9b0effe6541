"""What this project asks of its own codecs, beyond the conformance suite."""

import itertools

import pytest

import vqcore

CODECS = vqcore.codecs()
lossy = pytest.mark.parametrize("codec", [name for name in CODECS if not CODECS[name].exact])


@lossy
def test_size_and_psnr_rise_with_quality(codec, photo):
    files = [vqcore.encode(photo, codec=codec, quality=quality) for quality in range(0, 101, 25)]
    points = [(len(data), vqcore.psnr(photo, vqcore.decode(data))) for data in files]
    for lower, higher in itertools.pairwise(points):
        assert lower[0] < higher[0]
        assert lower[1] < higher[1]


@lossy
def test_bpp_is_a_ceiling_and_psnr_a_floor(codec, grey):
    assert 0.25 < len(vqcore.encode(grey, codec=codec, bpp=0.4)) * 8 / grey.size <= 0.4
    assert 28 <= vqcore.psnr(grey, vqcore.decode(vqcore.encode(grey, codec=codec, psnr=28))) < 29.5


@pytest.mark.parametrize("codec", [name for name in CODECS if CODECS[name].entropy])
@pytest.mark.parametrize("entropy", vqcore.entropy_coders())
def test_every_entropy_coder_serves(codec, entropy, grey):
    data = vqcore.encode(grey, codec=codec, entropy=entropy)
    assert vqcore.inspect(data).entropy == entropy
    assert vqcore.psnr(grey, vqcore.decode(data)) > 26


@pytest.mark.parametrize("codec", [name for name in CODECS if CODECS[name].trainer])
@pytest.mark.parametrize("trainer", vqcore.trainers())
@pytest.mark.slow
def test_every_trainer_serves(codec, trainer, grey):
    model = vqcore.train([grey], codec, trainer=trainer, codebook_size=16)
    data = vqcore.encode(grey, model=model)
    assert (vqcore.inspect(data).codec, vqcore.inspect(data).model_id) == (codec, model.id)
    assert vqcore.psnr(grey, vqcore.decode(data)) > 21
