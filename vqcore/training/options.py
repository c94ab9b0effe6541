"""Divides a user's training options between the codec and its trainer."""

from collections.abc import Mapping
from typing import Any

from ..errors import OptionError
from ..fields import suggest
from ..plugin.codec import CodecBase
from ..plugin.options import TrainOptions
from ..plugin.registry import trainers
from ..plugin.trainer import Trainer
from ..toolkit.presets import PresetTrainer


def choose_trainer(codec: CodecBase, name: str | None) -> Trainer | None:
    """Return the named trainer or the codec's default, or None for a codec without a trainer."""
    if codec.trainer is None:
        if name is not None:
            raise OptionError(
                f"codec {codec.name!r} takes no trainer=: it has no trained codebooks"
            )
        return None
    return trainers()[codec.trainer if name is None else name]


def parse_training_options(
    codec: CodecBase, trainer_name: str | None, options: Mapping[str, Any]
) -> tuple[TrainOptions, Trainer | None]:
    """Return the codec's parsed options, and its trainer with the remaining options preset.

    An option that both the codec and the trainer declare goes to the codec.
    """
    trainer, owner = choose_trainer(codec, trainer_name), f"training of codec {codec.name!r}"
    codec_fields = codec.TrainOptions.fields()
    trainer_options = {name: value for name, value in options.items() if name not in codec_fields}
    if trainer is None or not trainer_options:
        return codec.TrainOptions.parse(options, owner), trainer
    known = list({**codec_fields, **trainer.Options.fields()})
    for name in trainer_options:
        if name not in known:
            raise OptionError(
                f"{owner} has no option {name!r}, nor has its trainer {trainer.name!r}"
                f"{suggest(name, known)}"
            )
    trainer.Options(**trainer_options)  # Refuses a wrong value before any image is read.
    settings = codec.TrainOptions(
        **{name: options[name] for name in options if name in codec_fields}
    )
    return settings, PresetTrainer(trainer, **trainer_options)
