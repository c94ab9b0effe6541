"""`vqcore.toolkit.jpeg`, against a plain writer and against libjpeg."""

import io
import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image

import vqcore
from vqcore.toolkit import jpeg
from vqcore.toolkit.jpeg import style, tables

SAMPLINGS = [
    [(2, 2), (1, 1), (1, 1)],
    [(1, 4), (1, 1), (1, 2)],
    [(1, 1), (3, 2), (2, 1)],
]
HABITS = [
    {},
    {"restart": 1, "padding": "0"},
    {"restart": 7, "padding": "01", "spare": b"\x55\xff\0\x01\xff\xff", "tables": "twice"},
    {"longest_run": 1, "zero_runs": 1},
    {"longest_run": 3, "line_count": True},
    {"breaks": 0.3, "zero_runs": 0.5, "restart": 11},
]


def saved(pixels, **options):
    Image.fromarray(pixels).save(stream := io.BytesIO(), "JPEG", **options)
    return stream.getvalue()


def scans_of(data):
    found = []
    try:
        for scan in jpeg.scans(jpeg.segments(data)):
            found.append(scan)
    except jpeg.markers.TruncatedError:
        assert not data.endswith(b"\xff\xd9")
    return found


def read_in_bands(data, scans, rows):
    """Return the coefficients, and each scan's writer and bands."""
    coefficients, found = jpeg.Coefficients(scans[0].frame), []
    every = coefficients.rows
    for scan in scans:
        reader = jpeg.ScanReader(data, scan)
        bands = [reader.read(coefficients, every[top : top + rows]) for top in every[::rows]]
        found.append((jpeg.ScanWriter(scan, reader.endings()), bands))
    return coefficients, found


def assert_rewrites(data, rows):
    scans = scans_of(data)
    coefficients, found = read_in_bands(data, scans, rows)
    for scan, (writer, bands) in zip(scans, found, strict=True):
        written = b"".join(writer.write(coefficients, band).data for band in bands)
        assert written == data[scan.start : scan.stop]


@pytest.mark.parametrize("habits", HABITS, ids=str)
@pytest.mark.parametrize("script", [None, "ONE_SCAN_EACH", "LIBJPEG_PROGRESSION"])
@pytest.mark.parametrize("sampling", SAMPLINGS, ids=str)
def test_any_style_is_read_and_written_again(plain_jpeg, sampling, script, habits):
    picture = plain_jpeg.random_picture(67, 41, sampling, largest=1023)
    data = plain_jpeg.write(picture, script and getattr(plain_jpeg, script), **habits)
    found = jpeg.read(data)
    for place, (ours, written) in enumerate(zip(found.planes, picture.planes, strict=True)):
        rows, columns = found.frame.blocks(place)
        assert np.array_equal(ours[:rows, :columns], written[:rows, :columns])
    for rows in (1, 2, 99):
        assert_rewrites(data, rows)


@pytest.mark.parametrize("habits", HABITS[:4], ids=str)
def test_libjpeg_agrees_with_the_plain_writer(plain_jpeg, photo, habits):
    picture = plain_jpeg.transformed(photo[:48, :64], SAMPLINGS[0], step=4)
    files = (plain_jpeg.write(picture, s, **habits) for s in (None, plain_jpeg.LIBJPEG_PROGRESSION))
    first, second = (np.asarray(Image.open(io.BytesIO(data))) for data in files)
    assert np.array_equal(first, second)
    assert vqcore.psnr(photo[:48, :64], first) > 34


@pytest.mark.parametrize("script", [None, "LIBJPEG_PROGRESSION"])
@pytest.mark.parametrize("restart", [0, 4])
def test_a_scan_cut_anywhere_is_written_again(plain_jpeg, script, restart):
    picture = plain_jpeg.random_picture(40, 24, SAMPLINGS[0], largest=9)
    data = plain_jpeg.write(picture, script and getattr(plain_jpeg, script), restart=restart)
    for length in range(scans_of(data)[0].start, len(data), 7 if script else 1):
        assert_rewrites(data[:length], 1)


@pytest.mark.parametrize(
    "habits", [{"longest_run": 1}, {"longest_run": 5}, {"zero_runs": 1}], ids=str
)
def test_a_steady_habit_takes_few_marks(plain_jpeg, habits):
    picture = plain_jpeg.random_picture(160, 160, SAMPLINGS[0], largest=9)
    data = plain_jpeg.write(picture, plain_jpeg.LIBJPEG_PROGRESSION[:5], **habits)
    _, found = read_in_bands(data, scans_of(data), 99)
    marks = np.concatenate([band.marks for _, bands in found for band in bands])
    assert np.count_nonzero(marks & style.HABIT) <= 4
    assert "zero_runs" in habits or len(marks) == 0


def test_the_longest_run_of_empty_blocks():
    data = saved(np.zeros((1456, 1456), np.uint8), progressive=True)
    assert scans_of(data)[0].frame.blocks_per_row ** 2 > style.LONGEST_RUN
    assert_rewrites(data, 100)


@pytest.mark.parametrize("options", [{"optimize": True}, {"progressive": True}], ids=str)
@pytest.mark.parametrize("quality", [20, 100])
def test_optimal_tables_are_libjpegs(grey, options, quality):
    data = saved(grey, quality=quality, **options)
    scans = scans_of(data)
    coefficients, found = read_in_bands(data, scans, 99)
    for scan, (writer, (band,)) in zip(scans, found, strict=True):
        (counts,) = writer.count_symbols(coefficients, band)
        for table, count in zip(scan.members[0].tables, counts, strict=True):
            assert not table or tables.optimal_table(count) == table


def test_an_optimal_table_keeps_to_sixteen_bits():
    counts = np.zeros(256, np.int64)
    counts[:40] = 2 ** np.arange(40)
    table = tables.optimal_table(counts)
    assert (sum(table[:16]), sorted(table[16:])) == (40, list(range(40)))
    assert not tables.has_too_many_codes(table)


@pytest.mark.parametrize("options", ["-restart 3B", "-progressive"])
def test_arithmetic_coding(plain_jpeg, options):
    found, expected = (
        jpeg.read(bytes.fromhex(plain_jpeg.ARITHMETIC[options])),
        jpeg.read(saved(plain_jpeg.ripples(), quality=30)),
    )
    assert found.frame.arithmetic
    for place, (ours, theirs) in enumerate(zip(found.planes, expected.planes, strict=True)):
        rows, columns = found.frame.blocks(place)
        assert np.array_equal(ours[:rows, :columns], theirs[:rows, :columns])


@pytest.mark.skipif(not shutil.which("jpegtran"), reason="needs libjpeg's jpegtran")
@pytest.mark.parametrize("options", [[], ["-progressive"], ["-progressive", "-restart", "3B"]])
@pytest.mark.parametrize("quality", [30, 100])
def test_arithmetic_coding_of_a_photograph(photo, options, quality):
    data = saved(photo, quality=quality)
    coded = subprocess.check_output(["jpegtran", "-arithmetic", *options], input=data)
    assert all(map(np.array_equal, jpeg.read(coded).planes, jpeg.read(data).planes))


def test_lost_codes_are_told_from_padding(photo):
    data = saved(photo)
    rng, expected = np.random.default_rng(0), jpeg.read(data).planes
    for _ in range(20):
        padding = rng.integers(255, size=rng.integers(1, 200), dtype=np.uint8).tobytes()
        assert all(map(np.array_equal, jpeg.read(data[:-2] + padding + data[-2:]).planes, expected))
    for at in rng.integers(1000, len(data) - 1000, 20):
        with pytest.raises(vqcore.FormatError, match="damaged"):
            jpeg.read(data[:at].rstrip(b"\xff") + data[at - 300 :])


def test_a_restart_marker_out_of_turn_is_damage(photo):
    data = saved(photo, restart_marker_rows=1)
    with pytest.raises(vqcore.FormatError, match="restart marker"):
        jpeg.read(data.replace(b"\xff\xd1", b"\xff\xd2", 1))
    assert len(jpeg.read(data[:-2] + b"\xff\xd5\xff\xd5" + data[-2:]).planes) == 3


def test_a_refinement_out_of_turn_is_damage(plain_jpeg):
    picture, script = plain_jpeg.random_picture(8, 8, SAMPLINGS[0]), plain_jpeg.LIBJPEG_PROGRESSION
    with pytest.raises(vqcore.FormatError, match="next in turn"):
        jpeg.read(plain_jpeg.write(picture, script[:5] + script[6:]))


def test_the_writer_trusts_nothing(photo):
    data = saved(photo, optimize=True)
    (scan,) = scans_of(data)
    coefficients, ((writer, (band,)),) = read_in_bands(data, [scan], 99)
    for wrong in ({"before": jpeg.Checkpoint(bits=256)}, {"marked": np.array([720]), "marks": [1]}):
        with pytest.raises(vqcore.FormatError, match="do not fit"):
            writer.write(coefficients, band._replace(**wrong))
    for column in (style.MISSING, style.OVERRUN, style.SPARE):
        rows = np.zeros((1, style.ENDING_COLUMNS), np.int64)
        rows[0, column] = 1 << 40
        with pytest.raises(vqcore.FormatError, match="do not fit"):
            jpeg.ScanWriter(scan, jpeg.Endings(rows, np.zeros(0, np.uint8)))
    with pytest.raises(ValueError, match="another frame"):
        writer.write(jpeg.Coefficients(scan.frame._replace(width=8)), band)
    coefficients.blocks[5] = -32767
    with pytest.raises(vqcore.FormatError, match="does not have"):
        writer.write(coefficients, band)
