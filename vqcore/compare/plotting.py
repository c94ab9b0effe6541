"""Draws a comparison as rate-distortion curves."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import extra
from .lineup import PEERS
from .metrics import METRICS
from .results import Picture, Results, curve_of, reading_results

# Broken lines in dark colours, apart from the solid, bright ones of the plugins.
_PEER_LOOKS = (("x:", "#777777"), ("v-.", "#1b6b4a"), ("d:", "#8a5a1e"), ("s--", "#111111"))
_PEER_STYLES = dict(zip(PEERS, _PEER_LOOKS, strict=True))
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "vqcore",
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}


def plot(results: Results, pictures: Sequence[Picture] | None = None) -> str:
    """Return an SVG with a panel for each metric. A point is the pictures' mean at one quality."""
    extra.need("a plot", "matplotlib")
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with reading_results(), rc_context(_STYLE):
        metrics = results["metrics"]
        figure = Figure((2.6 * len(metrics) + 4.6, 3.8), layout="constrained")
        panels = figure.subplots(1, len(metrics), squeeze=False)[0]
        lines = {}
        for axes, metric in zip(panels, metrics, strict=True):
            lines.update(_panel(axes, results, pictures or results["pictures"], metric))
        if lines:
            figure.legend(lines.values(), lines.keys(), loc="outside right upper", frameon=False)
        stream = io.StringIO()
        figure.savefig(stream, format="svg", metadata={"Date": None, "Creator": None})
        return stream.getvalue()


def _panel(axes: Any, results: Results, pictures: Sequence[Picture], metric: str) -> dict[str, Any]:
    ours = [label for label in results["contenders"] if label not in PEERS]
    labels, common = _common(pictures, metric)
    curves = {label: _mean_curve(common, label, metric) for label in labels}
    if len(common) < len(pictures):
        axes.set_title(f"{len(common)} of {len(pictures)} pictures")
    lines = {}
    for label, points in curves.items():
        if label in PEERS:
            style, colour = _PEER_STYLES[label]
        else:
            style, colour = "o^"[ours.index(label) // 10 % 2] + "-", f"C{ours.index(label) % 10}"
        (lines[label],) = axes.plot(*points.T, style, color=colour, markersize=3.5, linewidth=1.2)
    axes.set(xlabel="Bits per pixel", ylabel=METRICS[metric].title)
    axes.grid(alpha=0.25)
    if not curves:
        axes.text(0.5, 0.5, "No finite score", ha="center", transform=axes.transAxes)
    _, highest = results["rates"]
    _frame(axes, list(curves.values()), highest)
    return lines


def _frame(axes: Any, curves: list[Any], highest: float) -> None:
    """Limit the axes to the rates up to `highest`, leaving out the far ends of the curves."""
    reaching = [points for points in curves if points[0, 0] < highest]
    if not reaching or max(points[-1, 0] for points in curves) < highest:
        return
    top = max(np.interp(highest, *points.T) for points in reaching)
    bottom = np.median([points[0, 1] for points in reaching])
    if top > bottom:
        axes.set(xlim=(0, highest), ylim=(bottom, top + (top - bottom) / 30))


def _common(pictures: Sequence[Picture], metric: str) -> tuple[list[str], list[Picture]]:
    """Return the contenders that have curves, and the pictures on which all of them do.

    Means over different pictures could not be compared. A flat picture, whose files are exact,
    is the usual one to be left out.
    """

    def has_curve(picture: Picture, label: str) -> bool:
        scores = [score for _, score in curve_of(picture, label, metric)]
        return len(scores) > 1 and bool(np.isfinite(scores[: len(scores) // 2 + 1]).all())

    having = [[label for label in each["points"] if has_curve(each, label)] for each in pictures]
    labels = max(having, key=len)
    return labels, [each for each, own in zip(pictures, having, strict=True) if own == labels]


def _mean_curve(pictures: Sequence[Picture], label: str, metric: str) -> Any:
    """Average the curves by area, or else one icon's header would outweigh many photographs."""
    curves = [curve_of(picture, label, metric) for picture in pictures]
    areas = [picture["width"] * picture["height"] for picture in pictures]
    mean = np.average(curves, axis=0, weights=areas)
    mean = mean[np.isfinite(mean[:, 1])]
    return mean[np.argsort(mean[:, 0])]
