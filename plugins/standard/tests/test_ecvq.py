import numpy as np
import pytest

import vqcore
from vqcore import toolkit
from vqcore.format import container

ecvq, lbg = vqcore.trainers()["ecvq"], vqcore.trainers()["lbg"]


def version_of(data):
    return container.read(data).frames[0].layers[0].coding.codec_version


def error_and_bits(vectors, codebook, costs=None):
    cells, errors = toolkit.nearest_with_errors(vectors, codebook, penalties=costs)
    shares = np.unique(cells, return_counts=True)[1] / len(cells)
    return errors.mean(), -(shares * np.log2(shares)).sum()


def designed(vectors, size, **options):
    codebook = ecvq.fit(vectors, size, **options)
    prices = ecvq.fit_probabilities(vectors, codebook, **options)
    return error_and_bits(vectors, codebook, prices.costs())


@pytest.fixture(scope="module")
def model(grey):
    return vqcore.train([grey[::2]], "vq", trainer="ecvq", codebook_size=128, penalty=1500)


def test_on_a_gaussian_it_comes_as_near_to_the_bound_as_a_scalar_quantizer_can():
    vectors = np.random.default_rng(0).normal(size=(30000, 1))

    def decibels_short(error, bits):
        return 10 * np.log10(error * 4**bits)

    # The limit at high rates is pi e / 6, or 1.53 dB.
    assert decibels_short(*designed(vectors, 16, penalty=0.06)) == pytest.approx(1.53, abs=0.1)
    assert decibels_short(*error_and_bits(vectors, lbg.fit(vectors, 8))) > 2


def test_a_higher_penalty_buys_fewer_bits_with_more_error(grey):
    blocks = toolkit.to_blocks(grey, 4)
    errors, bits = zip(*(designed(blocks, 32, penalty=p) for p in (0, 1e3, 1e4, 1e30)), strict=True)
    assert list(errors) == sorted(errors)
    assert list(bits) == sorted(bits, reverse=True)
    assert bits[-1] == 0
    assert errors[0] <= error_and_bits(blocks, lbg.fit(blocks, 32))[0]


def test_probabilities_are_those_of_the_search_that_uses_them(grey):
    blocks = toolkit.to_blocks(grey, 4)
    codebook = ecvq.fit(blocks, 32, penalty=9000)[::-1]
    prices = ecvq.fit_probabilities(blocks, codebook, penalty=9000, tolerance=0)
    uses = np.bincount(toolkit.nearest(blocks, codebook, penalties=prices.costs()), minlength=32)
    assert prices.penalty == 9000
    assert np.allclose(prices.probabilities, uses / len(blocks))
    assert np.count_nonzero(uses) <= len(np.unique(codebook, axis=0)) < 32


def test_a_trainer_need_give_no_probabilities():
    assert lbg.fit_probabilities([[1]], [[1]]) is None


@pytest.mark.parametrize("codebook", [[[1, 2]], np.zeros((0, 1)), [[np.nan]], [1]])
def test_a_codebook_that_does_not_fit_is_refused(codebook):
    with pytest.raises(vqcore.OptionError):
        ecvq.fit_probabilities([[1]], codebook)


def test_vq_stores_the_probabilities_and_searches_with_them(grey, model):
    codebook, shares = (model.arrays[f"{kind}/4/128"] for kind in ("codebook", "probabilities"))
    assert model.arrays["penalty/4/128"] == 1500
    for options, penalty in (({}, 1500), ({"penalty": 7000}, 7000), ({"penalty": 0}, 0)):
        costs = vqcore.CodewordPrices(shares, penalty).costs()
        blocks = codebook[toolkit.nearest(toolkit.to_blocks(grey, 4), codebook, penalties=costs)]
        decoded = vqcore.decode(vqcore.encode(grey, model=model, **options))
        assert np.array_equal(decoded, toolkit.from_blocks(blocks, 4, *grey.shape))


def test_its_files_are_smaller_and_better_than_lbgs_on_an_unseen_picture(grey):
    seen, unseen = (np.vstack(np.vsplit(grey, 16)[first::2]) for first in (0, 1))

    def point(**options):
        data = vqcore.encode(unseen, model=vqcore.train([seen], "vq", block_size=2, **options))
        return len(data), vqcore.psnr(unseen, vqcore.decode(data))

    ours, plain = point(trainer="ecvq", codebook_size=128, penalty=150), point(codebook_size=32)
    assert ours[0] < 0.95 * plain[0]
    assert ours[1] > plain[1]


def test_the_last_rung_of_a_block_size_gives_up_its_penalty_as_quality_rises(grey, model):
    second = vqcore.train([grey], "vq", trainer="ecvq", block_size=2, codebook_size=64)
    both = vqcore.Model("vq", {**model.arrays, **second.arrays})
    files = [vqcore.encode(grey, model=both, quality=level) for level in (0, 25, 49, 50, 100)]
    sizes = [len(data) for data in files]
    assert sizes == sorted(set(sizes))
    assert files[0] == vqcore.encode(grey, model=both, codebook_size=128)
    assert files[-1] == vqcore.encode(grey, model=both, block_size=2, penalty=0)


def test_a_codebook_in_the_file_has_no_unused_codeword_and_needs_no_new_version(grey):
    options = {"codec": "vq", "trainer": "ecvq", "codebook_size": 64}
    assert np.ptp(vqcore.decode(data := vqcore.encode(grey, penalty=1e9, **options))) < 8
    assert len(data) < 100
    assert version_of(data) == 1


@pytest.mark.parametrize(
    ("options", "version"),
    [({"counts": False}, 1), ({}, 2), ({"counts": False, "trainer": "ecvq"}, 2)],
)
def test_a_file_asks_for_version_2_only_if_its_model_needs_it(grey, options, version):
    model = vqcore.train([grey], "vq", codebook_size=4, **options)
    assert version_of(vqcore.encode(grey, model=model)) == version
    assert version_of(vqcore.encode(grey, codec="vq")) == 1


@pytest.mark.parametrize("options", [{}, {"trainer": "lbg", "codebook_size": 2}])
def test_a_penalty_without_probabilities_is_refused(grey, options):
    with pytest.raises(vqcore.OptionError, match="needs a codebook with probabilities"):
        vqcore.encode(grey, codec="vq", penalty=5, **options)


@pytest.mark.parametrize(
    ("name", "array", "cause"),
    [
        ("probabilities", np.zeros(128, np.float32), "all zeros"),
        ("probabilities", np.full(128, np.nan, np.float32), "outside 0 to 1"),
        ("probabilities", np.ones(127, np.float32), r"not float32 \(128,\)"),
        ("penalty", np.array(-1.0), "outside 0 to"),
    ],
)
def test_probabilities_from_a_model_are_checked(grey, model, name, array, cause):
    with pytest.raises(vqcore.ModelError, match=cause):
        vqcore.encode(grey, model=vqcore.Model("vq", {**model.arrays, f"{name}/4/128": array}))
