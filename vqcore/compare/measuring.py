"""Runs a comparison: codes each image with each contender, and records sizes, scores and times."""

import contextlib
import math
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from PIL import Image

from ..errors import OptionError, VQError
from ..fields import Field, suggest
from ..format.modes import BANDS
from ..geometry import Rect
from ..plugin.progress import Progress, no_progress
from ..terminal import printable
from ..training.pictures import Pictures
from . import libraries
from .crops import as_png, crop_at, most_detailed_crop
from .curves import RATES, Setting
from .lossless import LosslessCoder, UnsupportedImageError, coder_for
from .metrics import METRICS
from .presets import REFERENCE_QUALITY, contenders, normalise_label
from .results import VERSION, Crops, MeasuredPoint, PictureRecord, Refusal, Results
from .sources import PartialImageError, name_of, read_for_lossless, read_for_lossy
from .trainers import TrainerChoices, TrainingPlan, add_trainers, check_disjoint, train_models

_WARM_UP_SIDE = 64
_EXACT_QUALITY = 100


class RefusedImageWarning(UserWarning):
    """An image is left out of a comparison, because only a part of it could be measured."""


def measure(
    pictures: Any,
    settings: Mapping[str, Setting] | None = None,
    *,
    lossless: bool = False,
    trainers: TrainerChoices | None = None,
    train: Any = None,
    metrics: Sequence[str] | None = None,
    anchor: str | None = None,
    rates: tuple[float, float] = RATES,
    bpp: float = 0.5,
    crops: int = 8,
    progress: Progress = no_progress,
) -> Results:
    """Code paths, folders, arrays or PIL images with each setting, and score the decoded files.

    By default the settings are `contenders()`, every metric is used, and the anchor is the first
    setting. The first `crops` images are also coded at `bpp`, for the crops on the HTML page.
    With `lossless`, or with lossless settings, each file is checked to be exact and has no scores.

    With `trainers`, each codec that takes a trainer becomes one contender per trainer, with a model
    trained on the images in `train`. None of those may be among the measured images.

    An image that cannot be measured whole is left out with a warning, and is listed in `refused`.
    If a contender fails on an image, that is recorded in the image's `errors` and the rest go on.
    """
    settings = contenders(lossless=lossless) if settings is None else settings
    lossless = _is_lossless(settings, lossless)
    if bool(trainers) != (train is not None):
        raise OptionError("comparing trainers needs both trainers= and train=, the training images")
    settings, plans = add_trainers(settings, trainers) if trainers else (settings, {})
    bpp = Field("bpp", float, 0.5, low=0.001, high=24).check(bpp)
    results = _empty_results(settings, lossless, metrics, anchor, rates)
    images, results["refused"] = _whole_images(pictures, lossless)
    done = iter(np.linspace(0, 1, len(plans) + len(images) * len(settings) + 1)[1:])

    def step() -> None:
        progress(float(next(done)))

    if plans:
        settings = {**settings, **_trained_settings(settings, plans, train, images, results, step)}
    results["contenders"] = {label: _describe(setting) for label, setting in settings.items()}
    records = results["pictures"]
    for index, (name, source) in enumerate(images):
        if lossless:
            records.append(_measure_lossless(name, source, settings, step))
        else:
            crop_bpp = bpp if index < crops else None
            records.append(
                _measure_lossy(name, source, settings, results["metrics"], crop_bpp, step)
            )
    if lossless and anchor is None:  # PNG is first, so it wins unless another holds more images.
        results["anchor"] = max(settings, key=lambda one: sum(one in r["points"] for r in records))
    return results


def _empty_results(
    settings: Mapping[str, Setting],
    lossless: bool,
    metrics: Sequence[str] | None,
    anchor: str | None,
    rates: tuple[float, float],
) -> Results:
    """Check the options of a comparison, and return results that have no measurements yet."""
    low, high = rates
    if not 0 < low < high < math.inf:
        raise OptionError(f"rates must be a lower and a higher positive number, not {rates}")
    return Results(
        version=VERSION,
        software=libraries.versions(),
        lossless=lossless,
        contenders={},
        anchor=_anchor(anchor, settings, lossless),
        rates=list(rates),
        metrics=_metrics(metrics, lossless),
        training={},
        refused=[],
        pictures=[],
    )


def _whole_images(pictures: Any, lossless: bool) -> tuple[list[tuple[str, Any]], list[Refusal]]:
    """Return the name and source of each image that can be measured whole, and the refusals.

    Every image is read here, so that an unreadable one is reported before any long work starts.
    """
    found = Pictures(pictures, "compare")
    found.warn_of_left_out()
    read = read_for_lossless if lossless else read_for_lossy
    accepted, refused = [], []
    for index, source in enumerate(found.sources):
        name = name_of(source, index)
        try:
            read(source, name)
            accepted.append((name, source))
        except PartialImageError as error:
            refused.append(Refusal(name=name, cause=str(error)))
    messages = [f"cannot compare {each['name']}: {each['cause']}" for each in refused]
    if not accepted:
        others = f". The other {len(refused) - 1:,} are refused too" if refused[1:] else ""
        raise OptionError(messages[0] + others)
    for message in messages:
        warnings.warn(printable(message), RefusedImageWarning, stacklevel=3)
    return accepted, refused


def _trained_settings(
    settings: Mapping[str, Setting],
    plans: Mapping[str, TrainingPlan],
    train: Any,
    measured: list[tuple[str, Any]],
    results: Results,
    step: Callable[[], None],
) -> dict[str, Setting]:
    """Train the planned models, record them in `results`, and return the settings that use them."""
    training = Pictures(train)
    training.warn_of_left_out()
    check_disjoint(training.sources, measured)
    trained = {}
    for label, (model, record) in train_models(plans, training.sources, step).items():
        results["training"][label] = record
        setting = settings[label]
        trained[label] = setting._replace(options={**setting.options, "model": model})
    return trained


def _measure_lossy(
    name: str,
    source: Any,
    settings: Mapping[str, Setting],
    metrics: list[str],
    crop_bpp: float | None,
    step: Callable[[], None],
) -> PictureRecord:
    image = read_for_lossy(source, name)
    picture = _empty_record(name, image.size, image.mode)
    if crop_bpp is not None:
        part = most_detailed_crop(image)
        picture["crops"] = Crops(
            bpp=crop_bpp, box=[*part.box], original=as_png(image, part), decoded={}
        )
    for label, setting in settings.items():
        with _recording_failure(picture, label):
            _add_contender(picture, image, label, setting, metrics)
        step()
    return picture


def _measure_lossless(
    name: str, source: Any, settings: Mapping[str, Setting], step: Callable[[], None]
) -> PictureRecord:
    original = read_for_lossless(source, name)
    still = original.still
    mode = str(still.layout) if still.mode == BANDS else still.mode
    picture = _empty_record(name, still.size, mode)
    for label, setting in settings.items():
        with _recording_failure(picture, label):
            picture["points"][label] = [_exact_point(coder_for(setting, original), still.size)]
        step()
    return picture


def _empty_record(name: str, size: tuple[int, int], mode: str) -> PictureRecord:
    width, height = size
    return PictureRecord(
        name=name,
        width=width,
        height=height,
        mode=mode,
        points={},
        errors={},
        declined={},
        crops=None,
    )


@contextlib.contextmanager
def _recording_failure(picture: PictureRecord, label: str) -> Iterator[None]:
    """Catch an error in the block, and record it as the reason why a contender has no points."""
    try:
        yield
    except UnsupportedImageError as limit:
        picture["declined"][label] = str(limit)
    except Exception as error:
        picture["errors"][label] = f"{type(error).__name__}: {error}"


def _add_contender(
    picture: PictureRecord, image: Image.Image, label: str, setting: Setting, metrics: list[str]
) -> None:
    """Record one contender's points and crop for an image."""
    # Code a small corner first, so that compiling and loading are not timed.
    corner = image.crop((0, 0, min(image.width, _WARM_UP_SIDE), min(image.height, _WARM_UP_SIDE)))
    for quality in setting.qualities:
        setting.decode(setting.encode(corner, quality), image.mode)
    points = [_point(image, setting, quality, metrics) for quality in setting.qualities]
    if (crops := picture["crops"]) and len(points) > 1:
        left, top, right, bottom = crops["box"]
        crops["decoded"][label] = crop_at(
            image, setting, crops["bpp"], Rect.from_box((left, top, right, bottom))
        )
    picture["points"][label] = points


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return work(), time.process_time() - start


def _point(
    image: Image.Image, setting: Setting, quality: float, metrics: list[str]
) -> MeasuredPoint:
    data, encoding = _timed(lambda: setting.encode(image, quality))
    decoded, decoding = _timed(lambda: setting.decode(data, image.mode))
    scores = {name: METRICS[name].score(image, decoded) for name in metrics}
    return MeasuredPoint(
        quality=quality,
        bytes=len(data),
        bpp=len(data) * 8 / (image.width * image.height),
        exact=decoded.tobytes() == image.tobytes(),
        encode_seconds=encoding,
        decode_seconds=decoding,
        scores={name: score if math.isfinite(score) else None for name, score in scores.items()},
    )


def _exact_point(coder: LosslessCoder, size: tuple[int, int]) -> MeasuredPoint:
    """Code an image twice and keep the shorter times, since the first run may load or compile."""
    encoding = decoding = math.inf
    for _ in range(2):
        data, seconds = _timed(coder.encode)
        encoding = min(encoding, seconds)
        decoded, seconds = _timed(partial(coder.decode, data))
        decoding = min(decoding, seconds)
        if not coder.is_exact(decoded):
            raise VQError("the picture did not come back exactly")
    return MeasuredPoint(
        quality=_EXACT_QUALITY,
        bytes=len(data),
        bpp=len(data) * 8 / math.prod(size),
        exact=True,
        encode_seconds=encoding,
        decode_seconds=decoding,
        scores={},
    )


def _is_lossless(settings: Mapping[str, Setting], asked: bool) -> bool:
    lossy = [label for label, setting in settings.items() if not setting.is_lossless]
    if lossy and (asked or len(lossy) < len(settings)):
        raise OptionError(
            f"{lossy[0]} has qualities, so it is not for a lossless comparison: "
            "take the settings from contenders(lossless=True)"
        )
    return asked or len(lossy) < len(settings)


def _metrics(names: Sequence[str] | None, lossless: bool) -> list[str]:
    if lossless and names:
        raise OptionError("a lossless comparison has no metrics, since every file is exact")
    for name in names or ():
        if name not in METRICS:
            raise OptionError(f"unknown metric {name!r}{suggest(name, list(METRICS))}")
    return [] if lossless else list(dict.fromkeys(names or METRICS))


def _anchor(name: str | None, settings: Mapping[str, Setting], lossless: bool) -> str:
    possible = [
        label
        for label, setting in settings.items()
        if lossless or (REFERENCE_QUALITY in setting.qualities and len(setting.qualities) > 1)
    ]
    fitting = [
        label
        for label in possible
        if name is None or normalise_label(label) == normalise_label(name)
    ]
    if not fitting:
        kind = (
            "contender" if lossless else f"lossy contender that tries quality {REFERENCE_QUALITY}"
        )
        raise OptionError(f"the anchor must be a {kind}{suggest(name or '', possible)}")
    return name if name in fitting else fitting[0]


def _describe(setting: Setting) -> str:
    options = ", ".join(f"{name}={value}" for name, value in setting.options.items())
    return f"{setting.kind}: {options}" if options else setting.kind
