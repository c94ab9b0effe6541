"""Compiles a codec's kernels in advance, by saving and opening each kind of image it accepts.

A kernel is compiled separately for each type of array. Read-only and writable arrays have different
types, and so have whole images and tiles, so the test images vary in those ways too.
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
from ..format.modes import BANDS, CATEGORICAL_MODES, PILLOW_LAYOUTS
from ..plugin.codec import Codec
from ..plugin.entropy_coder import EntropyCoder
from ..plugin.file_codec import AnyCodec, FileCodec
from ..plugin.options import Options
from ..plugin.registry import codecs, entropy_coders, trainers
from ..plugin.trainer import Trainer
from ..toolkit._compile.notices import listen
from .animations import predicts
from .cases import animation, bands, extremes, mode_of_case, photo

_SMALL_SIZE = (40, 56)
# The other sizes are a single pixel, and more than one tile in each direction.
_SIZES = (_SMALL_SIZE, (1, 1), (8, 2100), (2100, 8))
# One band, three bands, more bands than any mode has, a single pixel, and several tiles without and
# with an axis of bands.
_BAND_SHAPES = (_SMALL_SIZE, (*_SMALL_SIZE, 3), (*_SMALL_SIZE, 5), (1, 1), (4, 2100), (4, 2100, 2))
_EXIT_NOT_CACHED = 3


def warm_up(codec: AnyCodec) -> None:
    """Run every code path of a codec that saving and opening can take."""
    if isinstance(codec, FileCodec):
        for data, effort in itertools.product(codec.examples(), range(1, 10)):
            # `pack` verifies its result by unpacking it, which warms up the decoder too.
            packed = pack(data, codec=codec.name, effort=effort)
            with contextlib.suppress(FormatError):  # An example may be one that Pillow cannot read.
                Decoder.open(packed).head()
        return
    for pixels, options in itertools.chain(
        _image_cases(codec), _array_cases(codec), _animation_cases(codec)
    ):
        # Some values of an option need another option, or another model.
        with contextlib.suppress(OptionError):
            decoder = Decoder.open(encode(pixels, codec=codec.name, **options))
            decoder.pixels()
            if options.keys() == {"mode"}:
                decoder.pixels(box=(0, 0, 1, 1))
                if options["mode"] != BANDS:
                    decoder.image()
                for factor in codec.reductions:
                    decoder.reduced(factor)


def warm_up_trainer(trainer: Trainer) -> None:
    """Fit a small codebook with each value of the trainer's options that have choices."""
    choices = {name: field for name, field in trainer.Options.fields().items() if field.choices}
    vectors = photo("L", *_SMALL_SIZE).reshape(-1, 8).astype(np.float32)
    for options in ({}, *extremes(choices)):
        with contextlib.suppress(OptionError):
            trainer.fit_probabilities(vectors, trainer.fit(vectors, 8, **options), **options)


def warm_up_entropy_coder(coder: EntropyCoder) -> None:
    """Encode and decode a few symbols, both without and with initial counts."""
    symbols = photo("L", *_SMALL_SIZE).reshape(-1)
    for each in (coder, coder.starting_from(np.bincount(symbols, minlength=256))):
        each.decode(each.encode(symbols, 256), len(symbols), 256)


def warm_up_entry_point(entry_point: str) -> None:
    """Warm up the plugin that an entry point such as `codec.vq` names, if it can have kernels."""
    kind, _, name = entry_point.partition(".")
    if kind == "codec":
        warm_up(codecs()[name])
    elif kind == "trainer":
        warm_up_trainer(trainers()[name])
    elif kind == "entropy":
        warm_up_entropy_coder(entropy_coders()[name])


def is_cached(codec: AnyCodec) -> bool:
    """Tell whether a new process can warm up the codec without compiling anything."""
    code = f"import sys, {__name__} as warming; warming._exit_if_warm_up_compiles(sys.argv[1])"
    # -P keeps the current folder off the import path, as it is for the `vqi` script.
    command = [sys.executable, "-P", "-c", code, codec.name]
    result = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if result.returncode not in (0, _EXIT_NOT_CACHED):
        cause = result.stderr.strip().rpartition("\n")[2] or f"status {result.returncode}"
        raise VQError(f"a new process could not use codec {codec.name!r}: {cause}")
    return result.returncode == 0


def _exit_if_warm_up_compiles(name: str) -> None:
    listen(lambda: os._exit(_EXIT_NOT_CACHED))
    warm_up(codecs()[name])


def _image_cases(codec: Codec) -> Iterator[tuple[Array, dict[str, Any]]]:
    native_modes = [mode for mode in PILLOW_LAYOUTS if mode in codec.modes]
    for mode, size, writable in itertools.product(native_modes, _SIZES, (False, True)):
        pixels = photo(mode, *size)
        pixels.flags.writeable = writable
        yield pixels, {"mode": mode}
    for mode in native_modes[-1:]:
        yield photo(mode, *_SIZES[-1]), {"mode": mode, "preview": 64}
    # The core splits the other modes, and gives alpha and palettes to the lossless codec.
    for mode in PILLOW_LAYOUTS:
        for pixels in (photo(mode, *_SMALL_SIZE), np.zeros_like(photo(mode, *_SMALL_SIZE))):
            yield pixels, {"mode": mode}
    for mode, options in itertools.product(native_modes, _option_sets(codec)):
        yield photo(mode, *_SMALL_SIZE), {"mode": mode, **options}


def _array_cases(codec: Codec) -> Iterator[tuple[Array, dict[str, Any]]]:
    """Yield arrays of each sample type that the codec accepts, and cases with `max_error`."""
    bounds: list[dict[str, Any]] = [{}, {"max_error": 2}] if codec.bounds_error else [{}]
    for dtype in codec.sample_types:
        for shape, writable in itertools.product(_BAND_SHAPES, (False, True)):
            pixels = bands(dtype, shape)
            pixels.flags.writeable = writable
            yield pixels, {"mode": BANDS}
        for bound, effort in itertools.product(bounds, range(1, 10)):
            yield bands(dtype, (*_SMALL_SIZE, 2)), {"mode": BANDS, "effort": effort, **bound}
    continuous_modes = [mode for mode in codec.modes if mode not in CATEGORICAL_MODES]
    for case, bound in itertools.product([*continuous_modes, *codec.sample_types], bounds[1:]):
        yield photo(case, *_SMALL_SIZE), {"mode": mode_of_case(case), **bound}
    for dtype, bound in itertools.product(codec.sample_types, bounds[1:]):
        yield bands(dtype, _SMALL_SIZE), {"mode": BANDS, **bound}


def _animation_cases(codec: Codec) -> Iterator[tuple[Array, dict[str, Any]]]:
    """Yield stacks for a codec that predicts from the previous frame."""
    cases = [*codec.modes, *codec.sample_types] if predicts(codec) else []
    bounds: list[dict[str, Any]] = [{"max_error": 2}] if codec.bounds_error else []
    for case, options in itertools.product(cases, [{}, {"effort": 1}, {"effort": 9}, *bounds]):
        for size in (_SMALL_SIZE,) if options else (_SMALL_SIZE, (1, 1), (4, 2100)):
            yield animation(case, *size), {"mode": mode_of_case(case), "stack": True, **options}


def _option_sets(codec: Codec) -> Iterator[dict[str, Any]]:
    """Yield every effort and entropy coder, and each option's extremes under each choice."""
    # These options affect only the core, or are covered by `_array_cases`.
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
    for choice, extreme in itertools.product([{}, *extremes(choices)], extremes(fields)):
        yield {**choice, **extreme}
