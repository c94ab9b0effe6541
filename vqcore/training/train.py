"""Trains a model on images."""

from concurrent.futures import Executor
from typing import Any

from ..coding.encoder import DEFAULT_CODEC
from ..models import store
from ..models.model import Model
from ..optional import optional_imports
from ..plugin.progress import Progress, no_progress
from ..plugin.registry import codecs
from ..plugin.training import Training
from .options import parse_training_options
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

    `options` are `seed`, the codec's training options such as `codebook_size`, and the trainer's
    options such as `penalty`.
    """
    plugin = codecs()[codec]
    settings, chosen = parse_training_options(plugin, trainer, options)
    training = Training(chosen, progress or no_progress, executor)
    found = Pictures(pictures, sample_types=plugin.sample_types)
    found.warn_of_left_out()
    with optional_imports(f"training the codec {codec!r}"):
        model = plugin.train(found, settings, training)
    training.progress(1.0)
    return store.remember(model)
