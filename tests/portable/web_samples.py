"""Files for the tests of the JavaScript package, and what it should make of them."""

import dataclasses
import hashlib
import struct
from pathlib import Path

import numpy as np
from PIL import Image

import vqcore
from vqcore.format import container, modes
from vqcore.format.header import PREVIEW_CHUNK
from vqcore.format.layers import CodedFrame
from vqcore.format.metadata import Chunk
from vqcore.testing import cases

STORED = Path(__file__).parents[1] / "stored"
GOLDEN = STORED / "golden"


def golden(name):
    return (GOLDEN / f"{name}.vqi").read_bytes()


PHOTO, GREY = golden("fusion.v2-psnr-q0-e5-rgb"), golden("fusion.v2-psnr-q60-e3-l")
OTHER, SCREEN = golden("fusion.v2-visual-q0-e5-rgb"), golden("fusion.v2-screen-rgb")


def changed(data, **fields):
    return container.write(dataclasses.replace(container.read(data), **fields))


def with_chunks(data, **chunks):
    return changed(data, chunks=tuple(Chunk(k.encode(), v) for k, v in chunks.items()))


def with_orientation(data, orientation):
    """Both byte orders occur, with and without JPEG's prefix."""
    exif = Image.Exif()
    exif[0x0112], exif.endian = orientation, "<>"[orientation % 2]
    return with_chunks(data, exif=exif.tobytes()[6 * (orientation > 4) :])


def layers_of(data):
    return [layer for frame in container.read(data).frames for layer in frame.layers]


def with_half_the_payload(data):
    """Return a file that is damaged, though its checksum is right."""
    (layer,) = layers_of(data)
    half = layer._replace(payload=layer.payload[: len(layer.payload) // 2])
    return changed(data, frames=(CodedFrame((half,)),))


def joined(files, duration, plays=0):
    """Return an animation whose frames are these files, which have one size."""
    frames = tuple(CodedFrame(tuple(layers_of(data)), duration) for data in files)
    return with_chunks(changed(files[0], frames=frames), loop=struct.pack("<H", plays))


def lossy_files():
    photo, frames = cases.photo("RGB"), cases.animation("RGB", 64, 80)
    noise = np.random.default_rng(0).normal(0, 5, (*photo.shape[:2], 1))
    grainy = (photo + noise).clip(0, 255).astype(np.uint8)
    return {
        "texture": vqcore.encode(grainy, codec="fusion", quality=50, texture=2),
        "no texture": vqcore.encode(grainy, codec="fusion", quality=50, texture=0),
        "light": vqcore.encode(photo, codec="fusion", light=True),
        "alpha": vqcore.encode(cases.photo("RGBA", 40, 50), codec="fusion"),
        "lossy alpha": vqcore.encode(cases.photo("LA", 40, 50), codec="fusion", alpha_quality=50),
        "inks": vqcore.encode(cases.photo("CMYK", 30, 40), mode="CMYK", codec="fusion"),
        "preview": vqcore.encode(cases.photo("RGB", 800, 900), effort=1, preview=200),
        "predicted": vqcore.encode(frames[0], append_images=frames[1:], duration=40, quality=60),
    }


def lossless_files():
    indexed = Image.fromarray(cases.photo("RGB", 20, 30)).quantize(9)
    images = {"P": indexed, "PA": indexed.convert("PA")}
    images |= {x: cases.photo(x, 20, 30) for x in modes.PILLOW_LAYOUTS.keys() - images.keys()}
    return {x: vqcore.encode(image, mode=x, lossless=True) for x, image in images.items()}


def unsupported_files():
    """Return each file with words that its error must have."""
    return {
        "float32": (vqcore.encode(cases.field("float32", (9, 9))), "plain bands of float32"),
        "int32": (vqcore.encode(cases.field("int32", (9, 9))), "plain bands of int32"),
        "five bands": (vqcore.encode(cases.photo("uint8", 9, 9), mode="bands"), "plain bands"),
        "packed": (golden("jpeg.colour"), "packed JPEG"),
        "embedded": (golden("vq.embedded-model"), "embedded model"),
        "other codec": (golden("vq.colour"), "the codec 'vq'"),
        "version 1": (golden("fusion.colour"), "old version of the codec 'fusion'"),
    }


def rgba_of(decoder, frame=0):
    image = decoder.image(frame)
    if image.mode != "I;16":
        return np.array(image.convert("RGBA"))
    samples = np.array(image)  # Pillow would clip them.
    alpha = 255 * (samples != image.info.get("transparency", -1))
    return np.dstack([samples >> 8] * 3 + [alpha]).astype(np.uint8)


def rgba(data, frame=0):
    return rgba_of(vqcore.Decoder.open(data), frame)


def _described(pixels, kind="Uint8ClampedArray"):
    samples = pixels.astype("<u2" if kind == "Uint16Array" else "u1").tobytes()
    return [pixels.shape[1], pixels.shape[0], kind, hashlib.sha256(samples).hexdigest()]


def samples_in_python(data, folder=None):
    frames = vqcore.Decoder.open(data, folder=folder).pixels("all")
    return [_described(x, "Uint16Array" if x.itemsize == 2 else "Uint8Array") for x in frames]


def outcome_in_python(data, folder=None):
    """Return what outcomes.mjs should. `folder` has the models that are not shipped."""
    decoder = vqcore.Decoder.open(data, folder=folder)
    shown = [_described(rgba_of(decoder, x)) for x in range(decoder.header.frame_count)]
    return {
        "durations": list(decoder.header.durations),
        "rgba": shown,
        "samples": samples_in_python(data, folder),
        "last": shown[-1],
        "preview": _described(rgba_of(decoder.preview() or decoder)),
    }


def portable_decoder(name):
    codec = vqcore.codecs()[name]
    return None if isinstance(codec, vqcore.FileCodec) else codec.portable_decoder()


def refusal_of(data, model_ids):
    """Return the code and some words of the error that a file's headers call for, if any."""
    file = container.read(data)
    if file.mode in modes.ARRAY_MODES:
        return "unsupported", "plain bands" if file.mode == modes.BANDS else "16-bit colour"
    for name, _ in file.chunks:
        if words := {b"FILE": "packed JPEG", b"MODL": "embedded model"}.get(name):
            return "unsupported", words
    parts = [data, *(content for name, content in file.chunks if name == PREVIEW_CHUNK)]
    for coding in (layer.coding for part in parts for layer in layers_of(part)):
        if not (decoder := portable_decoder(coding.codec)):
            return "unsupported", f"the codec '{coding.codec}'"
        if coding.codec_version < decoder.first_version:
            return "unsupported", f"an old version of the codec '{coding.codec}'"
        if coding.model_id and coding.model_id not in model_ids:
            return "missing-model", coding.model_id
    return None
