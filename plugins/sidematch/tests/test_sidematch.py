import dataclasses
import tracemalloc
from unittest import mock

import numpy as np
import pytest
from PIL import Image

import vqcore
from vq_sidematch import codebooks, decoder, layout, passes, payload, smvq
from vq_sidematch.decoder import reconstruct
from vq_sidematch.layout import BOOK, EDGE, RANK
from vq_sidematch.model import read_codebooks, read_packed
from vqcore import toolkit

CODEC = vqcore.codecs()["sidematch"]
SHIPPED = CODEC.default_model(None)
PICTURES = {
    "black": np.zeros((48, 48), np.uint8),
    "white": np.full((32, 80), 255, np.uint8),
    "noise": np.random.default_rng(0).integers(0, 256, (80, 32), np.uint8),
    "harsh noise": np.random.default_rng(0).integers(0, 2, (48, 64), np.uint8) * 255,
}
matches = pytest.mark.parametrize("match", ["smooth", "plain"])


@pytest.fixture(scope="module")
def model(grey):
    return vqcore.train([grey], "sidematch", scheme="paper", codebook_size=40, classes=5)


def context(pixels, model):
    entropy = vqcore.entropy_coders()["fixed"]
    return vqcore.Context(*pixels.shape, given_model=model, given_entropy=entropy)


def psnr(pixels, **options):
    return vqcore.psnr(pixels, vqcore.decode(vqcore.encode(pixels, **options)))


def side_match(words, upper, left, match):
    """The paper's distortion of each codeword (size, n, n) against two neighbours (n, n)."""
    total = 0
    for y, u in ((words, upper), (words.swapaxes(1, 2), left.T)):
        if match == "plain":
            total += np.square(y[:, 0] - u[-1]).sum(axis=1)
        else:
            total += np.abs((u[-2] - u[-1] + y[:, 0] - y[:, 1]) / 2 - (u[-1] - y[:, 0])).sum(axis=1)
    return total


@matches
@pytest.mark.parametrize("side", [2, 4, 16])
def test_smvq_takes_the_nearest_of_the_best_matching_codewords(grey, match, side):
    pixels = grey[64 : 64 + 8 * side, 64 : 64 + 8 * side]
    model = vqcore.train([grey], "smvq", block_size=side, codebook_size=70)
    (words,) = (book.reshape(-1, side, side).astype(int) for book in model.arrays.values())
    decoded = vqcore.decode(vqcore.encode(pixels, model=model, state_size=5, match=match))
    wanted, got = (
        toolkit.to_blocks(p, side).reshape(8, 8, side, side).astype(int) for p in (pixels, decoded)
    )
    for row, column in np.ndindex(8, 8):
        state = words
        if row and column:
            distortions = side_match(words, got[row - 1, column], got[row, column - 1], match)
            state = words[np.argsort(distortions, kind="stable")[:5]]
        errors = np.square(state - wanted[row, column]).sum(axis=(1, 2))
        assert any(np.array_equal(got[row, column], w) for w in state[errors == errors.min()])


@matches
@pytest.mark.parametrize("name", PICTURES)
@pytest.mark.parametrize("rd_lambda", [0.0, 50.0])
def test_the_decoder_follows_the_encoder(model, match, name, rd_lambda):
    pixels = PICTURES[name]
    # Every codeword ties with many others in this one.
    tied = {key: a // 128 * 128 if "/" in key else a for key, a in model.arrays.items()}
    for each in (SHIPPED, model, vqcore.Model("sidematch", tied)):
        header = payload.SideMatchHeader(match == "plain", 20, None, None)
        packed = each.prepared(read_packed, header.plain)
        coded = passes.run(
            pixels, packed, passes.SideMatchParameters(rd_lambda, 20, (1 << 14,) * 4), None
        )
        content = payload.SideMatchSymbols(header, coded.kinds(), coded.nodes, coded.choices)
        data = payload.write(content, context(pixels, each))
        assert np.array_equal(CODEC.decode(data, context(pixels, each)), coded.reconstruction)


def test_every_rank_names_its_own_codeword_and_ties_go_by_index():
    words = np.zeros((300, 16), int)
    words[:, 0], words[:, 14], words[:, 15] = np.arange(300) % 7, *np.divmod(np.arange(300), 100)
    packed, nodes = (
        codebooks.pack_codebooks([codebooks.plain_codebook(words)], [False]),
        layout.raster_nodes(4, 4, 4),
    )
    choices, found = np.zeros((1, 5), np.int32), []
    for choices[0, RANK] in range(300):
        found.append(reconstruct((4, 4), nodes, choices, packed, 0).ravel())
    assert np.array_equal(found, words[np.argsort(-words[:, 0], kind="stable")])


@pytest.mark.parametrize("shape", [(64, 64), (32, 96), (96, 32)])
def test_the_diagonal_is_basic_and_other_blocks_follow_their_neighbours(grey, shape):
    splits = toolkit.split_by_variance(grey[: shape[0], 60 : 60 + shape[1]], 16, [50, 50, 50])
    done = np.pad(np.zeros(shape, bool), 1, constant_values=True)
    for top, left, side, _, basic in layout.leaves_of(layout.kinds_of(splits)):
        area = done[top : top + side + 2, left : left + side + 2]
        assert basic == (top == left)
        assert top >= left or (area[-1, 1:-1].all() and area[1:-1, 0].all())
        assert top <= left or (area[0, 1:-1].all() and area[1:-1, -1].all())
        assert not area[1:-1, 1:-1].any()
        area[1:-1, 1:-1] = True
    assert done.all()


def test_the_papers_scheme_keeps_to_its_thresholds_and_state_sizes(grey, model):
    options = CODEC.Options(scheme="paper", threshold_8=300)
    content = payload.read(CODEC.encode(grey, options, context(grey, model)), context(grey, model))
    assert np.array_equal(
        content.kinds, layout.kinds_of(toolkit.split_by_variance(grey, 16, [30, 300, 200]))
    )
    choices = content.choices[content.nodes[:, layout.BASIC] == 0]
    assert choices[choices[:, BOOK] < EDGE, RANK].max() == 15
    assert 16 <= choices[choices[:, BOOK] == EDGE, RANK].max() < 32
    assert not choices[:, layout.OFFSET].any()


def test_the_shipped_model_has_28_edge_classes():
    assert len(read_codebooks(SHIPPED).centres) == 28


def test_smooth_beats_plain(grey):
    options = {"codec": "smvq", "codebook_size": 256, "state_size": 16}
    assert psnr(grey, **options) > psnr(grey, match="plain", **options) + 0.33


@pytest.mark.parametrize("codec", ["smvq", "sidematch"])
def test_tiles_join_up_and_threads_change_no_byte(grey, codec):
    pixels = np.tile(grey[100:140], (1, 5))
    data = vqcore.encode(pixels, codec=codec, max_threads=1)
    assert data == vqcore.encode(pixels, codec=codec, max_threads=2)
    alone = psnr(grey[100:140], codec=codec)
    assert vqcore.psnr(pixels, vqcore.decode(data)) == pytest.approx(alone, abs=0.3)


def test_an_index_past_its_codebook_is_refused(model):
    pixels = PICTURES["black"]
    shorter = {key: a[:3] if key.endswith("/16") else a for key, a in model.arrays.items()}
    content = payload.read(
        CODEC.encode(pixels, CODEC.Options(), context(pixels, model)), context(pixels, model)
    )
    content.choices[:, RANK] = 3
    data = payload.write(content, context(pixels, model))
    with pytest.raises(vqcore.FormatError, match="index"):
        CODEC.decode(data, context(pixels, vqcore.Model("sidematch", shorter)))


def test_a_tree_of_another_size_is_refused(grey, model):
    data = CODEC.encode(grey, CODEC.Options(), context(grey, model))
    with pytest.raises(vqcore.FormatError):
        CODEC.decode(data, context(grey[:128], model))


@pytest.mark.parametrize("name", ["sizes", "borders/8", "gains/4", "biases/classes"])
def test_a_model_whose_arrays_disagree_is_refused(grey, model, name):
    arrays = {**model.arrays, name: model.arrays[name][:-1]}
    with pytest.raises(vqcore.ModelError, match="does not fit"):
        vqcore.encode(grey, model=vqcore.Model("sidematch", arrays))


@pytest.mark.parametrize("scheme", ["optimized", "paper"])
@pytest.mark.parametrize("shape", [(1, 1), (40, 40)])
def test_a_flat_or_tiny_picture_trains_a_usable_model(shape, scheme):
    pixels = np.full(shape, 90, np.uint8)
    assert psnr(pixels, model=vqcore.train([pixels], "sidematch", scheme=scheme)) > 40


def test_refitting_helps_and_is_repeatable(grey):
    models = [vqcore.train([grey], "sidematch", codebook_size=8, rounds=n) for n in (0, 2, 2)]
    assert models[1] == models[2]
    other = grey[::-1, 7:].T
    assert psnr(other, model=models[1], bpp=0.2) > psnr(other, model=models[0], bpp=0.2)


def test_genetic_can_choose_the_classes_and_sizes(grey):
    model = vqcore.train([grey[:96, :96]], "sidematch", trainer="genetic", cluster_weight=3.5)
    assert len(model.arrays["centres"]) < 28
    assert psnr(grey, model=model) > 21


def test_the_papers_scheme_has_the_papers_sizes_while_there_is_a_block_for_each_codeword(grey):
    model = vqcore.train([grey, grey.T], "sidematch", scheme="paper", classes=2)
    assert [len(model.arrays[f"words/{side}"]) for side in (16, 8)] == [68, 72]
    assert model.arrays["sizes"].tolist() == [78, 128, 128]


def test_a_small_weight_keeps_every_set_and_a_large_one_few(grey):
    options = {"trainer": "genetic", "scheme": "paper", "sets": 12}
    many, few = (vqcore.train([grey], "sidematch", cluster_weight=w, **options) for w in (0, 3.5))
    assert len(many.arrays["centres"]) == len(many.arrays["words/16"]) == 12
    assert len(few.arrays["centres"]) <= 3
    assert few.arrays["sizes"].max() <= 3


def test_more_classes_than_a_model_holds_are_refused(grey):
    with pytest.raises(vqcore.OptionError, match="chose 257 edge classes"):
        vqcore.train([grey], "sidematch", trainer="genetic", cluster_weight=0, sets=257)


def test_options_that_do_not_go_together_are_refused(grey):
    with pytest.raises(vqcore.OptionError, match="scheme='paper'"):
        vqcore.encode(grey, codec="sidematch", threshold_16=5)
    with pytest.raises(vqcore.OptionError, match="genetic"):
        vqcore.train([grey], "sidematch", cluster_weight=1)
    with pytest.raises(vqcore.OptionError, match="sets belongs to cluster_weight"):
        vqcore.train([grey], "sidematch", trainer="genetic", sets=128)
    with pytest.raises(vqcore.OptionError, match="block_size"):
        vqcore.train([grey], "smvq", block_size=3)


@pytest.mark.parametrize("codec", ["smvq", "sidematch"])
def test_a_few_bytes_that_claim_a_huge_picture_take_little_memory(grey, codec):
    plugin = vqcore.codecs()[codec]
    small = context(grey, plugin.default_model(None))
    data = plugin.encode(grey, plugin.Options(quality=100), small)
    tracemalloc.start()
    with pytest.raises(vqcore.FormatError):
        plugin.decode(data, dataclasses.replace(small, height=1 << 14, width=1 << 15))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6


def test_a_model_is_bounded(grey, model):
    harmful = {
        "codewords of 4×4": {"sizes": np.full(40, 1 << 14, np.int32)},
        "centres": {"centres": np.full_like(model.arrays["centres"], 3e38)},
    }
    for cause, arrays in harmful.items():
        with pytest.raises(vqcore.ModelError, match=cause):
            vqcore.encode(grey, model=vqcore.Model("sidematch", {**model.arrays, **arrays}))
    with pytest.raises(vqcore.OptionError, match="at most"):
        vqcore.train([grey], "sidematch", codebook_size=1 << 14, classes=40)


def test_the_papers_figure(images):
    lena = np.asarray(Image.open(images / "classic/lena.png").convert("L"))
    data = vqcore.encode(lena, codec="sidematch", bpp=0.196)
    assert len(data) * 8 <= 0.196 * lena.size
    assert vqcore.psnr(lena, vqcore.decode(data)) >= 32.49


@pytest.mark.parametrize(
    ("box", "tile_count"), [((3, 2, 50, 11), 1), ((700, 0, 1277, 13), 1), ((600, 5, 700, 6), 2)]
)
@pytest.mark.parametrize(
    ("codec", "module", "name"),
    [("sidematch", decoder, "decode_tile"), ("smvq", smvq, "_decode_tile")],
)
def test_a_box_equals_the_crop_and_decodes_only_its_tiles(
    grey, monkeypatch, box, tile_count, codec, module, name
):
    data = vqcore.encode(np.tile(grey[100:113], (1, 5))[:, :1277], codec=codec)
    left, top, right, bottom = box
    expected = vqcore.decode(data)[top:bottom, left:right]
    spy = mock.Mock(wraps=getattr(module, name))
    monkeypatch.setattr(module, name, spy)
    assert np.array_equal(vqcore.decode(data, box=box), expected)
    assert spy.call_count == tile_count
