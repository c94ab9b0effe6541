import copy
import io
import multiprocessing
import pickle
import threading

import numpy as np
import pytest
from PIL import Image, ImageCms, ImageFile, ImageOps, ImageSequence

import pillow_vqi
import vqcore
from vqcore.coding import images
from vqcore.format import container
from vqcore.format.layers import CodedFrame, Coding, Layer
from vqcore.format.modes import PILLOW_LAYOUTS


def saved(image, **options):
    stream = io.BytesIO()
    image.save(stream, "VQI", **options)
    return stream.getvalue()


def opened(data):
    return Image.open(io.BytesIO(data))


@pytest.fixture(scope="module")
def image(photo):
    return Image.fromarray(photo)


@pytest.fixture(scope="module")
def data(photo):
    return vqcore.encode(photo)


@pytest.mark.parametrize("mode", ["L", "LA", "RGB", "RGBA", "CMYK"])
def test_paths_and_streams(tmp_path, photo, mode):
    image, stream = Image.fromarray(photo).convert(mode), io.BytesIO()
    image.save(tmp_path / "a.vqi", quality=80)
    image.save(stream, "VQI", quality=80)
    assert stream.getvalue() == (tmp_path / "a.vqi").read_bytes()
    for source in (tmp_path / "a.vqi", stream):
        with Image.open(source) as back:
            assert (back.format, back.mode, back.size) == ("VQI", mode, image.size)
            assert vqcore.psnr(np.asarray(image), np.asarray(back)) > 28


@pytest.mark.parametrize(("size", "options"), [((0, 0), {}), ((8, 8), {"quality": 101})])
def test_a_refused_save_leaves_no_file(tmp_path, size, options):
    with pytest.raises(ValueError, match=r"0x0|quality|empty"):
        Image.new("L", size).save(tmp_path / "a.vqi", **options)
    assert not list(tmp_path.iterdir())


def test_a_cut_file_is_an_os_error(data):
    for size in range(len(data)):
        with pytest.raises(OSError, match=r"truncated|cannot identify"):
            Image.open(io.BytesIO(data[:size])).load()


def test_an_altered_file_fails_on_every_load(data):
    image = Image.open(io.BytesIO(data[:-9] + bytes([data[-9] ^ 1]) + data[-8:]))
    for _ in range(2):
        with pytest.raises(OSError, match="checksum"):
            image.load()


def test_parser_and_pickle(data):
    parser = ImageFile.Parser()
    for start in range(0, len(data), 1024):
        parser.feed(data[start : start + 1024])
    copies = pickle.loads(pickle.dumps(opened(data))), copy.deepcopy(opened(data))
    for image in (parser.close(), *copies):
        assert np.array_equal(image, vqcore.decode(data))
        assert (image.n_frames, image.tell(), image.get_format_mimetype()) == (1, 0, "image/x-vqi")
        image.seek(0)
        image.close()


@pytest.mark.parametrize(
    "method", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
def test_workers_decode(data, method):
    expected = vqcore.decode(data)
    with multiprocessing.get_context(method).Pool(1, pillow_vqi.register) as pool:
        assert np.array_equal(pool.apply_async(Image.open, [io.BytesIO(data)]).get(300), expected)


def test_registering_again_does_no_harm():
    pillow_vqi.register()
    assert Image.ID.count("VQI") == 1


@pytest.mark.parametrize("mode", PILLOW_LAYOUTS)
def test_every_mode_comes_back_exactly(image, mode):
    source = image.quantize(99).convert(mode) if "P" in mode else image.convert("L").convert(mode)
    back = opened(saved(source, lossless=True))
    assert back.mode == mode
    assert (back.tobytes(), back.getpalette()) == (source.tobytes(), source.getpalette())
    back.putpixel((0, 0), back.getpixel((9, 9)))
    assert back.getpixel((0, 0)) == source.getpixel((9, 9))


def test_palette_transparency_survives_a_pickle(image):
    source = image.quantize(8)
    back = pickle.loads(pickle.dumps(opened(saved(source, transparency=0, lossless=True))))
    assert np.array_equal(np.asarray(back.convert("RGBA"))[..., 3] == 0, np.asarray(source) == 0)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_applied_once_and_only_when_asked(image, orientation):
    source, exif = image.crop((0, 0, 30, 20)), Image.Exif()
    exif[0x0112] = orientation
    back = opened(saved(source, exif=exif, lossless=True))
    assert back.size == source.size
    back.load()
    assert back.size == source.size
    source.info["exif"] = exif.tobytes()
    turned = ImageOps.exif_transpose(back)
    assert np.array_equal(turned, ImageOps.exif_transpose(source))
    assert np.array_equal(ImageOps.exif_transpose(turned), turned)


def test_metadata_round_trips_and_only_the_profile_is_inherited(image):
    icc = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    given = {"icc_profile": icc, "exif": b"Exif\0\0II", "xmp": b"<x/>", "dpi": (300, 72.009)}
    back = opened(saved(image, **given))
    assert given.items() <= back.info.items()
    assert opened(saved(back)).info.keys() & given.keys() == {"icc_profile"}
    assert "icc_profile" not in opened(saved(back, icc_profile=None)).info


@pytest.mark.parametrize("options", [{"key_interval": 1}, {"lossless": True}])
def test_frames(tmp_path, image, options):
    frames = [image.convert("RGBA"), image.rotate(180), image.convert("L")]
    path = tmp_path / "a.vqi"
    frames[0].save(path, append_images=iter(frames[1:]), duration=[10, 20, 30], loop=2, **options)
    with Image.open(path) as back:
        assert (back.n_frames, back.is_animated, back.info["loop"]) == (3, True, 2)
        for index in (2, 0, 1):
            back.seek(index)
            alone = opened(saved(frames[index].convert("RGBA"), **options))
            assert (back.tell(), back.info["duration"]) == (index, 10 * index + 10)
            assert np.array_equal(back, alone)
            back.thumbnail((20, 20))
        with pytest.raises(EOFError):
            back.seek(3)


def test_an_animation_keeps_its_frames_and_durations(image):
    stream, frames = io.BytesIO(), [image.rotate(90 * turn).quantize(32) for turn in range(3)]
    frames[0].save(stream, "GIF", append_images=frames[1:], duration=[40, 80, 120], loop=0)
    gif = Image.open(stream)
    back = opened(saved(gif, save_all=True, lossless=True))
    assert (gif.tell(), back.n_frames, back.info["loop"]) == (0, 3, 0)
    for ours, theirs in zip(*map(ImageSequence.Iterator, (back, gif)), strict=True):
        assert ours.info["duration"] == theirs.info["duration"]
        assert np.array_equal(ours.convert("RGBA"), theirs.convert("RGBA"))
    assert opened(saved(gif)).n_frames == 1


def test_opening_reads_only_the_header(data):
    stream = io.BytesIO(data[:64])
    assert Image.open(stream).size == (192, 160)
    assert stream.tell() <= 40


def test_verify(data):
    opened(data).verify()
    for bad in (data[:-1], data[:-9] + bytes([data[-9] ^ 1]) + data[-8:]):
        with pytest.raises(OSError, match=r"truncated|checksum"):
            opened(bad).verify()


def test_thumbnail_and_the_file_is_let_go(tmp_path, data):
    (tmp_path / "a.vqi").write_bytes(data)
    ours, theirs = Image.open(tmp_path / "a.vqi"), Image.fromarray(vqcore.decode(data))
    file = ours.fp
    for each in (ours, theirs):
        each.thumbnail((48, 48))
    assert vqcore.psnr(np.asarray(theirs), np.asarray(ours)) > 39  # Ours is decoded reduced.
    assert file.closed


def test_a_picture_can_be_saved_over_itself(tmp_path, image):
    image.save(tmp_path / "a.vqi", lossless=True)
    Image.open(tmp_path / "a.vqi").save(tmp_path / "a.vqi", lossless=True, optimize=True)
    assert np.array_equal(Image.open(tmp_path / "a.vqi"), image)


def test_the_decompression_bomb_limit(data, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 20000)
    with pytest.warns(Image.DecompressionBombWarning):
        opened(data)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10000)
    with pytest.raises(Image.DecompressionBombError):
        opened(data)


def test_a_missing_codec_says_what_to_install():
    frame = CodedFrame((Layer(Coding("absent"), b""),))
    with pytest.raises(OSError, match="'absent', which is not installed"):
        opened(container.write(container.Container(1, 1, "L", (frame,)))).load()


def test_on_request_a_cut_file_gives_its_whole_frames(image, monkeypatch):
    cut = saved(image, append_images=[image.rotate(180)], lossless=True)[:-99]
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    back = opened(cut)
    assert np.array_equal(back, image)
    back.seek(1)
    assert not np.asarray(back).any()


def test_the_model_is_found_after_a_change_of_folder(tmp_path, grey, python):
    (tmp_path / "in").mkdir()
    vqcore.save(tmp_path / "in/a.vqi", grey, model=vqcore.train([grey], "vq", codebook_size=4))
    code = """
import os, pillow_vqi, PIL.Image
image = PIL.Image.open("in/a.vqi")
os.chdir(os.sep)
print(sum(image.tobytes()))
"""
    assert int(python(code)) == vqcore.decode(tmp_path / "in/a.vqi").sum()


@pytest.mark.parametrize("options", [{}, {"lossless": True}])
def test_one_thread_starts_no_other_and_gives_the_same_bytes(photo, monkeypatch, options):
    wide = Image.fromarray(np.tile(photo[:40], (1, 6, 1)))
    expected = saved(wide, max_threads=2, **options)
    monkeypatch.setattr(threading.Thread, "start", lambda self: pytest.fail("a thread started"))
    assert saved(wide, max_threads=1, **options) == expected


def test_quality_zero_is_the_lowest(image):
    assert len(saved(image, quality=0)) < len(saved(image, quality=20)) < len(saved(image))


def test_imageio(tmp_path, photo):
    iio = pytest.importorskip("imageio.v3")
    iio.imwrite(tmp_path / "a.vqi", photo, lossless=True)
    assert np.array_equal(iio.imread(tmp_path / "a.vqi"), photo)
    stack = np.stack([photo, photo[::-1]])
    data = iio.imwrite("<bytes>", stack, plugin="pillow", extension=".vqi", lossless=True)
    assert np.array_equal(iio.imread(data, plugin="pillow", index=...), stack)


def test_matplotlib(tmp_path, photo):
    pictures = pytest.importorskip("matplotlib.image")
    pictures.imsave(tmp_path / "a.vqi", photo, dpi=150)
    assert Image.open(tmp_path / "a.vqi").info["dpi"] == (150, 150)
    assert vqcore.psnr(photo, pictures.imread(tmp_path / "a.vqi")[..., :3]) > 28


DJANGO = """
import django, pillow_vqi
from django import forms
from django.conf import settings
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import connection, models

database = {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}
settings.configure(DATABASES={"default": database}, MEDIA_ROOT="media")
django.setup()

class Photo(models.Model):
    file = models.ImageField(width_field="width", height_field="height")
    width = models.IntegerField(null=True)
    height = models.IntegerField(null=True)

    class Meta:
        app_label = "album"

with connection.schema_editor() as editor:
    editor.create_model(Photo)
data = open("a.vqi", "rb").read()
for content in (data, data[:5], data[:-1]):
    form = forms.modelform_factory(Photo, fields=["file"])(
        {}, {"file": SimpleUploadedFile("a.vqi", content)}
    )
    if form.is_valid():
        photo = form.save()
        print(form.cleaned_data["file"].content_type, photo.width, photo.height)
    else:
        print("refused")
"""


def test_djangos_image_field(tmp_path, image, python):
    pytest.importorskip("django")
    image.save(tmp_path / "a.vqi", xmp=bytes(5000))
    assert python(DJANGO).splitlines() == ["image/x-vqi 192 160", "refused", "refused"]


@pytest.mark.parametrize("mode", ["RGB", "1", "I;16"])
def test_a_picture_filled_in_strips_is_the_same(image, monkeypatch, mode):
    source = image if mode == "RGB" else image.convert("L").convert(mode)
    monkeypatch.setattr(images, "_PIXELS_PER_TASK", 7 * image.width)
    monkeypatch.setattr(images, "_PILLOW_CAN_SHARE_MEMORY", False)
    assert opened(saved(source, lossless=True)).tobytes() == source.tobytes()


def test_max_threads_caps_decoding(photo, monkeypatch):
    wide = np.tile(photo[:40], (1, 6, 1))
    image = opened(vqcore.encode(wide, lossless=True))
    monkeypatch.setattr(images, "_PIXELS_PER_TASK", 4000)
    monkeypatch.setattr(threading.Thread, "start", lambda self: pytest.fail("a thread started"))
    image.max_threads = 0
    with pytest.raises(vqcore.OptionError, match="max_threads"):
        image.load()
    image.max_threads = 1
    assert np.array_equal(image, wide)


def test_saving_into_the_middle_of_an_open_file(tmp_path, image):
    with open(tmp_path / "both", "w+b") as file:
        file.write(b"before")
        image.save(file, "VQI")
        file.write(b"after")
        assert file.tell() == 11 + len(saved(image))
    assert (tmp_path / "both").read_bytes() == b"before" + saved(image) + b"after"
