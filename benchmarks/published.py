"""Measures the default codec on Kodak, against its peers and the best published curves.

It prints the BD-rates against the published curves, and draws the README's plot.
"""

import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from common import parser, pictures, print_table
from curves import RATES, Curve, Curves, Setting, bd_rate
from fusion import FOR_PSNR, fusion
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from PIL import Image
from scipy.interpolate import PchipInterpolator

from vqcore.compare import METRICS, contenders
from vqcore.compare.curves import rate_at
from vqcore.compare.plotting import PEER_STYLES, STYLE

PUBLISHED = json.loads(Path(__file__).with_suffix(".json").read_text("utf-8"))
ANCHOR = "VTM 9.1"
KODAK_COUNT = 24
ALL_RATES = (0.0, 24.0)
SHOWN_RATES = (0.15, 0.25, 0.5, 0.75, 1.0, 2.0)
QUALITIES = (7, 15, 30, 50, 70, 86, 94)
OURS, OUR_BEST = "fusion", "fusion, effort 9"

OUR_STYLES = {OURS: ("o-", "#f08a24"), OUR_BEST: ("o-", "#d62718")}
PUBLISHED_COLOURS = ("#1f5fbf", "#17a2b8", "#2ca02c", "#c245b5")


def settings_for(metric: str) -> dict[str, Setting]:
    """Return the settings of the peers and fusion. For PSNR, AVIF and fusion are tuned for it."""
    peers, ours = contenders({}), {OURS: fusion()}
    if metric == "psnr":
        peers["AVIF"] = peers["AVIF"]._replace(options=peers["AVIF"].options | FOR_PSNR)
        ours = {OURS: fusion(tune="psnr"), OUR_BEST: fusion(tune="psnr", effort=9)}
    return peers | {label: each._replace(qualities=QUALITIES) for label, each in ours.items()}


def mean_curves(images: dict[str, Image.Image], metric: str, known: Curves) -> dict[str, Curve]:
    """Return curves whose points are the mean rate and mean score of the images at one quality.

    The published points are computed in the same way.
    """
    means = {}
    for label, setting in settings_for(metric).items():
        each = [known.get(*named, setting, metric, ALL_RATES) for named in images.items()]
        means[label] = [(bpp, score) for bpp, score in np.mean(each, axis=0).tolist()]
    return means


def published_curves() -> dict[str, Curve]:
    return {
        name: [*zip(each["bpp"], each["psnr"], strict=True)] for name, each in PUBLISHED.items()
    }


def change_at(peer: Curve, ours: Curve, bpp: float) -> float:
    """Return our change of size in percent at the peer's score at `bpp`, or NaN off a curve."""
    rates, scores = zip(*peer, strict=True)
    score = float(PchipInterpolator(np.log(rates), scores, extrapolate=False)(math.log(bpp)))
    return 100 * (rate_at(ours, score) / bpp - 1)


def rows(by_psnr: dict[str, Curve]) -> Iterator[list[str]]:
    for label in (OUR_BEST, OURS):
        for name, peer in published_curves().items():
            ours = by_psnr[label]
            changes = [bd_rate(peer, ours), *(change_at(peer, ours, bpp) for bpp in SHOWN_RATES)]
            cells = ("" if math.isnan(each) else f"{each:+.1f}%" for each in changes)
            yield [label, name, *(cell.replace("-", "−") for cell in cells)]


def draw_line(axes: Any, label: str, points: Curve, **changes: Any) -> Any:
    """Published curves have hollow marks, and measured ones have full marks."""
    looks: dict[str, Any] = {"markersize": 3.5, "linewidth": 1.7 if label in OUR_STYLES else 1.0}
    if label in PUBLISHED:
        style, colour = "o--", PUBLISHED_COLOURS[[*PUBLISHED].index(label)]
        looks |= {"markerfacecolor": "white", "markersize": 4.5}
    else:
        style, colour = (PEER_STYLES | OUR_STYLES)[label]
    return axes.plot(*zip(*points, strict=True), style, color=colour, **looks | changes)[0]


def draw_curves(axes: Any, curves: dict[str, Curve], metric: str) -> dict[str, Any]:
    lines = {label: draw_line(axes, label, points) for label, points in curves.items()}
    rates, scores = zip(*curves[OURS], strict=True)
    bottom, top = np.interp([RATES[0] / 2, RATES[1]], rates, scores)
    axes.set(xlabel="Bits per pixel", ylabel=METRICS[metric].title, xlim=(0, RATES[1]))
    axes.set_ylim(max(bottom, 0), top + (top - bottom) / 20)
    return lines


def draw_changes(axes: Any, curves: dict[str, Curve]) -> None:
    """Plot each curve's size relative to the anchor's, since the best curves nearly coincide."""
    for label, points in curves.items():
        changes = [
            (score, 100 * (bpp / rate_at(curves[ANCHOR], score) - 1)) for bpp, score in points
        ]
        draw_line(axes, label, changes)
    rates, scores = zip(*curves[ANCHOR], strict=True)
    axes.set(xlabel=METRICS["psnr"].title, ylabel=f"Size against {ANCHOR}, %")
    axes.set_xlim(*np.interp([RATES[0] / 2, RATES[1]], rates, scores))


def draw_key(axes: Any, lines: dict[str, Any], count: int) -> None:
    axes.axis("off")
    measured = [label for label in reversed(lines) if label not in PUBLISHED]
    for title, labels, left in (("Measured here", measured, 0), ("As published", PUBLISHED, 0.5)):
        key = Legend(
            axes,
            [lines[label] for label in labels],
            [*labels],
            title=title,
            title_fontproperties={"weight": "bold"},
            alignment="left",
            loc="upper left",
            bbox_to_anchor=(left, 1),
            frameon=False,
        )
        axes.add_artist(key)
    notes = [f"Means over Kodak's {KODAK_COUNT} pictures, in RGB. Published figures are from:"]
    if count != KODAK_COUNT:
        notes = [f"A TRIAL on {count} pictures, not comparable with the published figures of:"]
    notes += [f"{name}: {each['source'].partition(',')[0]}" for name, each in PUBLISHED.items()]
    axes.text(0.03, 0, "\n".join(notes), size=8, color="#444444", linespacing=1.5, in_layout=False)


def draw(path: Path, by_psnr: dict[str, Curve], by_eye: dict[str, Curve], count: int) -> None:
    published = published_curves()
    with rc_context(STYLE):
        figure = Figure((9.6, 7), layout="constrained")
        (psnr, changes), (eye, key) = figure.subplots(2, 2)
        lines = draw_curves(psnr, published | by_psnr, "psnr")
        draw_changes(changes, published | {label: by_psnr[label] for label in OUR_STYLES})
        draw_curves(eye, by_eye, "ssimulacra2")
        draw_key(key, lines, count)
        titles = {
            psnr: "With fusion and AVIF tuned for PSNR",
            changes: "The best of those, at equal PSNR: lower is better",
            eye: "At each codec's default tuning",
        }
        for axes, title in titles.items():
            axes.set_title(title, loc="left")
            axes.grid(alpha=0.25)
        figure.savefig(path, metadata={"Date": None, "Creator": None})


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--plot", type=Path, help="The plot to write, such as docs/curves.svg.")
    options.add_argument("--peers", type=Path, help="A JSON file to keep the peers' curves in.")
    options.add_argument("--every", type=int, default=1, help="For a trial: every n-th image.")
    arguments = options.parse_args()
    if arguments.plot and not arguments.plot.parent.is_dir():
        options.error(f"there is no folder {arguments.plot.parent}")
    images = dict([*pictures(arguments.images / "kodak", "RGB").items()][:: arguments.every])
    if len(images) != KODAK_COUNT:
        print(f"A trial on {len(images)} pictures: the published curves are of {KODAK_COUNT}.")
    known = Curves(arguments.peers)
    by_psnr = mean_curves(images, "psnr", known)
    heading = ["Ours", "Against", "BD-rate", *(f"At {bpp:g} bpp" for bpp in SHOWN_RATES)]
    print_table(heading, rows(by_psnr))
    if arguments.plot:
        draw(arguments.plot, by_psnr, mean_curves(images, "ssimulacra2", known), len(images))


if __name__ == "__main__":
    main()
