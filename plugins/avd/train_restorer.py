"""Trains a model for `vq_avd.restore` on a folder of images, and on synthetic text and flat art."""

import argparse
from pathlib import Path

import numpy as np
from restorer_training import fitting
from restorer_training.samples import CropSampler
from threadpoolctl import threadpool_limits

import vqcore
from vq_avd.restorer import network
from vqcore.cli import progress_bar

# For each chain: its rounds, the shifted passes in a round, the classes in a pass, and its training
# steps as a fraction of `--steps`.
_CHAINS = {"luma": (5, 4, 48, 1.0), "chroma": (3, 3, 32, 0.35)}


def train(pictures: vqcore.Pictures, steps: int, seed: int) -> vqcore.Model:
    """Return a model that `restore` accepts."""
    arrays: dict[str, vqcore.Array] = {}
    for name, (rounds, shifts, classes, step_fraction) in _CHAINS.items():
        rng = np.random.default_rng(seed)
        draw = getattr(CropSampler(pictures, rng), name)
        passes = fitting.new_passes(rounds, shifts, classes, name == "chroma", rng)
        # The matrices are too small to gain from threads, and one thread keeps the order of the
        # sums reproducible.
        with progress_bar(f"Training {name}") as progress, threadpool_limits(1):
            fitting.fit(passes, draw, round(steps * step_fraction), progress)
        arrays |= network.to_arrays(name, passes)
    return vqcore.Model("restorer", arrays)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path, help="A folder of images without JPEG artefacts.")
    parser.add_argument("-o", "--output", type=Path, required=True, help="The .vqm file to write.")
    parser.add_argument("--steps", type=int, default=11000, help="More is slower and better.")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if min(arguments.steps, arguments.seed) < 0:
        parser.error("--steps and --seed must not be negative")
    if not arguments.output.parent.is_dir():
        parser.error(f"there is no folder {arguments.output.parent} to write to")
    try:
        model = train(vqcore.Pictures(arguments.pictures), arguments.steps, arguments.seed)
        model.save(arguments.output)
    except vqcore.VQError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
