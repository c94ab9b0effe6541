"""Reading other formats: each item of a source is carried, is mere structure, or is reported."""

import contextlib
import io
import itertools
import pickle
import struct
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageOps, ImageSequence, IptcImagePlugin, PngImagePlugin
from PIL.ExifTags import IFD, Base

import pillow_vqi
import vqcore
from vq_formats.png.chunks import MAGIC, each_chunk
from vqcore.convert import default_suffix, export_file, import_file, read_metadata, read_source
from vqcore.format import container
from vqcore.format.metadata import Chunk

EXACT = vqcore.Encoder(codec="lossless", effort=1)
WORDS = b"the harbour at dawn"
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/">' + WORDS + b"</x:xmpmeta>"
CAPTION = struct.pack(">BBBH", 0x1C, 2, 120, len(WORDS)) + WORDS
GEO_KEYS = (1, 1, 0, 2, 1025, 0, 1, 1, 3072, 0, 1, 32633)


def noise(*shape, seed=0, dtype=np.uint8):
    return np.random.default_rng(seed).integers(0, np.iinfo(dtype).max, shape, dtype)


def picture(seed=0, size=(16, 12)):
    return Image.fromarray(noise(size[1], size[0], 3, seed=seed))


def saved(kind, image=None, **options):
    (image or picture()).save(stream := io.BytesIO(), kind, **options)
    return stream.getvalue()


def animated(kind, **options):
    return saved(kind, save_all=True, append_images=[picture(1), picture(2)], **options)


def chunk(name, body):
    return struct.pack(">I", len(body)) + name + body + zlib.crc32(name + body).to_bytes(4)


def png_with(*chunks, image=None, late=False):
    data = saved("PNG", image)
    at = len(data) - 12 if late else 33
    return data[:at] + b"".join(chunk(*each) for each in chunks) + data[at:]


def jpeg_with(*segments, **options):
    data = saved("JPEG", **options)
    added = (struct.pack(">BBH", 255, marker, len(body) + 2) + body for marker, body in segments)
    return data[:2] + b"".join(added) + data[2:]


def webp_with(name, body):
    rest = saved("WEBP", xmp=XMP)[8:] + name + struct.pack("<I", len(body)) + body
    return b"RIFF" + struct.pack("<I", len(rest)) + rest


def gif_with(block):
    return saved("GIF")[:-1] + block + b";"


def tiff(*pages, **file_options):
    """Each page is its pixels and tifffile's options."""
    with tifffile.TiffWriter(stream := io.BytesIO(), **file_options) as writer:
        for pixels, options in pages:
            writer.write(pixels, **{"metadata": None, "software": False, **options})
    return stream.getvalue()


def tagged(*tags, pixels=None, **file_options):
    pixels = noise(12, 16, 3) if pixels is None else pixels
    return tiff((pixels, {"extratags": [(*tag, False) for tag in tags]}), **file_options)


def resource(number, body, name=b""):
    label = (bytes([len(name)]) + name + b"\0")[: (len(name) + 2) & ~1]
    size = struct.pack(">I", len(body))
    return b"8BIM" + struct.pack(">H", number) + label + size + body + bytes(len(body) % 2)


def raw_profile(kind, block):
    text = f"\n{kind}\n{len(block):8}\n{block.hex()}\n".encode()
    return b"zTXt", f"Raw profile type {kind}".encode() + b"\0\0" + zlib.compress(text)


def exif_of(**tags):
    exif = Image.Exif()
    exif.update({Base[name]: value for name, value in tags.items()})
    return exif


def converted(data, **options):
    """Return the opened `.vqi` file of a source that must lose nothing."""
    result = import_file(data, "a", EXACT, **options)
    assert result.losses == ()
    return pillow_vqi.VqiImageFile(io.BytesIO(result.data))


def there_and_back(data, suffix=None):
    decoder = vqcore.Decoder.open(import_file(data, "a", EXACT).data)
    result = export_file(decoder, suffix or default_suffix(decoder.header))
    assert result.losses == ()
    return result.data


def colours(image):
    return [np.array(frame.convert("RGBA")) for frame in ImageSequence.Iterator(image)]


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF", "WEBP", "GIF", "AVIF", "BMP", "TGA"])
@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA", "P"])
def test_ordinary_files_raise_no_alarm(kind, mode):
    image = picture().convert("RGB" if kind == "JPEG" and mode != "L" else mode)
    data = saved(kind, image, dpi=(300, 300), exif=exif_of(Make="Maker"), icc_profile=b"icc")
    assert np.array_equal(colours(converted(data)), colours(Image.open(io.BytesIO(data))))


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "WEBP", "GIF", "AVIF"])
@pytest.mark.parametrize("disposal", [0, 1, 2])
def test_ordinary_animations_raise_no_alarm(kind, disposal):
    data = animated(kind, duration=[20, 30, 40], disposal=disposal)
    back = converted(data)
    assert np.array_equal(colours(back), colours(Image.open(io.BytesIO(data))))
    durations = [frame.info["duration"] for frame in ImageSequence.Iterator(back)]
    assert durations == ([0, 0, 0] if kind == "TIFF" else [20, 30, 40])


def mpo(kind=0, **options):
    data = bytearray(saved("MPO", save_all=True, append_images=[picture(1)], **options))
    entries = data.index(struct.pack("<I", 0x030000), data.index(b"MPF\0") + 48)
    struct.pack_into("<I", data, entries + 16, kind)
    return bytes(data)


def at_30_a_second():
    chunks = [(name, bytes(body)) for name, body, _ in each_chunk(animated("PNG"))]
    return MAGIC + b"".join(
        chunk(name, body[:20] + b"\0\1\0\x1e\0\0" if name == b"fcTL" else body)
        for name, body in chunks
    )


def avif_with(old, new, **options):
    return saved("AVIF", **options).replace(old, new, 1)


RGB = noise(12, 16, 3)
LOST_PIXELS = {
    "not like the first": tiff(
        (RGB, {}), (noise(12, 16, 5), {"photometric": "rgb", "extrasamples": [2, 0]})
    ),
    "2 of its 3 frames": tiff(
        (RGB, {}), (noise(12, 16, 3, dtype=np.uint16), {}), (RGB[..., 0].view(np.int8), {})
    ),
    "RGBa values": tiff((noise(9, 9, 4), {"photometric": "rgb", "extrasamples": [1]})),
    "mask": tiff((RGB, {}), (RGB[..., 0] > 9, {"subfiletype": 4, "photometric": "mask"})),
    "side page": tiff((RGB, {}), (RGB[:8, :2], {"subfiletype": 1})),
    "SubIFD": tiff((RGB[::4, ::4], {"subfiletype": 1, "subifds": 1}), (RGB, {})),
    "4 of its 5 frames": tiff((noise(5, 9, 8), {"truncate": True, "metadata": {}}), imagej=True),
    "1 of its 2 frames": tiff((RGB, {}), (noise(12, 16, dtype=np.uint16), {})),
    "layers": tagged((37724, 7, 8, b"Adobe Ph")),
    "LAB values": saved("TIFF", Image.new("LAB", (4, 4))),
    "its 2 frames": mpo(),
    "gain map": mpo(xmp=b'<x xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/"/>'),
    "video": saved("JPEG") + b"\0\0\0\x18ftypmp42" + bytes(range(99)),
    "further picture": saved("JPEG") + saved("JPEG"),
    "depth map": jpeg_with(
        (0xE1, b"http://ns.adobe.com/xmp/extension/\0".ljust(80) + b"GDepth:Data")
    ),
    "samples in its APP1": jpeg_with((0xE1, b"FLIR\0\1")),
    "poster": animated("PNG", default_image=True),
    "HDR gain map": png_with((b"gdAT", b"abc")),
    "plain text": gif_with(b"!\x01\x0c" + bytes(12) + b"\2hi\0"),
    "its HDR gain map": avif_with(b"mime", b"tmap", xmp=XMP),
    "ICO file": saved("ICO", picture(size=(32, 32)), sizes=[(16, 16), (32, 32)]),
    "auxiliary picture": avif_with(b"y:alpha", b"y:depth", image=Image.fromarray(noise(9, 9, 4))),
}


@pytest.mark.parametrize("what", LOST_PIXELS)
def test_lost_pixels_refuse_an_exact_copy(what):
    with pytest.raises(vqcore.FileError, match=f"a would lose .*{what}.*--allow-loss"):
        import_file(LOST_PIXELS[what], "a", EXACT)
    for strip in (False, True):
        losses = import_file(LOST_PIXELS[what], "a", EXACT, allow_loss=True, strip=strip).losses
        assert any(what in loss.detail and loss.of_pixels for loss in losses)


LOST_METADATA = {
    "APP11 segment 'JP'": jpeg_with((0xEB, b"JP\0\1credentials")),
    "APP7": saved("JPEG")[:-2] + b"\xff\xe7\0\4hi\xff\xd9",
    "extended XMP": jpeg_with((0xE1, b"http://ns.adobe.com/xmp/extension/\0" + bytes(50))),
    "copy of its EXIF": jpeg_with((0xE1, exif_of(Make="A").tobytes()), exif=exif_of(Make="B")),
    "ICC profile": jpeg_with((0xE2, b"ICC_PROFILE\0\1\2half")),
    "Photoshop resources": jpeg_with((0xED, b"Photoshop 3.0\0" + resource(0x404, CAPTION)[:-5])),
    "5 bytes after its end": saved("JPEG") + b"notes",
    "preview that follows": mpo(0x010001),
    "'prVt'": png_with((b"prVt", b"abc")),
    "'laTe'": png_with((b"laTe", b"abc"), late=True),
    "damaged chunk 'gAMA'": png_with((b"gAMA", b"a")),
    "damaged chunk 'zTXt'": png_with((b"zTXt", b"Title\0\0no zlib")),
    "past the limit": png_with((b"zTXt", b"Title\0\0" + zlib.compress(bytes(65 << 20), 1))),
    "4 bytes after its end": saved("PNG") + b"more",
    "durations": at_30_a_second(),
    "70000 plays": animated("PNG", loop=70000),
    "65536 plays": animated("GIF", loop=65535),
    "'ABCD'": webp_with(b"ABCD", b"hi"),
    "'SOMETHING01'": gif_with(b"!\xff\x0bSOMETHING01\2hi\0"),
    "box 'uuid'": saved("AVIF") + b"\0\0\0\x0auuidhi",
    "item 'mime'": avif_with(b"application/rdf+xml", b"application/foo+bar", xmp=XMP),
    "tag 65000": tagged((65000, 4, 1, 8)),
    "preview pages": tiff((RGB, {}), (RGB[::2, ::2], {"subfiletype": 1})),
    "smaller copies": tiff((RGB[::2, ::2], {"subfiletype": 1}), (RGB, {})),
    "ImageDescription (270) of its later": tiff((RGB, {}), (RGB, {"description": "second"})),
}


@pytest.mark.parametrize("what", LOST_METADATA)
def test_lost_metadata_is_a_warning(what):
    result = import_file(LOST_METADATA[what], "a", EXACT)
    assert [(what in loss.detail, loss.of_pixels) for loss in result.losses] == [(True, False)]
    assert vqcore.decode(result.data).shape[:2] == (12, 16)


def test_a_chunk_of_a_later_version_is_reported():
    file = container.read(vqcore.encode(RGB, lossless=True, preview=4))
    chunks = (*file.chunks, Chunk(b"newc", b"?"))
    data = container.write(container.Container(16, 12, "RGB", file.frames, chunks))
    assert ["'newc'" in loss.detail for loss in read_source(data, "a").losses] == [True]


def test_a_tiff_that_pillow_cannot_read_is_described():
    pixels = noise(9, 9, 7).astype(np.uint64)
    data = tiff((pixels, {"photometric": "minisblack", "planarconfig": "contig"}))
    with pytest.raises(vqcore.FileError, match="TIFF of 7x64 bits a pixel, as uint64"):
        read_source(data, "a")


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4"])
@pytest.mark.parametrize(
    ("photometric", "bands", "extras"),
    [
        ("minisblack", 1, ()),
        ("minisblack", 2, (2,)),
        ("rgb", 3, ()),
        ("rgb", 4, (2,)),
        ("separated", 4, ()),
    ],
)
def test_a_tiff_of_any_layout_is_exact_or_refused(dtype, photometric, bands, extras):
    # Small values would still be in range with their bytes swapped.
    pixels, exact = (noise(20, 24, bands) // 2).astype(dtype).squeeze(), 0
    for order, planes, compression, tile in itertools.product(
        "<>", ["contig", "separate"], [None, "zlib"], [None, (16, 16)]
    ):
        stored = np.moveaxis(pixels, 2, 0) if bands > 1 and planes == "separate" else pixels
        options = {"photometric": photometric, "compression": compression, "tile": tile}
        if bands > 1:
            options.update(planarconfig=planes, extrasamples=extras)
        with contextlib.suppress(vqcore.VQError):
            result = import_file(tiff((stored, options), byteorder=order), "a", EXACT)
            assert np.array_equal(vqcore.decode(result.data), pixels), (order, options)
            exact += 1
    assert exact == 16 or (dtype.endswith("4") and (exact >= 8 or bands > 1))


CHROMATICITY = (31270, 32900, 70800, 29200, 17000, 79700, 13100, 4600)
EXIF = exif_of(Make="Maker").tobytes()
CARRIED = [
    (jpeg_with((0xFE, b"one\0"), (0xFE, b"two")), "comment", b"one\ntwo"),
    (saved("GIF", comment=b"\xe9t\xe9"), "comment", b"\xe9t\xe9"),
    (saved("JPEG", comment="été"), "comment", "été".encode()),
    (saved("JPEG2000", comment=WORDS), "comment", WORDS),
    (png_with((b"gAMA", struct.pack(">I", 100_000))), "gamma", 1.0),
    (
        png_with((b"cHRM", struct.pack(">8I", *CHROMATICITY))),
        "chromaticity",
        tuple(part / 100_000 for part in CHROMATICITY),
    ),
    (png_with((b"sRGB", b"\0")), "srgb", 0),
    (png_with((b"cICP", b"\x09\x10\0\1")), "cicp", (9, 16, 0, 1)),
    (avif_with(b"nclx\0\1\0\x0d", b"nclx\0\x09\0\x10"), "cicp", (9, 16, 0, 1)),
    (png_with((b"tEXt", b"Title\0Mus\xe9e"), late=True), "Title", "Musée"),
    (png_with((b"tEXt", b"Author\0A"), (b"tEXt", b"Author\0B")), "Author", "A\nB"),
    (png_with((b"iTXt", "Title\0\0\0ja\0題\0港".encode())), "Title", "港"),
    (png_with((b"zTXt", b"Long\0\0" + zlib.compress(b"a" * 2**21))), "Long", "a" * 2**21),
    (png_with(raw_profile("xmp", XMP)), "xmp", XMP),
    (png_with(raw_profile("exif", EXIF), late=True), "exif", EXIF),
    (png_with(raw_profile("APP1", EXIF)), "exif", EXIF),
    (png_with(raw_profile("icc", b"profile")), "icc_profile", b"profile"),
    (png_with(raw_profile("iptc", CAPTION)), "photoshop", {0x404: CAPTION}),
    (png_with((b"bKGD", b"\0\1\0\2\0\3")), "png_chunks", ((b"bKGD", b"\0\1\0\2\0\3"),)),
    (png_with((b"PLTE", b"abc")), "png_chunks", ((b"PLTE", b"abc"),)),
    (jpeg_with((0xE1, b"XMP\0://ns.adobe.com/xap/1.0/\0" + XMP)), "xmp", XMP),
    (jpeg_with((0xED, b"Photoshop 3.0\0" + resource(0x40B, WORDS))), "photoshop", {0x40B: WORDS}),
    (tagged((33723, 7, len(CAPTION), CAPTION)), "photoshop", {0x404: CAPTION}),
    (gif_with(b"!\xff\x0bICCRGBG1012\3icc\0"), "icc_profile", b"icc"),
    (gif_with(b"!\xff\x0bXMP DataXMP" + XMP + bytes([1, *range(255, -1, -1), 0])), "xmp", XMP),
]


@pytest.mark.parametrize(("data", "key", "value"), CARRIED, ids=[row[1] for row in CARRIED])
def test_metadata_is_carried_through_every_step(data, key, value):
    back = converted(data)
    assert back.info[key] == value
    assert pickle.loads(pickle.dumps(back)).info[key] == value
    assert converted(there_and_back(data)).info[key] == value
    assert converted(import_file(data, "a", EXACT).data).info[key] == value
    assert vqcore.inspect(saved("VQI", back, **back.info)).info[key] == value
    info = vqcore.inspect(import_file(data, "a", EXACT).data).info
    info.pop("palette", None)
    assert vqcore.inspect(vqcore.encode(RGB, lossless=True, **info)).info[key] == value


def test_a_text_keeps_its_language():
    data = there_and_back(png_with((b"iTXt", "Title\0\0\0ja\0題\0港".encode())))
    text = Image.open(io.BytesIO(data)).text["Title"]
    assert (text, text.lang, text.tkey) == ("港", "ja", "題")


@pytest.mark.parametrize(
    "keyword",
    ["duration", "transparency", "codec", "dpi", "gamma", "exif", "palette", "text", "bbox"],
)
def test_a_text_takes_over_no_other_key(keyword):
    data = png_with((b"tEXt", keyword.encode() + b"\x007"), image=picture().convert("L"))
    back = converted(data)
    assert back.info.get(keyword) != "7"
    assert back.info["text"] == {keyword: "7"}
    assert np.array_equal(back, picture().convert("L"))
    assert keyword.encode() + b"\x007" in there_and_back(data)


def test_photoshop_resources_are_as_pillow_gives_them():
    resolution = resource(0x3ED, struct.pack(">IHHIHH", 300 << 16, 1, 1, 150 << 16, 1, 1))
    block = resolution + resource(0x404, CAPTION) + resource(0x7D0, b"path", b"Outline")
    data = jpeg_with((0xED, b"Photoshop 3.0\0" + block))
    assert converted(data).info["photoshop"] == Image.open(io.BytesIO(data)).info["photoshop"]
    for suffix in (".jpg", ".tif"):
        back = there_and_back(data, suffix)
        assert block in back
        assert IptcImagePlugin.getiptcinfo(Image.open(io.BytesIO(back))) == {(2, 120): WORDS}


@pytest.mark.parametrize("options", [{}, {"byteorder": ">"}, {"bigtiff": True}])
def test_tiff_tags_come_back_as_they_were(options):
    tags = [
        (33550, 12, 3, (30.0, 30.0, 0.0)),
        (33922, 12, 6, (0.0, 0.0, 0.0, 5e5, 4e6, 0.0)),
        (34735, 3, len(GEO_KEYS), GEO_KEYS),
        (42113, 2, 0, "-9999"),
        (33432, 2, 0, "© Musée".encode("latin-1")),
        (285, 2, 0, "a page's name"),
        (65001, 2, 0, "a private text"),
    ]
    pixels = noise(12, 16, dtype=np.uint16)
    data = tagged(*tags, pixels=pixels, **options)
    assert converted(data).getexif()[33922] == (0, 0, 0, 5e5, 4e6, 0)
    before, after = (tifffile.TiffFile(io.BytesIO(each)) for each in (data, there_and_back(data)))
    for number, *_ in tags:
        assert after.pages[0].tags[number].value == before.pages[0].tags[number].value
    assert np.array_equal(after.asarray(), pixels)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_tiff_is_turned_once(orientation):
    data = tagged((274, 3, 1, orientation))
    upright = Image.open(io.BytesIO(data))
    assert np.array_equal(converted(data), upright) and "exif" not in converted(data).info
    xmp = b'<x tiff:Orientation="%d"/>' % orientation
    in_xmp = converted(tagged((700, 1, len(xmp), xmp)))
    assert np.array_equal(ImageOps.exif_transpose(in_xmp), upright)
    on_a_map = tagged((274, 3, 1, orientation), (33922, 12, 6, [0.0] * 6))
    assert np.array_equal(converted(on_a_map), RGB)
    assert np.array_equal(ImageOps.exif_transpose(converted(on_a_map)), upright)
    assert np.array_equal(Image.open(io.BytesIO(there_and_back(on_a_map))), upright)


def test_the_clear_value_of_a_4_bit_png_is_scaled_with_its_pixels():
    header = chunk(b"IHDR", struct.pack(">IIBBBBB", 2, 1, 4, 0, 0, 0, 0))
    rest = (
        chunk(b"tRNS", b"\0\x0f") + chunk(b"IDAT", zlib.compress(b"\0\xf3")) + chunk(b"IEND", b"")
    )
    data = MAGIC + header + rest
    for each in (data, there_and_back(data)):
        assert colours(converted(each))[0].tolist() == [[[255, 255, 255, 0], [51, 51, 51, 255]]]


@pytest.mark.parametrize(
    ("kind", "options", "plays"),
    [
        ("GIF", {}, None),
        ("GIF", {"loop": 0}, 0),
        ("GIF", {"loop": 1}, 2),
        ("PNG", {"loop": 1}, 1),
        ("WEBP", {"loop": 3}, 3),
        ("AVIF", {}, 0),
    ],
)
def test_the_loop_count_is_of_plays(kind, options, plays):
    assert converted(animated(kind, **options)).info.get("loop") == plays


def test_a_poster_shows_through_no_frame():
    frames = [Image.new("RGBA", (16, 12), (9 * index, 0, 0, 0)) for index in range(2)]
    options = {"save_all": True, "append_images": frames, "default_image": True, "blend": 1}
    source = read_source(saved("PNG", picture().convert("RGBA"), **options), "a")
    assert [frame.getchannel("A").getextrema() for frame in source.frames] == [(0, 0), (0, 0)]
    options = {"save_all": True, "append_images": [picture(), picture(1)], "default_image": True}
    assert converted(saved("PNG", **options)).n_frames == 2


@pytest.mark.parametrize("disposal", [0, 1, 2])
def test_an_apng_s_frames_blend_as_the_standard_says(disposal):
    frames = [Image.fromarray(noise(12, 16, 4, seed=seed)) for seed in range(3)]
    options = {"append_images": frames[1:], "blend": 1, "disposal": [0, disposal, 0]}
    back = converted(saved("PNG", frames[0], save_all=True, duration=70, **options))
    second = Image.alpha_composite(*frames[:2])
    under = (second, Image.new("RGBA", (16, 12)), frames[0])[disposal]
    assert np.array_equal(
        colours(back), [frames[0], second, Image.alpha_composite(under, frames[2])]
    )
    assert back.info["duration"] == 70


@pytest.mark.parametrize("options", [{}, {"imagej": True}, {"ome": True}])
def test_a_hyperstack_keeps_its_axes(options):
    stack = noise(2, 5, 6, 7, dtype=np.uint16)
    data = tiff((stack, {"metadata": {"axes": "TZYX"}, "resolution": (2.5, 2.5)}), **options)
    (series,) = tifffile.TiffFile(io.BytesIO(there_and_back(data))).series
    assert (series.axes, series.keyframe.resolution) == ("TZYX", (2.5, 2.5))
    assert np.array_equal(series.asarray(), stack)


def test_pages_that_are_all_marked_as_previews_are_frames():
    assert converted(tiff((RGB, {"subfiletype": 1}), (RGB[::-1], {"subfiletype": 1}))).n_frames == 2


def test_padding_and_a_note_of_the_quality_are_mere_structure():
    data = jpeg_with((0xEC, b"Ducky\0\1\0\4\0\0\0\x3c\0\0"), (0xE5, bytes(99))) + bytes(9)
    assert converted(data).size == (16, 12)


def test_a_gif_that_turns_clear_after_an_opaque_frame():
    first, second = Image.new("RGBA", (8, 8), "red"), Image.new("RGBA", (8, 8))
    second.paste("blue", (0, 0, 2, 2))
    back = converted(saved("GIF", first, save_all=True, append_images=[second], disposal=2))
    assert np.array_equal(colours(back), [first, second])


def test_a_gif_that_turns_from_grey_to_colour():
    grey = Image.linear_gradient("L").resize((16, 12))
    colour = Image.new("RGB", (16, 12), "red")
    back = converted(saved("GIF", grey, save_all=True, append_images=[colour], optimize=False))
    assert np.array_equal(colours(back), [grey.convert("RGBA"), colour.convert("RGBA")])


def test_strip_keeps_only_colour_and_orientation():
    exif = exif_of(Orientation=6, Make="Maker")
    exif[IFD.GPSInfo] = {1: "N"}
    options = {"exif": exif, "xmp": XMP, "comment": WORDS, "icc_profile": b"icc", "dpi": (9, 9)}
    data = jpeg_with((0xEB, b"unknown"), (0xED, b"Photoshop 3.0\0" + resource(1, WORDS)), **options)
    back = converted(data, strip=True)
    assert back.info.keys() == {"codec", "model_id", "exif", "icc_profile"}
    assert dict(back.getexif()) == {Base.Orientation: 6}
    data = png_with((b"tEXt", b"Title\0a"), (b"gAMA", b"\0\0\1\0"), (b"tIME", bytes(7)))
    assert read_source(data, "a", strip=True).info.keys() == {"gamma"}
    assert read_source(animated("GIF", loop=0), "a", strip=True).info == {"loop": 0}
    data = saved("JPEG", xmp=b'<x tiff:Orientation="8"/>')
    assert dict(converted(data, strip=True).getexif()) == {Base.Orientation: 8}


def test_strip_keeps_a_camera_s_word_for_adobe_rgb():
    exif = exif_of(Make="Maker")
    exif[IFD.Exif] = {Base.ColorSpace: 65535, Base.LensModel: "Lens", IFD.Interop: {1: "R03"}}
    kept = converted(saved("JPEG", exif=exif), strip=True).getexif()
    assert kept.keys() == {IFD.Exif}
    assert kept.get_ifd(IFD.Exif).keys() == {Base.ColorSpace, IFD.Interop}
    assert kept.get_ifd(IFD.Interop) == {1: "R03"}


@pytest.mark.parametrize(
    ("mode", "becomes"),
    [("1", "L"), ("L", "L"), ("P", "RGB"), ("PA", "RGBA"), ("CMYK", "CMYK"), ("LA", "LA")],
)
def test_shrinking_filters_every_mode(mode, becomes):
    stripes = Image.fromarray(np.tile(np.uint8([0, 255]), (40, 40))).convert(mode)
    small = converted(saved("TIFF", stripes), max_size=20)
    assert (small.size, small.mode) == ((20, 10), becomes)
    assert np.abs(np.array(small.convert("L"), int)[:, 3:-3] - 128).max() <= 2
    assert converted(saved("TIFF", stripes), max_size=80).mode == mode


def test_shrinking_keeps_depth_and_hides_what_is_clear():
    deep = Image.fromarray(np.tile(np.uint16([1000, 61000]), (8, 40)))
    assert (
        np.abs(np.array(converted(saved("PNG", deep), max_size=20), int)[:, 3:-3] - 31000).max() < 9
    )
    keyed = Image.fromarray(np.tile(np.uint8([[255, 0, 0], [0, 0, 255]]), (8, 40, 1)))
    small = converted(saved("PNG", keyed, transparency=(255, 0, 0)), max_size=20)
    assert small.getpixel((10, 1)) == pytest.approx((0, 0, 255, 128), abs=1)


def test_shrinking_keeps_the_size_on_paper():
    exif = exif_of(XResolution=300, YResolution=300)
    exif[IFD.Exif] = {Base.ExifImageWidth: 16, Base.ExifImageHeight: 12}
    small = converted(saved("JPEG", exif=exif, dpi=(300, 300)), max_size=8)
    assert (small.info["dpi"], small.getexif()[Base.XResolution]) == ((150, 150), 150)
    assert [*small.getexif().get_ifd(IFD.Exif).values()] == [8, 6]


@pytest.mark.parametrize(("raster_type", "start"), [(1, 0), (2, -0.5)])
def test_shrinking_keeps_the_corners_on_the_map(raster_type, start):
    matrix = (30.0, 2.0, 0.0, 5e5, 3.0, -30.0, 0.0, 4e6, *[0.0] * 7, 1.0)
    data = tagged(
        (33550, 12, 3, (30.0, 30.0, 0.0)),
        (33922, 12, 6, (start + 16, start, 0.0, 5e5, 4e6, 0.0)),
        (34264, 12, 16, matrix),
        (34735, 3, 8, (1, 1, 0, 1, 1025, 0, 1, raster_type)),
    )
    tags = converted(data, max_size=4).getexif()
    assert (tags[33550], tags[33922]) == ((120, 120, 0), (start + 4, start, 0, 5e5, 4e6, 0))
    corner = np.reshape(matrix, (4, 4)) @ (start + 16, start + 12, 0, 1)
    assert np.reshape(tags[34264], (4, 4)) @ (start + 4, start + 3, 0, 1) == pytest.approx(corner)
    source = read_source(tagged((50844, 12, 92, [1.0] * 92)), "a", max_size=4)
    assert ([loss.kind for loss in source.losses], source.info.get("exif")) == (
        ["georeferencing"],
        None,
    )


@pytest.mark.parametrize("kind", ["PNG", "TIFF", "WEBP", "GIF", "AVIF", "BMP", "VQI"])
@pytest.mark.parametrize("limit", [50, 150])
@pytest.mark.filterwarnings("error")
def test_a_large_source_warns_or_is_refused(monkeypatch, kind, limit):
    data = saved(kind, lossless=True)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", limit)
    assert [loss.kind for loss in import_file(data, "a", EXACT).losses] == ["very large picture"]
    assert read_source(data, "a", max_pixels=192).losses == ()
    with pytest.raises(vqcore.FileError, match="192 pixels"):
        read_source(data, "a", max_pixels=191)
    assert limit == Image.MAX_IMAGE_PIXELS


def test_metadata_is_read_without_the_pixels():
    assert read_metadata(saved("JPEG", comment=WORDS)[:-90], "a") == ({"comment": WORDS}, ())


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "TIFF", "WEBP", "GIF", "AVIF"])
def test_a_cut_source_is_an_error_that_names_it(kind):
    data = saved(kind)
    for end in (5, 14, 30, len(data) // 2):
        with pytest.raises(vqcore.FileError, match=r"cannot read a\.x"):
            read_source(data[:end], "a.x")


@pytest.mark.parametrize("comment", ["été", b"\xff", bytearray(b"a"), "", None, "\ud800"])
def test_a_save_takes_what_pillow_s_formats_take(comment):
    text = PngImagePlugin.PngInfo()
    text.add_text("Title", "a")
    info = vqcore.inspect(saved("VQI", lossless=True, comment=comment, pnginfo=text)).info
    assert ("comment" in info) == bool(comment)


def test_a_save_takes_the_odd_info_of_a_reader():
    for data in (png_with((b"tEXt", b"gamma\0high")), tagged((282, 5, 1, (0, 0)))):
        image = Image.open(io.BytesIO(data))
        image.info["dpi"] = (float("nan"),) * 2
        assert vqcore.inspect(saved("VQI", image, lossless=True, **image.info)).info == {}


@pytest.mark.parametrize(
    "options",
    [
        {"gamma": "1"},
        {"gamma": np.inf},
        {"cicp": (1, 2)},
        {"text": {"a": 1}},
        {"photoshop": {1: 1}},
    ],
)
def test_a_wrong_value_is_named(options):
    with pytest.raises(vqcore.OptionError, match=next(iter(options))):
        vqcore.encode(RGB, lossless=True, **options)


@pytest.mark.parametrize(
    "damaged",
    [
        (b"gama", b"abc"),
        (b"chrm", b"\xff" * 64),
        (b"text", b"\5ab"),
        (b"text", b"\1\xff\0\0\0"),
        (b"text", bytes(4 * 4097)),
        (b"phsh", resource(1, WORDS)[:-4]),
        (b"pngc", b"\4tIME"),
    ],
)
def test_a_damaged_chunk_is_a_format_error(damaged):
    frames = container.read(vqcore.encode(RGB, lossless=True)).frames
    file = container.Container(16, 12, "RGB", frames, (Chunk(*damaged),))
    with pytest.raises(vqcore.FormatError, match="damaged"):
        vqcore.Decoder.open(container.write(file)).image()
