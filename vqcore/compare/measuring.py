"""Runs a comparison."""

import math
import os
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import PIL
from PIL import Image, features

from ..errors import OptionError
from ..fields import Field, suggest
from ..plugin.interfaces import Progress, no_progress
from ..training.pictures import Pictures
from ..version import __version__
from . import extra
from .crops import as_png, busiest_box, crop_at
from .curves import RATES, Setting
from .lineup import USUAL_QUALITY, contenders, plain
from .metrics import METRICS
from .results import VERSION, Crops, Picture, Point, Results

_WARM_UP_SIDE = 64
_LIBRARIES = ("libjpeg_turbo", "webp", "jpg_2000", "avif")


def measure(
    pictures: Any,
    settings: Mapping[str, Setting] | None = None,
    *,
    metrics: Sequence[str] | None = None,
    anchor: str | None = None,
    rates: tuple[float, float] = RATES,
    bpp: float = 0.5,
    crops: int = 8,
    progress: Progress = no_progress,
) -> Results:
    """Code paths, folders, arrays or PIL images with each setting, and score the decoded files.

    By default the settings are `contenders()`, the metrics all that are installed, and the anchor
    the first setting. The first `crops` pictures are also coded at `bpp`, to be looked at.
    A contender that fails on a picture is noted in its `errors`, and the others go on.
    """
    settings = contenders() if settings is None else settings
    bpp = Field("bpp", float, 0.5, low=0.001, high=24).check(bpp)
    low, high = rates
    if not 0 < low < high < math.inf:
        raise OptionError(f"rates must be a lower and a higher positive number, not {rates}")
    results = Results(
        version=VERSION,
        software=_software(),
        contenders={label: _described(setting) for label, setting in settings.items()},
        anchor=_anchor(anchor, settings),
        rates=list(rates),
        metrics=_metrics(metrics),
        pictures=[],
    )
    sources = Pictures(pictures, "compare")
    sources.warn_of_left_out()
    for _ in sources:
        pass  # An unreadable picture should be found now, not after an hour.
    done = iter(np.linspace(0, 1, len(sources) * len(settings) + 1)[1:])
    for index, pixels in enumerate(sources):
        # From the array, so that no contender's file carries metadata.
        image = Image.fromarray(pixels)
        picture = _empty_record(
            _name(sources.sources[index], index), image, bpp if index < crops else 0
        )
        for label, setting in settings.items():
            _add_contender(picture, image, label, setting, results["metrics"])
            progress(float(next(done)))
        results["pictures"].append(picture)
    return results


def _empty_record(name: str, image: Image.Image, bpp: float) -> Picture:
    crops = None
    if bpp:
        box = busiest_box(image)
        crops = Crops(bpp=bpp, box=list(box), original=as_png(image, box), decoded={})
    width, height = image.size
    return Picture(
        name=name, width=width, height=height, mode=image.mode, points={}, errors={}, crops=crops
    )


def _add_contender(
    picture: Picture, image: Image.Image, label: str, setting: Setting, metrics: list[str]
) -> None:
    """Record one contender's points and crop for a picture, or the error that it raised."""
    try:
        # Compiling and loading should not count as coding.
        corner = image.crop(
            (0, 0, min(image.width, _WARM_UP_SIDE), min(image.height, _WARM_UP_SIDE))
        )
        for quality in setting.qualities:
            setting.decode(setting.encode(corner, quality), image.mode)
        points = [_point(image, setting, quality, metrics) for quality in setting.qualities]
        if (crops := picture["crops"]) and len(points) > 1:
            left, top, right, bottom = crops["box"]
            box = left, top, right, bottom
            crops["decoded"][label] = crop_at(image, setting, crops["bpp"], box)
        picture["points"][label] = points
    except Exception as error:
        picture["errors"][label] = f"{type(error).__name__}: {error}"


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


def _name(source: Any, index: int) -> str:
    """Return a picture's name as valid text, which JSON needs and a file's name need not be."""
    if not isinstance(source, str | os.PathLike):
        return f"picture {index + 1}"
    path, here = os.path.abspath(source), os.path.join(os.getcwd(), "")
    short = path.removeprefix(here) if path.startswith(here) else os.path.basename(path)
    return os.fsencode(short).decode(errors="replace")


def _metrics(names: Sequence[str] | None) -> list[str]:
    for name in names or ():
        if name not in METRICS:
            raise OptionError(f"unknown metric {name!r}{suggest(name, list(METRICS))}")
        extra.need(f"the metric {name}", *METRICS[name].libraries)
    installed = (name for name, metric in METRICS.items() if extra.has(*metric.libraries))
    return list(dict.fromkeys(names or installed))


def _anchor(name: str | None, settings: Mapping[str, Setting]) -> str:
    lossy = [
        label
        for label, setting in settings.items()
        if USUAL_QUALITY in setting.qualities and len(setting.qualities) > 1
    ]
    fitting = [label for label in lossy if name is None or plain(label) == plain(name)]
    if not fitting:
        raise OptionError(
            f"the anchor must be a lossy contender that tries quality {USUAL_QUALITY}"
            f"{suggest(name or '', lossy)}"
        )
    return name if name in fitting else fitting[0]


def _described(setting: Setting) -> str:
    options = ", ".join(f"{name}={value}" for name, value in setting.options.items())
    return f"{setting.kind}: {options}"


def _software() -> dict[str, str]:
    libraries = {name: version for name in _LIBRARIES if (version := features.version(name))}
    return {"vqcore": __version__, "Pillow": PIL.__version__, **libraries}
