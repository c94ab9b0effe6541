"""Shares a user's training options between the codec and its trainer."""

from collections.abc import Mapping
from typing import Any

from ..arrays import Array
from ..errors import OptionError
from ..fields import suggest
from ..plugin.codec import Codec
from ..plugin.options import TrainOptions
from ..plugin.progress import Progress
from ..plugin.registry import trainers
from ..plugin.trainer import CodewordPrices, Trainer


def choose_trainer(codec: Codec, name: str | None) -> Trainer | None:
    """Return the trainer that is named, or else the codec's, if it takes one."""
    if codec.trainer is None:
        if name is not None:
            raise OptionError(
                f"codec {codec.name!r} takes no trainer=: it has no trained codebooks"
            )
        return None
    return trainers()[codec.trainer if name is None else name]


def set_up(
    codec: Codec, trainer_name: str | None, options: Mapping[str, Any]
) -> tuple[TrainOptions, Trainer | None]:
    """Return the codec's options, and its trainer with the rest of them preset."""
    trainer, owner = choose_trainer(codec, trainer_name), f"training of codec {codec.name!r}"
    own = codec.TrainOptions.fields()
    rest = {name: value for name, value in options.items() if name not in own}
    if trainer is None or not rest:
        return codec.TrainOptions.parse(options, owner), trainer
    known = list({**own, **trainer.Options.fields()})
    for name in rest:
        if name not in known:
            raise OptionError(
                f"{owner} has no option {name!r}, nor has its trainer {trainer.name!r}"
                f"{suggest(name, known)}"
            )
    trainer.Options(**rest)  # A wrong value is refused before any picture is read.
    settings = codec.TrainOptions(**{name: options[name] for name in options if name in own})
    return settings, _Preset(trainer, rest)


class _Preset(Trainer):
    """Adds options to every call of a trainer, so that no codec need know of them."""

    def __init__(self, trainer: Trainer, preset: Mapping[str, Any]) -> None:
        self._trainer, self._preset = trainer, preset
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
