import contextlib
import sys
from unittest import mock

import numpy as np
import pytest
from PIL import Image

import vqcore
from vq_tvq import (
    codebook_specs,
    corrections,
    dc,
    decoder,
    em,
    encoder,
    layout,
    lloyd,
    mixture,
    synthesis,
)
from vq_tvq.codebook_specs import CodebookSpec
from vq_tvq.layout import TVQHeader
from vq_tvq.mixture import GaussianMixture
from vq_tvq.payload import SyntaxElement, TVQStreamReader, TVQStreamWriter
from vqcore.toolkit import dct

SCHEMES = pytest.mark.parametrize("scheme", ["entropy", "paper"])
# Deviations of 512 and 128 with probabilities 0.2 and 0.8, and the second centred on 128.
SKEWED = GaussianMixture(36, np.array([8, 16]), np.array([28, 20]), np.array([0, 2]))


def measure(pixels, **options):
    data = vqcore.encode(pixels, codec="tvq", **options)
    return len(data) * 8 / pixels.size, vqcore.psnr(pixels, vqcore.decode(data))


def decode(payload, side=64):
    return vqcore.codecs()["tvq"].decode(payload, vqcore.Context(side, side))


def test_the_vectors_are_the_papers():
    numbers = np.zeros(64, int)
    for number, positions in enumerate(layout.VECTORS, 1):
        numbers[dct.ZIGZAG[positions]] = number
    # Rows of the paper's Figure 4.
    assert numbers[:8].tolist() == [0, 1, 2, 3, 5, 5, 8, 8]
    assert numbers[24:32].tolist() == [3, 4, 6, 7, 9, 11, 12, 14]
    assert numbers[56:].tolist() == [10, 10, 13, 13, 15, 16, 17, 17]


def test_components_come_from_separated_blocks():
    rows, positions = layout.vector_index(np.arange(10, 20), range(3, 6), 4)
    assert (rows[0].tolist(), rows[7].tolist()) == ([10, 14, 18], [17, 11, 15])
    assert positions.tolist() == [3, 4, 5]


def test_classes_are_equal_and_rise_in_energy(grey):
    coefficients = encoder.transform(grey)
    classes, energies = encoder.classify(coefficients), np.square(coefficients[:, 1:] * 1.0).sum(1)
    assert np.bincount(classes).tolist() == [256] * 4
    assert all(energies[classes == c].max() <= energies[classes == c + 1].min() for c in range(3))


def test_em_finds_the_mixture():
    rng = np.random.default_rng(0)
    values = np.concatenate([rng.normal(0, 512, 2000), rng.normal(128, 128, 8000)])
    found = em.choose_mixture(values, 2, 4)
    assert [part.tolist() for part in found[1:]] == [part.tolist() for part in SKEWED[1:]]


@pytest.mark.parametrize("dims", [1, 2, 3, 4])
def test_the_training_set_has_the_mixtures_moments(dims):
    points, weights = synthesis.training_set([SKEWED] * dims, 8192)
    assert np.allclose(np.average(points, 0, weights), 0.8 * 128, atol=6)
    variance = 0.2 * 512**2 + 0.8 * 128**2 + 0.16 * 128**2
    assert np.allclose(np.cov(points.T, aweights=weights) / variance, np.eye(dims), atol=0.06)


@pytest.mark.parametrize("dims", [1, 2, 3, 4])
def test_nearest_is_exact_out_to_the_limits(dims):
    rng = np.random.default_rng(dims)
    vectors = rng.integers(-1, 2, (333, dims)) * layout.MAX_VALUE // rng.integers(1, 4, (333, 1))
    book = lloyd.IntegerCodebook.of(rng.integers(-5, 6, (50, dims)) * 2048)
    book.penalties[:] = rng.integers(0, 10**8, 50)
    costs = np.square(vectors[:, None] - book.words).sum(axis=2) + book.penalties
    assert np.array_equal(lloyd.nearest(vectors, book), costs.argmin(axis=1))


def test_lloyd_finds_the_best_quantizer_of_a_gaussian():
    normal = GaussianMixture(40, np.array([16]), np.array([32]), np.array([0]))
    book = synthesis.codebook([normal], 2, TVQHeader(False, 64, 0, 32), 1000)
    assert np.allclose(np.sort(book.words[:, 0]) / 1024, [-1.51, -0.453, 0.453, 1.51], atol=0.02)


def test_numbers_round_trip():
    values, writer = np.array([0, 1, 2, 3, 255, 32766, 32767, 65534]), TVQStreamWriter(1)
    writer.numbers(SyntaxElement.DC, values)
    writer.signed(SyntaxElement.DC, values - 32767)
    reader = TVQStreamReader(writer.finish())
    assert np.array_equal(reader.numbers(SyntaxElement.DC, 8, 65534), values)
    assert np.array_equal(reader.signed(SyntaxElement.DC, 8, 32767), values - 32767)
    reader.finish()


@pytest.mark.parametrize(("scheme", "floor"), [("paper", 32.0), ("entropy", 32.51)])
def test_the_papers_figure(images, scheme, floor):
    lena = np.asarray(Image.open(images / "classic/lena.png").convert("L"))
    bpp, psnr = measure(lena, scheme=scheme, bpp=0.28)
    assert bpp <= 0.28
    assert psnr > floor


@pytest.mark.slow
def test_the_default_is_the_better_scheme(grey):
    assert measure(grey, bpp=0.5)[1] > measure(grey, bpp=0.5, scheme="paper")[1]


@pytest.mark.parametrize(
    "options",
    [
        {"separation": 1000},
        {"gaussians": 1, "iterations": 1},
        {"scheme": "paper", "allocation": "variance"},
    ],
    ids=str,
)
def test_options_change_the_file_and_still_decode(grey, options):
    point = measure(grey, quality=50, **options)
    assert point != measure(grey, quality=50, scheme=options.get("scheme"))
    assert point[1] > 29


@pytest.mark.parametrize(
    ("count", "expected"),
    [
        (0, [0, 0, 0, 0, 0]),
        (1, [0, 0, 0, 90, 0]),
        (3, [0, -70, 70, 70, 0]),
        (4, [-40, -40, 70, 70, 0]),
        (10**30, [-40, -40, 50, 50, 50]),
    ],
)
def test_the_largest_errors_take_one_value_for_each_sign(count, expected):
    at, classes = ([0, 0, 1, 3, 3], [1, 63, 5, 2, 9]), np.zeros(4, np.uint8)
    coefficients, sent, received, wanted = np.zeros((4, 4, 64), np.int32)
    coefficients[:, 0], coefficients[at], wanted[at] = 999, [-10, -70, 50, 90, 10], expected
    writer = TVQStreamWriter(4)
    corrections.write(writer, coefficients, sent, classes, TVQHeader(False, 64, 0, 1), count)
    corrections.read(TVQStreamReader(writer.finish()), received, classes)
    assert sent.tolist() == received.tolist() == wanted.tolist()


@SCHEMES
def test_more_corrections_cost_bits_and_lower_the_error(grey, scheme):
    points = [measure(grey, scheme=scheme, quality=30, corrections=n) for n in (0, 64, 1024)]
    assert (np.diff(points, axis=0) > 0).all()


@pytest.mark.parametrize("quality", [0, 100])
@pytest.mark.parametrize("count", [1, 10**6])
def test_corrections_of_harsh_noise_stay_within_the_formats_limits(quality, count):
    pixels = np.random.default_rng(0).integers(0, 2, (64, 64), np.uint8) * 255
    corrected, plain = (measure(pixels, quality=quality, corrections=n)[1] for n in (count, 0))
    assert corrected >= plain


def test_allocation_needs_the_papers_scheme(grey):
    with pytest.raises(vqcore.OptionError, match="allocation"):
        vqcore.encode(grey, codec="tvq", allocation="variance")


@SCHEMES
def test_extreme_pictures(scheme):
    rng = np.random.default_rng(0)
    rows, columns = np.indices((24, 40))
    spot = (rows == 5) & (columns == 5)
    for shape in (
        rows * 0,
        rows >= 0,
        spot,
        (rows + columns) % 2,
        rows // 4 % 2,
        rng.random(rows.shape) < 0.5,
    ):
        pixels = (shape * 255).astype(np.uint8)
        assert measure(pixels, scheme=scheme, quality=100)[1] > 45
        assert measure(pixels, scheme=scheme, quality=0)[1] > 4


def test_damage_in_the_papers_scheme_gives_a_picture_or_an_error(grey):
    codec, rng = vqcore.codecs()["tvq"], np.random.default_rng(0)
    payload = codec.encode(grey[:64, :64], codec.Options(scheme="paper"), vqcore.Context(64, 64))
    for at in rng.integers(len(payload), size=60):
        with contextlib.suppress(vqcore.FormatError):
            assert decode(payload[:at] + rng.bytes(1) + payload[at + 1 :]).shape == (64, 64)
    with pytest.raises(vqcore.FormatError):
        decode(payload[: len(payload) // 2])


@pytest.mark.parametrize(
    ("iterations", "bits", "gaussians", "cause"),
    [(33, 4, 1, "setting is 32"), (32, 9, 1, "bits is 9"), (32, 4, 5, "gaussians is 4")],
)
def test_a_file_cannot_ask_for_more_than_the_limits(iterations, bits, gaussians, cause):
    writer, codes = TVQStreamWriter(64), np.ones(gaussians, int)
    codebook_specs.write_header(writer, TVQHeader(True, 64, 0, iterations))
    writer.classes(np.zeros((8, 8), np.uint8))
    codebook_specs.write_specs(
        writer, [CodebookSpec(range(1, 3), bits, (GaussianMixture(9, codes, codes, codes),) * 2)]
    )
    with pytest.raises(vqcore.FormatError, match=cause):
        decode(writer.finish() + bytes(99))


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("blocks", [1, 8, 64, 256, 65536])
def test_the_work_for_a_codebook_is_bounded_by_its_blocks(monkeypatch, constrained, blocks):
    work = []
    monkeypatch.setattr(
        lloyd, "train", lambda v, _, book, __, n: work.append(len(v) * len(book.words) * n)
    )
    wide = SKEWED._replace(bound=len(mixture.MAGNITUDES) - 1)
    for bits in range(1, layout.max_bits(blocks) + 1):
        synthesis.codebook(
            [wide] * 4, bits, TVQHeader(constrained, 4, 0, layout.MAX_ITERATIONS), blocks
        )
    assert min(work) > 0
    assert max(work) <= min(2**26, 2**16 * blocks)


def test_tiles_join_up(grey):
    assert measure(np.tile(grey[:8], (1, 9)), quality=50)[1] > 30


def test_a_drawing_gives_each_class_a_hue(grey):
    codec, context = vqcore.codecs()["tvq"], vqcore.Context(64, 64)
    drawn = codec.draw_payload(codec.encode(grey[:64, :64], codec.Options(), context), context)
    hues = np.asarray(Image.fromarray(drawn).convert("HSV"))[::8, ::8, 0].reshape(-1)
    classes = encoder.classify(encoder.transform(grey[:64, :64]))
    assert np.array_equal((hues.astype(int) + 16) % 256 // 32, np.array([0, 3, 6, 1])[classes])


def test_importing_loads_no_numba(python):
    assert python("import sys, vq_tvq; print('numba' in sys.modules)") == "False"


@pytest.mark.parametrize("dims", [1, 2, 3, 4])
@pytest.mark.parametrize("bound", [3, 10_000])
def test_the_pruned_search_finds_what_a_full_one_does(dims, bound):
    rng = np.random.default_rng(dims)
    vectors = rng.integers(-bound, bound, (1000, dims))
    vectors = vectors[lloyd._z_order(vectors)]
    book = lloyd.IntegerCodebook.of(rng.integers(-bound, bound, (300, dims)))
    book.penalties[:] = rng.choice([0, 1, bound, lloyd._DEAD_PENALTY], 300)
    costs = np.square(vectors[:, None] - book.words).sum(axis=2) + book.penalties
    costs[:, book.penalties == lloyd._DEAD_PENALTY] = 2**62
    assert np.array_equal(lloyd.nearest(vectors, book), costs.argmin(axis=1))


def costliest_payload(side):
    """The largest codebook for every coefficient, and always its last codeword."""
    blocks, header = (side // 8) ** 2, TVQHeader(True, 4, 0, layout.MAX_ITERATIONS)
    broad = GaussianMixture(44, np.array([16]), np.array([44]), np.array([0]))
    plan = [
        CodebookSpec(range(position, position + 1), layout.MAX_BITS, (broad,))
        for position in range(1, 64)
    ]
    weights = plan[0].codebook(header, blocks // 4).weights
    writer, classes = TVQStreamWriter(blocks), (np.arange(blocks) % 4).astype(np.uint8)
    codebook_specs.write_header(writer, header)
    writer.classes(classes.reshape(side // 8, -1))
    last = np.full(blocks // 4, len(weights) - 1, np.int32)
    for _ in range(4):
        codebook_specs.write_specs(writer, plan)
        for _ in plan:
            writer.weighted(last, weights, np.zeros(len(last), np.uint8))
    zeros = np.zeros((blocks, 64), np.int32)
    corrections.write(writer, zeros, zeros, classes, header)
    dc.write(writer, zeros[:, 0], zeros, classes.reshape(side // 8, -1), header.dc_step)
    return writer.finish()


@pytest.mark.skipif(sys.platform != "linux", reason="the caps need Linux")
@pytest.mark.slow
def test_the_costliest_tile_decodes_under_a_cap_on_time_and_memory(tmp_path, python):
    (tmp_path / "payload").write_bytes(costliest_payload(2048))
    code = """
import os, resource, time
os.environ["OPENBLAS_NUM_THREADS"] = "1"
resource.setrlimit(resource.RLIMIT_AS, (2 << 30, 2 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
import numpy as np, vqcore
codec, context = vqcore.codecs()["tvq"], vqcore.Context(2048, 2048, max_threads=1)
noise = np.random.default_rng(0).integers(0, 256, (64, 64), np.uint8)
vqcore.decode(vqcore.encode(noise, codec="tvq", quality=100))
start = time.process_time()
codec.decode(open("payload", "rb").read(), context)
print(time.process_time() - start)
"""
    assert float(python(code)) < 10


@pytest.mark.parametrize(
    ("box", "tile_count"), [((3, 2, 50, 11), 1), ((1200, 0, 2301, 13), 1), ((1100, 5, 1200, 6), 2)]
)
def test_a_box_equals_the_crop_and_decodes_only_its_tiles(grey, monkeypatch, box, tile_count):
    data = vqcore.encode(np.tile(grey[100:113], (1, 9))[:, :2301], codec="tvq")
    left, top, right, bottom = box
    expected = vqcore.decode(data)[top:bottom, left:right]
    spy = mock.Mock(wraps=decoder.decode_tile)
    monkeypatch.setattr(decoder, "decode_tile", spy)
    assert np.array_equal(vqcore.decode(data, box=box), expected)
    assert spy.call_count == tile_count
