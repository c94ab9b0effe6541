"""The samples and the checks for fuzzing JPEG's parser and the codec `jpeg`."""

import contextlib
import io
import itertools
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from PIL import Image

import vqcore
from vq_jpeg import compression
from vqcore.testing import cases
from vqcore.toolkit import PayloadReader, PayloadWriter, jpeg

plain_jpeg = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "plain_jpeg.py")))

MOST_BLOCKS = 1 << 12
SAMPLING = [(2, 1), (1, 1), (1, 1)]
HABITS = (
    {},
    {"restart": 2, "padding": "01", "spare": b"\0\xff"},
    {"longest_run": 2, "zero_runs": 0.5, "breaks": 0.2, "line_count": True},
)
# Few scans, so that an input is quick, but one of each kind.
PROGRESSION = [
    ((0, 1, 2), 0, 0, 0, 1),
    ((0,), 1, 63, 0, 1),
    ((0,), 0, 0, 1, 0),
    ((0,), 1, 63, 1, 0),
]


def styles(picture):
    scripts = (None, None, PROGRESSION)
    return [plain_jpeg.write(picture, s, **h) for s, h in itertools.product(scripts, HABITS)]


def tiny_files():
    files = styles(plain_jpeg.random_picture(20, 17, SAMPLING, largest=20))
    grey = plain_jpeg.random_picture(24, 24, [(1, 1)], largest=1023)
    files += [plain_jpeg.write(grey, tables="missing"), plain_jpeg.write(grey, restart=1)]
    return files + [bytes.fromhex(each) for each in plain_jpeg.ARITHMETIC.values()]


def small_files():
    """Return files that are large enough for the model to pay, and for it to resume."""
    photo = cases.photo("RGB")
    files = styles(plain_jpeg.transformed(photo[:48, :56], SAMPLING, step=3))
    Image.fromarray(photo[:80, :80]).save(stream := io.BytesIO(), "JPEG", quality=98)
    nested = files[0][:2] + plain_jpeg.segment(0xE1, files[-1]) + files[0][2:] + files[1]
    return [*files, stream.getvalue(), stream.getvalue(), nested, files[-2][:-400]]


def check_syntax(data, rng):
    """Whatever the scans hold, they are written again. `read` may refuse the file."""
    scans, progression = [], jpeg.Progression()
    with contextlib.suppress(vqcore.FormatError):
        for scan in itertools.takewhile(progression.add, jpeg.scans(jpeg.segments(data))):
            scans.append(scan)
    if scans and scans[0].frame.mcus[0] * scans[0].frame.blocks_per_row > MOST_BLOCKS:
        return "skipped"
    if scans and not scans[0].frame.arithmetic and b"\xff\xff\0" not in data:
        check_rewriting(data, scans, int(rng.integers(1, 5)))
    picture = jpeg.read(data)
    assert len(picture.planes) == len(picture.steps) == len(picture.frame.components)
    return None


def check_rewriting(data, scans, step):
    coefficients = jpeg.Coefficients(scans[0].frame)
    rows, readers = coefficients.rows, [jpeg.ScanReader(data, scan) for scan in scans]
    spans = [rows[top : top + step] for top in rows[::step]]
    bands = [[reader.read(coefficients, span) for span in spans] for reader in readers]
    for scan, reader, own in zip(scans, readers, bands, strict=True):
        try:
            writer = jpeg.ScanWriter(scan, reader.endings())
            written = b"".join(writer.write(coefficients, band).data for band in own)
        except vqcore.FormatError as error:
            raise AssertionError(str(error)) from error
        symbols = [table[16:] for member in scan.members for table in member.tables]
        # Of two codes for one symbol, the writer cannot know which was used.
        is_ambiguous = any(len(set(each)) < len(each) for each in symbols)
        assert is_ambiguous or written == data[scan.start : scan.stop]


def codec_and_context():
    codec = vqcore.codecs()["jpeg"]
    return codec, vqcore.Context(0, 0, max_threads=1, given_model=codec.default_model(None))


def check_packing(data, _):
    """The codec is called by itself, since the core would make up for its faults."""
    codec, context = codec_and_context()
    if not codec.recognises(data[:64]):
        return "skipped"
    try:
        payload = codec.pack(data, vqcore.Options(effort=1), context)
        assert codec.unpack(payload, len(data), context) == data
        codec.unpack_head(payload, len(data), context)
    except vqcore.VQError as error:
        raise AssertionError(str(error)) from error
    assert len(payload) <= len(data) + 1
    return None


def opened_payloads():
    """Return each file's size, its side data, and the rest of its payload."""
    codec, context = codec_and_context()
    files, found = small_files(), []
    resumed = np.insert(np.frombuffer(files[-3], np.uint8), 2000, [0xFF, 0xC4]).tobytes()
    for data in [*files, resumed]:
        reader = PayloadReader(codec.pack(data, vqcore.Options(effort=1), context))
        side = compression.SideData(reader, reader.number())
        found.append((len(data), side.take(side.left), reader.take(reader.left)))
    return found


def check_side_data(size, side, rest):
    codec, context = codec_and_context()
    writer = PayloadWriter()
    writer.number(len(side))
    writer.number(4 * len(side))  # One chunk, stored as it is.
    payload = writer.finish() + side + rest
    with contextlib.suppress(vqcore.FormatError):
        assert len(codec.unpack_head(payload, size, context)) <= size
    assert len(codec.unpack(payload, size, context)) == size
