"""Fixes some of a trainer's options in advance."""

from typing import Any

from ..arrays import Array
from ..plugin.progress import Progress
from ..plugin.trainer import CodewordPrices, Trainer


class PresetTrainer(Trainer):
    """Wraps a trainer and passes it the `preset` options in every call.

    Code that receives the wrapper, such as `Ladder.train`, need not know about those options. A
    preset option overrides an option of the same name in a call. The wrapper has the `name`,
    `chooses_size` and `Options` of the wrapped trainer.
    """

    def __init__(self, trainer: Trainer, /, **preset: Any) -> None:
        self._trainer, self._preset = trainer, preset
        # `Trainer` declares these as class variables, but here they differ between instances.
        declared = ("name", "chooses_size", "Options")
        vars(self).update({name: getattr(trainer, name) for name in declared})

    def fit(self, vectors: Any, size: int | None = None, **options: Any) -> Array:
        return self._trainer.fit(vectors, size, **{**options, **self._preset})

    def fit_probabilities(
        self, vectors: Any, codebook: Any, **options: Any
    ) -> CodewordPrices | None:
        return self._trainer.fit_probabilities(vectors, codebook, **{**options, **self._preset})

    def design(
        self, vectors: Array, weights: Array, size: Any, options: Any, progress: Progress
    ) -> Array:
        options = options.replace(**self._preset)
        return self._trainer.design(vectors, weights, size, options, progress)
