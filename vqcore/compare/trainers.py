"""Trains a model with each of several trainers, so that the trainers can be compared."""

import hashlib
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ..errors import OptionError
from ..format.modes import SAMPLE_TYPES
from ..models.model import Model
from ..plugin.registry import codecs
from ..training.options import parse_training_options
from ..training.pictures import Pictures
from ..training.train import train
from .curves import Setting
from .results import TrainingRecord
from .sources import name_of

TrainerChoices = Iterable[str] | Mapping[str, Mapping[str, Any]]
"""The names of trainers, or keywords of `vqcore.train` by label."""


class TrainingPlan(NamedTuple):
    """The arguments of `vqcore.train` for one contender's model."""

    codec: str
    trainer: str
    options: dict[str, Any]


def add_trainers(
    settings: Mapping[str, Setting], trainers: TrainerChoices
) -> tuple[dict[str, Setting], dict[str, TrainingPlan]]:
    """Replace each codec that takes a trainer with one contender per trainer, such as `vq+lbg`.

    Return all the settings, and the plans of the new contenders, whose models are not yet trained.
    """
    choices = _by_label(trainers)
    expanded, plans = {}, {}
    for label, setting in settings.items():
        if not _takes_trainer(setting):
            expanded[label] = setting
            continue
        for trainer_label, keywords in choices.items():
            options = dict(keywords)
            trainer = options.pop("trainer", trainer_label)
            plan = TrainingPlan(setting.options["codec"], trainer, options)
            parse_training_options(
                codecs()[plan.codec], trainer, options
            )  # Refuses a wrong name or option early.
            expanded[f"{label}+{trainer_label}"] = setting
            plans[f"{label}+{trainer_label}"] = plan
    if not plans:
        suitable = ", ".join(name for name, codec in codecs().items() if codec.trainer)
        raise OptionError(f"comparing trainers needs a codec that takes one: {suitable}")
    return expanded, plans


def _by_label(trainers: TrainerChoices) -> Mapping[str, Mapping[str, Any]]:
    if isinstance(trainers, Mapping):
        return trainers
    return {name: {} for name in ([trainers] if isinstance(trainers, str) else trainers)}


def _takes_trainer(setting: Setting) -> bool:
    if setting.kind != "VQI" or "codec" not in setting.options or setting.options.get("model"):
        return False
    return codecs()[setting.options["codec"]].trainer is not None


def check_disjoint(training: Sequence[Any], measured: Sequence[tuple[str, Any]]) -> None:
    """Refuse to measure an image that has the pixels of a training image, whatever its name."""
    known = {_pixel_digest(source): name_of(source, i) for i, source in enumerate(training)}
    for name, source in measured:
        if (twin := known.get(_pixel_digest(source))) is not None:
            raise OptionError(
                f"{name} has the same pixels as the training image {twin}: a model does unfairly "
                "well on its training images, so keep the two sets apart"
            )


def _pixel_digest(source: Any) -> bytes:
    pixels = Pictures([source], sample_types=SAMPLE_TYPES)[0]
    return hashlib.sha256(repr(pixels.shape).encode() + pixels.tobytes()).digest()


def train_models(
    plans: Mapping[str, TrainingPlan], training: Sequence[Any], step: Callable[[], None]
) -> dict[str, tuple[Model, TrainingRecord]]:
    """Return each contender's model. Contenders that differ only in coding options share one."""
    trained: dict[str, tuple[Model, TrainingRecord]] = {}
    for label, plan in plans.items():
        twin = next((other for other in trained if plans[other] == plan), None)
        trained[label] = _train(plan, training) if twin is None else trained[twin]
        step()
    return trained


def _train(plan: TrainingPlan, training: Sequence[Any]) -> tuple[Model, TrainingRecord]:
    start = time.process_time()
    model = train(training, plan.codec, trainer=plan.trainer, **plan.options)
    return model, TrainingRecord(
        trainer=plan.trainer,
        options={name: str(value) for name, value in plan.options.items()},
        trained_on=len(training),
        seconds=time.process_time() - start,
        model_id=model.id,
        model_bytes=len(model.to_bytes()),
    )
