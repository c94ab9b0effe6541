"""`vqi new-plugin`."""

import shlex
from pathlib import Path

import click

from ..scaffold import packages
from .display import say
from .flags import FOLDER


@click.command("new-plugin")
@click.argument("name")
@click.option("--kind", type=click.Choice(list(packages.KINDS)), default="codec", show_default=True)
@click.option("-o", "--output", type=FOLDER, help="The package's folder; vq-NAME if not set.")
def new_plugin(name: str, kind: str, output: Path | None) -> None:
    """Write a small package with a working codec, trainer or entropy coder, and its tests.

    \b
    Examples:
      vqi new-plugin mine
      vqi new-plugin my-kmeans --kind trainer
    """
    folder = output or Path(f"vq-{name}")
    packages.new_plugin(name, kind, folder)
    steps = (f"cd {shlex.quote(str(folder))}", 'pip install -e ".[test]"', f"vqi check {name}")
    uses = [line.strip() for line in packages.KINDS[kind].use.format(name).splitlines()]
    say(f"Wrote {folder}. Next:", *(f"  {step}" for step in (*steps, *uses)))
