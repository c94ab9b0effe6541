"""The command that builds the shipped model."""

import argparse
import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from vq_jpeg.coefficients import layout as L
from vqcore import Array, Model

from . import edges, examples, functions, samples
from .fit import fit
from .networks import FullNetwork, QuickNetwork

_CODEC = "jpeg"
_STEPS = 60_000
_QUICK_STEPS_DIVISOR = 12
# Each method's online learning rates: one row for its biases, and one for the weights of its last
# layer. The first rate in a row is for all gates, and the others are for the outputs from `EOB` on.
_RATES = {
    L.QUICK: [(50, 300, 24, 150, 0, 0), (0, 0, 0, 0, 0, 0)],
    L.FULL: [(0, 48, 12, 16, 12, 16), (3, 200, 100, 200, 100, 300)],
}


def _rates() -> Array:
    rates = np.array([_RATES[L.QUICK], _RATES[L.FULL]], np.int32)
    return rates.repeat([L.GATES] + [1] * (L.OUTPUTS - L.GATES), axis=2)


def train(jpegs: Sequence[Path], pictures: Sequence[Path], steps: int, seed: int) -> Model:
    """Return a model with both methods, trained on JPEG files and on uncompressed images."""
    # Each stage has its own generator, so that a change to one method leaves the other as it is.
    common, quick, full = np.random.default_rng(seed).spawn(3)
    gathered = list(examples.gather(jpegs, pictures, common))
    arrays = functions.tables() | {"edges": edges.fit(gathered, common), "rates": _rates()}
    start, quick_steps = Model(_CODEC, arrays), max(steps // _QUICK_STEPS_DIVISOR, 1)
    stages = (QuickNetwork, L.QUICK, quick_steps, quick), (FullNetwork, L.FULL, steps, full)
    for network_class, method, count, rng in stages:
        arrays |= fit(
            network_class, samples.collect(gathered, start, method, rng), count, rng
        ).arrays()
    return Model(_CODEC, arrays)


def main(arguments: Sequence[str] | None = None) -> None:
    """Train a model as the command line says, and save it."""
    parser = argparse.ArgumentParser("python -m jpeg_training", description=__doc__)
    parser.add_argument("jpegs", type=Path, help="a folder of .jpg files")
    parser.add_argument("pictures", type=Path, help="a folder of .png files")
    parser.add_argument("-o", "--output", type=Path, required=True, help="the .vqm file to write")
    parser.add_argument(
        "--steps", type=int, default=_STEPS, help="training steps for the full network"
    )
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args(arguments)
    jpegs, pictures = sorted(given.jpegs.glob("*.jpg")), sorted(given.pictures.glob("*.png"))
    if not jpegs and not pictures:
        parser.error("the folders hold no .jpg or .png files")
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s")
    # A single thread fixes the order of summation, so that the model depends only on the seed.
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    train(jpegs, pictures, given.steps, given.seed).save(given.output)


if __name__ == "__main__":
    main()
