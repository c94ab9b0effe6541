"""What `fuzz.py` attacks.

container       any byte or chunk of a file, through `vqcore` and through Pillow
vqm             a model's file, its unpacked body and its index, with the id repaired
payload.CODEC   the payloads of each mode, option and entropy coder, and the size that they claim
model.CODEC     the arrays and parameters of its model, passed in or embedded, when decoding
encode.CODEC    the same when encoding; only on request, since the encoders are slow to compile
*.fusion-1      those three for version 1 of `fusion`, which has a model of its own
*.fusion-screen payloads and models, with files of version 2 that have copies and palettes
*.fusion-texture  the same, with files of version 3 that have texture, by both default models
*.vq-2          all three for version 2 of `vq`, whose model has counts and probabilities
frames.CODEC    the payloads of `fusion` and `lossless` that are predicted from the previous frame
frames.updates  the container's updates: their rectangles, flags, codings and order
entropy.CODER   its streams, with the right and the wrong counts, alphabets and contexts
counted.CODER   the same, started from counts of symbols, which are damaged too
source.FORMAT   a file of another format, through all that `vqi encode` reads of it
export          the metadata of a `.vqi` file, through each writer and the check of its output
zip             a collection's zip: its directory, names, dates and members, stored and deflated
restore         the JPEGs that `vq_avd.restore` reads
jpeg.syntax     a JPEG through the toolkit's parser, whose writer must give its scans back
jpeg.pack       a JPEG through the codec `jpeg`, which must give it back
jpeg.side       that codec's side data, which is compressed and so is hardly reached in a payload
"""

import contextlib
import dataclasses
import functools
import hashlib
import importlib.util
import io
import json
import runpy
import tempfile
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import fuzz_arrays
import fuzz_frames
import fuzz_jpeg
import numpy as np
import zstandard
from PIL import Image, PngImagePlugin

import pillow_vqi
import vqcore
from vq_formats.png import chunks as png
from vqcore import convert
from vqcore.batch.zip_reader import ZipReader
from vqcore.batch.ziptimes import dated_entry
from vqcore.format import container, metadata, vqm, wire
from vqcore.format.header import MODEL_CHUNK
from vqcore.format.metadata import Chunk
from vqcore.format.modes import (
    BANDS,
    MODES,
    PILLOW_LAYOUTS,
    STORED_TYPES,
    PixelLayout,
    counted_bands,
)
from vqcore.models import store

# Larger images reach no other code, and take longer. test_limits.py tries the largest.
MAX_PIXELS = 1 << 18
INPUTS_PER_MODEL = 8
ODD_VALUES = (None, True, -1, 0, 1, 3, 2**31, 2**70, 0.5, 1e308, "", "uint8", [], [[]], [0, -1], {})
SOURCES = ("jpg", "png", "tif", "webp", "gif", "avif", "npy", "jp2", "pgm", "bmp", "heic")
DTYPES = ("uint8", "int8", "uint16", "int16", "uint32", "int32", "int64", "float32", "float64")


class Target(NamedTuple):
    samples: Callable
    """Makes valid inputs."""
    attempt: Callable
    """Damages one of them and tries it, given the samples, a generator and that one's seed."""
    weight: float
    """Its share of the inputs."""


def pick(rng, items):
    return items[rng.integers(len(items))]


def mutate(original, rng):
    content = bytearray(original)
    for _ in range(pick(rng, (1, 1, 2, 3))):
        # The start of anything is where its sizes and counts are.
        at = rng.integers(min(len(content), pick(rng, (8, 40, 1 << 30, 1 << 30))) + 1)
        if at < len(content) and rng.random() < 0.3:
            content[at] ^= 1 << int(rng.integers(8))
            continue
        rest = len(content) - at
        edits = ((1, 1), (1, 1), (1, 1), (0, 3), (3, 0), (8, 8), (rest, 0), (rest, rest), (0, 300))
        old, new = pick(rng, edits)
        content[at : at + old] = pick(rng, (rng.bytes(new),) * 4 + (b"\xff" * new, bytes(new)))
    return bytes(content)


def mutate_json(value, rng):
    """A copy with one part, at any depth, replaced or left out."""
    if not isinstance(value, dict | list) or not value or rng.random() < 0.1:
        return pick(rng, ODD_VALUES)
    copy = value.copy()
    key = pick(rng, list(copy) if isinstance(copy, dict) else range(len(copy)))
    copy[key] = mutate_json(copy[key], rng)
    if rng.random() < 0.1:
        del copy[key]
    return copy


@functools.cache
def photo():
    whole = Image.open(Path(vqcore.__file__).parent / "testing" / "photo.png").convert("RGB")
    return whole.crop((60, 60, 113, 97))


def picture(mode):
    if mode in ("P", "PA"):
        return photo().quantize(20).convert(mode)
    if mode == "I;16":
        return Image.fromarray(np.asarray(photo().convert("L")) * np.uint16(251))
    return photo().convert(mode)


def check_decoding(data, model=None):
    decoder = vqcore.Decoder.open(data, model=model, max_threads=1)
    header = decoder.header
    bands = counted_bands(header.mode, header.layout)
    if header.width * header.height * header.frame_count * bands > MAX_PIXELS:
        return "skipped"
    assert header.max_error is None or header.max_error >= 0
    for frame in range(header.frame_count):
        if header.mode == BANDS:
            pixels = decoder.pixels(frame)
            assert (pixels.shape, pixels.dtype) == (header.shape, header.dtype)
        else:
            image, size = decoder.image(frame), (header.width, header.height)
            assert (image.size, image.mode) == (size, header.pillow_mode())
    if header.codec == "fusion" and header.mode in ("L", "RGB"):
        assert decoder.reduced(4).size == (-(-header.width // 4), -(-header.height // 4))
    return None


def with_first_layer(file, **changes):
    first, *rest = file.frames[0].layers
    frame = file.frames[0]._replace(layers=(first._replace(**changes), *rest))
    return dataclasses.replace(file, frames=(frame, *file.frames[1:]))


def in_any_mode(file, rng):
    layout = PixelLayout(pick(rng, STORED_TYPES), pick(rng, (1, 2, 3, 5, 256)))
    return dataclasses.replace(file, mode=pick(rng, (*MODES, file.mode)), layout=layout)


def all_metadata():
    exif = Image.Exif()
    exif.update({0x010F: "Maker", 0x0112: 6, 0x011A: 72, 0x011B: 72, 33550: (30.0, 30.0, 0.0)})
    exif.update({33922: (0.0,) * 6, 0x8825: {1: "N"}, 0x8769: {0xA001: 65535, 0xA005: {1: "R03"}}})
    resolution = {"XResolution": 72, "DisplayedUnitsX": 1, "YResolution": 9, "DisplayedUnitsY": 1}
    return {
        **{"icc_profile": b"icc", "exif": exif, "xmp": "<x/>", "dpi": (72, 96.5), "comment": "a"},
        **{"gamma": 1, "chromaticity": (0.3,) * 8, "srgb": 0, "cicp": (9, 16, 0, 1), "loop": 3},
        "text": {"Title": "a", "Author": PngImagePlugin.iTXt("b", "fr", "Auteur")},
        "photoshop": {0x0404: b"\x1c\2\x78\0\1a", 0x03ED: resolution},
        "png_chunks": ((b"bKGD", bytes(6)), (b"sBIT", b"\4"), (b"PLTE", b"abc")),
    }


def container_samples():
    tiny = vqcore.train([photo()], "vq", codebook_size=2)
    small = {mode: picture(mode).crop((0, 0, 13, 9)) for mode in PILLOW_LAYOUTS}
    return [
        *(vqcore.encode(image, lossless=True) for image in small.values()),
        *(vqcore.encode(small[mode], codec="vq") for mode in ("L", "RGB", "RGBA", "CMYK")),
        vqcore.encode(small["RGB"], codec="fusion", **all_metadata()),
        vqcore.encode(small["L"], model=tiny, embed_model=True),
        vqcore.encode(small["P"], lossless=True, transparency=b"\0\x80"),
        vqcore.encode(small["P"], lossless=True, transparency=3),
        vqcore.encode(small["RGB"], lossless=True, transparency=(1, 2, 3)),
        vqcore.encode(small["LA"], codec="vq", append_images=[small["LA"]] * 2, duration=9, loop=2),
        *fuzz_arrays.containers(),
    ]


def damaged_container(data, rng):
    kind, file = rng.random(), container.read(data)
    if kind < 0.25:
        names = (b"PLTE", b"TRNS", b"MODL", b"merr", b"SMAP", *metadata.CHUNKS)
        name, content = pick(rng, [*file.chunks * 4, (pick(rng, names), b"\0\1\0")])
        others = [chunk for chunk in file.chunks if chunk.name != name]
        chunks = (*others, Chunk(name, mutate(content, rng)))
        return container.write(dataclasses.replace(file, chunks=chunks))
    if kind < 0.3:
        return container.write(in_any_mode(file, rng))
    if kind < 0.4:
        return wire.with_checksum([mutate(data[: -wire.CHECKSUM], rng)])
    reader = wire.ByteReader(data, "sample", len(vqcore.MAGIC) + 1)
    body = mutate(reader.blob()[: -wire.CHECKSUM], rng)
    front = data[: len(vqcore.MAGIC) + 1]
    return wire.with_checksum([front, wire.number(len(body) + wire.CHECKSUM), body])


def try_container(samples, rng, _):
    data = damaged_container(pick(rng, samples), rng)
    if rng.random() < 0.5 or not data.startswith(vqcore.MAGIC):
        return check_decoding(data)
    image = pillow_vqi.VqiImageFile(io.BytesIO(data))
    if image.width * image.height * image.n_frames > MAX_PIXELS:
        return "skipped"
    for frame in range(image.n_frames):
        image.seek(frame)
        assert image.convert("RGBA").size == image.size
    return None


def vqm_samples():
    arrays = {dtype: np.arange(6).astype(dtype).reshape(2, 3) for dtype in DTYPES[::2]}
    models = [vqcore.Model("vq", arrays, {"a": [1, {"b": 2.5}]}), vqcore.Model("x", {"s": 1.0})]
    return [model.to_bytes() for model in models]


def try_vqm(samples, rng, _):
    data, kind = pick(rng, samples)[: -wire.CHECKSUM], rng.random()
    if kind < 0.25:
        parts = [mutate(data, rng)]
    else:
        body = zstandard.ZstdDecompressor().decompress(data[vqm.HEADER_BYTES :], 1 << 20)
        reader = wire.ByteReader(body, "sample")
        index, arrays = reader.blob(), reader.take(reader.left)
        odd = json.dumps(mutate_json(json.loads(index), rng)).encode()
        body = pick(rng, [mutate(body, rng), wire.blob(mutate(index, rng)) + arrays])
        body = wire.blob(odd) + arrays if kind < 0.6 else body
        parts = [data[:5], hashlib.sha256(body).digest()[:8], zstandard.compress(body)]
    data = wire.with_checksum(parts)
    assert vqcore.Model.from_bytes(data).id == data[5:13].hex()


def own_options(codec):
    """Each of a codec's own options at each of its choices, or at each end of its range."""
    for name, field in codec.Options.fields().items():
        if name not in vqcore.Options.fields():
            ends = [end for end in (field.low, field.high) if end is not None]
            values = field.choices or ((False, True) if field.kind is bool else ends)
            yield from ({name: value} for value in values)


def lossless_jobs(codec):
    """Version 1, and what reaches the wavefront and the lists of levels in version 2."""
    colour, old = np.asarray(picture("RGB")), vqcore.load_model(codec.models / "v1.vqm")
    deep, sparse = colour[:20, :36].astype(np.uint16), (colour // 8).astype(np.uint16) ** 3
    pictures = (deep, deep[:8, :9], np.tile(deep[:9], 2), sparse, np.tile(colour, (2, 1, 1)))
    jobs = [(pixels, {"effort": effort}) for pixels in pictures for effort in (1, 5, 9)]
    return jobs + [(picture(mode), {"model": old}) for mode in codec.modes]


def codec_samples(name, **fixed):
    codec = vqcore.codecs()[name]
    coders = list(vqcore.entropy_coders()) if codec.entropy else [None]
    grey = np.asarray(picture("L"))
    settings = [{"quality": quality, "entropy": c} for c in coders for quality in (5, 50, 100)]
    settings += [{"effort": 1}, {"effort": 9}, *own_options(codec)]
    jobs = [(picture(mode), each) for each in settings for mode in ("L", "RGB")]
    jobs += [(picture(mode), {}) for mode in codec.modes]
    # One pixel, repeats, a flat image, and one wide enough for two tiles.
    shapes = (grey[:1, :1], np.tile(grey[:9, :7] & 192, (5, 6)), grey * 0, np.tile(grey[:3], 21))
    jobs += [(pixels, {}) for pixels in shapes]
    jobs += fuzz_arrays.payloads(codec)
    jobs += lossless_jobs(codec) if name == "lossless" else []
    files = []
    for pixels, options in jobs:
        with contextlib.suppress(vqcore.OptionError):  # Not every option suits every model.
            files.append(vqcore.encode(pixels, codec=name, **fixed, **options))
    return list(dict.fromkeys(files))


def fusion_1_samples():
    return codec_samples("fusion", model=vqcore.codecs()["fusion"].models / "v1.vqm")


def vq_2_samples():
    model = vqcore.train([photo()], "vq", trainer="ecvq", block_size=2, codebook_size=23)
    return codec_samples("vq", model=model, embed_model=True)


def fusion_screen_samples():
    path = Path(__file__).parents[2] / "plugins" / "fusion" / "tests" / "samples.py"
    drawn = runpy.run_path(str(path))
    pictures = [drawn["screen"](mode, 45, 67) for mode in ("L", "RGB")]
    pictures += [drawn["art"](21, 38), drawn["text"](70, 37), drawn["text"](14, 775)]
    files = [vqcore.encode(p, codec="fusion", quality=q) for p in pictures for q in (5, 50, 100)]
    assert all(map(drawn["is_screen"], files))
    return files


def fusion_texture_samples():
    path = Path(__file__).parents[2] / "plugins" / "fusion" / "tests" / "samples.py"
    grainy = runpy.run_path(str(path))["grainy"]
    pictures = [grainy("L", 45, 67), grainy("RGB", 33, 50), grainy("L", 17, 775)]
    return [
        vqcore.encode(p, codec="fusion", quality=30, light=x)
        for p in pictures
        for x in (False, True)
    ]


def packed_samples(name):
    examples = vqcore.codecs()[name].examples()
    return [vqcore.pack(data, codec=name, effort=effort) for data in examples for effort in (1, 5)]


def try_payload(samples, rng, _):
    file, kind = container.read(pick(rng, samples)), rng.random()
    if kind < 0.08:
        width, height = (int(side) for side in rng.integers(1, 100, 2))
        file = dataclasses.replace(file, width=width, height=height)
    elif kind < 0.12:
        file = with_first_layer(file, payload=pick(rng, samples)[25:])
    elif kind < 0.15:
        file = in_any_mode(file, rng)
    if kind >= 0.15 or rng.random() < 0.5:
        file = with_first_layer(file, payload=mutate(file.frames[0].layers[0].payload, rng))
    return check_decoding(container.write(file))


def model_samples(name):
    return [data for data in codec_samples(name) if vqcore.inspect(data).model_id]


def damaged_array(array, rng):
    kind = rng.random()
    if kind < 0.05:
        return array.astype(pick(rng, DTYPES))
    if kind < 0.1 or not array.size:
        return pick(rng, [array.reshape(-1), array[None], array.T, np.zeros((), array.dtype)])
    if kind < 0.3 and array.ndim:
        axis = rng.integers(array.ndim)
        side = array.shape[axis]
        size = pick(rng, [0, 1, side // 2, side - 1, side + 1, 2 * side])
        return array.take(np.arange(size) % side, axis)
    ends = np.finfo(array.dtype) if array.dtype.kind == "f" else np.iinfo(array.dtype)
    wild = np.frombuffer(rng.bytes(8 * array.itemsize), array.dtype)
    # Values from the array's own range mostly pass its checks, and so reach the kernels.
    own = [array.min(), array.max()]
    values = pick(rng, [own, own, own[:1], own[1:], [0], [ends.min, ends.max], wild])
    chosen = rng.random(array.shape) < pick(rng, [2 / array.size, 0.01, 1])
    return np.where(chosen, rng.choice(np.array(values, array.dtype), array.shape), array)


@functools.lru_cache(maxsize=1)
def damaged_model(model, seed):
    rng, arrays, parameters = np.random.default_rng(seed), {**model.arrays}, {**model.parameters}
    store.CACHE.clear()
    name, kind = pick(rng, sorted(arrays)), rng.random()
    if kind < 0.1 and parameters:
        key = pick(rng, sorted(parameters))
        parameters[key] = mutate_json(parameters[key], rng)
    elif kind < 0.15:
        del arrays[name]
    elif kind < 0.2:
        arrays[mutate(name.encode(), rng).decode("latin-1")] = arrays.pop(name)
    else:
        # Arrays of one kind, such as the codebooks of all sizes, often share a first word.
        kin = [each for each in arrays if each.split("/")[0] == name.split("/")[0]]
        with warnings.catch_warnings(action="ignore"):
            arrays |= {each: damaged_array(arrays[each], rng) for each in pick(rng, [[name], kin])}
    return vqcore.Model(model.codec, arrays, parameters)


@functools.cache
def model_of(data):
    header = vqcore.inspect(data)
    return next(m for m in vqcore.Decoder.open(data).models() if m.id == header.model_id)


def model_for(data, seed):
    """A model is slow to make, and so serves several inputs in a row."""
    return damaged_model(model_of(data), (*seed[:-1], seed[-1] // INPUTS_PER_MODEL, 1))


def try_model(samples, rng, seed):
    data = pick(rng, samples)
    file, model = container.read(data), model_for(data, seed)
    first = file.frames[0].layers[0]
    payload = mutate(first.payload, rng) if rng.random() < 0.3 else first.payload
    coding = first.coding._replace(model_id=model.id)
    file = with_first_layer(file, coding=coding, payload=payload)
    if seed[-1] % INPUTS_PER_MODEL or sum(each.nbytes for each in model.arrays.values()) > 1 << 21:
        return check_decoding(container.write(file), model)
    chunks = (*file.chunks, Chunk(MODEL_CHUNK, model.to_bytes()))
    return check_decoding(container.write(dataclasses.replace(file, chunks=chunks)))


def try_encoding(samples, rng, seed):
    model, image = model_for(pick(rng, samples), seed), picture(pick(rng, ("L", "RGB")))
    data = vqcore.encode(image, model=model, quality=rng.integers(101), max_threads=1)
    return check_decoding(data, model)


def entropy_samples(name):
    rng, samples = np.random.default_rng(0), []
    for alphabet in (1, 2, 3, 37, 256, 5000, 65536):
        for count, kinds, skew in ((0, 1, 1), (1, 1, 1), (60, 1, 1), (200, 4, 6), (90, 300, 3)):
            symbols = (rng.random(count) ** skew * alphabet).astype(int)
            contexts = rng.integers(kinds, size=count) if kinds > 1 else None
            data = vqcore.entropy_coders()[name].encode(symbols, alphabet, contexts)
            samples.append((name, data, count, alphabet, contexts))
    return samples


def try_entropy(samples, rng, _):
    name, data, count, alphabet, contexts = pick(rng, samples)
    if rng.random() < 0.2:
        data = pick(rng, samples)[1]
    if rng.random() < 0.1:
        count = int(rng.integers(500))
        contexts = rng.integers(pick(rng, (1, 9, 4096)), size=count)
    symbols = vqcore.entropy_coders()[name].decode(mutate(data, rng), count, alphabet, contexts)
    assert symbols.shape == (count,)
    assert ((symbols >= 0) & (symbols < alphabet)).all()


def counted_samples(name):
    rng, samples = np.random.default_rng(0), []
    for alphabet in (1, 2, 3, 37, 256, 1000):
        counts = (rng.random((3, alphabet)) ** 9 * 500).astype(np.uint32)
        coder = vqcore.entropy_coders()[name].starting_from(counts)
        for count in (0, 1, 200):
            symbols, contexts = rng.integers(alphabet, size=count), rng.integers(5, size=count)
            samples.append((name, coder.encode(symbols, alphabet, contexts), counts, contexts))
    return samples


def try_counted(samples, rng, _):
    name, data, counts, contexts = pick(rng, samples)
    alphabet, kind = counts.shape[1], rng.random()
    if kind < 0.6:
        with warnings.catch_warnings(action="ignore"):
            counts = damaged_array(counts, rng)
    coder = vqcore.entropy_coders()[name].starting_from(counts)
    data = mutate(data, rng) if kind > 0.4 else data
    symbols = coder.decode(data, len(contexts), alphabet, contexts)
    assert ((symbols >= 0) & (symbols < alphabet)).all()


def jpeg_samples():
    exif, samples = Image.Exif(), []
    exif[0x0112] = 6
    for mode, options in (
        ("L", {}),
        ("RGB", {"progressive": True}),
        ("RGB", {"restart_marker_blocks": 3, "exif": exif, "icc_profile": b"icc"}),
        ("RGB", {"subsampling": "4:2:2"}),
        ("CMYK", {}),
    ):
        picture(mode).save(stream := io.BytesIO(), "JPEG", optimize=True, **options)
        samples.append(stream.getvalue())
    return samples


def try_restore(samples, rng, _):
    import vq_avd

    Image.MAX_IMAGE_PIXELS = MAX_PIXELS
    with warnings.catch_warnings(action="ignore"):
        vq_avd.restore(mutate(pick(rng, samples), rng), max_threads=1).load()


def mutating(check):
    """Return an attempt that damages a JPEG, most often past the start that names it one."""

    def attempt(samples, rng, _):
        data = pick(rng, samples)
        start = pick(rng, (0, *rng.integers(2, len(data), 7)))
        return check(data[:start] + mutate(data[start:], rng), rng)

    return attempt


def try_side_data(samples, rng, _):
    size, side, rest = pick(rng, samples)
    # The list of images and their notes come first.
    start = rng.integers(pick(rng, (4 + int.from_bytes(side[:4]), len(side))))
    side = bytearray(side)
    if rng.random() < 0.8:
        side[start] = pick(rng, (rng.integers(256), rng.integers(4), side[start] ^ 1))
    else:
        side[start:] = mutate(side[start:], rng)
    fuzz_jpeg.check_side_data(size, bytes(side), rest)


def export_samples():
    small = {mode: picture(mode).crop((0, 0, 13, 9)) for mode in ("L", "RGB", "RGBA", "P")}
    small["RGBA"].paste(0, (0, 0, 4, 4))
    return [
        vqcore.encode(image, lossless=True, append_images=more, duration=40, **all_metadata())
        for image in small.values()
        for more in ([], [image.rotate(180)])
    ]


def try_export(samples, rng, _):
    """Whatever the metadata is, an undamaged image must reach a format that holds it."""
    file = container.read(pick(rng, samples))
    chunks = dict(file.chunks)
    name = pick(rng, (*metadata.CHUNKS, *[b"exif"] * 8))
    chunks[name] = mutate(chunks[name], rng)
    damaged = tuple(map(Chunk._make, chunks.items()))
    decoder = vqcore.Decoder.open(container.write(dataclasses.replace(file, chunks=damaged)))
    suffixes = [convert.default_suffix(decoder.header), ".tif", ".webp", ".gif", ".avif"]
    if len(file.frames) == 1 and file.mode != "RGBA":
        suffixes += [".jpg", ".bmp"]
    suffix, edits = pick(rng, suffixes), [{}, {"box": (1, 1, 4, 4)}, {"frame": 0}, {"strip": True}]
    # Shrinking gives partly transparent pixels, which a GIF rightly refuses.
    edits += [{"max_size": 5}] if suffix != ".gif" else []
    try:
        convert.export_file(decoder, suffix, **pick(rng, edits))
    except vqcore.FileError as error:
        raise AssertionError(str(error)) from error


def source_samples(suffix):
    samples = fuzz_arrays.sources(suffix)
    reader = next(each for each in convert.choosing.installed() if f".{suffix}" in each.suffixes)
    samples += reader.examples()
    if suffix in ("npy", "heic"):
        return samples
    for data in export_samples():
        with contextlib.suppress(vqcore.FileError):
            samples.append(convert.export_file(vqcore.Decoder.open(data), f".{suffix}").data)
    kind, first = Image.registered_extensions()[f".{suffix}"], picture("RGB").crop((0, 0, 13, 9))
    if kind not in ("JPEG", *Image.SAVE_ALL):
        return samples
    options = {"save_all": True, "append_images": [first.rotate(180)] * 2, "default_image": True}
    if kind in ("PNG", "GIF"):
        first = picture("RGBA").crop((0, 0, 13, 9))
        options.update(append_images=[first, first.rotate(9)], blend=1, disposal=2)
    first.save(stream := io.BytesIO(), "MPO" if kind == "JPEG" else kind, big_tiff=True, **options)
    return [*samples, stream.getvalue()]


def try_source(samples, rng, _):
    data = pick(rng, samples)
    if data.startswith(png.MAGIC) and rng.random() < 0.8:
        chunks = [(name, bytes(body)) for name, body, _ in png.each_chunk(data)]
        name, body = chunks[at := rng.integers(len(chunks))]
        chunks[at] = name, mutate(body, rng)
        data = png.MAGIC + b"".join(png.pack_chunk(*chunk) for chunk in chunks)
    else:
        data = mutate(data, rng)
    options = {"strip": rng.random() < 0.2, "max_size": pick(rng, (None, 5))}
    source = convert.read_source(data, "sample", max_pixels=MAX_PIXELS, **options)
    assert len({frame.size for frame in source.frames}) == 1
    try:
        metadata.to_chunks(source.info)
    except vqcore.OptionError as error:
        raise AssertionError(str(error)) from error


def zip_samples():
    small, samples = picture("L").crop((0, 0, 5, 3)), []
    members = {
        "a.vqi": vqcore.encode(small, lossless=True),
        "m.vqm": vqcore.Model("x", {}).to_bytes(),
        "é/padded.vqi": vqcore.encode(small, lossless=True, xmp=bytes(1 << 21)),
    }
    for method, count in ((zipfile.ZIP_STORED, 2), (zipfile.ZIP_DEFLATED, 3)):
        with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
            for name, data in [*members.items()][:count]:
                archive.writestr(dated_entry(name, 10**18), data, method)
        samples.append(stream.getvalue())
    return samples


def try_zip(samples, rng, _):
    data = pick(rng, samples)
    # The directory is a small part of the bytes, and most of what is parsed.
    start = data.index(b"PK\1\2") if rng.random() < 0.7 else 0
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "a.zip").write_bytes(data[:start] + mutate(data[start:], rng))
        archive = ZipReader(f"{folder}/a.zip")
        for index in range(len(archive.names)):
            archive.modified_ns(index)
            archive.read(index, MAX_PIXELS)


@functools.cache
def targets():
    found = {
        "container": Target(container_samples, try_container, 3),
        "container.wide": Target(fuzz_arrays.wide_containers, try_container, 2),
        "vqm": Target(vqm_samples, try_vqm, 1.5),
    }
    for name, codec in vqcore.codecs().items():
        if isinstance(codec, vqcore.FileCodec):
            samples = functools.partial(packed_samples, name)
            found[f"payload.{name}"] = Target(samples, try_payload, 0.5)
            if codec.models:
                found[f"model.{name}"] = Target(samples, try_model, 0.2)
            continue
        found[f"payload.{name}"] = Target(functools.partial(codec_samples, name), try_payload, 1.5)
        if codec.models:
            samples = functools.partial(model_samples, name)
            found[f"model.{name}"] = Target(samples, try_model, 0.2)
            found[f"encode.{name}"] = Target(samples, try_encoding, 0.2)
    for name, samples in (
        ("fusion-1", fusion_1_samples),
        ("fusion-screen", fusion_screen_samples),
        ("fusion-texture", fusion_texture_samples),
        ("vq-2", vq_2_samples),
    ):
        found[f"payload.{name}"] = Target(samples, try_payload, 1.5)
        found[f"model.{name}"] = Target(samples, try_model, 0.2)
    found["encode.fusion-1"] = Target(fusion_1_samples, try_encoding, 0.2)
    found["encode.vq-2"] = Target(vq_2_samples, try_encoding, 0.2)
    for name in vqcore.entropy_coders():
        found[f"counted.{name}"] = Target(
            functools.partial(counted_samples, name), try_counted, 0.3
        )
        found[f"entropy.{name}"] = Target(functools.partial(entropy_samples, name), try_entropy, 1)
    for suffix in SOURCES:
        samples = functools.partial(source_samples, suffix)
        found[f"source.{suffix}"] = Target(samples, try_source, 0.5)
    for name, (samples, damage) in fuzz_frames.TARGETS.items():
        found[name] = Target(samples, fuzz_frames.attempt(damage, mutate, check_decoding), 1.5)
    found["export"] = Target(export_samples, try_export, 0.3)
    found["zip"] = Target(zip_samples, try_zip, 0.3)
    found["jpeg.syntax"] = Target(fuzz_jpeg.tiny_files, mutating(fuzz_jpeg.check_syntax), 1.5)
    found["jpeg.pack"] = Target(fuzz_jpeg.small_files, mutating(fuzz_jpeg.check_packing), 0.2)
    found["jpeg.side"] = Target(fuzz_jpeg.opened_payloads, try_side_data, 0.3)
    if importlib.util.find_spec("vq_avd"):
        found["restore"] = Target(jpeg_samples, try_restore, 0.2)
    return found


def samples_of(name):
    return targets()[name].samples()
