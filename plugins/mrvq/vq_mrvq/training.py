"""Builds a model of `mrvq`, with the paper's rule for when LBG stops."""

import dataclasses

import vqcore
from vqcore import Array, Progress

from .model import LADDER
from .options import PAPER_TOLERANCE, MRVQTrainOptions


class WithTolerance(vqcore.Trainer):
    """Another trainer, which is always given this `tolerance`."""

    name = "with-tolerance"

    def __init__(self, trainer: vqcore.Trainer, tolerance: float) -> None:
        self._trainer, self._tolerance = trainer, tolerance

    def design(
        self,
        vectors: Array,
        weights: Array,
        size: int,
        options: vqcore.TrainOptions,
        progress: Progress,
    ) -> Array:
        settings = {"seed": options.seed, "tolerance": self._tolerance}
        return self._trainer.fit(vectors, size, weights=weights, progress=progress, **settings)


def train(
    pictures: vqcore.Pictures, options: MRVQTrainOptions, training: vqcore.Training
) -> dict[str, Array]:
    """Return the model's codebooks. A trainer that has no tolerance refuses to be given one."""
    # A caller may pass plain `CodebookTrainOptions`, which have none.
    tolerance = getattr(options, "tolerance", None)
    if tolerance is None and training.trainer.name == "lbg":
        tolerance = PAPER_TOLERANCE
    if tolerance is not None:
        trainer = WithTolerance(training.trainer, tolerance)
        training = dataclasses.replace(training, given_trainer=trainer)
    return LADDER.train(pictures, options, training)
