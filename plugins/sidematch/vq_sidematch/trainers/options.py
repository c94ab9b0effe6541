"""The options of the trainers `pnn-lbg` and `genetic`."""

import vqcore
from vqcore import option


class PNNLBGOptions(vqcore.TrainOptions):
    tolerance: float = option(
        0.001, "Stop when the distortion falls by less than this fraction.", low=0, high=1
    )
    max_iterations: int = option(100, "Stop after this many iterations.", low=1, high=100_000)


class GeneticOptions(vqcore.TrainOptions):
    cluster_weight: float | None = option(
        None,
        "The paper's w: more gives fewer clusters; 0.6, or 0 for a given size.",
        low=0,
        high=1000,
    )
    sets: int | None = option(
        None, "The paper's m: how many sets PNN leaves; 2 a codeword, or else 64.", low=1
    )
    population: int = option(50, "The number of bit strings in a generation.", low=2, high=10_000)
    generations: int | None = option(
        None, "200 if not set, or fewer for a very large codebook.", low=1, high=1_000_000
    )
    crossover: float = option(0.8, "The chance that a pair swaps bits.", low=0, high=1)
    mutation: float = option(0.05, "The chance that a bit flips.", low=0, high=1)
