"""JPEG 2000, PNM, HEIC and what else Pillow opens: the stored values, or a refusal."""

import io
import struct
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageOps

import vqcore
from vq_formats.other import READ_WHOLE
from vqcore.convert import export_file, read_source


def noise(dtype, bands, bits):
    low = -(2 ** (bits - 1)) if dtype.startswith("int") else 0
    values = np.random.default_rng(0).integers(low, low + 2**bits, (21, 27, bands))
    return values.astype(dtype).squeeze()


def saved(image, kind, **options):
    image.save(stream := io.BytesIO(), kind, **options)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("dtype", "bits"),
    [("uint8", 4), ("uint8", 8), ("uint16", 9), ("uint16", 15), ("uint16", 16), ("int16", 16)],
)
@pytest.mark.parametrize("bands", [1, 2, 3, 4, 6])
def test_jpeg_2000_on_a_map(gdal, exactly, dtype, bits, bands):
    pixels = noise(dtype, bands, bits)
    options = {"nbits": bits, "reversible": "yes", "quality": 100, "gmljp2": "no", "codec": "jp2"}
    data = gdal.write(pixels, "JP2OpenJPEG", **options)
    decoder = exactly(data)
    assert np.array_equal(decoder.pixels(), gdal.read(data))
    assert np.array_equal(decoder.pixels(), pixels)
    with gdal.opened(data) as before, gdal.opened(export_file(decoder, ".tif").data) as after:
        assert (after.crs, after.transform) == (before.crs, before.transform)


@pytest.mark.parametrize(("dtype", "bits"), [("int8", 8), ("int16", 12), ("uint16", 15)])
@pytest.mark.parametrize("kind", ["jp2", "j2k"])
def test_jpeg_2000_keeps_its_sign(exactly, dtype, bits, kind):
    pixels = noise(dtype, 1, bits)
    back = exactly(imagecodecs.jpeg2k_encode(pixels, 0, bitspersample=bits, codecformat=kind))
    assert back.header.dtype == dtype and np.array_equal(back.pixels(), pixels)


@pytest.mark.parametrize("greatest", [1, 15, 100, 255, 256, 4095, 65535])
@pytest.mark.parametrize("bands", [1, 3])
def test_pnm_keeps_its_values_and_its_maximum(gdal, exactly, greatest, bands):
    pixels = (
        noise("uint16", bands, 16) % (greatest + 1)
        if greatest < 65535
        else noise("uint16", bands, 16)
    )
    head = f"\n# A note\n27 21\n{greatest}\n".encode()
    raster = pixels.astype(">u2" if greatest > 255 else "u1").tobytes()
    raw = (b"P5" if bands == 1 else b"P6") + head + raster
    plain = (b"P2" if bands == 1 else b"P3") + head + " ".join(map(str, pixels.ravel())).encode()
    # Colour of few bits is an ordinary image, and keeps its look.
    is_scaled = bands == 3 and greatest < 255
    expected = np.asarray(Image.open(io.BytesIO(raw))) if is_scaled else gdal.read(raw)
    for data in (raw, plain):
        assert np.array_equal(exactly(data).pixels(), expected)
    result = export_file(exactly(raw), ".pnm")
    assert result.losses == () and (is_scaled or result.data == raw)


def test_bits_and_several_images_in_one_pnm(exactly):
    image = Image.fromarray(noise("uint8", 1, 1) > 0)
    plain = b"P1 27 21\n" + bytes(np.where(image, ord("0"), ord("1")).astype(np.uint8))
    decoder = exactly(plain + b"\n" + saved(ImageOps.mirror(image), "PPM"))
    assert np.array_equal([decoder.pixels(0), decoder.pixels(1)[:, ::-1]], [image, image])
    assert export_file(decoder, ".pbm", frame=0).data == saved(image, "PPM")
    for cut in (plain[:-1], b"P5 9 9 255\nabc", b"P2 1 1 9 10", b"P5 1 1 0\na", b"P5 1"):
        with pytest.raises(vqcore.FileError, match="cannot read a"):
            read_source(cut, "a")


@pytest.mark.parametrize(
    ("kind", "mode", "options"),
    [
        *(("BMP", mode, {}) for mode in ("1", "L", "P", "RGB")),
        *(("TGA", mode, {"rle": rle}) for mode in ("L", "P", "RGB", "RGBA") for rle in (0, 1)),
        ("TGA", "RGB", {"orientation": 1}),
        *(("PNG", mode, {}) for mode in ("L", "LA", "P", "RGBA", "I;16")),
        ("WEBP", "RGBA", {"lossless": True}),
        ("JPEG", "L", {}),
    ],
)
def test_simple_files_are_read_as_gdal_reads_them(
    gdal, exactly, photo, tmp_path, kind, mode, options
):
    image = Image.fromarray(photo[:21, :27])
    data = saved((image.convert("L") if mode == "I;16" else image).convert(mode), kind, **options)
    (path := tmp_path / f"a.{kind.lower()}").write_bytes(data)
    with pytest.warns(match="no geotransform"), pytest.importorskip("rasterio").open(path) as file:
        theirs = np.moveaxis(file.read(), 0, 2).squeeze()
    ours = exactly(data).pixels()
    ours = ours[..., :3] if theirs.shape[2:] == (3,) else ours
    assert np.abs(ours.astype(int) - theirs).max() <= (kind == "JPEG")


@pytest.mark.parametrize("mode", ["RGB", "RGBA"])
def test_qoi_and_dib(exactly, mode):
    assert READ_WHOLE == ("BMP", "DIB", "QOI", "TGA"), "each needs a test here"
    pixels = noise("uint8", len(mode), 8)
    assert np.array_equal(exactly(imagecodecs.qoi_encode(pixels)).pixels(), pixels)
    colour = np.ascontiguousarray(pixels[..., :3])
    assert np.array_equal(exactly(imagecodecs.bmp_encode(colour)[14:]).pixels(), colour)


def test_alpha_in_a_bmps_unused_byte_is_not_dropped_unsaid():
    (loss,) = read_source(saved(Image.fromarray(noise("uint8", 4, 8)), "BMP"), "a").losses
    assert loss.of_pixels and "alpha" in loss.detail


@pytest.mark.parametrize("suffix", ["pcx", "sgi", "dds", "ico", "im", "psd"])
def test_any_other_format_is_never_called_exact(vqi, photo, suffix):
    pixels = photo[:16, :16]
    if suffix == "psd":
        header = struct.pack(">4sH6xHIIHH", b"8BPS", 1, 3, 16, 16, 8, 3) + bytes(14)
        Path("a.psd").write_bytes(header + pixels.transpose(2, 0, 1).tobytes())
    else:
        Image.fromarray(pixels).save(f"a.{suffix}")
    said = vqi(f"encode a.{suffix} --lossless", 1).stderr
    assert "`vqi archive`" in said and "--allow-loss" in said
    vqi(f"encode a.{suffix} -o lossy.vqi")
    vqi(f"encode a.{suffix} --lossless --allow-loss")
    assert np.array_equal(vqcore.decode("a.vqi")[..., :3], pixels)
    for copy in ("a.vqi", "lossy.vqi"):
        vqi(f"verify {copy} --against a.{suffix}", 1)
        assert "0 exact, 1 lossy" in vqi(f"verify {copy} --against a.{suffix} --allow-loss").stdout


def fits(samples):
    axes = {f"NAXIS{i}": length for i, length in enumerate(samples.shape[::-1], 1)}
    cards = {"SIMPLE": "T", "BITPIX": 8 * samples.itemsize, "NAXIS": samples.ndim} | axes
    head = "".join(f"{key:<8}= {value:>20}".ljust(80) for key, value in cards.items()) + "END"
    return head.ljust(2880).encode() + samples.byteswap().tobytes().ljust(2880, b"\0")


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("a.fits", fits(np.full((3, 8, 8), 5, np.uint8))),
        ("a.fits", fits(np.full((8, 8), -5, np.int16))),
        ("a.sgi", saved(Image.new("RGB", (8, 8)), "SGI", bpc=2)),
        ("a.im", saved(Image.new("I;16", (8, 8)), "IM")),
    ],
    ids=["cube", "signed", "sgi", "im"],
)
def test_fits_and_deep_files_are_refused_by_every_command(vqi, name, data):
    Path(name).write_bytes(data)
    for flags in ("", "--quality 50", "--lossless"):
        assert "may misread" in vqi(f"encode {name} {flags}", 1).stderr
    with pytest.raises(vqcore.FileError, match="may misread"):
        vqcore.Pictures(name)[0]


class TestHeic:
    @pytest.fixture
    def heic(self, photo):
        library = pytest.importorskip("pillow_heif")

        def write(*frames, **options):
            file = library.HeifFile()
            for mode, pixels in frames or [("RGB", photo)]:
                file.add_frombytes(mode, pixels.shape[1::-1], pixels.tobytes())
            file.save(stream := io.BytesIO(), quality=-1, chroma=444, **options)
            return stream.getvalue()

        return write

    @pytest.mark.parametrize("orientation", [1, 3, 6])
    def test_it_is_read_upright_with_its_metadata(self, exactly, heic, photo, orientation):
        image = Image.fromarray(photo)
        image.getexif().update({274: orientation, 271: "A maker"})
        data = heic(exif=image.getexif().tobytes(), icc_profile=b"profile", xmp=b"<x/>")
        back = exactly(data).image()
        assert vqcore.psnr(ImageOps.exif_transpose(image), ImageOps.exif_transpose(back)) > 45
        assert (back.getexif()[271], back.info["icc_profile"]) == ("A maker", b"profile")

    def test_depth_and_further_images_are_lost_pixels(self, heic, photo):
        alpha = np.dstack([photo, photo[..., 0]])
        for what, data in {
            "10-bit": heic(("RGB;16", photo.astype(np.uint16) * 257)),
            "beside its main one": heic(("RGB", photo), ("RGB", photo[:64, :64])),
            "depth map": heic(("RGBA", alpha)).replace(b"auxid:1", b"auxid:2"),
        }.items():
            assert any(what in x.detail and x.of_pixels for x in read_source(data, "a").losses), (
                what
            )

    def test_without_the_extra_the_error_has_the_command(self, vqi, heic, monkeypatch):
        Path("in").mkdir()
        Path("in/IMG_1.HEIC").write_bytes(heic())
        monkeypatch.setitem(sys.modules, "pillow_heif", None)
        assert "`pip install pillow-heif`" in vqi("encode in -o out -j 1", 1).stderr


def test_a_name_without_a_suffix_is_never_that_of_an_image(monkeypatch):
    monkeypatch.setitem(Image.registered_extensions(), "", "SPIDER")
    others = vqcore.formats()["pillow"]
    assert "" not in (*others.suffixes, *others.written_suffixes)
