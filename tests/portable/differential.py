"""Damages files, repairs their checksums, and requires one verdict of the C library and of Python.

    python tests/portable/differential.py LIBRARY_FOLDER --inputs 100000 --valgrind 2000

valgrind cannot run AVX-512, so build the library with `--processor x86-64-v3` for it.
"""

import argparse
import collections
import contextlib
import dataclasses
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import vqcore
from vqcore.format import container
from vqcore.format.modes import PILLOW_LAYOUTS

HERE = Path(__file__).parent
library = runpy.run_path(str(HERE / "library.py"))
Decoder, Refused = library["Decoder"], library["Refused"]
sys.path.insert(0, str(HERE.parent / "fuzz"))
import fuzz_frames  # noqa: E402
from fuzz_targets import MAX_PIXELS, damaged_container, mutate, pick  # noqa: E402


def is_readable(path):
    """Tell from its header whether the promise of the portable decoders covers a file."""
    file = container.read(path.read_bytes())
    codings = [layer.coding for frame in file.frames for layer in frame.layers]
    return (
        file.mode in PILLOW_LAYOUTS
        and not {chunk.name for chunk in file.chunks} & {b"MODL", b"FILE"}
        and all(x.codec in ("fusion", "lossless") and x.codec_version > 1 for x in codings)
    )


def samples(decoder):
    """The stored files that the library has the models for."""
    found = []
    for path in filter(is_readable, sorted((HERE.parent / "stored").rglob("*.vqi"))):
        with contextlib.suppress(Refused):
            decoder.open(path.read_bytes()).read()
            found.append(decoder.data)
    return found


def damaged(data, rng):
    file, kind = container.read(data), rng.random()
    if kind < 0.3:
        return damaged_container(data, rng)
    if kind < 0.4:
        width, height = rng.integers(1, 100, 2).tolist()
        return container.write(dataclasses.replace(file, width=width, height=height))
    if kind < 0.5 and any(x.layers[0].update and x.layers[0].payload for x in file.frames):
        return fuzz_frames.damaged_update(data, rng, mutate)
    frames = list(file.frames)
    number = rng.integers(len(frames))
    layers = list(frames[number].layers)
    place = rng.integers(len(layers))
    layers[place] = layers[place]._replace(payload=mutate(layers[place].payload, rng))
    frames[number] = frames[number]._replace(layers=tuple(layers))
    return container.write(dataclasses.replace(file, frames=tuple(frames)))


def inputs(valid, count):
    for seed in range(count):
        rng = np.random.default_rng(seed)
        # Some damage cannot be written, such as an update in the first frame.
        with contextlib.suppress(vqcore.VQError, IndexError):
            yield seed, damaged(pick(rng, valid), rng)


def verdict(decoder, data):
    """Return "accepted", "refused", or why the two cannot be compared. Raise if they differ."""
    found = None
    try:
        frames = range(decoder.open(data).info.frames)
        found = b"".join(decoder.read(frame).tobytes() for frame in frames)
    except Refused as error:
        if error.status in (library["UNSUPPORTED"], library["TOO_LARGE"]):
            return "unsupported or too large"
    try:
        wanted = vqcore.decode(data, frame="all", max_threads=1).tobytes()
    except vqcore.VQError:
        wanted = None
    assert (found is None) == (wanted is None), "only one of the two refuses it"
    assert found == wanted, "the pixels differ"
    return "refused" if found is None else "accepted"


def compare(folder, count):
    """Return how many inputs got each verdict."""
    decoder, verdicts = Decoder(folder), collections.Counter()
    decoder.call("set_max_pixels", MAX_PIXELS)
    for seed, data in inputs(samples(decoder), count):
        try:
            verdicts[verdict(decoder, data)] += 1
        except AssertionError as error:
            raise AssertionError(f"input {seed}: {error}: {data.hex()}") from error
    return verdicts


def compiled(source, folder, program):
    flags = ["-I", folder, "-L", folder, "-lvqi", f"-Wl,-rpath,{folder}"]
    subprocess.run(["cc", "-Wall", "-Wextra", "-Werror", source, *flags, "-o", program], check=True)
    return program


def check_with_valgrind(folder, count):
    valid = samples(Decoder(folder))
    with tempfile.TemporaryDirectory() as temporary:
        files = [*valid, *(data for _, data in inputs(valid, count))]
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
    print(dict(compare(given.folder, given.inputs)))
    if given.valgrind:
        check_with_valgrind(given.folder, given.valgrind)
