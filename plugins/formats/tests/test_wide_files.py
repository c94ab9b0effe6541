"""Floats, 32-bit integers and bool bands in TIFF, `.npy` and PFM files, both ways."""

import io

import numpy as np
import pytest
import tifffile
from PIL import Image

import vqcore
from vqcore.convert import default_suffix, export_file, import_file
from vqcore.format.modes import WIDE_TYPES
from vqcore.testing.cases import field

TILES = {"tiled": True, "blockxsize": 16, "blockysize": 16}


def written(write, pixels, **options):
    write(stream := io.BytesIO(), pixels, **options)
    return stream.getvalue()


def with_holes(dtype, shape):
    pixels = field(dtype, shape)
    if pixels.dtype.kind == "f":
        pixels[0, :3] = np.array([np.nan, -0.0, np.inf]).reshape(3, *[1] * (pixels.ndim - 2))
    return pixels


@pytest.mark.parametrize("dtype", WIDE_TYPES[1:])
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((18, 17), {"byteorder": ">", "compression": "zlib", "predictor": True}),
        ((18, 17, 3), {"photometric": "rgb", "tile": (16, 16)}),
        ((5, 18, 17), {"photometric": "minisblack", "planarconfig": "separate"}),
        ((5, 18, 17), {"photometric": "minisblack"}),
    ],
)
def test_a_tiff_comes_back_bit_for_bit(exactly, dtype, shape, options):
    pixels = with_holes(dtype, shape)
    decoder = exactly(written(tifffile.imwrite, pixels, metadata=None, **options))
    assert default_suffix(decoder.header) == ".tif"
    data, losses = export_file(decoder, ".tif")
    back = tifffile.imread(io.BytesIO(data))
    assert (back.dtype, back.shape, back.tobytes(), losses) == (dtype, shape, pixels.tobytes(), ())


@pytest.mark.parametrize("bound", [None, 0.3])
@pytest.mark.parametrize("no_data", [np.nan, -3.4e38, float(np.finfo("f4").min), -9999.0, 0, 0.5])
def test_no_data_stays_no_data_and_nothing_else_becomes_it(gdal, no_data, bound):
    """The file leaves out all tiles but the first."""
    pixels = field("float32", (32, 32))
    pixels[3:5] = no_data
    source = gdal.write(pixels, nodata=no_data, window=16, sparse_ok=True, **TILES)
    coded = import_file(source, "a", vqcore.Encoder(max_error=bound)).data
    back = export_file(vqcore.Decoder.open(coded), ".tif")
    assert back.losses == ()
    with gdal.opened(source) as before, gdal.opened(back.data) as after:
        assert np.array_equal(after.read_masks(), before.read_masks())
        assert np.allclose(after.read(), before.read(), 0, bound or 0, equal_nan=True)


@pytest.mark.parametrize("compress", ["lerc", "lerc_deflate", "lerc_zstd"])
@pytest.mark.parametrize("holes", [np.s_[:0], np.s_[3:5], np.s_[3:5, :, -1]])
@pytest.mark.parametrize("bands", [1, 3])
def test_the_holes_of_lerc_are_nan(gdal, exactly, compress, holes, bands):
    pixels = field("float32", (20, 24, bands))
    pixels[holes] = np.nan
    is_nan, version = np.isnan(pixels), pytest.importorskip("rasterio.env").GDALVersion.runtime()
    differ_by_band = (is_nan != is_nan[..., :1]).any()
    if differ_by_band and not version.at_least("3.10"):
        pytest.skip("this GDAL writes such NaNs as the lowest float")
    for layout in (TILES, {"blockysize": 8}):
        decoder = exactly(gdal.write(pixels, compress=compress, **layout))
        np.testing.assert_array_equal(decoder.pixels(), pixels.squeeze())


@pytest.mark.parametrize("dtype", WIDE_TYPES)
@pytest.mark.parametrize("shape", [(5, 7, 1), (5, 7, 3)])
def test_an_array_file_comes_back_byte_for_byte(exactly, dtype, shape):
    data = written(np.save, with_holes(dtype, shape))
    assert export_file(exactly(data), ".npy").data == data


def test_bool_bands_go_to_the_format_that_holds_them():
    decoder = vqcore.Decoder.open(vqcore.encode(field("bool", (5, 7, 2))))
    assert default_suffix(decoder.header) == ".npy"
    with pytest.raises(vqcore.FileError, match="no plain bands of bool"):
        export_file(decoder, ".tif")


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".pgm", ".jp2", ".webp"])
@pytest.mark.parametrize("dtype", ["uint32", "float32"])
def test_no_other_format_gets_clipped_values(dtype, suffix):
    decoder = vqcore.Decoder.open(vqcore.encode(field(dtype, (5, 7))))
    with pytest.raises(vqcore.FileError, match=r"Write a \.tif"):
        export_file(decoder, suffix)


def test_pfm_is_read_and_written_as_pillow_does(exactly):
    pixels = with_holes("float32", (5, 7))
    Image.fromarray(pixels).save(stream := io.BytesIO(), "PPM")
    decoder = exactly(stream.getvalue())
    assert decoder.pixels().tobytes() == pixels.tobytes()
    assert export_file(decoder, ".pfm").data == stream.getvalue()


def test_pfm_holds_colour_and_only_float32(exactly):
    pixels = with_holes("float32", (5, 7, 3))
    decoder = exactly(b"PF\n7 5\n1\n" + pixels[::-1].astype(">f4").tobytes())
    assert exactly(export_file(decoder, ".pfm").data).pixels().tobytes() == pixels.tobytes()
    for other, cause in ((pixels.astype("f8"), "only float32"), (pixels[..., :2], "1 or 3 bands")):
        with pytest.raises(vqcore.FileError, match=cause):
            export_file(vqcore.Decoder.open(vqcore.encode(other)), ".pfm")
