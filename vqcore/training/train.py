"""Trains a model on pictures."""

from concurrent.futures import Executor
from typing import Any

from ..coding.encoder import DEFAULT_CODEC
from ..errors import OptionError
from ..models import store
from ..models.model import Model
from ..plugin.interfaces import Progress, Training, no_progress
from ..plugin.registry import codecs, trainers
from .pictures import Pictures


def train(
    pictures: Any,
    codec: str = DEFAULT_CODEC,
    *,
    trainer: str | None = None,
    progress: Progress | None = None,
    executor: Executor | None = None,
    **options: Any,
) -> Model:
    """Build a model from paths, folders, arrays or PIL images.

    `options` are `seed` and the codec's own training options, such as `codebook_size`.
    """
    plugin = codecs()[codec]
    settings = plugin.TrainOptions.parse(options, f"training of codec {codec!r}")
    if plugin.trainer is None and trainer is not None:
        raise OptionError(f"codec {codec!r} takes no trainer=: it has no trained codebooks")
    name = plugin.trainer if trainer is None else trainer
    training = Training(
        None if name is None else trainers()[name], progress or no_progress, executor
    )
    found = Pictures(pictures, sample_types=plugin.sample_types)
    found.warn_of_left_out()
    model = plugin.train(found, settings, training)
    training.progress(1.0)
    return store.remember(model)
