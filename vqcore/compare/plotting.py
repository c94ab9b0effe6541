"""Draws a comparison as rate-distortion curves, or a lossless one as size against time."""

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..optional import optional_imports
from .metrics import METRICS
from .presets import LOSSLESS_PEERS, PEERS
from .results import PictureRecord, Results, curve_of, reading_results
from .summary import lossless_totals

# Peers get dashed, dark lines, to set them apart from the plugins' solid, bright ones.
PEER_STYLES = {
    "JPEG": ("x:", "#777777"),
    "WebP": ("v-.", "#1b6b4a"),
    "JPEG 2000": ("d:", "#8a5a1e"),
    "AVIF": ("s--", "#111111"),
    "JPEG XL": ("P--", "#5b2a86"),
}
STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "vqcore",
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}


def plot(results: Results, pictures: Sequence[PictureRecord] | None = None) -> str:
    """Return an SVG with one panel per metric. Each point is the images' mean at one quality.

    For a lossless comparison, the panels show size against encoding time and decoding time.
    """
    with optional_imports("a plot"):
        from matplotlib import rc_context
        from matplotlib.figure import Figure

    with reading_results(), rc_context(STYLE):
        draw, subjects = _rate_distortion_panel, results["metrics"]
        if results.get("lossless"):
            draw, subjects = _lossless_panel, ["Encoding", "Decoding"]
        figure = Figure((2.6 * len(subjects) + 4.6, 3.8), layout="constrained")
        panels = figure.subplots(1, len(subjects), squeeze=False)[0]
        lines = {}
        for axes, subject in zip(panels, subjects, strict=True):
            lines.update(draw(axes, results, pictures or results["pictures"], subject))
        if lines:
            figure.legend(lines.values(), lines.keys(), loc="outside right upper", frameon=False)
        stream = io.StringIO()
        figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
        return stream.getvalue()


def _lossless_panel(
    axes: Any, results: Results, pictures: Sequence[PictureRecord], work: str, /
) -> dict[str, Any]:
    marks = {}
    for each in lossless_totals({**results, "pictures": [*pictures]}):
        seconds = each.encode_seconds if work == "Encoding" else each.decode_seconds
        if math.isnan(each.share):
            continue
        label = each.label
        if each.shared_pictures < len(pictures):
            label += f" ({each.shared_pictures} of {len(pictures)} pictures)"
        marker = "s" if each.label in LOSSLESS_PEERS else "o"
        colour = f"C{[*results['contenders']].index(each.label) % 10}"
        time = seconds * 1e9 / each.pixels
        (marks[label],) = axes.plot(time, 100 * each.share, marker, color=colour, clip_on=False)
    axes.set(xlabel=f"{work}, ms a megapixel", ylabel=f"Size, % of {results['anchor']}'s")
    axes.set_xlim(left=0)
    axes.grid(alpha=0.25)
    return marks


def _rate_distortion_panel(
    axes: Any, results: Results, pictures: Sequence[PictureRecord], metric: str, /
) -> dict[str, Any]:
    ours = [label for label in results["contenders"] if label not in PEERS]
    labels, common = _common_pictures(pictures, metric)
    curves = {label: _mean_curve(common, label, metric) for label in labels}
    if len(common) < len(pictures):
        axes.set_title(f"{len(common)} of {len(pictures)} pictures")
    lines = {}
    for label, points in curves.items():
        if label in PEERS:
            style, colour = PEER_STYLES[label]
        else:
            style, colour = "o^"[ours.index(label) // 10 % 2] + "-", f"C{ours.index(label) % 10}"
        (lines[label],) = axes.plot(*points.T, style, color=colour, markersize=3.5, linewidth=1.2)
    axes.set(xlabel="Bits per pixel", ylabel=METRICS[metric].title)
    axes.grid(alpha=0.25)
    if not curves:
        axes.text(0.5, 0.5, "No finite score", ha="center", transform=axes.transAxes)
    _, highest = results["rates"]
    _set_axis_limits(axes, list(curves.values()), highest)
    return lines


def _set_axis_limits(axes: Any, curves: list[Any], highest: float) -> None:
    """Limit the axes to the rates up to `highest`, leaving out the far ends of the curves."""
    reaching = [points for points in curves if points[0, 0] < highest]
    if not reaching or max(points[-1, 0] for points in curves) < highest:
        return
    top = max(np.interp(highest, *points.T) for points in reaching)
    bottom = np.median([points[0, 1] for points in reaching])
    if top > bottom:
        axes.set(xlim=(0, highest), ylim=(bottom, top + (top - bottom) / 30))


def _common_pictures(
    pictures: Sequence[PictureRecord], metric: str
) -> tuple[list[str], list[PictureRecord]]:
    """Return the contenders that have curves, and the images on which all of them have one.

    Means over different sets of images would not be comparable. The usual image to be left out is a
    flat one, whose files are exact and so have no finite score.
    """

    def has_curve(picture: PictureRecord, label: str) -> bool:
        scores = [score for _, score in curve_of(picture, label, metric)]
        return len(scores) > 1 and bool(np.isfinite(scores[: len(scores) // 2 + 1]).all())

    labels_by_picture = [
        [label for label in each["points"] if has_curve(each, label)] for each in pictures
    ]
    labels = max(labels_by_picture, key=len)
    return labels, [
        each for each, own in zip(pictures, labels_by_picture, strict=True) if own == labels
    ]


def _mean_curve(pictures: Sequence[PictureRecord], label: str, metric: str) -> Any:
    """Average the curves, weighted by area so that an icon's header cannot dominate the rate."""
    curves = [curve_of(picture, label, metric) for picture in pictures]
    areas = [picture["width"] * picture["height"] for picture in pictures]
    mean = np.average(curves, axis=0, weights=areas)
    mean = mean[np.isfinite(mean[:, 1])]
    return mean[np.argsort(mean[:, 0])]
