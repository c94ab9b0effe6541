"""Summarises a comparison as tables and notes: size at equal quality, BD-rate and times."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from statistics import fmean
from typing import NamedTuple

from .curves import bd_rate, rate_at
from .metrics import METRICS
from .presets import REFERENCE_QUALITY
from .results import MeasuredPoint, PictureRecord, Results, curve_of, reading_results

_HEADING = ["Codec", "Bytes", "Size", "BD-rate", "Encode ms", "Decode ms"]
_LOSSLESS_HEADING = ["Codec", "Bytes", "Size", "bpp", "Encode ms", "Decode ms"]


class Table(NamedTuple):
    """One metric's figures as text, with one row per contender and the smallest files first."""

    title: str
    heading: list[str]
    rows: list[list[str]]
    note: str


class LosslessTotals(NamedTuple):
    """A lossless contender's totals over the images that it can hold."""

    label: str
    pictures: int
    pixels: int
    bytes: int
    encode_seconds: float
    decode_seconds: float
    share: float
    """The ratio of its bytes to the anchor's on the images that both hold, or NaN if none."""
    shared_pictures: int


def table(results: Results, metric: str | None = None) -> Table:
    """Summarise the results by one metric, by default the first. Lossless results need none."""
    with reading_results():
        if results.get("lossless"):
            return _lossless_table(results)
        metric = metric or results["metrics"][0]
        anchor, (low, high) = results["anchor"], results["rates"]
        rows = sorted(_row(results, label, metric) for label in results["contenders"])
        note = (
            f"Bytes and Size: a picture at the score that {anchor} has at quality "
            f"{REFERENCE_QUALITY}. BD-rate: the mean change of size against {anchor} at equal "
            f"score, from {low:g} to {high:g} bpp. Times: processor time, near that size. "
            "A dash: no common score, or the picture is too small for the metric. "
            "(n): only n pictures count."
        )
        return Table(METRICS[metric].title, _HEADING, [cells for _, cells in rows], note)


def tables(results: Results) -> list[Table]:
    """Return the table of each metric, or the one table of a lossless comparison."""
    with reading_results():
        if results.get("lossless"):
            return [table(results)]
        return [table(results, metric) for metric in results["metrics"]]


def notes(results: Results) -> list[str]:
    """Return sentences on how models were trained, and on which images were left out."""
    return [*_training_notes(results), *_omission_notes(results)]


def _training_notes(results: Results) -> list[str]:
    return [
        f"{label} was trained on {record['trained_on']:,} other "
        f"{'image' if record['trained_on'] == 1 else 'images'} in {record['seconds']:.1f} s. "
        f"Its model takes {record['model_bytes']:,} bytes, which the rates do not include."
        for label, record in results.get("training", {}).items()
    ]


def _omission_notes(results: Results) -> list[str]:
    """Say which images a metric or a format left out, and why."""
    pictures, sentences = results["pictures"], []

    def named(names: Sequence[str]) -> str:
        if len(names) == 1:
            return names[0]
        return "every picture" if len(names) == len(pictures) else f"{len(names)} pictures"

    for metric in (METRICS[name] for name in results["metrics"]):
        small = [p["name"] for p in pictures if min(p["width"], p["height"]) < metric.min_side]
        if small:
            title, side = metric.title.removesuffix(", dB"), metric.min_side
            sentences.append(
                f"{title} needs {side} pixels a side, which leaves out {named(small)}."
            )
    declined = defaultdict(list)
    for picture in pictures:
        for label, limit in picture.get("declined", {}).items():
            declined[label, limit].append(picture["name"])
    grouped = defaultdict(list)
    for (label, limit), names in declined.items():
        grouped[limit, tuple(names)].append(label)
    for (limit, same), labels in grouped.items():
        sentences.append(f"{', '.join(labels)} can hold {limit}, which leaves out {named(same)}.")
    return sentences


def lossless_totals(results: Results) -> list[LosslessTotals]:
    """Return the totals of each contender that holds any image, the smallest first."""
    found, anchor = [], results["anchor"]
    for label in results["contenders"]:
        if not (held := [each for each in results["pictures"] if label in each["points"]]):
            continue
        points = [each["points"][label][0] for each in held]
        both = [each["points"] for each in held if anchor in each["points"]]
        ours, theirs = (_mean(each[one][0]["bytes"] for each in both) for one in (label, anchor))
        totals = LosslessTotals(
            label,
            pictures=len(held),
            pixels=sum(each["width"] * each["height"] for each in held),
            bytes=sum(point["bytes"] for point in points),
            encode_seconds=sum(point["encode_seconds"] for point in points),
            decode_seconds=sum(point["decode_seconds"] for point in points),
            share=ours / theirs,
            shared_pictures=len(both),
        )
        found.append(totals)
    return sorted(found, key=lambda each: (_last_if_nan(each.share), each.bytes / each.pixels))


def _lossless_table(results: Results) -> Table:
    cell = partial(_cell, of=len(results["pictures"]))
    rows = [
        [
            each.label,
            cell(each.bytes / each.pictures, "{:,.0f}", each.pictures),
            cell(each.share, "{:.1%}", each.shared_pictures),
            f"{each.bytes * 8 / each.pixels:.3f}",
            f"{each.encode_seconds * 1e3 / each.pictures:.1f}",
            f"{each.decode_seconds * 1e3 / each.pictures:.1f}",
        ]
        for each in lossless_totals(results)
    ]
    note = (
        "Every file was decoded and found exact. Bytes and times are means for a picture, in "
        f"processor time. Size: against {results['anchor']}, on the pictures that both hold. "
        "(n): only n pictures count."
    )
    return Table("Lossless", _LOSSLESS_HEADING, rows, note)


def _cell(value: float, form: str, count: int | None = None, *, of: int) -> str:
    """Format a figure, and append its count of images if that is less than the total, `of`."""
    if math.isnan(value):
        return "-"
    return form.format(value) if count in (None, of) else f"{form.format(value)} ({count})"


def _row(results: Results, label: str, metric: str) -> tuple[tuple[float, float], list[str]]:
    """Return a contender's sort key and the cells of its row."""
    pictures, anchor, (low, high) = results["pictures"], results["anchor"], results["rates"]
    both = [each for each in pictures if {label, anchor} <= {*each["points"]}]
    sizes = [
        (_bytes_at_equal_score(each, label, anchor, metric), _reference_point(each, anchor))
        for each in both
    ]
    pairs = [(ours, reference["bytes"]) for ours, reference in sizes if math.isfinite(ours)]
    curves = [(curve_of(each, anchor, metric), curve_of(each, label, metric)) for each in both]
    changes = [change for pair in curves if math.isfinite(change := bd_rate(*pair, (low, high)))]
    timed = [
        _timing_point(each, label, anchor, metric) for each in pictures if label in each["points"]
    ]
    size = _mean(ours for ours, _ in pairs)
    share, change = size / _mean(theirs for _, theirs in pairs), _mean(changes)
    cell = partial(_cell, of=len(pictures))
    cells = [
        label,
        cell(size, "{:,.0f}", len(pairs)),
        cell(share, "{:.0%}", len(pairs)),
        cell(round(change, 1) + 0.0, "{:+.1f}%", len(changes)),
        cell(_mean(point["encode_seconds"] * 1e3 for point in timed), "{:.1f}"),
        cell(_mean(point["decode_seconds"] * 1e3 for point in timed), "{:.1f}"),
    ]
    return (_last_if_nan(change), _last_if_nan(share)), cells


def _reference_point(picture: PictureRecord, anchor: str) -> MeasuredPoint:
    return min(
        picture["points"][anchor], key=lambda point: abs(point["quality"] - REFERENCE_QUALITY)
    )


def _bytes_at_equal_score(picture: PictureRecord, label: str, anchor: str, metric: str) -> float:
    """Return a contender's size at the anchor's reference score. An exact file meets any score."""
    reference = _reference_point(picture, anchor)
    score = reference["scores"][metric]
    if label == anchor:
        return reference["bytes"] if score is not None or reference["exact"] else math.nan
    bpp = math.nan if score is None else rate_at(curve_of(picture, label, metric), score)
    if math.isfinite(bpp):
        return bpp * picture["width"] * picture["height"] / 8
    if score is None and not reference["exact"]:
        return math.nan
    # If the curve does not reach the score, a file that is at least as good is an upper bound.
    enough = (
        point["bytes"]
        for point in picture["points"][label]
        if point["exact"] or (score is not None and (point["scores"][metric] or -math.inf) >= score)
    )
    return min(enough, default=math.nan)


def _timing_point(picture: PictureRecord, label: str, anchor: str, metric: str) -> MeasuredPoint:
    """Return the point nearest to the size at equal score, or else the point of highest quality."""
    points = picture["points"][label]
    size = (
        _bytes_at_equal_score(picture, label, anchor, metric)
        if anchor in picture["points"]
        else math.nan
    )
    return points[-1] if math.isnan(size) else min(points, key=lambda p: abs(p["bytes"] - size))


def _mean(values: Iterable[float]) -> float:
    return fmean(list(values) or [math.nan])


def _last_if_nan(value: float) -> float:
    return math.inf if math.isnan(value) else value
