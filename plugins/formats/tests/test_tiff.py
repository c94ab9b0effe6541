"""TIFFs keep their stored values, as GDAL reads them, and their tags stay true."""

import io
import itertools
import struct

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

import vqcore
from vqcore.convert import default_suffix, export_file, import_file, read_source

TILES = {"tiled": True, "blockxsize": 16, "blockysize": 16}


def noise(dtype, bands=1, bits=None, shape=(37, 43)):
    limits = np.iinfo(dtype)
    top = limits.max if bits is None else 2**bits - 1
    values = np.random.default_rng(0).integers(limits.min, top, (*shape, bands), endpoint=True)
    return values.astype(dtype).squeeze()


def written(pixels, **options):
    tifffile.imwrite(stream := io.BytesIO(), pixels, **options)
    return stream.getvalue()


def opened(result):
    return tifffile.TiffFile(io.BytesIO(result.data))


def one_strip(strip, shape, tags):
    """Return a TIFF whose strip starts at byte 8. The tags' values are shorts."""
    tags = {256: [shape[1]], 257: [shape[0]], 273: [8], 278: [shape[0]], 279: [len(strip)]} | tags
    data, entries = bytes(strip) + bytes(len(strip) % 2), b""
    for tag, values in sorted(tags.items()):
        body = struct.pack(f"<{len(values)}H", *values)
        if len(body) > 4:
            body, data = struct.pack("<I", 8 + len(data)), data + body
        entries += struct.pack("<HHI4s", tag, 3, len(values), body)
    directory = struct.pack("<H", len(tags)) + entries + bytes(4)
    return b"II*\0" + struct.pack("<I", 8 + len(data)) + data + directory


@pytest.fixture
def same_as_gdal(gdal, exactly):
    """Check that a file is read as GDAL reads it, and written back as GDAL read it."""

    def check(data):
        decoder, expected = exactly(data), gdal.read(data)
        assert np.array_equal(decoder.pixels(), expected)
        back = export_file(decoder, default_suffix(decoder.header))
        assert back.losses == ()
        with gdal.opened(data) as before, gdal.opened(back.data) as after:
            assert np.array_equal(before.read(), after.read())
            assert (after.nodata, after.crs) == (before.nodata, before.crs)
            assert (after.transform, after.interleaving) == (before.transform, before.interleaving)
        return decoder, opened(back).pages[0]

    return check


@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "int16"])
@pytest.mark.parametrize("bands", [1, 2, 3, 4, 5])
def test_every_compression_and_layout(gdal, same_as_gdal, dtype, bands):
    compressions = [{"compress": name} for name in ("none", "packbits", "lerc", "lerc_deflate")]
    compressions += [{"compress": name, "predictor": 2} for name in ("lzw", "deflate", "zstd")]
    layouts = [
        {},
        {"interleave": "band", **TILES},
        {"endianness": "big", "bigtiff": "yes", **TILES},
    ]
    for compression, layout in itertools.product(compressions, layouts):
        same_as_gdal(gdal.write(noise(dtype, bands), **compression, **layout))


@pytest.mark.parametrize("bits", range(1, 17))
@pytest.mark.parametrize("bands", [1, 3])
@pytest.mark.parametrize("options", [{}, {"compress": "lzw", "endianness": "big", **TILES}])
def test_every_depth_keeps_its_values_on_a_map(gdal, same_as_gdal, bits, bands, options):
    pixels = noise("uint8" if bits <= 8 else "uint16", bands, bits)
    decoder, _ = same_as_gdal(gdal.write(pixels, nbits=bits, nodata=1, **options))
    assert np.array_equal(decoder.pixels(), pixels)


@pytest.mark.parametrize(("dtype", "bits"), [("uint8", 4), ("uint8", 8), ("uint16", 16)])
def test_min_is_white_is_not_inverted_on_a_map(gdal, same_as_gdal, dtype, bits):
    data = gdal.write(noise(dtype, 1, bits), photometric="miniswhite", nbits=bits, nodata=3)
    decoder, page = same_as_gdal(data)
    assert page.photometric == tifffile.PHOTOMETRIC.MINISWHITE
    assert "colour space" in {loss.kind for loss in export_file(decoder, ".png").losses}


def test_nor_is_a_deep_image_with_no_tags(same_as_gdal):
    same_as_gdal(written(noise("uint16"), photometric="miniswhite"))


@pytest.mark.parametrize(
    ("bits", "compress"),
    [(1, "ccittfax3"), (1, "ccittfax4"), (1, "ccittrle"), (2, "lzw"), (4, "none"), (8, "packbits")],
)
@pytest.mark.parametrize("photometric", ["miniswhite", "minisblack"])
def test_an_ordinary_scan_keeps_its_look(gdal, exactly, bits, compress, photometric):
    options = {"nbits": bits, "compress": compress, "photometric": photometric}
    data = gdal.write(noise("uint8", 1, bits), on_map=False, **options)
    ours, pillows = exactly(data).image(), Image.open(io.BytesIO(data))
    assert (ours.mode, ours.tobytes()) == (pillows.mode, pillows.tobytes())


@pytest.mark.parametrize("compress", ["none", "deflate"])
@pytest.mark.parametrize(
    ("dtype", "bands", "nodata"), [("uint8", 1, 255), ("uint8", 3, None), ("int16", 2, -9999)]
)
@pytest.mark.parametrize("layout", [TILES, {"blockysize": 16}])
def test_absent_tiles_and_strips_are_no_data(
    gdal, same_as_gdal, compress, dtype, bands, nodata, layout
):
    options = {"sparse_ok": True, "nodata": nodata, "compress": compress, **layout}
    data = gdal.write(noise(dtype, bands), window=16, **options)
    assert 0 in tifffile.TiffFile(io.BytesIO(data)).pages[0].databytecounts
    assert (same_as_gdal(data)[0].pixels()[20:] == (nodata or 0)).all()


@pytest.mark.parametrize(("dtype", "bits"), [("uint8", 2), ("uint8", 8), ("uint16", 16)])
@pytest.mark.parametrize("photometric", [None, 1])
def test_a_colour_table_comes_back(gdal, same_as_gdal, dtype, bits, photometric):
    colours = {index: (index * 80, 9, 200 - index, 255) for index in range(4)}
    data = gdal.write(noise(dtype, 1, 2), colours=colours, nbits=bits, photometric="palette")
    with tifffile.TiffFile(stream := io.BytesIO(data), mode="r+") as file:
        table = file.pages[0].colormap
        file.pages[0].tags["PhotometricInterpretation"].overwrite(photometric or 3)
    _, page = same_as_gdal(stream.getvalue())
    assert np.array_equal(page.colormap[:, :4], table[:, :4])
    assert page.photometric == (photometric or 3)


def test_a_palette_keeps_its_low_bits(same_as_gdal):
    table = noise("uint16", shape=(3, 256))
    _, page = same_as_gdal(written(noise("uint8"), colormap=table))
    assert np.array_equal(page.colormap, table)


@pytest.mark.parametrize(
    ("photometric", "bands"),
    [
        ("minisblack", 1),
        ("minisblack", 2),
        ("minisblack", 3),
        ("minisblack", 4),
        ("rgb", 3),
        ("rgb", 4),
        ("ycbcr", 3),
    ],
)
@pytest.mark.parametrize("layout", [{}, TILES])
def test_jpeg_is_ycbcr_only_where_the_tag_says_so(gdal, exactly, photo, photometric, bands, layout):
    pixels = np.dstack([photo, photo[..., 0]])[:37, :43, :bands].squeeze()
    data = gdal.write(pixels, compress="jpeg", jpeg_quality=100, photometric=photometric, **layout)
    ours = exactly(data).pixels()
    # Two builds of libjpeg may round apart, and may enlarge chroma in other ways.
    assert np.abs(ours.astype(int) - gdal.read(data)).mean() < (
        2 if photometric == "ycbcr" else 0.5
    )
    assert vqcore.psnr(pixels, ours) > 33


def test_the_old_kind_of_jpeg(exactly, photo):
    stream = imagecodecs.jpeg_encode(photo[:32, :48].copy(), 90)
    tags = {258: [8] * 3, 259: [6], 262: [6], 277: [3], 513: [8]}
    decoder = exactly(one_strip(stream, (32, 48), tags))
    assert np.array_equal(decoder.pixels(), imagecodecs.jpeg_decode(stream))


@pytest.mark.parametrize("subsampling", [(1, 1), (2, 1), (2, 2), (4, 2)])
@pytest.mark.parametrize("compression", [1, 8])
def test_subsampled_ycbcr_is_shown_as_libtiff_shows_it(gdal, subsampling, compression):
    across, down = subsampling
    blocks = noise("uint8", across * down + 2, shape=(8 // down, 16 // across)).tobytes()
    strip = blocks if compression == 1 else imagecodecs.zlib_encode(blocks)
    tags = {258: [8] * 3, 259: [compression], 262: [6], 277: [3], 530: subsampling}
    source = read_source(data := one_strip(strip, (8, 16), tags), "a")
    assert np.abs(np.asarray(source.frames[0], int) - gdal.read(data)[..., :3]).max() <= 1
    assert ["YCbCr" in loss.detail for loss in source.losses] == [True]


@pytest.mark.parametrize("dtype", ["int64", "uint64"])
def test_64_bit_integers_are_kept_if_they_fit(gdal, same_as_gdal, dtype):
    pixels = noise("uint16").astype(dtype)
    same_as_gdal(gdal.write(pixels, compress="lzw", endianness="big"))
    with pytest.raises(vqcore.FileError, match="outside 0 to 65535"):
        read_source(gdal.write(pixels * 2), "a")


def test_what_is_written_has_no_predictor_and_keeps_separate_planes(exactly):
    planes = np.moveaxis(noise("uint8", 3), 2, 0)
    decoder = exactly(written(planes, photometric="rgb", planarconfig="separate"))
    file = opened(export_file(decoder, ".tif"))
    assert (file.pages[0].predictor, decoder.header.mode) == (1, "RGB")
    assert np.array_equal(file.asarray(), planes)


STACK = np.arange(2 * 3 * 24 * 32, dtype=np.uint16).reshape(2, 3, 24, 32)
EDITS = {
    "frame": ({"frame": 4}, (24, 32), 1),
    "box": ({"box": (4, 2, 20, 12)}, (2, 3, 10, 16), 1),
    "smaller": ({"max_size": 16}, (2, 3, 12, 16), 2),
    "all": ({"frame": 4, "box": (0, 0, 16, 8), "max_size": 8}, (4, 8), 2),
}


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("resolution", [1, 4])
def test_an_imagej_description_stays_true(exactly, edit, resolution):
    (options, shape, scale), about = EDITS[edit], {"axes": "ZCYX", "unit": "um", "spacing": 3}
    data = written(STACK, imagej=True, metadata=about, resolution=(resolution, resolution))
    file = opened(export_file(exactly(data), ".tif", **options))
    (series,), found = file.series, file.imagej_metadata
    assert (series.kind, series.shape, found["images"]) == ("imagej", shape, len(file.pages))
    assert (found["unit"], found["spacing"]) == ("um", 3)
    assert file.pages[0].resolution == (resolution / scale,) * 2
    assert found.get("xorigin", 0) == -options.get("box", [0])[0]


@pytest.mark.parametrize("edit", EDITS)
def test_an_ome_description_stays_true(exactly, edit):
    options, shape, scale = EDITS[edit]
    about = {"axes": "ZCYX", "PhysicalSizeX": 0.5, "Channel": {"Name": ["a", "µ", "c"]}}
    about["Plane"] = {"DeltaT": [*range(6)]}
    file = opened(export_file(exactly(written(STACK, ome=True, metadata=about)), ".tif", **options))
    pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
    assert (file.series[0].kind, file.series[0].shape) == ("ome", shape)
    assert (pixels["SizeY"], pixels["SizeX"], pixels["PhysicalSizeX"]) == (*shape[-2:], scale / 2)
    if "frame" in options:
        assert (pixels["Channel"]["Name"], pixels["Plane"]["DeltaT"]) == ("µ", 4)
    if edit == "frame":
        assert np.array_equal(file.asarray(), STACK[1, 1])


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("about", [{}, {"axes": "ZCYX", "by": "me"}])
def test_so_does_tifffiles_own(exactly, edit, about):
    options, shape, _ = EDITS[edit]
    decoder = exactly(written(STACK, photometric="minisblack", metadata=about))
    result = export_file(decoder, ".tif", **options)
    assert (opened(result).asarray().shape, result.losses) == (shape, ())
    assert not about or opened(result).shaped_metadata[0]["by"] == "me"


def test_shrinking_on_the_way_in_corrects_the_description_too(exactly):
    decoder = exactly(written(STACK, ome=True, metadata={"axes": "ZCYX"}), max_size=16)
    assert opened(export_file(decoder, ".tif")).series[0].shape == (2, 3, 12, 16)


def test_what_cannot_be_corrected_is_removed_and_named():
    tags = [
        (34682, "s", 0, "PixelWidth=1e-9"),
        (42112, "s", 0, '<Item name="STATISTICS_M">1</Item>'),
    ]
    data = written(STACK[0, 0], description="Aperio 32x24|MPP = 0.5", extratags=tags)
    result = import_file(data, "a", vqcore.Encoder(), max_size=16)
    assert [loss.kind for loss in result.losses] == ["metadata"] * 2
    assert not any(word in result.data for word in (b"MPP", b"PixelWidth", b"STATISTICS"))


@pytest.mark.parametrize("suffix", [".tif", ".png", ".jpg"])
def test_exifs_utf8_texts_are_carried(exactly, photo, suffix):
    name = "Café über der Straße\0".encode()
    block = b"Exif\0\0II*\0\x08\0\0\0" + struct.pack("<HHHII4x", 1, 315, 129, len(name), 26) + name
    result = export_file(vqcore.Decoder.open(vqcore.encode(photo, exif=block)), suffix)
    assert result.losses == () and name in exactly(result.data).header.info["exif"]
    assert suffix != ".tif" or opened(result).pages[0].tags["Artist"].value == name[:-1].decode()
