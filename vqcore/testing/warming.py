"""Compiles a codec's kernels ahead, by saving and opening every kind of picture that it takes.

A kernel is compiled anew for each type of array, which differs between read-only and writable
arrays, and between whole ones and tiles. So the pictures vary in those ways too.
"""

import contextlib
import itertools
import os
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..coding.decoder import Decoder
from ..coding.encoder import encode
from ..convert.packing import pack
from ..errors import FormatError, OptionError, VQError
from ..format.modes import BANDS, PILLOW_LAYOUTS, WITHOUT_SHADES
from ..plugin.codec import Codec
from ..plugin.entropy_coder import EntropyCoder
from ..plugin.file_codec import FileCodec
from ..plugin.options import Options
from ..plugin.registry import codecs, entropy_coders
from ..plugin.trainer import Trainer
from ..toolkit._compile.notices import listen
from .cases import bands, extremes, mode_of_case, photo

_USUAL = (40, 56)
# One pixel, and more than one tile each way.
_SIZES = (_USUAL, (1, 1), (8, 2100), (2100, 8))
# One band, colour, and more bands than any mode has; and tiles, without an axis of bands and with.
_SHAPES_OF_BANDS = (_USUAL, (*_USUAL, 3), (*_USUAL, 5), (1, 1), (4, 2100), (4, 2100, 2))
_UNCACHED = 3


def warm_up(codec: Codec) -> None:
    """Use every path of a codec that saving and opening can take."""
    if isinstance(codec, FileCodec):
        for data, effort in itertools.product(codec.examples(), range(1, 10)):
            # Packing unpacks too.
            packed = pack(data, codec=codec.name, effort=effort)
            with contextlib.suppress(FormatError):  # An example may be one that Pillow cannot read.
                Decoder.open(packed).head()
        return
    for pixels, options in itertools.chain(_cases(codec), _cases_of_samples(codec)):
        # Some values of an option need another option, or another model.
        with contextlib.suppress(OptionError):
            decoder = Decoder.open(encode(pixels, codec=codec.name, **options))
            decoder.pixels()
            if options.keys() == {"mode"}:
                decoder.pixels(box=(0, 0, 1, 1))
                if options["mode"] != BANDS:
                    decoder.image()


def warm_up_trainer(trainer: Trainer) -> None:
    """Fit a small codebook under each of a trainer's named choices."""
    choices = {name: field for name, field in trainer.Options.fields().items() if field.choices}
    vectors = photo("L", *_USUAL).reshape(-1, 8).astype(np.float32)
    for options in ({}, *extremes(choices)):
        with contextlib.suppress(OptionError):
            trainer.fit_probabilities(vectors, trainer.fit(vectors, 8, **options), **options)


def warm_up_entropy_coder(coder: EntropyCoder) -> None:
    """Code a few symbols, and read them back, from nothing and from counts."""
    symbols = photo("L", *_USUAL).reshape(-1)
    for each in (coder, coder.starting_from(np.bincount(symbols, minlength=256))):
        each.decode(each.encode(symbols, 256), len(symbols), 256)


def is_cached(codec: Codec) -> bool:
    """Tell whether a new process can do the same and compile nothing."""
    code = f"import sys, {__name__} as warming; warming._rehearse(sys.argv[1])"
    # -P: the `vqi` script does not import from the current folder either.
    command = [sys.executable, "-P", "-c", code, codec.name]
    result = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if result.returncode not in (0, _UNCACHED):
        cause = result.stderr.strip().rpartition("\n")[2] or f"status {result.returncode}"
        raise VQError(f"a new process could not use codec {codec.name!r}: {cause}")
    return result.returncode == 0


def _rehearse(name: str) -> None:
    listen(lambda: os._exit(_UNCACHED))
    warm_up(codecs()[name])


def _cases(codec: Codec) -> Iterator[tuple[Array, dict[str, Any]]]:
    whole = [mode for mode in PILLOW_LAYOUTS if mode in codec.modes]
    for mode, size, writable in itertools.product(whole, _SIZES, (False, True)):
        pixels = photo(mode, *size)
        pixels.flags.writeable = writable
        yield pixels, {"mode": mode}
    for mode in whole[-1:]:
        yield photo(mode, *_SIZES[-1]), {"mode": mode, "preview": 64}
    # The core splits the other modes, and gives alpha and palettes to the lossless codec.
    for mode in PILLOW_LAYOUTS:
        for pixels in (photo(mode, *_USUAL), np.zeros_like(photo(mode, *_USUAL))):
            yield pixels, {"mode": mode}
    for mode, options in itertools.product(whole, _settings(codec)):
        yield photo(mode, *_USUAL), {"mode": mode, **options}


def _cases_of_samples(codec: Codec) -> Iterator[tuple[Array, dict[str, Any]]]:
    """Yield the plain bands that it takes, and pictures with a bound if it keeps to one."""
    bounds: list[dict[str, Any]] = [{}, {"max_error": 2}] if codec.bounds_error else [{}]
    for dtype in codec.sample_types:
        for shape, writable in itertools.product(_SHAPES_OF_BANDS, (False, True)):
            pixels = bands(dtype, shape)
            pixels.flags.writeable = writable
            yield pixels, {"mode": BANDS}
        for bound, effort in itertools.product(bounds, range(1, 10)):
            yield bands(dtype, (*_USUAL, 2)), {"mode": BANDS, "effort": effort, **bound}
    shaded = [mode for mode in codec.modes if mode not in WITHOUT_SHADES]
    for case, bound in itertools.product([*shaded, *codec.sample_types], bounds[1:]):
        yield photo(case, *_USUAL), {"mode": mode_of_case(case), **bound}
    for dtype, bound in itertools.product(codec.sample_types, bounds[1:]):
        yield bands(dtype, _USUAL), {"mode": BANDS, **bound}


def _settings(codec: Codec) -> Iterator[dict[str, Any]]:
    """Yield every effort, entropy coder and end of a range, under each named choice."""
    # These change what the core does, or have cases of their own.
    skipped = [Options.fields()[name] for name in ("max_error", "exact")]
    fields = {
        name: field
        for name, field in codec.Options.fields().items()
        if name not in ("bpp", "psnr") and field not in skipped
    }
    choices = {name: field for name, field in fields.items() if field.choices}
    yield from ({"effort": effort} for effort in range(1, 10))
    yield from ({"quality": quality} for quality in range(10, 100, 20))
    yield from ({"entropy": name} for name in (entropy_coders() if codec.entropy else ()))
    if "trainer" in fields and codec.trainer:
        yield {"trainer": codec.trainer}
    for choice, end in itertools.product([{}, *extremes(choices)], extremes(fields)):
        yield {**choice, **end}
