"""A comparison as a table: size at equal quality, BD-rate and times."""

import math
from collections.abc import Iterable
from statistics import fmean
from typing import NamedTuple

from .curves import bd_rate, rate_at
from .lineup import USUAL_QUALITY
from .metrics import METRICS
from .results import Picture, Point, Results, curve_of, reading_results

_HEADING = ["Codec", "Bytes", "Size", "BD-rate", "Encode ms", "Decode ms"]


class Table(NamedTuple):
    """One metric's figures as text, with a row for each contender, the smallest first."""

    title: str
    heading: list[str]
    rows: list[list[str]]
    note: str


def table(results: Results, metric: str) -> Table:
    """Sum up the results by one of their metrics."""
    with reading_results():
        anchor, (low, high) = results["anchor"], results["rates"]
        rows = sorted(_row(results, label, metric) for label in results["contenders"])
        note = (
            f"Bytes and Size: a picture at the score that {anchor} has at quality "
            f"{USUAL_QUALITY}. BD-rate: the mean change of size against {anchor} at equal score, "
            f"from {low:g} to {high:g} bpp. Times: processor time, near that size. A dash: no "
            "common score, or the picture is too small for the metric. (n): only n pictures count."
        )
        return Table(METRICS[metric].title, _HEADING, [cells for _, cells in rows], note)


def _row(results: Results, label: str, metric: str) -> tuple[tuple[float, float], list[str]]:
    """Return a contender's sort key and the cells of its row."""
    pictures, anchor, (low, high) = results["pictures"], results["anchor"], results["rates"]
    both = [each for each in pictures if {label, anchor} <= {*each["points"]}]
    sizes = [(_equal_bytes(each, label, anchor, metric), _usual(each, anchor)) for each in both]
    pairs = [(ours, usual["bytes"]) for ours, usual in sizes if math.isfinite(ours)]
    curves = [(curve_of(each, anchor, metric), curve_of(each, label, metric)) for each in both]
    changes = [change for pair in curves if math.isfinite(change := bd_rate(*pair, (low, high)))]
    timed = [_timed(each, label, anchor, metric) for each in pictures if label in each["points"]]
    size = _mean(ours for ours, _ in pairs)
    share, change = size / _mean(theirs for _, theirs in pairs), _mean(changes)

    def cell(value: float, form: str, count: int = len(pictures)) -> str:
        if math.isnan(value):
            return "-"
        return f"{form.format(value)} ({count})" if count < len(pictures) else form.format(value)

    cells = [
        label,
        cell(size, "{:,.0f}", len(pairs)),
        cell(share, "{:.0%}", len(pairs)),
        cell(round(change, 1) + 0.0, "{:+.1f}%", len(changes)),
        cell(_mean(point["encode_seconds"] * 1e3 for point in timed), "{:.1f}"),
        cell(_mean(point["decode_seconds"] * 1e3 for point in timed), "{:.1f}"),
    ]
    return (_last_if_nan(change), _last_if_nan(share)), cells


def _usual(picture: Picture, anchor: str) -> Point:
    return min(picture["points"][anchor], key=lambda point: abs(point["quality"] - USUAL_QUALITY))


def _equal_bytes(picture: Picture, label: str, anchor: str, metric: str) -> float:
    """Return a contender's size at the anchor's usual score. An exact file meets any score."""
    usual = _usual(picture, anchor)
    score = usual["scores"][metric]
    if label == anchor:
        return usual["bytes"] if score is not None or usual["exact"] else math.nan
    bpp = math.nan if score is None else rate_at(curve_of(picture, label, metric), score)
    if math.isfinite(bpp):
        return bpp * picture["width"] * picture["height"] / 8
    if score is None and not usual["exact"]:
        return math.nan
    # Off the curve, a real file that is at least as good gives an upper bound.
    enough = (
        point["bytes"]
        for point in picture["points"][label]
        if point["exact"] or (score is not None and (point["scores"][metric] or -math.inf) >= score)
    )
    return min(enough, default=math.nan)


def _timed(picture: Picture, label: str, anchor: str, metric: str) -> Point:
    """Return the point nearest to the size at equal quality, or else the one of best quality."""
    points = picture["points"][label]
    size = _equal_bytes(picture, label, anchor, metric) if anchor in picture["points"] else math.nan
    return points[-1] if math.isnan(size) else min(points, key=lambda p: abs(p["bytes"] - size))


def _mean(values: Iterable[float]) -> float:
    return fmean(list(values) or [math.nan])


def _last_if_nan(value: float) -> float:
    return math.inf if math.isnan(value) else value
