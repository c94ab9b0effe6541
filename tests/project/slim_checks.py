"""What a slim install must do. test_install.py runs this in one, in a copy of examples/server."""

import importlib.util
import io
import itertools
import json
import re
import subprocess
import sys
import urllib.request
from pathlib import Path

import numpy as np
from PIL import Image
from werkzeug.datastructures import FileStorage
from werkzeug.test import encode_multipart

import pillow_vqi
import vqcore

LEFT_OUT = ("numba", "llvmlite", "scipy", "imagecodecs", "tifffile")
MODES = ("1", "L", "LA", "P", "PA", "RGB", "RGBA", "CMYK", "I;16", "I", "F")
TYPES = ("?", "i1", "u1", "i2", "u2", "i4", "u4", "f2", "f4", "f8")
SETTINGS = ({}, {"lossless": True}, {"quality": 40}, {"codec": "fusion"}, {"codec": "vq"})
PHOTO = Image.open("photo.png")


def reopened(image, **options):
    image.save(stream := io.BytesIO(), "VQI", **options)
    for side in (4, 40):
        with Image.open(stream) as small:
            small.draft(None, (side, side))
            small.load()
    vqcore.decode(stream.getvalue(), box=(1, 2, 3, 4))
    opened = Image.open(stream)
    assert np.asarray(opened).shape[:2] == image.size[::-1]
    return opened


def check_images():
    for mode, options in itertools.product(MODES, SETTINGS):
        if mode not in ("I", "F") or "codec" not in options:
            image = PHOTO.convert("L" if mode == "I;16" else "RGB").convert(mode)
            reopened(image, preview=16, **options)
    erased = PHOTO.copy()
    erased.putalpha(PHOTO.convert("L").point(lambda value: 0 if value < 100 else value))
    choices = [{"bpp": 5}, {"psnr": 33}, {"max_error": 2}, {"alpha_quality": 50}, {"exact": True}]
    choices += [{"texture": 0}, {"texture": 2}, {"light": True}, {"tune": "psnr"}]
    choices += [{"effort": effort} for effort in range(1, 10)]
    for image, options in itertools.product((PHOTO, erased), choices):
        reopened(image, **options)
    reopened(PHOTO.resize((3000, 2000)), effort=1)  # So large an image tries a preview unasked.


def check_animations():
    for mode, options in itertools.product(("L", "P", "RGB", "RGBA", "CMYK"), SETTINGS):
        first, *rest = (PHOTO.crop((x, x, x + 96, x + 80)).convert(mode) for x in (0, 3, 3, 8))
        opened = reopened(first, append_images=rest, duration=40, **options)
        for frame in (3, 1):
            opened.seek(frame)
            assert np.asarray(opened).shape[:2] == (80, 96)


def check_arrays():
    shapes = ((20, 30), (20, 30, 3), (20, 30, 9))
    for dtype, shape, stack in itertools.product(TYPES, shapes, (False, True)):
        pixels = (np.resize(PHOTO, (3, *shape) if stack else shape) / 2.1).astype(dtype)
        frame = "all" if stack else 0
        exact = vqcore.encode(pixels, lossless=True, stack=stack)
        assert np.array_equal(vqcore.decode(exact, frame=frame), pixels)
        if dtype != "?":
            near = vqcore.decode(vqcore.encode(pixels, max_error=1, stack=stack), frame=frame)
            assert np.abs(near.astype(float) - pixels).max() <= 1
    for dtype in ("f2", "f4", "f8"):
        field = np.where(np.eye(40), np.nan, np.sin(np.arange(1600).reshape(40, 40))).astype(dtype)
        assert vqcore.decode(vqcore.encode(field)).tobytes() == field.tobytes()
        assert np.isnan(vqcore.decode(vqcore.encode(field, max_error=0.01))).sum() == 40


def jpeg_of(image, **options):
    image.save(stream := io.BytesIO(), "JPEG", **options)
    return stream.getvalue()


def check_packing():
    kinds = ({}, {"progressive": True}, {"subsampling": 0, "restart_marker_rows": 1})
    for mode, kind, effort in itertools.product(("L", "RGB", "CMYK"), kinds, (1, 5, 9)):
        jpeg = jpeg_of(PHOTO.convert(mode), **kind)
        packed = vqcore.pack(jpeg, effort=effort, preview=32)
        assert vqcore.unpack(packed) == jpeg
        assert len(vqcore.pack(jpeg, effort=effort)) < len(jpeg)
        Image.open(io.BytesIO(packed)).thumbnail((8, 8))


def vqi(line, code=0):
    command = [Path(sys.executable).with_name("vqi"), *line.split()]
    result = subprocess.run(command, capture_output=True, text=True)
    output = result.stdout + result.stderr
    assert result.returncode == code and "Traceback" not in output, (line, output)
    return output


def check_commands():
    assert "thumbnail" in vqi("--help")
    assert "BROKEN" not in vqi("plugins")
    Path("in").mkdir()
    for suffix in ("png", "jpg", "webp", "gif", "avif", "bmp"):
        PHOTO.save(f"in/{suffix}.{suffix}")
    assert "6 written" in vqi("encode in -o out -j 2")
    assert "6 written" in vqi("decode out -o back")
    for line in ("info out/png.vqi", "verify out", "thumbnail out/png.vqi small.png", "warmup"):
        vqi(line)
    vqi("archive in -o kept")
    vqi("extract kept -o restored")
    assert Path("restored/jpg.jpg").read_bytes() == Path("in/jpg.jpg").read_bytes()


def check_advice():
    PHOTO.save("in/scan.tif")
    output = vqi("encode in -o with-tiff -j 2", code=1)
    assert "6 written" in output
    assert re.search("scan.tif.*`pip install tifffile imagecodecs`", output)
    assert "`pip install scipy`" in vqi("train photo.png --codec fusion -o own.vqm", code=1)
    assert "`pip install numba`" in vqi("build-decoder --target wasm -o web", code=1)


def check_service():
    command = [sys.executable, "-m", "image_service", "images", "--port", "0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            [origin] = re.findall(r"http://127\.0\.0\.1:\d+", server.stderr.readline())
            fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
            jpeg = jpeg_of(PHOTO.resize((800, 600)))
            boundary, body = encode_multipart({"image": FileStorage(io.BytesIO(jpeg), "a.jpg")})
            headers = {"Content-Type": f'multipart/form-data; boundary="{boundary}"'}
            links = json.load(fetch(urllib.request.Request(f"{origin}/images", body, headers)))
            assert fetch(origin + links["original"]).read() == jpeg
            assert Image.open(fetch(origin + links["image"])).size == (800, 600)
            assert Image.open(fetch(origin + links["thumbnail"])).size == (256, 192)
        finally:
            server.terminate()


if __name__ == "__main__":
    assert not any(map(importlib.util.find_spec, LEFT_OUT))
    pillow_vqi.register()
    check_images()
    check_animations()
    check_arrays()
    check_packing()
    check_commands()
    check_advice()
    check_service()
