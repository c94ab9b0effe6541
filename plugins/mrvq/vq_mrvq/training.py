"""Trains a model for `mrvq`, with the paper's stopping rule for LBG."""

import dataclasses

import vqcore
from vqcore import Array, toolkit

from .model import LADDER
from .options import PAPER_TOLERANCE, MRVQTrainOptions


def train(
    pictures: vqcore.Pictures, options: MRVQTrainOptions, training: vqcore.Training
) -> dict[str, Array]:
    """Return the model's codebooks.

    Giving a `tolerance` for a trainer that has no such option raises `OptionError`.
    """
    # A caller may pass plain `CodebookTrainOptions`, which have no tolerance.
    tolerance = getattr(options, "tolerance", None)
    if tolerance is None and training.trainer.name == "lbg":
        tolerance = PAPER_TOLERANCE
    if tolerance is not None:
        trainer = toolkit.PresetTrainer(training.trainer, tolerance=tolerance)
        training = dataclasses.replace(training, given_trainer=trainer)
    return LADDER.train(pictures, options, training)
