"""Builds command-line flags from the options that the installed codecs and trainers declare."""

from collections.abc import Mapping
from typing import Any

import click

from ..errors import OptionError
from ..fields import Field
from ..plugin.codec import CodecBase
from ..plugin.options import MAX_ERROR, Declared, Options, TrainOptions
from ..plugin.registry import codecs, trainers
from ..training.options import choose_trainer


class EncodingCommand(click.Command):
    """A command with a flag for each option of each codec. Their values arrive as text."""

    shared: type[Declared] = Options

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        params, key = super().get_params(ctx), f"{__name__}.{self.name}"
        # The flags are cached for one invocation only, since a program may register a codec later.
        if key not in ctx.meta:
            taken = {param.name for param in params}
            ctx.meta[key] = [flag for flag in self._make_flags() if flag.name not in taken]
        return [*params[:-1], *ctx.meta[key], params[-1]]

    def _make_flags(self) -> list[click.Parameter]:
        shared = self.shared.fields()
        owners: dict[str, dict[Field, list[str]]] = {
            name: {field: []} for name, field in _as_users_give_them(self.shared).items()
        }
        for plugin, declared in self._declarations():
            for name, field in declared.fields().items():
                if field != shared.get(name):
                    owners.setdefault(name, {}).setdefault(field, []).append(plugin)
        return [_flag(name, fields) for name, fields in owners.items()]

    def _declarations(self) -> list[tuple[str, type[Declared]]]:
        return [(name, codec.Options) for name, codec in codecs().items()]


class TrainingCommand(EncodingCommand):
    """A command with a flag for each training option of each codec, and each of a trainer's."""

    shared = TrainOptions

    def _declarations(self) -> list[tuple[str, type[Declared]]]:
        own: list[tuple[str, type[Declared]]]
        own = [(name, codec.TrainOptions) for name, codec in codecs().items()]
        return own + [(name, trainer.Options) for name, trainer in trainers().items()]


def _as_users_give_them(declared: type[Declared]) -> Mapping[str, Field]:
    """Return the declared options, but with a `max_error` that may be fractional."""
    fields = declared.fields()
    return {**fields, MAX_ERROR.name: MAX_ERROR} if issubclass(declared, Options) else fields


def describe_field(field: Field) -> str:
    """Return an option's help, with its range and default."""
    default = "" if field.default is None else f"; default {field.default}"
    return f"{field.help} ({field.allowed}{default})"


def _flag(name: str, fields: Mapping[Field, list[str]]) -> click.Option:
    flag = name.replace("_", "-")
    text = " ".join(
        f"[{', '.join(owners)}] {describe_field(field)}" if owners else describe_field(field)
        for field, owners in fields.items()
    )
    if all(field.kind is bool for field in fields):
        return click.Option([f"--{flag}/--no-{flag}", name], default=None, help=text)
    return click.Option([f"--{flag}", name], metavar="VALUE", help=text)


def typed(declared: type[Declared], flags: Mapping[str, Any]) -> dict[str, Any]:
    """Convert the given flags from text to their declared types, and drop the unset ones."""
    fields = _as_users_give_them(declared)
    return {
        name: _convert(fields[name], text) if name in fields else text
        for name, text in flags.items()
        if text is not None
    }


def typed_for_training(
    codec: CodecBase, trainer: str | None, flags: Mapping[str, Any]
) -> dict[str, Any]:
    """Convert the given flags to the types that the codec or its trainer declares."""
    options, chosen = typed(codec.TrainOptions, flags), choose_trainer(codec, trainer)
    rest = {name: options[name] for name in options if name not in codec.TrainOptions.fields()}
    return options if chosen is None else options | typed(chosen.Options, rest)


def _convert(field: Field, text: Any) -> Any:
    try:
        return click.BOOL(text) if field.kind is bool else field.kind(text)
    except ValueError:
        raise OptionError(f"{field.name} must be {field.allowed}, not {text!r}") from None
