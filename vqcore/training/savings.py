"""Measures what a trained model saves against the shipped one, on pictures that it has not seen."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..coding.decoder import Decoder
from ..coding.encoder import DEFAULT_CODEC, Encoder
from ..convert import import_file, read_source
from ..convert.own_files import load_still
from ..errors import VQError
from ..executors import Workers
from ..files import read_file
from ..models.model import Model
from ..plugin.options import Options
from ..plugin.progress import Progress
from .likeness import paired_bands
from .pictures import Pictures

_HELD_SHARE = 10
_MOST_HELD = 64
_MOST_HELD_PIXELS = 1 << 23
_FEWEST_TO_SPARE_ONE = 3
_QUALITY_STEP = 6
_CHECKED_PER_JOB = 64


class Split(NamedTuple):
    """A user's pictures, divided into those to train on, to measure on, and to leave out."""

    training: list[str]
    held: list[str]
    unreadable: dict[str, str]


class Saving(NamedTuple):
    """The mean size of a held-back picture's file with each model, at one fidelity."""

    shipped_bytes: float
    trained_bytes: float
    psnr: float


class _Point(NamedTuple):
    size: float
    psnr: float


def split(
    paths: Sequence[str],
    sample_types: Sequence[str],
    seed: int,
    hold_back: bool,
    workers: Workers,
    progress: Progress,
) -> Split:
    """Read every picture once, and hold back a seeded tenth of the readable ones, up to a limit."""
    starts = range(0, len(paths), _CHECKED_PER_JOB)
    jobs = (paths[start : start + _CHECKED_PER_JOB] for start in starts)
    areas, unreadable = np.zeros(len(paths), np.int64), {}
    parts = workers.map(functools.partial(_areas, sample_types), jobs)
    results = (result for part in parts for result in part)
    for index, result in enumerate(results):
        if isinstance(result, str):
            unreadable[paths[index]] = result
        else:
            areas[index] = result
        progress(index / len(paths))
    order = np.random.default_rng(seed).permutation(np.flatnonzero(areas))
    affordable = int(np.searchsorted(areas[order].cumsum(), _MOST_HELD_PIXELS))
    count = max(min(len(order) // _HELD_SHARE, _MOST_HELD, affordable), 1)
    if not hold_back or len(order) < _FEWEST_TO_SPARE_ONE:
        count = 0
    held, training = ([paths[i] for i in np.sort(part)] for part in np.split(order, [count]))
    return Split(training, held, unreadable)


def _areas(sample_types: Sequence[str], paths: Sequence[str]) -> list[int | str]:
    results: list[int | str] = []
    for path in paths:
        try:
            height, width, bands = np.atleast_3d(Pictures(path, sample_types=sample_types)[0]).shape
            # As many as three bands are the work of one pixel of a photograph.
            results.append(height * width * math.ceil(bands / 3))
        except VQError as error:
            results.append(str(error))
    return results


def measure(model: Model, held: Sequence[str], workers: Workers) -> Saving | None:
    """Compare real files at the PSNR of the default quality, or the nearest that both reach.

    Return None if the two models have no PSNR in common.
    """
    pictures = [path for path in held if _can_code(model, path)]
    if not pictures:
        return None
    trained = _curve(pictures, {"model": model}, workers)
    saving = _compare(_curve(pictures, {"codec": model.codec}, workers), trained)
    if saving and model.codec == DEFAULT_CODEC:
        # Without a model, flat art may be stored exactly, and in fewer bytes.
        unaided = _curve(pictures, {}, workers)(Options().quality)
        if unaided.psnr >= saving.psnr and unaided.size < saving.shipped_bytes:
            return saving._replace(shipped_bytes=unaided.size)
    return saving


def _compare(
    shipped: Callable[[float], _Point], trained: Callable[[float], _Point]
) -> Saving | None:
    usual = Options().quality
    # A lossy codec hands 1-bit and 16-bit pictures to an exact one.
    if shipped(usual).psnr == trained(usual).psnr == math.inf:
        return Saving(shipped(usual).size, trained(usual).size, math.inf)
    if size := _size_at(shipped(usual).psnr, trained, usual):
        return Saving(shipped(usual).size, size, shipped(usual).psnr)
    if size := _size_at(trained(usual).psnr, shipped, usual):
        return Saving(size, trained(usual).size, trained(usual).psnr)
    return None


def _curve(
    paths: Sequence[str], options: dict[str, Any], workers: Workers
) -> Callable[[float], _Point]:
    @functools.cache
    def at(quality: float) -> _Point:
        job = functools.partial(_code, {**options, "quality": quality})
        parts = [paths[start :: workers.size] for start in range(workers.size)]
        size, error, samples = np.sum(list(workers.map(job, parts)), axis=0)
        return _Point(size / len(paths), -10 * math.log10(error / samples) if error else math.inf)

    return at


def _code(options: dict[str, Any], paths: Sequence[str]) -> tuple[int, float, int]:
    """Encode files as `vqi encode` does, in their own modes and with their frames and metadata.

    Return the bytes of all outputs, the sum of the squared errors of their colours relative to the
    peak value, and the number of those samples.
    """
    encoder = Encoder(**options)
    size, error, samples = 0, 0.0, 0
    for path in paths:
        data = read_file(path)
        coded = import_file(data, path, encoder, allow_loss=True, folder=path).data
        size, decoder = size + len(coded), Decoder.open(coded)
        for index, frame in enumerate(read_source(data, path, folder=path).frames):
            colour, _ = paired_bands(frame, load_still(decoder, index))
            error += colour.samples() * 10 ** (-colour.psnr() / 10)
            samples += colour.samples()
    return size, error, samples


def _can_code(model: Model, path: str) -> bool:
    """Tell whether `vqi encode` takes a file. An exact codec refuses modes that it would round."""
    try:
        import_file(read_file(path), path, Encoder(model=model), allow_loss=True, folder=path)
    except VQError:
        return False
    return True


def _size_at(target: float, curve: Callable[[float], _Point], quality: float) -> float | None:
    """Walk from `quality` until the PSNR is passed, and interpolate the size's logarithm."""
    last = curve(quality)
    if math.isinf(target):
        return None
    if last.psnr == target:
        return last.size
    for point in map(curve, _steps(quality, 100 if last.psnr < target else 0)):
        if math.isinf(point.psnr + last.psnr):
            return None
        if (point.psnr - target) * (last.psnr - target) <= 0:
            share = (target - last.psnr) / (point.psnr - last.psnr)
            return float(last.size * (point.size / last.size) ** share)
        last = point
    return None


def _steps(quality: float, end: float) -> Iterator[float]:
    while quality != end:
        quality += max(min(end - quality, _QUALITY_STEP), -_QUALITY_STEP)
        yield quality
