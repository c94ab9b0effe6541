"""What each part of fusion is worth: the BD-rate with that part off, against the whole.

A part is turned off in the shipped model or in the encoder's plan. Nothing is retrained, so a
codec built without the part would lose somewhat less.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import curves
import numpy as np
from common import parser, pictures, print_table
from curves import Setting

import vqcore
from vq_fusion import layout
from vq_fusion.encode import tuning
from vqcore import Array

SHIPPED = vqcore.codecs()["fusion"].default_model(None)
NEVER = -8000
Off = contextlib.AbstractContextManager[dict[str, Any]]


@contextlib.contextmanager
def in_model(prefix: str, change: Callable[[Array], Array]) -> Iterator[dict[str, Any]]:
    assert SHIPPED is not None
    arrays = {
        name: change(array.copy()) if name.startswith(prefix) else array
        for name, array in SHIPPED.arrays.items()
    }
    yield {"model": vqcore.Model("fusion", arrays)}


@contextlib.contextmanager
def in_plan(name: str, value: Any) -> Iterator[dict[str, Any]]:
    with mock.patch.object(tuning, name, value):
        yield {}


def step_rows() -> slice:
    """The rows of one feature, of which every block uses exactly one."""
    return slice(*layout.FEATURE_ROWS[5:7])


def no_slopes(logits: Array) -> Array:
    logits[step_rows(), layout.SLOPE : layout.CLASS] = NEVER
    logits[step_rows(), layout.SLOPE + layout.NO_SLOPE] = 0
    return logits


def dct_only(bases: Array) -> Array:
    bases[:] = np.eye(bases.shape[1]) * (1 << layout.BASIS_BITS)
    return bases


def one_scale(magnitudes: Array) -> Array:
    """Each bucket keeps only the table of the scale that it expects."""
    for bucket in range(layout.BUCKETS):
        scale = round((8 * bucket - 28 + 16) * 43 / 256) + 8
        magnitudes[:, :, bucket] = magnitudes[:, :1, bucket, :, scale : scale + 1].copy()
    return magnitudes


PARTS: dict[str, tuple[str, Callable[[], Off]]] = {
    "The quadtree (32×32 only)": (
        "psnr",
        lambda: in_plan("EFFORTS", {5: tuning.EFFORTS[5]._replace(split_bits=1e9)}),
    ),
    "The choice of class (the likeliest only)": (
        "psnr",
        lambda: in_plan("EFFORTS", {5: tuning.EFFORTS[5]._replace(rarest=0)}),
    ),
    "Prediction from the border": ("psnr", lambda: in_model("predictors", np.zeros_like)),
    "The classes' bases (DCT only)": ("psnr", lambda: in_model("bases", dct_only)),
    "Side-match probabilities": ("psnr", lambda: in_model("logits", np.zeros_like)),
    "Contexts of the levels": ("psnr", lambda: in_model("magnitudes", one_scale)),
    "Chroma from luma": ("psnr", lambda: in_model("logits", no_slopes)),
    "Rotating the chroma planes": ("psnr", lambda: in_plan("_turn", lambda *_: (64, 0))),
    "The post-filter": ("psnr", lambda: in_model("filters", np.zeros_like)),
    "A step for each region": ("ssimulacra2", lambda: in_plan("_MASKING", 0)),
    "Coarser fine detail": ("ssimulacra2", lambda: in_plan("_SOFTNESS", 0)),
}


def main() -> None:
    images = list(pictures(parser(__doc__).parse_args().images / "kodak", "RGB").values())[::4]

    def measure(metric: str, **options: Any) -> list[curves.Curve]:
        tune = "psnr" if metric == "psnr" else "visual"
        setting = Setting("VQI", (4, 20, 50, 82), {"codec": "fusion", "tune": tune, **options})
        return [curves.curve(image, setting, getattr(curves, metric)) for image in images]

    def rows() -> Iterator[list[str]]:
        whole = {metric: measure(metric) for metric in ("psnr", "ssimulacra2")}
        for name, (metric, turn_off) in PARTS.items():
            with turn_off() as options:
                rates = list(map(curves.bd_rate, whole[metric], measure(metric, **options)))
            yield [name, metric, f"{np.mean(rates):+.1f}%"]

    print_table(["Without", "Metric", "Size"], rows())


if __name__ == "__main__":
    main()
