"""The plain decoder gives the product's pixels for version 3, which adds texture."""

import numpy as np
import pytest

import vqcore

from . import hostile
from .hostile import assert_same_pixels, hostile_model_2, random_file
from .samples import LIGHT, SHIPPED, grainy


def textures_of(data, model):
    """Check the pixels, and return each (level, codeword) that the file holds."""
    found = set()

    class Tile(hostile.tile_type(hostile.RecordingBlock, set())):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            found.update(self.texture.values())

    assert_same_pixels(data, model, Tile)
    return found


@pytest.mark.parametrize(
    ("mode", "size", "model"),
    [("L", (75, 101), SHIPPED), ("RGB", (18, 790), SHIPPED), ("RGB", (45, 58), LIGHT)],
    ids=["grey", "two tiles", "light"],
)
def test_photographs(mode, size, model):
    data = vqcore.encode(grainy(mode, *size), model=model, quality=50)
    assert len(textures_of(data, model)) > 1


def test_every_level_and_codeword_under_a_hostile_model():
    found = set()
    for wild, shape, base in (("none", (250, 260, 1), 700), ("all", (70, 130, 3), 20000)):
        model = hostile_model_2(wild)
        found |= textures_of(random_file(model, shape, base, 0.6, 0.6, textured=True), model)
    assert {level for level, _ in found} == {*range(1, 16)}
    assert len({codeword for _, codeword in found}) > 12


def test_version_2_has_no_texture():
    model = hostile_model_2("none")
    payload = hostile.plain_formats.read_vqi(
        random_file(model, (8, 8, 1), 700, 0.6, 0.6, textured=True)
    )[3]
    assert np.shape(vqcore.decode(hostile.file_of(payload, (8, 8, 1), model, 3), model=model))
    with pytest.raises(vqcore.FormatError, match="flags"):
        vqcore.decode(hostile.file_of(payload, (8, 8, 1), model, 2), model=model)
