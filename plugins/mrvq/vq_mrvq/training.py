"""Builds a model of `mrvq`, with the paper's rule for when LBG stops."""

import dataclasses

import vqcore
from vqcore import Array, toolkit

from .model import LADDER
from .options import PAPER_TOLERANCE, MRVQTrainOptions


def train(
    pictures: vqcore.Pictures, options: MRVQTrainOptions, training: vqcore.Training
) -> dict[str, Array]:
    """Return the model's codebooks. A trainer that has no tolerance refuses to be given one."""
    # A caller may pass plain `CodebookTrainOptions`, which have none.
    tolerance = getattr(options, "tolerance", None)
    if tolerance is None and training.trainer.name == "lbg":
        tolerance = PAPER_TOLERANCE
    if tolerance is not None:
        trainer = toolkit.PresetTrainer(training.trainer, tolerance=tolerance)
        training = dataclasses.replace(training, given_trainer=trainer)
    return LADDER.train(pictures, options, training)
