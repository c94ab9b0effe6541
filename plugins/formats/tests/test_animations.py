"""Generated APNGs and GIFs give the frames that Chromium draws."""

import base64
import io
import itertools
import struct
import zlib

import numpy as np
import pytest
from PIL import GifImagePlugin, Image

import vqcore
from vq_formats.png.chunks import MAGIC, pack_chunk
from vqcore.convert import read_source

SIDE = 11
ADAM7 = [
    (0, 0, 8, 8),
    (0, 4, 8, 8),
    (4, 0, 8, 4),
    (0, 2, 4, 4),
    (2, 0, 4, 2),
    (0, 1, 2, 2),
    (1, 0, 2, 1),
]
BANDS = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}
DRAW = """
const [encoded, type, done] = arguments;
(async () => {
    const data = Uint8Array.from(atob(encoded), (letter) => letter.charCodeAt(0));
    const decoder = new ImageDecoder({ data, type, preferAnimation: true });
    await decoder.tracks.ready;
    await decoder.completed;
    const frames = [];
    for (let frameIndex = 0; frameIndex < decoder.tracks.selectedTrack.frameCount; frameIndex++) {
        const { image } = await decoder.decode({ frameIndex });
        const canvas = new OffscreenCanvas(image.displayWidth, image.displayHeight);
        const context = canvas.getContext("2d");
        context.drawImage(image, 0, 0);
        frames.push([...context.getImageData(0, 0, canvas.width, canvas.height).data]);
        image.close();
    }
    return frames;
})().then(done, (error) => done(String(error)));
"""


@pytest.fixture(scope="module")
def chromium(browser, tmp_path_factory):
    """Return the frames that the browser decodes, as RGBA."""
    (page := tmp_path_factory.mktemp("page") / "blank.html").write_text("<title>Blank</title>")
    browser.get(page.as_uri())

    def draw(data, kind):
        frames = browser.execute_async_script(DRAW, base64.b64encode(data).decode(), kind)
        assert not isinstance(frames, str), frames
        return np.reshape(frames, (len(frames), -1, 4))

    return draw


def ours(data):
    """Return our frames as 8-bit RGBA, by way of a file."""
    source = read_source(data, "a")
    assert [loss for loss in source.losses if "poster" not in loss.detail] == []
    decoder = vqcore.Decoder.open(
        vqcore.encode(source.frames[0], append_images=source.frames[1:], lossless=True, effort=1)
    )
    frames = [as_rgba(decoder, index) for index in range(len(source.frames))]
    return np.reshape(frames, (len(frames), -1, 4))


def as_rgba(decoder, index):
    header, pixels = decoder.header, np.atleast_3d(decoder.pixels(index))
    if header.dtype != "uint16":
        return np.asarray(decoder.image(index).convert("RGBA"))
    if "A" not in header.mode:
        is_clear = (pixels == header.info.get("transparency")).all(axis=2)
        pixels = np.dstack([pixels, np.where(is_clear, 0, 65535)])
    return pixels[..., [0, 0, 0, 1] if pixels.shape[2] == 2 else slice(None)] >> 8


def as_shown(frames):
    """A browser keeps colours multiplied by alpha, so only that product can be compared."""
    return np.concatenate([frames[..., :3] * (frames[..., 3:] / 255), frames[..., 3:]], axis=-1)


def boxes(random, count):
    for _ in range(count):
        left, top = random.integers(0, SIDE - 1, 2).tolist()
        yield left, top, *random.integers(1, [SIDE - left + 1, SIDE - top + 1]).tolist()


def scanlines(samples, depth, interlaced):
    lines = []
    for top, left, down, across in ADAM7 if interlaced else [(0, 0, 1, 1)]:
        for row in samples[top::down, left::across]:
            bits = (row.reshape(-1, 1) >> np.arange(depth)[::-1]) & 1
            lines += [b"\0" + np.packbits(bits).tobytes()] if row.size else []
    return zlib.compress(b"".join(lines))


def apng(random, colour_type, depth, transparency, interlaced, has_poster):
    """Return six frames of a few values each, with every way to dispose and to blend."""
    levels = np.array([0, 2**depth - 1, *random.integers(0, 2**depth, 2)])
    pixels = random.choice(levels, (5, BANDS[colour_type]))
    chunks = [(b"IHDR", struct.pack(">IIBBxxB", SIDE, SIDE, depth, colour_type, interlaced))]
    chunks.append((b"acTL", struct.pack(">II", 6, 0)))
    if colour_type == 3:
        chunks.append((b"PLTE", random.bytes(3 << depth)))
    if transparency and colour_type == 3:
        alphas = np.full(1 << depth, 255, np.uint8)
        alphas[pixels[:2, 0]] = 0, 0 if transparency == "clear" else 100
        chunks.append((b"tRNS", alphas.tobytes()))
    elif transparency:
        chunks.append((b"tRNS", pixels[0].astype(">u2").tobytes()))

    def coded(width, height):
        return scanlines(pixels[random.integers(0, 5, (height, width))], depth, interlaced)

    numbers, places = itertools.count(), list(boxes(random, 6))
    chunks += [(b"IDAT", coded(SIDE, SIDE))] if has_poster else []
    for index, (left, top, *size) in enumerate([(0, 0, SIDE, SIDE), *places[1:]]):
        operations = random.integers(3), random.integers(2)
        control = struct.pack(">5I2H2B", next(numbers), *size, left, top, 1, 10, *operations)
        chunks.append((b"fcTL", control))
        if index or has_poster:
            chunks.append((b"fdAT", struct.pack(">I", next(numbers)) + coded(*size)))
        else:
            chunks.append((b"IDAT", coded(*size)))
    return MAGIC + b"".join(itertools.starmap(pack_chunk, [*chunks, (b"IEND", b"")]))


@pytest.mark.parametrize(
    ("colour_type", "depth", "transparency"),
    [
        *itertools.product([0], [1, 2, 4, 8, 16], [None, "clear"]),
        *itertools.product([2], [8, 16], [None, "clear"]),
        *itertools.product([3], [1, 2, 4, 8], [None, "clear", "partial"]),
        *itertools.product([4, 6], [8, 16], [None]),
    ],
)
def test_an_apng_of_any_kind(chromium, colour_type, depth, transparency):
    for seed, (interlaced, has_poster) in enumerate(itertools.product([0, 1], [0, 0, 1])):
        random = np.random.default_rng([seed, colour_type, depth])
        data = apng(random, colour_type, depth, transparency, interlaced, has_poster)
        difference = np.abs(as_shown(ours(data)) - as_shown(chromium(data, "image/png")))
        is_blended = colour_type > 3 or transparency == "partial"
        assert difference.max() <= (4 if is_blended else 0), seed


def gif(random):
    """Return five frames, with and without their own table, a transparent index and interlacing."""
    ramp = bytes(value // 3 for value in range(768))
    shared = ramp if random.integers(3) == 0 else random.bytes(768)
    parts = [b"GIF89a", struct.pack("<HHBBx", SIDE, SIDE, 0xF7, 2), shared]
    for index, (left, top, *size) in enumerate(boxes(random, random.choice([1, 5, 5, 5]))):
        if index == 0 and random.integers(2):
            left, top, size = 0, 0, (SIDE, SIDE)
        frame = Image.fromarray(random.integers(0, 4, size[::-1], np.uint8))
        frame.putpalette(random.bytes(768))
        has_table, disposal, clear = random.integers([3, 5, 8]).tolist()
        options = {"include_color_table": has_table == 0, "disposal": disposal}
        options |= {"transparency": clear} if clear < 4 else {}
        chunks = GifImagePlugin.getdata(frame, (left, top), duration=50, **options)
        stored = bytearray(b"".join(chunks))
        # The same rows under this flag are simply another image.
        stored[stored.index(b",", 8) + 9] |= 0x40 * int(random.integers(2))
        parts.append(stored)
    return b"".join([*parts, b";"])


@pytest.mark.parametrize("first_seed", range(0, 100, 20))
def test_a_gif_of_any_kind(chromium, first_seed):
    for seed in range(first_seed, first_seed + 20):
        data = gif(np.random.default_rng(seed))
        assert np.array_equal(as_shown(ours(data)), as_shown(chromium(data, "image/gif"))), seed


@pytest.mark.parametrize("kind", ["WEBP", "AVIF"])
def test_the_animations_that_libraries_draw(chromium, photo, grey, kind):
    # Chromium draws an AVIF frame as video, with limited range and its own colour matrix.
    pixels = grey if kind == "AVIF" else photo
    frames = [Image.fromarray(pixels[at:, at:][:16, :16]).convert("RGBA") for at in (40, 41, 80)]
    frames[1].putalpha(Image.linear_gradient("L").resize((16, 16)))
    frames[0].save(
        stream := io.BytesIO(),
        kind,
        append_images=frames[1:],
        duration=50,
        lossless=True,
        subsampling="4:4:4",
        range="limited",
    )
    theirs = chromium(stream.getvalue(), f"image/{kind.lower()}")
    assert np.abs(as_shown(ours(stream.getvalue())) - as_shown(theirs)).max() <= 3


def test_a_grey_apng_shows_the_last_frame_through_its_clear_value():
    """apngasm writes unchanged pixels so. This one needs no browser."""
    first, second = (Image.new("L", (8, 8), value) for value in (200, 0))
    second.putpixel((0, 0), 50)
    first.save(stream := io.BytesIO(), "PNG", append_images=[second], blend=1, transparency=0)
    last = read_source(stream.getvalue(), "a").frames[1]
    assert (last.mode, last.getpixel((0, 0)), last.getpixel((7, 7))) == ("L", 50, 200)
