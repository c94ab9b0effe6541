"""Default settings give no wrong result and lose nothing."""

import contextlib
import io
import math
import os
import tempfile
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import ExifTags, Image, ImageOps

import pillow_vqi
import vqcore

pillow_vqi.register()
NO_DATA = 42113


def regions(count, side=160):
    """Return a map of `count` flat regions."""
    centres = np.random.default_rng(0).random((count, 1, 1, 2)) * side
    places = np.moveaxis(np.indices((side, side)), 0, -1)
    return np.square(places - centres).sum(axis=-1).argmin(axis=0).astype(np.uint8)


def indexed(pixels):
    image = Image.fromarray(pixels)
    image.putpalette(np.random.default_rng(0).bytes(768))
    return image


SPECKLE = np.random.default_rng(0).integers(0, 21, (96, 96), np.uint8)


@pytest.mark.parametrize(
    "image",
    [
        *map(Image.fromarray, (SPECKLE, SPECKLE * 12, regions(250), np.dstack([SPECKLE] * 3))),
        *map(indexed, (SPECKLE, regions(250))),
    ],
    ids=lambda image: image.mode,
)
def test_a_label_map_is_exact_by_every_way_in(vqi, image):
    image.save("a.png")
    vqi("encode a.png")
    image.save("b.vqi")
    for data in ("a.vqi", "b.vqi", vqcore.encode(image, effort=1)):
        assert np.array_equal(vqcore.decode(data), image)


@pytest.mark.parametrize("options", [{"quality": 75}, {"psnr": 20}, {"codec": "fusion"}])
def test_a_quality_a_target_or_a_codec_overrules_that(options):
    assert vqcore.inspect(vqcore.encode(SPECKLE, **options)).codec == "fusion"


def test_a_grey_photograph_is_no_label_map(grey):
    on_white = np.pad(grey[:128, :128], 100, constant_values=255)
    for pixels in (grey, grey // 4, on_white):
        assert vqcore.encode(pixels) == vqcore.encode(pixels, quality=75)


def test_shrinking_invents_no_label(vqi):
    Image.fromarray(regions(9) * 20).save("a.png")
    vqi("encode a.png --max-size 50")
    assert {*np.unique(vqcore.decode("a.vqi"))} == {*range(0, 180, 20)}


@pytest.mark.parametrize(
    "options",
    [
        {"extratags": [(33922, "d", 6, (0, 0, 0, 9, 9, 0))]},
        {"extratags": [(34735, "H", 4, (1, 1, 0, 0))]},
        {"extratags": [(NO_DATA, "s", 0, "nan")]},
        {"extratags": [(34682, "s", 0, "[User]")]},
        {"imagej": True},
        {"ome": True},
        {"description": "Aperio Image Library v12"},
        None,
    ],
)
@pytest.mark.parametrize("flags", ["", "--strip"])
def test_a_measurement_is_exact_unless_a_quality_is_given(vqi, grey, options, flags):
    name = "a.tif" if options else "a.npy"
    tifffile.imwrite(name, grey, **options) if options else np.save(name, grey)
    vqi(f"encode {name} {flags}")
    assert np.array_equal(vqcore.decode("a.vqi"), grey)
    vqi(f"encode {name} -o b.vqi --quality 50")
    assert vqcore.inspect("b.vqi").codec == "fusion"


def test_an_ordinary_tiff_is_lossy(vqi, grey):
    tifffile.imwrite("a.tif", grey, description="A holiday at home")
    vqi("encode a.tif")
    assert vqcore.inspect("a.vqi").codec == "fusion"


@pytest.mark.parametrize(
    ("dtype", "bands", "no_data"),
    [("uint8", 1, 0), ("uint8", 3, 101), ("uint8", 4, 255), ("uint16", 1, 7), ("int16", 5, -9999)],
)
@pytest.mark.parametrize("flags", ["--max-error 1", "--max-error 9 --strip"])
def test_no_data_stays_apart_under_a_bound(vqi, dtype, bands, no_data, flags):
    limits, noise = np.iinfo(dtype), np.random.default_rng(0).integers(-30, 30, (40, 40, bands))
    pixels = (no_data + noise).clip(limits.min, limits.max).astype(dtype).squeeze()
    colour = {"photometric": "minisblack", "planarconfig": "contig"} if bands == 5 else {}
    tifffile.imwrite("a.tif", pixels, extratags=[(NO_DATA, "s", 0, str(no_data))], **colour)
    assert vqi(f"encode a.tif {flags}").stderr == ""
    back, bound = vqcore.decode("a.vqi"), vqcore.inspect("a.vqi").max_error
    assert np.array_equal(back == no_data, pixels == no_data)
    assert np.abs(back.astype(int) - pixels).max() == bound == int(flags.split()[1])
    assert bands != 4 or np.array_equal(back[..., 3], pixels[..., 3])


def test_lossy_coding_that_would_blur_no_data_is_refused(vqi, photo):
    pixels = photo.clip(1, 255)
    pixels[:33, :41] = 0
    tifffile.imwrite("a.tif", pixels, extratags=[(NO_DATA, "s", 0, "0")])
    assert "data and no data" in vqi("encode a.tif --quality 60", 1).stderr
    assert not Path("a.vqi").exists()
    assert "data and no data" in vqi("encode a.tif --quality 60 --allow-loss").stderr
    vqi("encode a.tif -o small.vqi --max-size 48")
    assert {*np.unique(vqcore.decode("small.vqi")[:8, :10])} == {0}


@pytest.mark.parametrize("flags", ["", "--strip", "--max-size 999", "--quality 75"])
def test_a_jpeg_that_would_grow_is_packed(vqi, photo, flags):
    Image.fromarray(photo).save("a.jpg", quality=5, optimize=True)
    vqi(f"encode a.jpg {flags}")
    is_smaller = os.path.getsize("a.vqi") < os.path.getsize("a.jpg")
    assert is_smaller == (vqcore.inspect("a.vqi").original is not None) == (not flags)


def test_a_masked_array_is_refused(grey):
    masked = np.ma.masked_greater(grey, 100)
    for options in ({}, {"lossless": True}, {"mode": "bands"}):
        with pytest.raises(vqcore.OptionError, match="mask"):
            vqcore.encode(masked, **options)
    with pytest.raises(vqcore.OptionError, match="mask"):
        vqcore.encode(grey, append_images=[masked])


class TestWhatASaveInherits:
    @staticmethod
    def turned(name, photo, orientation=6, **options):
        exif = Image.Exif()
        exif.update({ExifTags.Base.Orientation: orientation, ExifTags.Base.Artist: "A secret"})
        Image.fromarray(photo[:24, :40]).save(name, exif=exif, **options)
        return Image.open(name)

    @pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "tif", "avif", "vqi"])
    @pytest.mark.parametrize("orientation", [1, 3, 6, 7])
    def test_the_opened_image_looks_the_same(self, vqi, photo, suffix, orientation):
        self.turned(f"a.{suffix}", photo, orientation).save("b.vqi", lossless=True)
        before, after = (ImageOps.exif_transpose(Image.open(x)) for x in (f"a.{suffix}", "b.vqi"))
        assert np.array_equal(before, after)
        assert b"A secret" not in Path("b.vqi").read_bytes()

    def test_pages_that_pillow_turns_are_not_turned_twice(self, vqi, photo):
        more = [Image.fromarray(photo[:24, :40])]
        self.turned("a.tif", photo, 3, append_images=more).save("b.vqi", save_all=True)
        assert "exif" not in Image.open("b.vqi").info

    def test_a_derived_image_has_no_orientation(self, vqi, photo):
        image = self.turned("a.jpg", photo)
        for derived in (image.rotate(-90, expand=True), ImageOps.exif_transpose(image)):
            assert vqcore.inspect(vqcore.encode(derived)).info == {}
        assert vqcore.inspect(vqcore.encode(image, exif=None)).info == {}
        ImageOps.exif_transpose(image, in_place=True)
        assert vqcore.inspect(vqcore.encode(image)).info == {}

    def test_colour_metadata(self, vqi, photo):
        colour = {"gamma": 1.0, "chromaticity": (0.25,) * 8, "srgb": 1, "cicp": (9, 16, 0, 1)}
        levels = ((b"cLLI", bytes(8)),)
        vqcore.save("a.vqi", photo, png_chunks=(*levels, (b"tIME", bytes(7))), dpi=9, **colour)
        for image in (Image.open("a.vqi"), Image.open("a.vqi").crop((0, 0, 9, 9))):
            image.save("b.vqi")
            assert vqcore.inspect("b.vqi").info == {**colour, "png_chunks": levels}
        Image.open("a.vqi").save("b.vqi", icc_profile=b"another")
        assert vqcore.inspect("b.vqi").info == {"icc_profile": b"another"}
        vqi("decode a.vqi")
        Image.open("a.png").save("b.vqi", chromaticity=None)
        assert {"gamma": 1.0, "srgb": 1}.items() <= vqcore.inspect("b.vqi").info.items()
        assert "chromaticity" not in vqcore.inspect("b.vqi").info


@pytest.mark.parametrize(
    "wrong", [{"qualty": 50}, {"quality": 101}, {"bpp": 0.0001}, {"exif": 5}, {"model": "absent"}]
)
class TestAFailedSave:
    def test_in_place_it_leaves_the_file_as_it_was(self, vqi, make, wrong):
        make("a.jpg")
        vqcore.save("frames.vqi", make("b.png"), append_images=[make("c.png")], comment="Mine")
        vqi("encode a.jpg --lossless")
        for path in (Path("a.vqi"), Path("frames.vqi")):
            before, image = path.read_bytes(), Image.open(path)
            image.thumbnail((9, 9))
            with pytest.raises(vqcore.VQError):
                image.save(path.absolute(), **wrong)
            assert path.read_bytes() == before

    def test_over_another_file_it_writes_the_image_exactly(self, vqi, make, wrong):
        second = make("a.vqi")
        image = Image.open("a.vqi").rotate(180)
        with pytest.raises(vqcore.VQError):
            image.save("a.vqi", append_images=iter([second]), **wrong)
        assert np.array_equal(vqcore.decode("a.vqi"), image)
        assert np.array_equal(vqcore.decode("a.vqi", frame=1), second)
        with pytest.raises(vqcore.VQError):
            image.convert("YCbCr").save("a.vqi", **wrong)
        assert np.array_equal(vqcore.decode("a.vqi"), image.convert("YCbCr").convert("RGB"))

    def test_it_leaves_no_new_file_and_nothing_in_a_callers_stream(self, vqi, make, wrong):
        image = make("a.png")
        with open("own.vqi", "w+b") as stream:
            for target in ("new.vqi", stream):
                with pytest.raises(vqcore.VQError):
                    image.save(target, **wrong)
        assert (os.path.exists("new.vqi"), os.path.getsize("own.vqi")) == (False, 0)


def values_of(field):
    """Return a strategy for an option's whole range, with its ends."""
    if field.choices or field.kind is bool:
        return st.sampled_from(field.choices or (False, True))
    if field.kind is str:
        return st.sampled_from([*vqcore.trainers(), ""])
    low, high = field.low, field.high
    ends = [field.kind(end) for end in (low, high) if end is not None]
    if field.kind is int:
        return st.sampled_from([*ends, 255]).filter(lambda x: x <= (high or x)) | st.integers(
            low, high
        )
    return st.sampled_from(ends) | st.floats(low, high, allow_nan=False, allow_infinity=False)


@st.composite
def images(draw):
    dtype, bands = draw(
        st.sampled_from(
            [("uint8", 1), ("uint8", 3), ("uint8", 4), ("uint16", 1), ("int8", 2), ("int16", 5)]
        )
    )
    shape = draw(st.integers(2, 40)), draw(st.integers(2, 40)), bands
    limits, count = np.iinfo(dtype), draw(st.sampled_from([2, 3, 6, 256]))
    levels = np.linspace(limits.min, limits.max, count).astype(dtype)
    return np.random.default_rng(draw(st.integers(0, 9))).choice(levels, shape).squeeze()


@pytest.mark.parametrize("codec", [None, *(name for name in vqcore.codecs() if name != "jpeg")])
@given(st.data(), images())
def test_any_options_give_a_file_that_decodes_or_an_error(codec, data, pixels):
    fields = vqcore.codecs()[codec or "lossless"].Options.fields()
    choices = {name: values_of(field) for name, field in fields.items()}
    choices |= {"alpha_quality": st.floats(0, 100), "preview": st.integers(0, 2048)}
    names = data.draw(st.lists(st.sampled_from(sorted(choices)), max_size=3, unique=True))
    options = {name: data.draw(choices[name], label=name) for name in names}
    with contextlib.suppress(vqcore.OptionError):
        file = vqcore.encode(pixels, codec=codec, **options)
        back = vqcore.decode(file)
        assert (back.shape, back.dtype) == (pixels.shape, pixels.dtype)
        assert np.abs(back.astype(int) - pixels).max() <= options.get("max_error", math.inf)


@pytest.mark.parametrize("dtype", ["uint8", "int8", "uint16", "int16"])
@pytest.mark.parametrize("count", [2, 3, 4, 6])
def test_the_widest_bounds_on_the_widest_gaps(dtype, count):
    limits = np.iinfo(dtype)
    span = limits.max - limits.min
    levels = (limits.min + np.arange(count) * (span // (count - 1))).astype(dtype)
    pixels = np.random.default_rng(0).choice(levels, (64, 64, 3))
    for bound in (span // 2, span // 2 + 1, span - 1, span, 65535):
        back = vqcore.decode(vqcore.encode(pixels, max_error=bound))
        assert np.abs(back.astype(int) - pixels).max() <= bound


def test_a_file_that_was_written_with_too_wide_a_step_opens():
    data = bytes.fromhex(
        "89565149015b080811016d65727202ff011026da7b529107021e5700505e90eed70700ff01fd05000000ff01fd"
        "05000000ff01fd05000002fd648f43817f53b41fe7fe6c705d8283885ee6e8783c06c5b5257f110866f7e24db4"
        "cd3fdb628032a2"
    )
    pixels = np.random.default_rng(0).integers(0, 2, (8, 8, 3)) * 255
    assert np.array_equal(vqcore.decode(data), pixels)


class OnlyRead:
    def __init__(self, data):
        self.read = io.BytesIO(data).read


@pytest.mark.parametrize("kind", ["bytes", "file", "upload", "large upload", "pipe"])
def test_file_objects_are_taken(vqi, make, kind):
    uploads = pytest.importorskip("django.core.files.uploadedfile")

    def stream_of(path):
        data = Path(path).read_bytes()
        if kind == "large upload":
            (file := tempfile.NamedTemporaryFile()).write(data)  # noqa: SIM115
            return uploads.UploadedFile(file, path)
        makers = {"bytes": io.BytesIO, "pipe": OnlyRead, "file": lambda _: io.FileIO(path)}
        return makers.get(kind, lambda _: uploads.SimpleUploadedFile(path, data))(data)

    make("a.JPEG")
    Path("a.vqi").write_bytes(vqcore.pack(stream_of("a.JPEG")))
    original = vqcore.inspect(stream := stream_of("a.vqi")).original
    assert original.suffix == (".jpg" if kind in ("bytes", "pipe") else ".JPEG")
    assert original.modified_ns == (os.stat("a.JPEG").st_mtime_ns if kind == "file" else None)
    again = (lambda: stream_of("a.vqi")) if kind == "pipe" else lambda: stream
    assert vqcore.unpack(again()) == Path("a.JPEG").read_bytes()
    assert np.array_equal(vqcore.decode(again()), Image.open("a.JPEG"))


def test_a_wrong_file_object_is_named():
    (closed := io.BytesIO()).close()
    for call in (vqcore.pack, vqcore.unpack, vqcore.decode, vqcore.inspect):
        for source, cause in ((io.StringIO("a"), "opened for text"), (closed, "closed")):
            with pytest.raises(vqcore.OptionError, match=cause):
                call(source)
