"""Damages files, repairs their checksums, and requires one verdict of the C library and of Python.

    python tests/portable/differential.py LIBRARY_FOLDER --inputs 100000 --valgrind 2000

valgrind cannot run AVX-512, so build the library with `--processor x86-64-v3` for it.
"""

import argparse
import collections
import contextlib
import dataclasses
import functools
import itertools
import runpy
import subprocess
import sys
import tempfile
import types
from pathlib import Path

import numpy as np

import vqcore
from vqcore.coding.colour import ColourTransform
from vqcore.format import container, wire
from vqcore.format.header import parse_header
from vqcore.format.modes import PILLOW_LAYOUTS
from vqcore.testing.cases import photo

HERE = Path(__file__).parent
MOVING_IMAGES = HERE.parents[1] / "plugins" / "standard" / "tests" / "moving_images.py"
CODECS = ("fusion", "lossless")
library = runpy.run_path(str(HERE / "library.py"))
Decoder, Refused = library["Decoder"], library["Refused"]
sys.path.insert(0, str(HERE.parent / "fuzz"))
import fuzz_frames  # noqa: E402
from fuzz_targets import MAX_PIXELS, damaged_container, mutate, pick  # noqa: E402


def is_readable(data):
    """Tell from its structure whether the promise of the portable decoders covers a file."""
    file = container.read(data)
    codings = [layer.coding for frame in file.frames for layer in frame.layers]
    return (
        file.mode in PILLOW_LAYOUTS
        and not {chunk.name for chunk in file.chunks} & {b"MODL", b"FILE"}
        and all(x.codec in CODECS and x.codec_version > 1 for x in codings)
        and all(
            x.model_id in shipped_models() and x.colour != ColourTransform.BANDS for x in codings
        )
    )


@functools.cache
def shipped_models():
    codecs = map(vqcore.codecs().get, CODECS)
    return {x.shipped_model(path.name).id for x in codecs for path in x.models.glob("*.vqm")}


def lossless_samples():
    """Files with each method and tool of `lossless`, which the stored ones use in other modes."""
    moving = types.SimpleNamespace(**runpy.run_path(str(MOVING_IMAGES)))
    colour, volume = photo("RGB", 48, 64), moving.field(3, 20, 37, noise=1) + 5000
    deep = (photo("L", 90, 92) ** 1.9).astype(np.uint16)
    stills = [(colour, {"effort": effort}) for effort in (1, 2, 5, 9)]
    stills += [(colour, {"max_error": 2}), (np.dstack([colour, colour[::-1, :, 0]]), {})]
    stills += [(deep, {}), (deep[:9, :30], {}), (deep[:20, :20], {"max_error": 300})]
    noise = np.random.default_rng(0).integers(0, 1 << 16, (9, 12), np.uint16)
    stills += [(noise, {}), (colour * 0 + colour[0, 0], {}), (noise * 0 + 999, {})]
    retouched = np.stack([moving.page(72, 96)] * 2)
    retouched[1, 0, 0] = retouched[1, -1, -1] = 99
    stacks = [
        (retouched, {}),
        (moving.with_holes(volume, hole=0).astype(np.uint16), {}),
        (volume.astype(np.uint16), {"max_error": 2}),
        ((volume // 9 * 9).astype(np.uint16), {"effort": 3}),
        ((volume // 9 * 97.3).astype(np.uint16), {"effort": 2}),
        ((volume * 0.3).astype(">u2")[..., None].view(np.uint8), {"effort": 4}),
        (moving.scrolling(2, 50, 50, step=7), {"max_error": 1}),
        (moving.noisy_pan(2, 24, 40), {}),
    ]
    files = [vqcore.encode(x, codec="lossless", **options) for x, options in stills]
    files += [vqcore.encode(x, codec="lossless", stack=True, **options) for x, options in stacks]
    return [*files, split_into_bands(colour[:9, :12])]


def split_into_bands(pixels):
    """The encoder uses the method `SPLIT` only for plain bands, but it is valid in any mode."""
    files = [container.read(vqcore.encode(x, lossless=True)) for x in np.moveaxis(pixels, 2, 0)]
    layers = [file.frames[0].layers[0] for file in files]
    layer = layers[0]._replace(payload=b"\6" + wire.parts([each.payload for each in layers]))
    frames = (files[0].frames[0]._replace(layers=(layer,)),)
    return container.write(dataclasses.replace(files[0], mode="RGB", frames=frames))


@functools.cache
def samples():
    """Valid files that the library must read."""
    files = [path.read_bytes() for path in sorted((HERE.parent / "stored").rglob("*.vqi"))]
    files += [*lossless_samples(), *fuzz_frames.predicted_samples(), *fuzz_frames.motion_samples()]
    return list(filter(is_readable, files))


def damaged(data, rng):
    file, kind = container.read(data), rng.random()
    if kind < 0.3:
        return damaged_container(data, rng)
    if kind < 0.4:
        width, height = rng.integers(1, 100, 2).tolist()
        return container.write(dataclasses.replace(file, width=width, height=height))
    if kind < 0.7 and any(x.layers[0].update and x.layers[0].payload for x in file.frames):
        damage = fuzz_frames.damaged_update if kind < 0.5 else fuzz_frames.damaged_payload
        return damage(data, rng, mutate)
    frames = list(file.frames)
    number = rng.integers(len(frames))
    layers = list(frames[number].layers)
    place = rng.integers(len(layers))
    layers[place] = layers[place]._replace(payload=mutate(layers[place].payload, rng))
    frames[number] = frames[number]._replace(layers=tuple(layers))
    return container.write(dataclasses.replace(file, frames=tuple(frames)))


def inputs(count):
    """Yield `count` damaged files, each with its seed and the codec of the file that it was."""
    by_codec = {x: [y for y in samples() if vqcore.inspect(y).codec == x] for x in CODECS}
    seeds = itertools.count()
    while count:
        rng = np.random.default_rng(seed := next(seeds))
        codec = pick(rng, CODECS)
        try:
            data = damaged(pick(rng, by_codec[codec]), rng)
        except (vqcore.VQError, IndexError):
            continue  # Some damage cannot be written, such as an update in the first frame.
        yield seed, codec, data
        count -= 1


def verdict(decoder, data):
    """Return "accepted", "refused", or why the two cannot be compared. Raise if they differ."""
    found, is_unsupported = None, False
    try:
        frames = range(decoder.open(data).info.frames)
        found = b"".join(decoder.read(frame).tobytes() for frame in frames)
    except Refused as error:
        if error.status == library["TOO_LARGE"]:
            return "too large"
        is_unsupported = error.status == library["UNSUPPORTED"]
        if is_unsupported and is_too_large(data):
            return "too large"
    try:
        wanted = vqcore.decode(data, frame="all", max_threads=1).tobytes()
    except vqcore.VQError:
        wanted = None
    if is_unsupported and wanted is not None and not is_readable(data):
        return "only for Python"
    assert (found is None) == (wanted is None), "only one of the two refuses it"
    assert found == wanted, "the pixels differ"
    return "refused" if found is None else "accepted"


def is_too_large(data):
    with contextlib.suppress(vqcore.VQError):
        header = parse_header(data)
        return header.width * header.height > MAX_PIXELS
    return False


def compare(folder, count):
    """Return how many inputs of each codec got each verdict."""
    decoder, verdicts = Decoder(folder), {codec: collections.Counter() for codec in CODECS}
    decoder.call("set_max_pixels", MAX_PIXELS)
    for data in samples():
        assert verdict(decoder, data) in ("accepted", "too large")
    for seed, codec, data in inputs(count):
        try:
            verdicts[codec][verdict(decoder, data)] += 1
        except AssertionError as error:
            raise AssertionError(f"input {seed}: {error}: {data.hex()}") from error
    return verdicts


def compiled(source, folder, program):
    flags = ["-I", folder, "-L", folder, "-lvqi", f"-Wl,-rpath,{folder}"]
    subprocess.run(["cc", "-Wall", "-Wextra", "-Werror", source, *flags, "-o", program], check=True)
    return program


def check_with_valgrind(folder, count):
    with tempfile.TemporaryDirectory() as temporary:
        files = [*samples(), *(data for _, _, data in inputs(count))]
        for number, data in enumerate(files):
            Path(temporary, str(number)).write_bytes(data)
        program = compiled(HERE / "decode_each.c", folder, Path(temporary, "decode_each"))
        command = ["valgrind", "-q", "--error-exitcode=1", "--leak-check=full", program]
        command += map(str, range(len(files)))
        subprocess.run(command, cwd=temporary, stdout=subprocess.DEVNULL, check=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=lambda name: Path(name).resolve())
    parser.add_argument("--inputs", type=int, default=100_000)
    parser.add_argument("--valgrind", type=int, default=0, help="How many inputs to run under it.")
    given = parser.parse_args()
    for codec, verdicts in compare(given.folder, given.inputs).items():
        print(codec, dict(verdicts))
    if given.valgrind:
        check_with_valgrind(given.folder, given.valgrind)
        print(
            f"valgrind found nothing in {len(samples())} valid and {given.valgrind} damaged files"
        )
