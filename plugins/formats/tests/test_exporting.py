"""Writing other formats: the output is what was meant, or the difference is named."""

import io
import weakref

import numpy as np
import pytest
import tifffile
from PIL import Image, ImageSequence
from PIL.ExifTags import IFD, Base

import vqcore
from vq_formats.heif import avif
from vqcore.convert import (
    default_suffix,
    export_file,
    read_source,
    write_picture,
    writing,
)
from vqcore.format.modes import PILLOW_LAYOUTS

ANIMATED = [".png", ".webp", ".gif", ".avif", ".tif"]


def picture(mode="RGB", seed=0):
    """Return noise of so few pixels that a GIF holds all their colours."""
    noise = np.random.default_rng(seed).integers(0, 256, (11, 13, 4), np.uint8)
    if mode == "I;16":
        return Image.fromarray(noise.view(np.uint16)[..., 0])
    image = Image.fromarray(noise[..., :3])
    image = image.quantize(7) if mode in ("P", "PA") else image.convert(mode.removesuffix("A"))
    if mode.endswith("A"):
        image.putalpha(Image.fromarray(noise[..., 3] & 0xC0))
    return image


def decoder_of(first, *rest, **options):
    data = vqcore.encode(first, append_images=rest, lossless=True, effort=1, **options)
    return vqcore.Decoder.open(data)


def values(frame):
    if frame.mode.startswith("I") or frame.mode == "CMYK":
        return np.array(frame)
    return np.array(frame.convert("RGBA"))


def frames_of(data):
    return [values(frame) for frame in ImageSequence.Iterator(Image.open(io.BytesIO(data)))]


def details(result):
    return " ".join(loss.detail for loss in result.losses)


def exif_of(**tags):
    exif = Image.Exif()
    exif.update({Base[name]: value for name, value in tags.items()})
    return exif


@pytest.mark.parametrize("mode", PILLOW_LAYOUTS)
@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("timing", [{}, {"duration": 40, "loop": 2}])
def test_the_default_format_holds_the_file_whole(mode, count, timing):
    frames = [picture(mode), picture(mode), picture(mode).rotate(180)][:count]
    decoder = decoder_of(*frames, icc_profile=b"icc", xmp=b"<x/>", dpi=254, **timing)
    result = export_file(decoder, default_suffix(decoder.header))
    assert np.array_equal(frames_of(result.data), [values(frame) for frame in frames])
    is_timed_ink = mode == "CMYK" and count > 1 and timing
    assert {loss.kind for loss in result.losses} == (
        {"animation timing"} if is_timed_ink else set()
    )


@pytest.mark.parametrize(
    ("mode", "count", "options", "suffix"),
    [
        ("RGB", 1, {"comment": "a", "photoshop": {1: b"b"}}, ".png"),
        ("CMYK", 1, {"comment": "a", "photoshop": {1: b"b"}}, ".tif"),
        ("I;16", 2, {"gamma": 1}, ".png"),
        ("PA", 1, {}, ".tif"),
        ("I;16", 2, {}, ".tif"),
        ("I;16", 2, {"transparency": 5}, ".png"),
        ("RGB", 2, {"duration": 65537}, ".webp"),
        ("RGB", 1, {"icc_profile": bytes(2**21)}, ".tif"),
        ("RGB", 1, {"icc_profile": bytes(2**21), "exif": b"junk"}, ".tif"),
    ],
)
def test_the_default_format_depends_on_the_content(mode, count, options, suffix):
    decoder = decoder_of(*[picture(mode)] * count, **options)
    assert default_suffix(decoder.header) == suffix
    assert bool(export_file(decoder, suffix).losses) == ("exif" in options)


def suffixes():
    found = {kind: suffix for suffix, kind in Image.registered_extensions().items()}
    # Pillow scales an ICNS up to 1024 pixels, which takes long.
    return sorted(found[kind] for kind in found.keys() & Image.SAVE.keys() - {"VQI", "ICNS"})


@pytest.mark.parametrize("suffix", suffixes())
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_every_format_is_exact_or_says_why_not(suffix):
    is_lossy = Image.registered_extensions()[suffix] in ("JPEG", "MPO", "AVIF")
    for mode, options in [*((mode, {}) for mode in PILLOW_LAYOUTS), ("P", {"transparency": 2})]:
        decoder = decoder_of(picture(mode), **options)
        try:
            result = export_file(decoder, suffix)
        except vqcore.FileError as error:
            assert f"Write a {default_suffix(decoder.header)} file" in str(error)
            continue
        if "not checked" not in details(result):
            (back,), meant = frames_of(result.data), values(decoder.image())
            assert back.shape == meant.shape
            assert np.array_equal(back, meant) or is_lossy or (options and suffix == ".gif")
            assert meant.ndim == 2 or np.array_equal(back[..., 3], meant[..., 3])


@pytest.mark.parametrize(
    ("mode", "suffix", "why"),
    [
        ("RGBA", ".bmp", "transparency"),
        ("LA", ".jpg", "transparency"),
        ("RGBA", ".gif", "partly transparent"),
        ("RGBA", ".ppm", "transparency"),
        ("I;16", ".avif", "I;16"),
        ("CMYK", ".webp", "CMYK. Write a .tif"),
    ],
)
def test_a_difference_in_pixels_is_an_error(mode, suffix, why):
    with pytest.raises(vqcore.FileError, match=why):
        export_file(decoder_of(picture(mode)), suffix)


def test_the_check_catches_a_faulty_writer(monkeypatch):
    decoder = decoder_of(picture(), picture(seed=1), picture(seed=2))
    write = (png := vqcore.formats()["png"]).write
    for why, fault in {
        "pixels would change": lambda meant: {"load": lambda i: meant.load(i).rotate(180)},
        "2 of the 3 frames": lambda meant: {"durations": [0, 0]},
        "size": lambda meant: {"size": (7, 6), "load": lambda i: meant.load(i).reduce(2)},
    }.items():
        monkeypatch.setattr(png, "write", lambda out, x, f=fault: write(out, x._replace(**f(x))))
        with pytest.raises(vqcore.FileError, match=why):
            export_file(decoder, ".png")


@pytest.mark.parametrize("suffix", [".jpg", ".bmp", ".ppm"])
def test_alpha_that_hides_nothing_bars_no_format(suffix):
    assert export_file(decoder_of(picture().convert("RGBA")), suffix).losses == ()


@pytest.mark.parametrize("suffix", ANIMATED[:4])
@pytest.mark.parametrize("plays", [None, 0, 1, 3])
def test_an_animation_keeps_equal_frames_and_its_timing(suffix, plays):
    frames = [picture(seed=seed) for seed in (0, 1, 1, 2)]
    result = export_file(decoder_of(*frames, duration=[20, 30, 40, 50], loop=plays), suffix)
    assert result.losses == ()
    back = read_source(result.data, "a")
    assert (back.durations, back.info.get("loop", 1)) == (
        [20, 30, 40, 50],
        1 if plays is None else plays,
    )
    if suffix == ".gif":
        assert Image.open(io.BytesIO(result.data)).info.get("loop") == {0: 0, 3: 2}.get(plays)
    if suffix != ".avif":
        assert np.array_equal(frames_of(result.data), [values(frame) for frame in frames])


@pytest.mark.parametrize("suffix", [".png", ".webp", ".gif"])
def test_no_frame_shows_through_the_next(suffix):
    frames = np.zeros((4, 8, 24, 4), np.uint8)
    frames[0] = 255
    for index in (1, 2):
        frames[index, 2:6, 8 * index : 8 * index + 4] = (200, 30, 30, 255)
    result = export_file(decoder_of(*frames, duration=50), suffix)
    assert np.array_equal(np.array(frames_of(result.data))[..., 3], frames[..., 3])


def test_a_gif_says_when_it_has_too_few_colours(photo):
    (loss,) = export_file(decoder_of(photo), ".gif").losses
    assert loss.of_pixels and "256" in loss.detail


@pytest.mark.parametrize(
    ("suffix", "options", "lost"),
    [
        (".bmp", {"exif": exif_of(Orientation=6)}, "orientation 6"),
        (".bmp", {"icc_profile": b"icc"}, "ICC profile"),
        (".bmp", {"dpi": 1e12}, "resolution"),
        (".png", {"dpi": 1e300}, "resolution"),
        (".tif", {"dpi": 1e12}, "resolution"),
        (".tif", {"dpi": 1e-12}, "resolution"),
        (".jpg", {"dpi": 70000}, "resolution"),
        (".jpg", {"xmp": bytes(70000)}, "XMP"),
        (".jpg", {"comment": b"a" * 70000}, "comment"),
        (".jpg", {"exif": exif_of(Orientation=6, Make="a" * 70000)}, "EXIF Make"),
        (".jpg", {"gamma": 1.0}, "gamma"),
        (".jpg", {"text": {"Title": "a"}}, "'Title'"),
        (".png", {"text": {"題": "a", "Title": "b"}}, "u984c'"),
        (".png", {"gamma": 1e9}, "gamma"),
        (".webp", {"cicp": (9, 16, 0, 1)}, "cICP"),
        (".webp", {"icc_profile": b"GRAY".rjust(20)}, "ICC profile"),
        (".avif", {"exif": b"Exif\0\0no TIFF at all"}, "EXIF"),
        (".tif", {"exif": b"Exif\0\0no TIFF at all"}, "EXIF"),
    ],
)
def test_a_difference_in_metadata_is_a_warning(suffix, options, lost):
    (loss,) = export_file(decoder_of(picture("L"), **options), suffix).losses
    assert lost in loss.detail and not loss.of_pixels


@pytest.mark.parametrize(
    ("suffix", "duration"), [(".gif", 33), (".tif", 40), *((each, 2**32) for each in ANIMATED[:3])]
)
def test_changed_durations_are_a_warning(suffix, duration):
    result = export_file(decoder_of(picture(), picture(seed=1), duration=duration), suffix)
    assert [loss.kind for loss in result.losses] == ["animation timing"]


def test_saying_srgb_is_no_loss():
    assert export_file(decoder_of(picture(), srgb=0, gamma=0.45455), ".jpg").losses == ()


def test_geotags_count_only_in_a_tiff():
    exif = Image.Exif()
    exif[33922] = (0.0, 0.0, 0.0, 5e5, 4e6, 0.0)
    decoder = decoder_of(picture(), exif=exif)
    assert default_suffix(decoder.header) == ".tif"
    assert [loss.kind for loss in export_file(decoder, ".png").losses] == ["georeferencing"]


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".webp", ".avif"])
@pytest.mark.parametrize("prefix", [b"", b"Exif\0\0"])
def test_exif_reaches_every_format_that_holds_it(suffix, prefix):
    exif = exif_of(Make="Maker", ImageWidth=640, BitsPerSample=16, Compression=6, Orientation=3)
    exif[IFD.GPSInfo] = {1: "N"}
    result = export_file(decoder_of(picture(), exif=prefix + exif.tobytes()[6:]), suffix)
    back = Image.open(io.BytesIO(result.data))
    tags = back.getexif()
    assert (result.losses, back.size) == ((), (13, 11))
    assert (tags[Base.Make], tags[Base.Orientation]) == ("Maker", 3)
    assert tags.get_ifd(IFD.GPSInfo) == {1: "N"}


def test_an_animated_avif_goes_without_its_orientation():
    decoder = decoder_of(picture(), picture(seed=1), duration=40, exif=exif_of(Orientation=6))
    assert [loss.kind for loss in export_file(decoder, ".avif").losses] == ["orientation"]


def test_an_avif_holds_a_colour_space():
    result = export_file(decoder_of(picture(), cicp=(12, 13, 0, 1)), ".avif")
    assert result.losses == () and b"nclx\0\x0c\0\x0d" in result.data


def test_another_library_reads_a_stack():
    stack = [picture("I;16", seed) for seed in range(3)]
    assert np.array_equal(
        tifffile.imread(io.BytesIO(export_file(decoder_of(*stack), ".tif").data)), stack
    )


def test_webp_is_exact_under_clear_pixels_too():
    frames = [picture("RGBA", seed) for seed in range(2)]
    assert np.array_equal(frames_of(export_file(decoder_of(*frames), ".webp").data), frames)


@pytest.mark.parametrize("suffix", [".jpg", ".webp", ".avif"])
def test_quality_is_high_unless_it_is_given(photo, suffix):
    decoder = decoder_of(photo)
    low, usual = (export_file(decoder, suffix, quality=quality).data for quality in (20, None))
    assert len(low) < len(usual) / 3
    assert vqcore.psnr(photo, frames_of(usual)[0][..., :3]) > 38
    with pytest.raises(vqcore.OptionError, match="quality"):
        export_file(decoder, suffix, quality=101)


@pytest.mark.parametrize("suffix", [".gif", ".webp", ".jpg", ".avif", ".pcx", ".ico"])
def test_a_picture_that_is_too_wide_is_refused(suffix):
    with pytest.raises(vqcore.FileError, match=r"Write a \.png file"):
        export_file(decoder_of(np.zeros((1, 70_000), np.uint8)), suffix)


@pytest.mark.parametrize("suffix", [".png", ".tif", ".gif", ".webp"])
def test_indices_without_a_colour_are_kept(suffix):
    image = picture("L")
    image.putpalette(b"abcdef")
    (back,) = frames_of(export_file(decoder_of(image), suffix).data)
    assert np.array_equal(back, values(image))


@pytest.mark.parametrize("suffix", [*ANIMATED, ".pdf"])
def test_few_frames_are_held_at_a_time(suffix, monkeypatch):
    decoder, held, most = decoder_of(*[np.zeros((64, 64), np.uint8)] * 12), [], []
    load = writing._Attempt.load

    def counted(self, index):
        held.append(weakref.ref(frame := load(self, index)))
        most.append(sum(each() is not None for each in held))
        return frame

    monkeypatch.setattr(writing._Attempt, "load", counted)
    export_file(decoder, suffix)
    assert len(most) >= 12 and max(most) <= 3


def test_what_would_not_fit_in_memory_is_refused(monkeypatch):
    decoder = decoder_of(picture(), picture(seed=1))
    monkeypatch.setattr(avif, "MAX_PIXELS", 200)
    with pytest.raises(vqcore.FileError, match=r"200 in all.*--frame"):
        export_file(decoder, ".avif")
    monkeypatch.setattr(writing, "MAX_OUTPUT_BYTES", 500)
    for suffix in (".png", ".tif", ".webp", ".gif"):
        with pytest.raises(vqcore.FileError, match="limit of 500 bytes"):
            export_file(decoder, suffix)


def test_given_frames_are_written_with_the_given_metadata_only():
    image = picture()
    image.info["icc_profile"] = b"stale"
    result = write_picture([image], {"comment": "a", "exif": exif_of(Make="Maker")}, ".png")
    back = Image.open(io.BytesIO(result.data))
    assert (result.losses, back.info.keys()) == ((), {"comment", "exif"})
    assert np.array_equal(back, image)


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize(
    ("mode", "transparency"),
    [
        *(("1", 0), ("1", 1), ("1", 255), ("L", 85), ("L", 300), ("I;16", 65535)),
        *(("P", 3), ("P", 200), ("P", b"\0\x80" * 128), ("P", b""), ("RGB", (300, 0, 0))),
    ],
)
def test_any_valid_transparency_can_be_written(mode, transparency, count):
    frames = [picture(mode)] * count
    decoder = decoder_of(*frames, transparency=transparency, duration=40)
    for suffix in (".png",) if mode == "I;16" else (".png", ".webp", ".tif"):
        back = read_source(export_file(decoder, suffix).data, "a").frames[-1]
        assert np.array_equal(values(back), values(decoder.image()))
