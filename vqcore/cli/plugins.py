"""`vqi plugins`, and the commands that plugins add."""

import json
from typing import Any

import click

from ..discovery.registry import Registry, Status
from ..fields import Field
from ..plugin.codec import Codec
from ..plugin.options import Options
from ..plugin.registry import codecs, entropy_coders, formats, trainers
from ..toolkit._compile.status import of_plugin
from .flags import json_flag
from .option_flags import describe_field


class _CommandRegistry(Registry[click.Command]):
    def _is_of_kind(self, plugin: object) -> bool:
        return isinstance(plugin, click.Command)


commands = _CommandRegistry("command", "command", "vqcore_commands", "Command")


@click.command()
@json_flag
def plugins(as_json: bool) -> None:
    """List the installed plugins and their options, how their kernels run, and which are broken.

    \b
    Example:
      vqi plugins
    """
    registries = (codecs(), trainers(), entropy_coders(), formats(), commands)
    found = {f"{each.noun}s": list(each.statuses()) for each in registries}
    if as_json:
        facts = {kind.replace(" ", "_"): list(map(_facts, each)) for kind, each in found.items()}
        click.echo(json.dumps(facts, indent=2))
        return
    out = click.HelpFormatter(max_width=100)
    for kind, statuses in found.items():
        if statuses:
            with out.section(kind.capitalize()):
                for status in statuses:
                    _write_entry(out, status)
    click.echo(out.getvalue(), nl=False)


def _summary(status: Status) -> str | None:
    return None if status.error else (status.plugin.__doc__ or "").strip().partition("\n")[0]


def _kernels(status: Status) -> dict[str, str] | None:
    """Return how a codec's kernels run in this installation, and the reason."""
    return of_plugin(status.plugin)._asdict() if isinstance(status.plugin, Codec) else None


def _own_options(status: Status) -> list[Field]:
    fields = getattr(status.plugin, "Options", Options).fields()
    return [field for name, field in fields.items() if field != Options.fields().get(name)]


def _facts(status: Status) -> dict[str, Any]:
    plain = ("help", "default", "low", "high", "choices")
    options = {
        field.name: {"type": field.kind.__name__, **{key: getattr(field, key) for key in plain}}
        for field in _own_options(status)
    }
    facts = {"name": status.name, "package": status.package, "error": status.error}
    return {**facts, "summary": _summary(status), "options": options, "kernels": _kernels(status)}


def _write_entry(out: click.HelpFormatter, status: Status) -> None:
    about = f"BROKEN: {status.error}" if status.error else _summary(status)
    out.write_text(f"{status.name} ({status.package}): {about}")
    if kernels := _kernels(status):
        with out.indentation(), out.indentation():
            out.write_text(f"Kernels: {kernels['why']}.")
    if fields := _own_options(status):
        with out.indentation(), out.indentation():
            out.write_dl([(field.name, describe_field(field)) for field in fields])
