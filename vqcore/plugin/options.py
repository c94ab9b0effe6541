"""Options, declared once as typed fields. Validation, CLI flags and help all read the fields."""

import dataclasses
import functools
import typing
from collections.abc import Mapping, Sequence
from typing import Any, Self, dataclass_transform

from ..errors import OptionError, PluginError
from ..fields import KINDS, Field, suggest


def option(
    default: Any,
    help: str,
    *,
    low: float | None = None,
    high: float | None = None,
    choices: Sequence[Any] = (),
) -> Any:
    """Declare a field of type bool, int, float or str. A default of None means "not set"."""
    limits = {"help": help, "low": low, "high": high, "choices": tuple(choices)}
    return dataclasses.field(default=default, metadata=limits)


@dataclass_transform(frozen_default=True, kw_only_default=True)
class Declared:
    """A frozen set of options, which are validated when the set is created."""

    def __init_subclass__(cls) -> None:
        # All subclasses inherit the methods below. Generating them for each would slow start-up.
        dataclasses.dataclass(init=False, repr=False, eq=False, kw_only=True)(cls)

    def __init__(self, **values: Any) -> None:
        known = self.fields()
        if unknown := values.keys() - known.keys():
            raise OptionError(f"{type(self).__name__} has no option {min(unknown)!r}")
        vars(self).update({name: field.check(values.get(name)) for name, field in known.items()})

    def __setattr__(self, name: str, value: Any) -> None:
        raise dataclasses.FrozenInstanceError(f"cannot set {name}: use replace()")

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(tuple(vars(self).values()))

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({values})"

    @classmethod
    def fields(cls) -> Mapping[str, Field]:
        """Return the declared options, by name."""
        declared: type = cls
        return _fields(declared)

    @classmethod
    def parse(cls, values: Mapping[str, Any], owner: str) -> Self:
        """Build the options from a user's keywords. `owner` is named in errors."""
        known = cls.fields()
        for name in values:
            if name not in known:
                raise OptionError(f"{owner} has no option {name!r}{suggest(name, list(known))}")
        return cls(**values)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some values changed."""
        return type(self)(**{**vars(self), **changes})


@functools.cache
def _fields(cls: Any) -> dict[str, Field]:
    hints = typing.get_type_hints(cls)
    found = {}
    for field in dataclasses.fields(cls):
        hint = hints[field.name]
        kinds = [kind for kind in typing.get_args(hint) or (hint,) if kind is not type(None)]
        if len(kinds) != 1 or kinds[0] not in KINDS:
            raise TypeError(f"option {field.name!r} must be typed bool, int, float or str")
        if field.default is dataclasses.MISSING:
            raise TypeError(f"option {field.name!r} must have a default")
        declared = Field(field.name, kinds[0], None, **field.metadata)
        found[field.name] = declared._replace(default=declared.check(field.default))
    return found


MAX_ERROR = Field("max_error", float, None, "No sample is off by more than this.", low=0)
"""The bound as users give it. Codecs see only integers, and so get `whole_bound` of it."""
_WIDEST_ERROR = 2**16 - 1


def checked_bound(max_error: Any) -> float | None:
    """Validate a user's `max_error`. A whole number that a codec could get is returned as `int`."""
    bound = MAX_ERROR.check(max_error)
    return int(bound) if bound is not None and bound == whole_bound(bound) else bound


def whole_bound(max_error: float) -> int:
    """Return the bound that means the same for samples of up to 16 bits."""
    return min(int(max_error), _WIDEST_ERROR)


class Options(Declared):
    """The options of every codec. A codec subclasses this to add its own."""

    quality: float = option(75.0, "Higher is larger and better.", low=0, high=100)
    bpp: float | None = option(None, "A ceiling on the whole file, in bits per pixel.", low=0)
    psnr: float | None = option(None, "A floor on the PSNR, in dB.", low=0)
    max_error: int | None = option(None, MAX_ERROR.help, low=0, high=_WIDEST_ERROR)
    exact: bool = option(False, "Keep the colour under fully clear pixels in a lossy file.")
    effort: int = option(
        5, "Higher is slower and smaller, where a codec can choose.", low=1, high=9
    )
    max_threads: int | None = option(None, "Threads to use; all cores if not set.", low=1)


class PlaneOptions(Options):
    """The options of a codec that takes one plane and leaves colour to the core."""

    subsampling: str | None = option(
        None, "Chroma resolution; 4:2:0 below quality 90 if not set.", choices=("4:2:0", "4:4:4")
    )


class TrainOptions(Declared):
    """The training options of every codec. A codec subclasses this to add its own."""

    seed: int = option(0, "The same seed and pictures give the same model.", low=0, high=2**32 - 1)


def check_class(declared: Any, base: type[Declared], attribute: str = "Options") -> None:
    """Raise a `PluginError` unless a plugin's class of options is a valid subclass of `base`."""
    if not (isinstance(declared, type) and issubclass(declared, base)):
        raise PluginError(f"its {attribute} must be a subclass of vqcore.{base.__name__}")
    try:
        declared()
    except (OptionError, TypeError, NameError) as error:
        raise PluginError(f"its {attribute} are wrongly declared: {error}") from error


def check_shared_options(declared: type[Options], bounds_error: bool) -> None:
    """Refuse a codec that gives another meaning to an option that every codec has.

    A codec may redeclare such an option with the same type, to change its default or its help. But
    the core makes promises by `exact` and `max_error`, so those stay as they are, unless it is
    the codec that keeps the bound.
    """
    reserved = ("exact",) if bounds_error else ("exact", "max_error")
    for name, shared in Options.fields().items():
        own = declared.fields()[name]
        if own.kind is not shared.kind or (name in reserved and own != shared):
            raise PluginError(
                f"its option {name!r} clashes with the one that every codec has: rename it"
            )
