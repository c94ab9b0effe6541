"""Version 3 writes what its specification says: a plain decoder of that reads the same samples."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import vqcore
from vq_standard.lossless import model_tables
from vq_standard.lossless import tile as still
from vq_standard.lossless.temporal import planning, tile
from vq_standard.lossless.temporal.coding import Tools
from vqcore.format import container
from vqcore.toolkit import PayloadReader, Rect, tiles

HERE = Path(__file__).parent
GOLDEN = HERE.parents[2] / "tests" / "stored" / "golden"
decode_plainly = runpy.run_path(str(HERE / "plain_predicted.py"))["decode_tile"]
moving = SimpleNamespace(**runpy.run_path(str(HERE / "moving_images.py")))
MODEL = vqcore.codecs()["lossless"].default_model(None)


def check_every_trial(previous, frame, area=None):
    """Code a tile in every way that the encoder considers, and return the first bytes."""
    depth, area = 8 * frame.itemsize, area or Rect(0, 0, *frame.shape[:2])
    previous, frame = (np.array(np.atleast_3d(each), np.uint16) for each in (previous, frame))
    before, samples = tile.PreviousFrame(previous, area, depth), frame[area.area].copy()
    found, tables = planning.survey(samples, before), MODEL.prepared(model_tables.read).raster
    box, firsts = (area.left, area.top, area.left + area.width, area.top + area.height), []
    for each, header in planning.trials(samples, depth, found, still.TileOptions(effort=9)):
        data = tile.encode(each, before, header, found.modes, tables)
        assert np.array_equal(decode_plainly(data, previous, box, depth, MODEL), samples)
        firsts.append(data[0])
    return firsts


def test_a_shifted_tile_that_reaches_into_its_neighbours():
    firsts = check_every_trial(*moving.scrolling(2, 50, 50, step=7), Rect(3, 5, 40, 35))
    assert all(first & Tools.SHIFT and first & Tools.BLOCKS for first in firsts)


def test_more_colours_than_the_palette_holds():
    rng = np.random.default_rng(0)
    colours = rng.integers(0, 1 << 16, (2000, 2), np.uint16)
    assert len(check_every_trial(*colours[rng.integers(0, 2000, (2, 32, 36))])) == 2


def test_a_band_that_is_long_enough_for_every_rate_to_settle():
    volume = moving.with_holes(moving.field(2, 84, 70, amplitude=3) + 100, hole=0)
    volume[:, :3, :5] = 0
    assert check_every_trial(*volume.view(np.uint16))[-1] & Tools.REGRESSION


def test_more_bands_than_a_group_holds(photo):
    cube = np.dstack([photo, photo[::-1]])
    assert len(check_every_trial(cube[60:67, 60:70], cube[61:68, 60:70] // 2)) == 2


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (9, 1), (2, 2)])
def test_thin_tiles(shape):
    frames = np.random.default_rng(0).integers(0, 256, (2, *shape, 2), np.uint8)
    assert len(check_every_trial(*frames)) >= 2


def predicted_parts(path):
    """Yield each predicted part of a file, with its previous samples, its box and its result."""
    frames = vqcore.decode(path, frame="all")
    samples = frames.reshape(*frames.shape[:3], -1).astype(int) - np.iinfo(frames.dtype).min
    for number, frame in enumerate(container.read(path.read_bytes()).frames):
        layer = frame.layers[0]
        if layer.payload and layer.update:
            previous, wanted = (samples[n][layer.update.area.area] for n in (number - 1, number))
            grid = tiles(*wanted.shape[:2], 1024)
            for area, part in zip(grid, PayloadReader(layer.payload).parts(len(grid)), strict=True):
                box = area.left, area.top, area.left + area.width, area.top + area.height
                yield part, previous, box, 8 * frames.itemsize, wanted[area.area]


def test_each_tool_has_a_golden_file_that_follows_the_specification():
    firsts = set()
    for path in GOLDEN.glob("lossless.v3-*.vqi"):
        for *arguments, wanted in predicted_parts(path):
            assert np.array_equal(decode_plainly(*arguments, MODEL), wanted), path.name
            firsts.add(arguments[0][0])
    assert tile.UNCHANGED[0] in firsts and min(firsts) < tile.UNCHANGED[0]
    for method in (0, Tools.REGRESSION):
        used = [
            each for each in firsts if each & Tools.PREDICTED and each & Tools.REGRESSION == method
        ]
        for tool in (Tools.SHIFT, Tools.BLOCKS, Tools.LEVELS, Tools.PAIRS):
            assert {bool(each & tool) for each in used} == {False, True}, (method, tool)
    assert {each >> 5 & 3 for each in firsts if each & Tools.PREDICTED} == {0, 1, 2, 3}
