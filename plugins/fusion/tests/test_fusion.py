import itertools
import os
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

import vqcore
from vq_fusion.decode import image as decoder
from vq_fusion.decode.state import TILE_STATE
from vq_fusion.encode import tuning
from vq_fusion.encode.image import TileEncoder
from vq_fusion.encode.search_state import SEARCH_STATES
from vqcore.toolkit import Rect

from .samples import SHIPPED, VERSION_1, point, screen

every_tune = pytest.mark.parametrize("tune", ["visual", "psnr"])
CHECKS = np.indices((45, 70)).sum(axis=0) % 2
EXTREMES = {
    "black": np.zeros((45, 70, 3)),
    "white": np.full((45, 70, 3), 255),
    "noise": np.random.default_rng(0).integers(0, 256, (45, 70, 3)),
    "checks": CHECKS * 255,
    "magenta and green checks": np.array([[255, 0, 255], [0, 255, 0]])[CHECKS],
    "squares": np.array([[0, 0, 255], [255, 255, 0]])[CHECKS.repeat(32, 0).repeat(32, 1)[:96, :96]],
}


def test_it_is_the_default_and_its_model_is_small(photo):
    assert vqcore.inspect(vqcore.encode(photo)).codec == "fusion"
    assert SHIPPED.base == VERSION_1.id
    assert len(SHIPPED.to_bytes()) <= 6_000_000


@every_tune
def test_size_and_psnr_rise_to_visually_lossless(photo, grey, tune):
    for pixels in (photo, grey):
        points = [point(pixels, quality=quality, tune=tune) for quality in range(0, 101, 5)]
        for lower, higher in itertools.pairwise(points):
            assert lower[0] < higher[0]
            assert lower[1] < higher[1]
        assert points[0][0] < pixels.shape[0] * pixels.shape[1] / 60
        assert points[-1][1] > 48


@every_tune
@pytest.mark.parametrize("name", EXTREMES)
def test_extreme_pictures_do_not_overflow(name, tune):
    pixels = EXTREMES[name].astype(np.uint8)
    scores = [point(pixels, quality=quality, tune=tune)[1] for quality in range(0, 101, 10)]
    assert min(scores) > 4
    assert scores[-1] > 48


@pytest.mark.parametrize("quality", [0, 50, 100])
@pytest.mark.parametrize("size", [(160, 192), (37, 101), (1, 1)])
@pytest.mark.parametrize("source", ["photo", "screen", "version 1"])
def test_the_decoder_has_the_encoders_reconstruction(photo, source, size, quality):
    whole = screen("RGB", 160, 192) if source == "screen" else photo
    pixels, model = whole[: size[0], : size[1]], VERSION_1 if source == "version 1" else SHIPPED
    plan, state = tuning.plan(pixels, quality, True, tuning.EFFORTS[5], model), TILE_STATE.new()
    plan = plan._replace(header=plan.header._replace(screen=source == "screen"))
    with SEARCH_STATES.borrowed() as search:
        stream = TileEncoder(pixels, plan, model).encode(Rect(0, 0, *size), state, search)
    data, version = plan.header.payload(3, [stream]), 1 if model is VERSION_1 else 2
    context = vqcore.Context(*size, "RGB", version, given_model=model)
    decoded = decoder.read_planes(data, context).pixels[:, : size[0], : size[1]]
    assert np.array_equal(decoded, state["pixels"][0, :, : size[0], : size[1]])


def test_earlier_pictures_leave_no_trace(photo):
    before = vqcore.encode(photo[:37, :53], codec="fusion")
    pixels = vqcore.decode(before)
    point(EXTREMES["noise"].astype(np.uint8).repeat(2, 0), quality=100)
    assert vqcore.encode(photo[:37, :53], codec="fusion") == before
    assert np.array_equal(vqcore.decode(before), pixels)


def test_tiles_leave_no_seam_and_threads_change_nothing(photo):
    pixels = np.tile(np.hstack([photo[:64], photo[:64, ::-1]]), (1, 4, 1))[:, 90:1370]
    data = vqcore.encode(pixels, codec="fusion", quality=40, max_threads=1)
    assert vqcore.encode(pixels, codec="fusion", quality=40, max_threads=4) == data
    decoded = vqcore.decode(data, max_threads=4)
    assert np.array_equal(decoded, vqcore.decode(data, max_threads=1))
    seam = decoder.tiles_of(*pixels.shape[:2])[1].left
    jumps = np.abs(np.diff(decoded.astype(int) - pixels, axis=1)).mean(axis=(0, 2))
    assert jumps[seam - 1] < 1.5 * jumps[seam - 9 : seam + 8].mean()


@pytest.mark.parametrize("size", [(13001, 21), (3901, 790)])
def test_bands_join_up(photo, size):
    pixels = np.asarray(Image.fromarray(photo).resize(size[::-1], Image.Resampling.NEAREST))
    data = vqcore.encode(pixels, codec="fusion", quality=30, effort=1)
    # With this many threads the image is one band.
    assert np.array_equal(vqcore.decode(data, max_threads=1), vqcore.decode(data, max_threads=8))


def test_the_visual_tune_keeps_the_efforts_in_order():
    efforts = [tuning.effort_of(number, visual=True) for number in range(1, 8)]
    for name in ("class_prune_bits", "shortlist_size", "trellis_trials"):
        values = [getattr(effort, name) for effort in efforts]
        assert values == sorted(values)


def test_more_effort_gives_a_smaller_file(photo):
    sizes = [point(photo, psnr=34, effort=effort)[0] for effort in (1, 5, 9)]
    assert sizes[0] > sizes[1] > sizes[2]


def test_a_psnr_target_implies_its_tune(photo):
    implied = vqcore.encode(photo, codec="fusion", psnr=33)
    assert implied == vqcore.encode(photo, codec="fusion", psnr=33, tune="psnr")
    assert len(implied) < point(photo, psnr=33, tune="visual")[0]


def test_it_refuses_an_entropy_coder_and_a_trainer(grey):
    with pytest.raises(vqcore.OptionError, match="takes no entropy="):
        vqcore.encode(grey, codec="fusion", entropy="range")
    with pytest.raises(vqcore.OptionError, match="takes no trainer="):
        vqcore.train([grey], "fusion", trainer="lbg")


def test_plain_python_decodes_the_same_pixels(photo, tmp_path):
    vqcore.save(tmp_path / "a.vqi", photo[40:85, 60:110], codec="fusion")
    code = "import sys, vqcore; sys.stdout.buffer.write(vqcore.decode(sys.argv[1]).tobytes())"
    command = [sys.executable, "-W", "error", "-c", code, tmp_path / "a.vqi"]
    plain = subprocess.check_output(command, env={**os.environ, "NUMBA_DISABLE_JIT": "1"})
    assert plain == vqcore.decode(tmp_path / "a.vqi").tobytes()


@pytest.mark.parametrize("model", [VERSION_1, SHIPPED], ids=["version 1", "version 2"])
def test_a_model_can_be_drawn(model):
    assert vqcore.codecs()["fusion"].draw_model(model).std() > 0
