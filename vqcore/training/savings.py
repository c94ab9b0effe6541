"""Measures what a trained model saves against the shipped one, on held-out images."""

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
from .band_pairs import paired_bands
from .pictures import Pictures

_IMAGES_PER_HELD_OUT = 10
_MAX_HELD_OUT = 64
_MAX_HELD_OUT_PIXELS = 1 << 23
_MIN_IMAGES_TO_HOLD_OUT = 3
_QUALITY_STEP = 6
_IMAGES_PER_JOB = 64


class DatasetSplit(NamedTuple):
    """A user's images, divided into a training set, a held-out set, and unreadable files."""

    training: list[str]
    held: list[str]
    unreadable: dict[str, str]


class Saving(NamedTuple):
    """The mean file size of the held-out images with each model, at the same PSNR."""

    shipped_bytes: float
    trained_bytes: float
    psnr: float


class _RatePoint(NamedTuple):
    size: float
    psnr: float


def split(
    paths: Sequence[str],
    sample_types: Sequence[str],
    seed: int,
    hold_back: bool,
    workers: Workers,
    progress: Progress,
) -> DatasetSplit:
    """Read every image once, and hold out a random tenth of the readable ones, up to a limit."""
    starts = range(0, len(paths), _IMAGES_PER_JOB)
    jobs = (paths[start : start + _IMAGES_PER_JOB] for start in starts)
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
    within_pixel_limit = int(np.searchsorted(areas[order].cumsum(), _MAX_HELD_OUT_PIXELS))
    count = max(min(len(order) // _IMAGES_PER_HELD_OUT, _MAX_HELD_OUT, within_pixel_limit), 1)
    if not hold_back or len(order) < _MIN_IMAGES_TO_HOLD_OUT:
        count = 0
    held, training = ([paths[i] for i in np.sort(part)] for part in np.split(order, [count]))
    return DatasetSplit(training, held, unreadable)


def _areas(sample_types: Sequence[str], paths: Sequence[str]) -> list[int | str]:
    results: list[int | str] = []
    for path in paths:
        try:
            height, width, bands = np.atleast_3d(Pictures(path, sample_types=sample_types)[0]).shape
            # Three bands cost about as much to code as one pixel of a colour photograph.
            results.append(height * width * math.ceil(bands / 3))
        except VQError as error:
            results.append(str(error))
    return results


def measure(model: Model, held: Sequence[str], workers: Workers) -> Saving | None:
    """Compare file sizes with this model and with the shipped one, at equal PSNR.

    The PSNR is that of the shipped model at the default quality, or else that of the trained model.
    Return None if the two models have no PSNR in common.
    """
    pictures = [path for path in held if _can_code(model, path)]
    if not pictures:
        return None
    trained = _curve(pictures, {"model": model}, workers)
    saving = _compare(_curve(pictures, {"codec": model.codec}, workers), trained)
    if saving and model.codec == DEFAULT_CODEC:
        # When the user gives no model, the encoder may store flat art losslessly in fewer bytes.
        without_model = _curve(pictures, {}, workers)(Options().quality)
        if without_model.psnr >= saving.psnr and without_model.size < saving.shipped_bytes:
            return saving._replace(shipped_bytes=without_model.size)
    return saving


def _compare(
    shipped: Callable[[float], _RatePoint], trained: Callable[[float], _RatePoint]
) -> Saving | None:
    default_quality = Options().quality
    # The core passes 1-bit and 16-bit images to an exact codec, even if a lossy one is named.
    if shipped(default_quality).psnr == trained(default_quality).psnr == math.inf:
        return Saving(shipped(default_quality).size, trained(default_quality).size, math.inf)
    if size := _size_at(shipped(default_quality).psnr, trained, default_quality):
        return Saving(shipped(default_quality).size, size, shipped(default_quality).psnr)
    if size := _size_at(trained(default_quality).psnr, shipped, default_quality):
        return Saving(size, trained(default_quality).size, trained(default_quality).psnr)
    return None


def _curve(
    paths: Sequence[str], options: dict[str, Any], workers: Workers
) -> Callable[[float], _RatePoint]:
    @functools.cache
    def at(quality: float) -> _RatePoint:
        job = functools.partial(_code, {**options, "quality": quality})
        parts = [paths[start :: workers.size] for start in range(workers.size)]
        size, error, samples = np.sum(list(workers.map(job, parts)), axis=0)
        return _RatePoint(
            size / len(paths), -10 * math.log10(error / samples) if error else math.inf
        )

    return at


def _code(options: dict[str, Any], paths: Sequence[str]) -> tuple[int, float, int]:
    """Encode files as `vqi encode` does, in their own modes and with their frames and metadata.

    Return three totals: the bytes of the outputs, the squared error of the colour samples relative
    to the peak value, and the number of those samples.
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
    """Tell whether `vqi encode` accepts a file. An exact codec refuses modes that need rounding."""
    try:
        import_file(read_file(path), path, Encoder(model=model), allow_loss=True, folder=path)
    except VQError:
        return False
    return True


def _size_at(target: float, curve: Callable[[float], _RatePoint], quality: float) -> float | None:
    """Return the size at a target PSNR, or None if the curve does not reach the target.

    The search steps from `quality` until it passes the target, and interpolates the log of the
    size.
    """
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
