"""16-bit colour, plain bands and signed samples in PNG, TIFF and `.npy` files, both ways."""

import io
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image

import vqcore
from vq_formats.png.chunks import each_chunk, pack_chunk
from vqcore.convert import default_suffix, export_file, import_file
from vqcore.testing.cases import bands

USUAL = vqcore.Encoder(effort=1)
GEOTAGS = [
    (33550, 12, 3, (10.0, 10.0, 0.0), True),
    (33922, 12, 6, (0.0, 0.0, 0.0, 500.0, 900.0, 0.0), True),
    (34735, 3, 8, (1, 1, 0, 1, 3072, 0, 1, 32633), True),
    (42113, 2, 0, "-32768", True),
]


def tiff(pixels, **options):
    tifffile.imwrite(stream := io.BytesIO(), pixels, **options)
    return stream.getvalue()


def scene(pixels, **options):
    return tiff(pixels, photometric="minisblack", planarconfig="contig", **options)


def npy(pixels):
    np.save(stream := io.BytesIO(), pixels)
    return stream.getvalue()


def imported(data, **options):
    result = import_file(data, "a", USUAL, **options)
    assert result.losses == ()
    return vqcore.Decoder.open(result.data)


def exported(decoder, suffix=None, **options):
    result = export_file(decoder, suffix or default_suffix(decoder.header), **options)
    assert result.losses == ()
    return result.data


def assert_same(first, second):
    assert (first.shape, first.dtype.name) == (second.shape, second.dtype.name)
    assert np.array_equal(first, second)


def chunks_of(data):
    return {name: bytes(body) for name, body, _ in each_chunk(data) if name != b"IDAT"}


@pytest.mark.parametrize(("count", "mode"), [(2, "LA;16"), (3, "RGB;16"), (4, "RGBA;16")])
def test_a_png_of_sixteen_bit_colour_is_carried_whole(count, mode):
    pixels = bands("uint16", (9, 11, count))
    more = {b"sBIT": b"\x0c" * count, b"gAMA": struct.pack(">I", 100000), b"tEXt": b"Title\0a"}
    more[b"bKGD"] = b"\x12\x34" * (1 if count == 2 else 3)
    if count == 3:
        more[b"tRNS"] = pixels[0, 0].astype(">u2").tobytes()
    plain = imagecodecs.png_encode(pixels)
    data = plain[:33] + b"".join(map(pack_chunk, more, more.values())) + plain[33:]
    decoder = imported(data)
    assert decoder.header.mode == mode
    assert_same(decoder.pixels(), pixels)
    ours, theirs = decoder.image(), Image.open(io.BytesIO(data))
    assert (ours.mode, ours.tobytes()) == (theirs.mode, theirs.tobytes())
    assert count != 3 or ours.convert("RGBA").getpixel((0, 0))[3] == 0
    back = exported(decoder)
    assert chunks_of(back) == chunks_of(data)
    assert_same(imagecodecs.png_decode(back)[..., :count], pixels)


def test_an_animation_of_sixteen_bit_colour_is_too():
    first = bands("uint16", (9, 11, 4))
    data = vqcore.encode(first, append_images=[~first], duration=[30, 70], loop=2)
    back = imported(exported(vqcore.Decoder.open(data)))
    assert (back.header.durations, back.header.info) == ((30, 70), {"loop": 2})
    assert_same(back.pixels(1), ~first)


@pytest.mark.parametrize(
    ("dtype", "count", "options", "mode"),
    [
        ("int8", 1, {}, "bands"),
        ("int16", 1, {"byteorder": ">", "compression": "lzw", "predictor": True}, "bands"),
        ("uint8", 3, {"photometric": "minisblack", "planarconfig": "contig"}, "bands"),
        ("uint8", 4, {"photometric": "rgb", "extrasamples": [0]}, "bands"),
        ("uint16", 4, {"photometric": "rgb", "extrasamples": [1]}, "bands"),
        ("uint16", 256, {"photometric": "minisblack", "planarconfig": "contig"}, "bands"),
        ("int16", 7, {"photometric": "minisblack", "planarconfig": "separate"}, "bands"),
        ("int16", 3, {"photometric": "rgb", "tile": (16, 16), "bigtiff": True}, "bands"),
        ("uint16", 2, {"planarconfig": "contig", "extrasamples": [2]}, "LA;16"),
        ("uint16", 3, {"photometric": "rgb", "planarconfig": "separate"}, "RGB;16"),
        ("uint16", 4, {"photometric": "rgb", "compression": "zstd"}, "RGBA;16"),
        ("uint16", 4, {"photometric": "separated", "byteorder": ">"}, "CMYK;16"),
    ],
)
def test_a_geotiff_of_any_layout_comes_back_alike(dtype, count, options, mode):
    pixels = bands(dtype, (20, 18, count)).squeeze()
    stored = np.moveaxis(pixels, 2, 0) if options.get("planarconfig") == "separate" else pixels
    decoder = imported(data := tiff(stored, extratags=GEOTAGS, **options))
    assert decoder.header.mode == mode
    assert_same(decoder.pixels(), pixels)
    before, after = (tifffile.TiffFile(io.BytesIO(each)) for each in (data, exported(decoder)))
    assert_same(after.asarray(), stored)
    assert after.geotiff_metadata == before.geotiff_metadata
    for name in ("photometric", "extrasamples", "planarconfig", "nodata", "description"):
        assert getattr(after.pages[0], name) == getattr(before.pages[0], name), name


def test_a_signed_stack_keeps_its_pages_and_names_an_odd_one():
    stack = np.moveaxis(bands("int16", (6, 7, 5)), 2, 0)
    back = exported(imported(tiff(stack, metadata=None)))
    assert_same(tifffile.imread(io.BytesIO(back)), stack)
    with tifffile.TiffWriter(stream := io.BytesIO()) as writer:
        writer.write(stack[0], metadata=None)
        writer.write(stack[1].view(np.uint16), metadata=None)
    with pytest.raises(vqcore.FileError, match="1 of its 2 frames"):
        imported(stream.getvalue())


def test_a_box_and_a_smaller_copy_stay_on_their_ground():
    pixels = bands("int16", (20, 16, 5))
    pixels[:, :5] = -32768
    data = scene(pixels, extratags=GEOTAGS, metadata=None)
    part = tifffile.TiffFile(io.BytesIO(exported(imported(data), box=(2, 4, 9, 9))))
    assert_same(part.asarray(), pixels[4:9, 2:9])
    assert part.geotiff_metadata["ModelTiepoint"][:2] == [-2, -4]
    small = tifffile.TiffFile(io.BytesIO(exported(imported(data, max_size=10))))
    assert small.geotiff_metadata["ModelPixelScale"][:2] == [20, 20]
    # What means "no data" is not mixed into the data.
    assert_same(small.asarray(), pixels[1::2, 1::2])


@pytest.mark.parametrize(("dtype", "count"), [("int16", 6), ("uint16", 4)])
def test_shrinking_keeps_the_type_and_the_bands(dtype, count):
    pixels = bands(dtype, (40, 32, count))
    means = pixels.reshape(20, 2, 16, 2, count).mean((1, 3)).astype(dtype)
    small = imported(npy(pixels), max_size=20).pixels()
    assert small.dtype == dtype
    assert vqcore.psnr(means, small) > 30


@pytest.mark.parametrize(
    "pixels",
    [
        bands("int8", (5, 4)),
        bands("uint8", (5, 4, 1)),
        bands("uint16", (5, 4)).astype(">u2"),
        np.asfortranarray(bands("int16", (5, 4, 9))),
        np.eye(3, dtype=bool),
    ],
    ids=lambda pixels: f"{pixels.dtype.str}{pixels.shape}",
)
def test_an_npy_file_is_carried_whole(pixels):
    assert_same(np.load(io.BytesIO(exported(imported(npy(pixels)), ".npy"))), pixels)


def test_any_picture_can_be_an_npy_file(photo):
    image = Image.fromarray(photo).quantize(9)
    decoder = vqcore.Decoder.open(vqcore.encode(image, lossless=True, comment="a"))
    data, (loss,) = export_file(decoder, ".npy")
    assert_same(np.load(io.BytesIO(data)), np.asarray(image.convert("RGB")))
    assert "comment" in loss.detail


DEEP = bands("uint16", (40, 40, 3))
REFUSED = {
    "object": npy(np.array([[print]])),
    "int64": npy(np.zeros((2, 2), np.int64)),
    "complex64": scene(np.zeros((4, 4, 5), np.complex64)),
    "uint64": scene(np.zeros((4, 4, 5), np.uint64)),
    "300 bands": scene(np.zeros((2, 2, 300), np.int8)),
    "last axis": npy(np.zeros((3, 2, 300), np.int8)),
    r"shape \(4,\)": npy(np.zeros(4, np.int8)),
    "truncated: it has": npy(DEEP)[:-1],
    "truncated, or": tiff(DEEP, rowsperstrip=8)[:-9],
    "cannot read a": imagecodecs.png_encode(DEEP)[:900],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_file_that_cannot_be_carried_is_refused_by_name(cause):
    with pytest.raises(vqcore.FileError, match=cause):
        imported(REFUSED[cause])


def test_a_users_limit_counts_samples():
    with pytest.raises(vqcore.FileError, match="has 80 samples"):
        imported(npy(bands("int8", (4, 4, 5))), max_pixels=79)


def test_a_format_that_cannot_hold_the_samples_says_so():
    plain = vqcore.Decoder.open(vqcore.encode(DEEP, mode="bands"))
    deep = vqcore.Decoder.open(vqcore.encode(DEEP))
    with pytest.raises(vqcore.FileError, match=r"no plain bands\. Write a \.tif"):
        export_file(plain, ".png")
    with pytest.raises(vqcore.FileError, match=r"no mode RGB;16\. Write a \.png"):
        export_file(deep, ".webp")
    data, (loss,) = export_file(deep, ".jpg")
    assert "low bits" in loss.detail
    assert vqcore.psnr(np.asarray(deep.image()), np.asarray(Image.open(io.BytesIO(data)))) > 35


@pytest.fixture
def originals(vqi):
    Path("in").mkdir()
    found = {"cube": bands("int16", (16, 12, 6)), "deep": DEEP, "dem": bands("int16", (9, 9))}
    Path("in/cube.npy").write_bytes(npy(found["cube"]))
    Path("in/deep.png").write_bytes(imagecodecs.png_encode(DEEP))
    Path("in/dem.tif").write_bytes(tiff(found["dem"], metadata=None))
    return found


def test_a_folder_goes_through_a_zip_and_back(vqi, originals):
    vqi("encode in -o a.zip -j 1")
    assert len(vqi("verify a.zip --against in -j 1 --json")["exact"]) == 3
    assert "12x16 in 6 bands of int16" in vqi("info a.zip").stdout
    vqi("decode a.zip -o usual -j 1")
    assert sorted(path.name for path in Path("usual").iterdir()) == [
        "cube.tif",
        "deep.png",
        "dem.tif",
    ]
    vqi("decode a.zip -o back --format npy -j 1")
    for name, pixels in originals.items():
        assert_same(np.load(f"back/{name}.npy"), pixels)
        assert_same(vqcore.Collection("a.zip")[name], pixels)
    assert np.array_equal(vqcore.Collection("a.zip", mode="RGB", bits=16)["deep"], DEEP >> 8)
    for name in ("cube", "dem"):
        with pytest.raises(vqcore.FileError, match=f"{name}.vqi has . bands? of int16"):
            vqcore.Collection("a.zip", mode="L")[name]


def test_verifying_holds_a_copy_to_its_bound(vqi, originals, without_record):
    vqi("encode in/cube.npy -o a.vqi --max-error 2")
    facts = vqi("info a.vqi --json")
    assert [facts[name] for name in ("dtype", "bands", "max_error")] == ["int16", 6, 2]
    assert vqi("verify a.vqi --against in/cube.npy --json")["psnr"]["a.vqi"] > 80
    Path("a.vqi").write_bytes(without_record("a.vqi"))
    originals["cube"][3, 3, 3] += 5
    np.save("other.npy", originals["cube"])
    assert "stored within 2, but is off" in vqi("verify a.vqi --against other.npy", 1).stderr
    np.save("other.npy", originals["cube"][..., :5])
    assert "its original 5 bands" in vqi("verify a.vqi --against other.npy", 1).stderr


def test_a_copy_in_eight_bits_is_known_to_lack_the_rest(vqi, originals):
    vqcore.save("a.vqi", Image.open("in/deep.png"), lossless=True)
    assert "low bits" in vqi("verify a.vqi --against in/deep.png", 1).stderr
    vqi("verify a.vqi --against in/deep.png --allow-loss")


def test_training_reads_these_files_and_leaves_out_other_arrays(vqi, originals):
    np.save("in/labels.npy", np.arange(3))
    pictures = vqcore.Pictures("in", sample_types=("int16", "uint16"))
    for found, pixels in zip(pictures, originals.values(), strict=True):
        assert_same(found, pixels)
    assert [Path(path).name for path in pictures.left_out] == ["labels.npy"]
