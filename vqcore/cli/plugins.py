"""`vqi plugins`, and the commands that plugins add."""

import json
from typing import Any

import click

from ..options import Options
from ..registry import Registry, Status, codecs, entropy_coders, trainers
from .declared import describe_field
from .flags import json_flag

commands: Registry[click.Command] = Registry("command", "command", "vqcore_commands", click.Command)


@click.command()
@json_flag
def plugins(as_json: bool) -> None:
    """List the installed plugins and their options, and say which are broken.

    \b
    Example:
      vqi plugins
    """
    registries = (codecs(), trainers(), entropy_coders(), commands)
    found = {f"{each.noun}s": list(map(_facts, each.statuses())) for each in registries}
    if as_json:
        click.echo(json.dumps({k.replace(" ", "_"): v for k, v in found.items()}, indent=2))
        return
    out = click.HelpFormatter(max_width=100)
    for kind, entries in found.items():
        if entries:
            with out.section(kind.capitalize()):
                for entry in entries:
                    _write_entry(out, entry)
    click.echo(out.getvalue(), nl=False)


def _facts(status: Status) -> dict[str, Any]:
    facts: dict[str, Any] = {"name": status.name, "package": status.package, "error": status.error}
    if status.error is None:
        fields = getattr(status.plugin, "Options", Options).fields()
        own = [field for name, field in fields.items() if name not in Options.fields()]
        facts["summary"] = (status.plugin.__doc__ or "").strip().partition("\n")[0]
        facts["options"] = {field.name: describe_field(field) for field in own}
    return facts


def _write_entry(out: click.HelpFormatter, entry: dict[str, Any]) -> None:
    about = f"BROKEN: {entry['error']}" if entry["error"] else entry["summary"]
    out.write_text(f"{entry['name']} ({entry['package']}): {about}")
    if entry.get("options"):
        with out.indentation(), out.indentation():
            out.write_dl(list(entry["options"].items()))
