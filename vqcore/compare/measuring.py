"""Runs a comparison."""

import contextlib
import math
import os
import time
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
from ..training.pictures import Pictures
from . import libraries
from .crops import as_png, busiest_part, crop_at
from .curves import RATES, Setting
from .exact import Coder, Declined, Original, coder_for
from .lineup import USUAL_QUALITY, contenders, plain
from .metrics import METRICS
from .results import VERSION, Crops, Picture, Point, Results

_WARM_UP_SIDE = 64
_EXACT_QUALITY = 100


def measure(
    pictures: Any,
    settings: Mapping[str, Setting] | None = None,
    *,
    lossless: bool = False,
    metrics: Sequence[str] | None = None,
    anchor: str | None = None,
    rates: tuple[float, float] = RATES,
    bpp: float = 0.5,
    crops: int = 8,
    progress: Progress = no_progress,
) -> Results:
    """Code paths, folders, arrays or PIL images with each setting, and score the decoded files.

    By default the settings are `contenders()`, the metrics are all, and the anchor is the first
    setting. The first `crops` pictures are also coded at `bpp`, to be looked at.
    With `lossless`, or with such settings, each file is checked to be exact and has no scores.
    A contender that fails on a picture is noted in its `errors`, and the others go on.
    """
    settings = contenders(lossless=lossless) if settings is None else settings
    lossless = _is_lossless(settings, lossless)
    bpp = Field("bpp", float, 0.5, low=0.001, high=24).check(bpp)
    low, high = rates
    if not 0 < low < high < math.inf:
        raise OptionError(f"rates must be a lower and a higher positive number, not {rates}")
    results = Results(
        version=VERSION,
        software=libraries.versions(),
        lossless=lossless,
        contenders={label: _described(setting) for label, setting in settings.items()},
        anchor=_anchor(anchor, settings, lossless),
        rates=list(rates),
        metrics=_metrics(metrics, lossless),
        pictures=[],
    )
    sources = Pictures(pictures, "compare")
    sources.warn_of_left_out()
    done = iter(np.linspace(0, 1, len(sources) * len(settings) + 1)[1:])

    def step() -> None:
        progress(float(next(done)))

    if not lossless:
        results["pictures"] = _measure_lossy(
            sources, settings, results["metrics"], bpp, crops, step
        )
        return results
    found = results["pictures"] = _measure_lossless(sources, settings, step)
    if anchor is None:  # PNG, unless another holds more of the pictures.
        results["anchor"] = max(settings, key=lambda one: sum(one in p["points"] for p in found))
    return results


def _measure_lossy(
    sources: Pictures,
    settings: Mapping[str, Setting],
    metrics: list[str],
    bpp: float,
    crops: int,
    step: Callable[[], None],
) -> list[Picture]:
    for _ in sources:
        pass  # An unreadable picture should be found now, not after an hour.
    records = []
    for index, pixels in enumerate(sources):
        # From the array, so that no contender's file carries metadata.
        image = Image.fromarray(pixels)
        picture = _empty_record(_name(sources.sources[index], index), image.size, image.mode)
        if index < crops:
            part = busiest_part(image)
            picture["crops"] = Crops(
                bpp=bpp, box=[*part.box], original=as_png(image, part), decoded={}
            )
        for label, setting in settings.items():
            with _noting_failure(picture, label):
                _add_contender(picture, image, label, setting, metrics)
            step()
        records.append(picture)
    return records


def _measure_lossless(
    sources: Pictures, settings: Mapping[str, Setting], step: Callable[[], None]
) -> list[Picture]:
    named = [(source, _name(source, index)) for index, source in enumerate(sources.sources)]
    for source, name in named:
        Original.of(source, name)  # An unreadable picture should be found now.
    records = []
    for source, name in named:
        original = Original.of(source, name)
        still = original.still
        picture = _empty_record(
            name, still.size, str(still.layout) if still.mode == BANDS else still.mode
        )
        for label, setting in settings.items():
            with _noting_failure(picture, label):
                picture["points"][label] = [_exact_point(coder_for(setting, original), still.size)]
            step()
        records.append(picture)
    return records


def _empty_record(name: str, size: tuple[int, int], mode: str) -> Picture:
    width, height = size
    return Picture(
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
def _noting_failure(picture: Picture, label: str) -> Iterator[None]:
    """Record why a contender has no points on a picture, and go on."""
    try:
        yield
    except Declined as limit:
        picture["declined"][label] = str(limit)
    except Exception as error:
        picture["errors"][label] = f"{type(error).__name__}: {error}"


def _add_contender(
    picture: Picture, image: Image.Image, label: str, setting: Setting, metrics: list[str]
) -> None:
    """Record one contender's points and crop for a picture."""
    # Compiling and loading should not count as coding.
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


def _point(image: Image.Image, setting: Setting, quality: float, metrics: list[str]) -> Point:
    data, encoding = _timed(lambda: setting.encode(image, quality))
    decoded, decoding = _timed(lambda: setting.decode(data, image.mode))
    scores = {name: METRICS[name].score(image, decoded) for name in metrics}
    return Point(
        quality=quality,
        bytes=len(data),
        bpp=len(data) * 8 / (image.width * image.height),
        exact=decoded.tobytes() == image.tobytes(),
        encode_seconds=encoding,
        decode_seconds=decoding,
        scores={name: score if math.isfinite(score) else None for name, score in scores.items()},
    )


def _exact_point(coder: Coder, size: tuple[int, int]) -> Point:
    """Code a picture twice and take the lesser times, since a first run may load or compile."""
    encoding = decoding = math.inf
    for _ in range(2):
        data, seconds = _timed(coder.encode)
        encoding = min(encoding, seconds)
        decoded, seconds = _timed(partial(coder.decode, data))
        decoding = min(decoding, seconds)
        if not coder.is_exact(decoded):
            raise VQError("the picture did not come back exactly")
    return Point(
        quality=_EXACT_QUALITY,
        bytes=len(data),
        bpp=len(data) * 8 / math.prod(size),
        exact=True,
        encode_seconds=encoding,
        decode_seconds=decoding,
        scores={},
    )


def _name(source: Any, index: int) -> str:
    """Return a picture's name as valid text, which JSON needs and a file's name need not be."""
    if not isinstance(source, str | os.PathLike):
        return f"picture {index + 1}"
    path, here = os.path.abspath(source), os.path.join(os.getcwd(), "")
    short = path.removeprefix(here) if path.startswith(here) else os.path.basename(path)
    return os.fsencode(short).decode(errors="replace")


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
        if lossless or (USUAL_QUALITY in setting.qualities and len(setting.qualities) > 1)
    ]
    fitting = [label for label in possible if name is None or plain(label) == plain(name)]
    if not fitting:
        kind = "contender" if lossless else f"lossy contender that tries quality {USUAL_QUALITY}"
        raise OptionError(f"the anchor must be a {kind}{suggest(name or '', possible)}")
    return name if name in fitting else fitting[0]


def _described(setting: Setting) -> str:
    options = ", ".join(f"{name}={value}" for name, value in setting.options.items())
    return f"{setting.kind}: {options}" if options else setting.kind
