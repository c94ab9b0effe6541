"""Ablation of fusion: the BD-rate with one part turned off, against the complete codec.

A part is turned off in the shipped model or in the encoder's plan. Nothing is retrained, so a
codec built without the part would lose somewhat less.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import curves
import numpy as np
from common import parser, pictures, print_table
from curves import Setting

import vqcore
from vq_fusion import layout
from vq_fusion.decode import loading
from vq_fusion.encode import step_offsets, tuning
from vqcore import Array

SHIPPED = vqcore.codecs()["fusion"].shipped_model("v2.vqm")
QUARTERS_ONLY = 1 << layout.QUARTERS
Off = contextlib.AbstractContextManager[dict[str, Any]]


@contextlib.contextmanager
def in_model(prefix: str, change: Callable[[Array], Array]) -> Iterator[dict[str, Any]]:
    arrays = {
        name: change(array.copy()) if name.startswith(prefix) else array
        for name, array in SHIPPED.arrays.items()
    }
    yield {"model": vqcore.Model("fusion", arrays)}


@contextlib.contextmanager
def in_plan(name: str, value: Any) -> Iterator[dict[str, Any]]:
    with mock.patch.object(tuning, name, value):
        yield {}


@contextlib.contextmanager
def without_emphasis() -> Iterator[dict[str, Any]]:
    with mock.patch.multiple(tuning, _EMPHASIS_STRENGTH=0, _EMPHASIS_GROWTH=0):
        yield {}


def in_effort(**changes: Any) -> Off:
    return in_plan("EFFORTS", {5: tuning.EFFORTS[5]._replace(**changes)})


@contextlib.contextmanager
def with_splits(splits: int) -> Iterator[dict[str, Any]]:
    """Allow the encoder and the decoder only the splits in this bit mask."""
    # The parameter gives each variant its own id, since equal models may share their tables.
    model = vqcore.Model("fusion", SHIPPED.arrays, {"splits": splits})
    whole = loading.load_tables(model)
    groups = whole.groups.copy()
    groups["splits"] &= splits
    groups.flags.writeable = False
    with mock.patch.object(loading, "load_tables", lambda _: whole._replace(groups=groups)):
        yield {"model": model}


def dct_only(bases: Array) -> Array:
    bases[:] = np.eye(bases.shape[1]) * (127 if bases.dtype == np.int8 else 2048)
    return bases


def one_scale(magnitudes: Array) -> Array:
    """Each bucket keeps only the table of the scale that it expects."""
    for bucket in range(layout.BUCKETS):
        scale = round((8 * bucket - 28 + 16) * 43 / 256) + 8
        magnitudes[:, :, bucket] = magnitudes[:, :1, bucket, :, scale : scale + 1].copy()
    return magnitudes


EVEN_STEPS = mock.Mock(choose=lambda pixels, step, *_: step_offsets.choose(pixels, step, 0, 0))
# For each part: the images and the metric to measure with, and a function that turns it off.
PHOTOS, VISUAL, SCREENS = ("kodak", "psnr"), ("kodak", "ssimulacra2"), ("screens", "psnr")
PARTS: dict[str, tuple[tuple[str, str], Callable[[], Off]]] = {
    "Any split (32×32 only)": (PHOTOS, lambda: with_splits(0)),
    "Rectangular blocks": (PHOTOS, lambda: with_splits(QUARTERS_ONLY)),
    "The choice of class (the likeliest only)": (PHOTOS, lambda: in_effort(class_prune_bits=0)),
    "All but one trial by the trellis": (PHOTOS, lambda: in_effort(trellis_trials=1)),
    "Prediction from the border": (PHOTOS, lambda: in_model("predictors", np.zeros_like)),
    "The classes' bases (DCT only)": (PHOTOS, lambda: in_model("bases", dct_only)),
    "Contexts of the levels": (PHOTOS, lambda: in_model("magnitudes", one_scale)),
    "Levels at their centroids": (PHOTOS, lambda: in_model("points", np.zeros_like)),
    "Rotating the chroma planes": (PHOTOS, lambda: in_plan("_chroma_rotation", lambda *_: (64, 0))),
    "The post-filter": (PHOTOS, lambda: in_model("filters", np.zeros_like)),
    "A step for each region": (VISUAL, lambda: in_plan("step_offsets", EVEN_STEPS)),
    "A weight for each block": (VISUAL, lambda: in_plan("_FINE_MASKING", 0)),
    "Coarser fine detail": (VISUAL, without_emphasis),
    "Block copy": (SCREENS, lambda: in_effort(max_matches=0)),
    "Palettes": (SCREENS, lambda: in_effort(palettes=False)),
}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--every", type=int, default=8, help="Take every n-th Kodak picture.")
    arguments = options.parse_args()

    def measure(folder: str, metric: str, **options: Any) -> list[curves.Curve]:
        images = list(pictures(arguments.images / folder, "RGB").values())
        tune = "psnr" if metric == "psnr" else "visual"
        setting = Setting(
            "VQI", (8, 35, 82), {"codec": "fusion", "tune": tune, "texture": 0, **options}
        )
        some = images[:: arguments.every] if folder == "kodak" else images
        return [curves.curve(image, setting, getattr(curves, metric), (0, 24)) for image in some]

    def rows() -> Iterator[list[str]]:
        whole = functools.cache(measure)
        for name, (test, turn_off) in PARTS.items():
            with turn_off() as options:
                without = measure(*test, **options)
            rates = [
                curves.bd_rate(*both, (1e-3, 24))
                for both in zip(whole(*test), without, strict=True)
            ]
            yield [name, *test, f"{np.mean(rates):+.1f}%"]

    print_table(["Without", "Pictures", "Metric", "Size"], rows())


if __name__ == "__main__":
    main()
