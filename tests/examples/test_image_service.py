"""The example service, through Flask's test client. test_install.py runs it on a socket."""

import importlib
import io
import struct
import uuid
import zlib
from pathlib import Path

import numpy as np
import pytest
from PIL import ExifTags, Image, ImageCms, ImageOps, PngImagePlugin

import vqcore

SECRET = "51 Private Road"


@pytest.fixture
def service(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples" / "server")
    return importlib.import_module("image_service.app")


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "images"


@pytest.fixture
def client(service, folder):
    return service.create_app(folder).test_client()


@pytest.fixture
def image(photo):
    return Image.fromarray(photo)


def saved(image, kind, **options):
    image.save(stream := io.BytesIO(), kind, **options)
    return stream.getvalue()


def post(client, data, name="a"):
    return client.post("/images", data={"image": (io.BytesIO(data), name)})


def upload(client, data, name="a"):
    response = post(client, data, name)
    assert response.status_code == 201, response.text
    return response.json


def shown(client, address):
    response = client.get(address)
    image = Image.open(io.BytesIO(response.data))
    assert response.mimetype == Image.MIME[image.format]
    assert response.headers["X-Content-Type-Options"] == "nosniff"
    return image


def is_close(first, second):
    return vqcore.psnr(np.asarray(first.convert("RGB")), np.asarray(second.convert("RGB"))) > 28


def png_that_claims(width, height):
    """Return a small PNG whose header states another size."""
    data = saved(Image.new("L", (1, 1)), "PNG")
    header = b"IHDR" + struct.pack(">II", width, height) + data[24:29]
    return data[:12] + header + struct.pack(">I", zlib.crc32(header)) + data[33:]


def test_a_jpeg_is_packed_and_comes_back(client, folder, image):
    jpeg = saved(image, "JPEG")
    links = upload(client, jpeg)
    [stored] = folder.iterdir()
    assert stored.stat().st_size < len(jpeg)
    assert client.get(links["original"]).data == jpeg
    assert is_close(shown(client, links["image"]), image)


def test_a_jpeg_with_further_frames_is_no_animation(client, image):
    mpo = saved(image, "MPO", save_all=True, append_images=[image.rotate(90)])
    assert client.get(upload(client, mpo)["original"]).data == mpo


@pytest.mark.parametrize(
    ("kind", "mode"),
    [*(("PNG", mode) for mode in ("1", "L", "LA", "P", "RGB")), ("GIF", "P"), ("WEBP", "RGBA")],
)
def test_another_image_keeps_its_pixels(client, image, kind, mode):
    data = saved(image.convert(mode), kind)
    links = upload(client, data)
    assert "original" not in links
    expected = Image.open(io.BytesIO(data)).convert("RGBA")
    assert np.array_equal(shown(client, links["image"]).convert("RGBA"), expected)
    assert shown(client, links["thumbnail"]).size == image.size


def test_deep_grey_and_cmyk_look_right(client, image):
    deep = Image.fromarray(np.asarray(image.convert("L"), np.uint16) * 257)
    for data, look in ((saved(deep, "PNG"), "L"), (saved(image.convert("CMYK"), "JPEG"), "RGB")):
        assert is_close(shown(client, upload(client, data)["thumbnail"]), image.convert(look))


def test_colour_under_transparent_pixels_is_not_served(client):
    erased = Image.new("RGBA", (8, 8), (10, 20, 30, 0))
    links = upload(client, saved(erased, "PNG"))
    for name in ("image", "thumbnail"):
        assert shown(client, links[name]).getcolors() == [(64, (0, 0, 0, 0))]


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP"])
def test_what_is_shown_is_upright_and_has_no_metadata(client, image, kind):
    exif, text = Image.Exif(), PngImagePlugin.PngInfo()
    exif[ExifTags.Base.Orientation] = 6
    exif.get_ifd(ExifTags.IFD.GPSInfo)[ExifTags.GPS.GPSAreaInformation] = SECRET.encode()
    text.add_text("Place", SECRET)
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    metadata = {"exif": exif, "pnginfo": text, "comment": SECRET, "xmp": SECRET.encode()}
    data = saved(image.resize((640, 320)), kind, icc_profile=profile, **metadata)
    assert SECRET.encode() in data
    links, upright = upload(client, data), ImageOps.exif_transpose(Image.open(io.BytesIO(data)))
    for name, size in (("image", (320, 640)), ("thumbnail", (128, 256))):
        result = shown(client, links[name])
        assert is_close(result, upright.resize(size))
        assert all(key.startswith("jfif") for key in result.info)
        assert SECRET.encode() not in client.get(links[name]).data


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP"])
def test_damaged_metadata_is_ignored(client, image, kind):
    links = upload(client, saved(image, kind, exif=b"Exif\0\0nonsense", icc_profile=b"nonsense"))
    assert is_close(shown(client, links["thumbnail"]), image)


def test_the_public_address_does_not_lead_to_the_original(client, image):
    links = upload(client, saved(image, "JPEG"))
    assert client.get(links["image"].replace("images", "originals")).status_code == 404


def test_the_name_of_an_upload_is_not_used(client, folder, image):
    links = upload(client, saved(image, "JPEG"), "../<b>name.jpg")
    [stored] = (path for path in folder.parent.rglob("*") if path.is_file())
    assert stored == folder / f"{links['image'].rpartition('/')[2]}.vqi"
    assert "<b>" not in f"{links}{client.get(links['original']).headers}"


def test_bad_uploads_are_refused_with_a_reason(service, client, folder, image):
    animation = saved(image, "GIF", save_all=True, append_images=[image.rotate(90)])
    for data, status, reason in (
        (b"", 415, "not a JPEG"),
        (b"<script>alert(1)</script>", 415, "not a JPEG"),
        (saved(image, "TIFF"), 415, "not a JPEG"),
        (saved(image, "JPEG")[:2000], 422, "damaged"),
        (saved(image, "PNG")[:2000], 422, "damaged"),
        (animation, 422, "Animations"),
        (png_that_claims(8_000, 8_000), 413, "pixels at most"),
        (png_that_claims(19_000, 19_000), 413, "pixels at most"),
        (png_that_claims(30_000, 1), 413, "on a side"),
        (bytes(service.uploads.MAX_BYTES), 413, "exceeds"),
    ):
        response = post(client, data)
        assert (response.status_code, reason in response.json["error"]) == (status, True)
    assert "'image'" in client.post("/images").json["error"]
    assert not any(folder.iterdir())


@pytest.mark.parametrize("name", [uuid.UUID(int=0), "..%2Fimages", "<b>"])
def test_an_unknown_image_is_not_found(client, name):
    response = client.get(f"/images/{name}/thumbnail")
    assert (response.status_code, response.mimetype) == (404, "application/json")
