"""The JSON results of a comparison. Tables, plots and pages are made from these alone."""

import contextlib
import json
import math
from collections.abc import Iterator
from typing import NotRequired, TypedDict

from ..errors import FormatError, VQError
from ..files import StrPath, read_file
from .curves import Curve

VERSION = 1


class MeasuredPoint(TypedDict):
    """The measurements of one file. A score is None if it is infinite or undefined."""

    quality: float
    bytes: int
    bpp: float
    exact: bool
    encode_seconds: float
    decode_seconds: float
    scores: dict[str, float | None]


class Crop(TypedDict):
    """A region of a decoded file as a base64 PNG, with the whole file's size and PSNR."""

    bytes: int
    bpp: float
    psnr: float | None
    png: str


class Crops(TypedDict):
    """The same region of an image from each contender, at nearly equal file size."""

    bpp: float
    box: list[int]
    original: str
    decoded: dict[str, Crop]


class PictureRecord(TypedDict):
    """The measurements on one image, by contender."""

    name: str
    width: int
    height: int
    mode: str
    points: dict[str, list[MeasuredPoint]]
    errors: dict[str, str]
    crops: Crops | None
    declined: NotRequired[dict[str, str]]
    """The limit that the image exceeds, for each format that cannot hold it without loss."""


class TrainingRecord(TypedDict):
    """How the model of one contender was trained."""

    trainer: str
    options: dict[str, str]
    trained_on: int
    """The number of training images."""
    seconds: float
    """The processor time of the training, including any compiling."""
    model_id: str
    model_bytes: int


class Refusal(TypedDict):
    """An image that was not measured, because only a part of it could have been."""

    name: str
    cause: str


class Results(TypedDict):
    """The settings and measurements of a whole comparison."""

    version: int
    software: dict[str, str]
    contenders: dict[str, str]
    anchor: str
    rates: list[float]
    metrics: list[str]
    pictures: list[PictureRecord]
    lossless: NotRequired[bool]
    refused: NotRequired[list[Refusal]]
    training: NotRequired[dict[str, TrainingRecord]]


def curve_of(picture: PictureRecord, label: str, metric: str) -> Curve:
    """Return a contender's curve on one image. The curve is empty if the contender failed."""
    scores = ((each["bpp"], each["scores"][metric]) for each in picture["points"].get(label, ()))
    return [(bpp, math.nan if score is None else score) for bpp, score in scores]


@contextlib.contextmanager
def reading_results() -> Iterator[None]:
    """Turn errors caused by malformed results into a `FormatError`, since the JSON is untrusted."""
    try:
        yield
    except VQError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        cause = f"{type(error).__name__}: {error}"
        raise FormatError(f"these are not valid results of `vqi compare`: {cause}") from error


def read_results(path: StrPath) -> Results:
    """Read the JSON that `vqi compare` wrote."""
    try:
        results: Results = json.loads(read_file(path))
    except (ValueError, RecursionError) as error:
        raise FormatError(f"{path} is not JSON: {error}") from error
    if not isinstance(results, dict) or results.get("version") != VERSION:
        raise FormatError(f"{path} holds no results of this version of `vqi compare`")
    return results
