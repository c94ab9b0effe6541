"""`vqi models`."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from ..coding.drawings import draw_model
from ..errors import ModelError
from ..models import search, store
from ..permissions import Permissions
from ..plugin.registry import codecs
from .display import say
from .flags import FILE, force_flag, json_flag
from .outputs import check_output, write_drawing

_SHORTEST_ID = 4


@click.group(invoke_without_command=True)
@json_flag
@click.pass_context
def models(context: click.Context, as_json: bool) -> None:
    """Add, list and show the models that every process finds.

    \b
    Example:
      vqi models add faces.vqm
    """
    if context.invoked_subcommand is None:
        context.invoke(list_models, as_json=as_json)


@models.command()
@click.argument("files", nargs=-1, required=True, type=FILE)
def add(files: tuple[Path, ...]) -> None:
    """Copy models to your store.

    \b
    Example:
      vqi models add faces.vqm
    """
    for model in [store.load_model(path) for path in files]:
        say(f"{search.add_model(model)}: model {model.id} for {model.codec}")


@models.command("list")
@json_flag
def list_models(as_json: bool) -> None:
    """List the models that are shipped, on VQI_MODEL_PATH and in your store.

    \b
    Example:
      vqi models list
    """
    found = list(_installed())
    if as_json:
        click.echo(json.dumps(found, indent=2))
        return
    for facts in found:
        line = "{id}  {codec:12} {bytes:>10,} bytes  {place:14} {path}"
        say(f"BROKEN: {facts['error']}" if facts["error"] else line.format(**facts))


@models.command()
@click.argument("model")
@click.option("--picture", type=FILE, help="Also draw its codebooks, to this file.")
@force_flag
@json_flag
def show(model: str, picture: Path | None, force: bool, as_json: bool) -> None:
    """Describe a model: a .vqm file, an id or the start of one, or the codec that ships it.

    \b
    Examples:
      vqi models show faces.vqm
      vqi models show vq --picture codebooks.png
    """
    path = _path_of(model)
    loaded = store.load_model(path)
    if picture:
        check_output(picture, force, path)
        write_drawing(
            picture, draw_model(loaded), loaded.codec, Permissions.for_copy(path, picture.parent)
        )
    facts, arrays = _facts(path), loaded.arrays.items()
    if as_json:
        forms = {name: {"dtype": array.dtype.name, "shape": array.shape} for name, array in arrays}
        more = {"parameters": dict(loaded.parameters), "arrays": forms}
        click.echo(json.dumps({**facts, **more}, indent=2))
        return
    rows = [*facts.items(), *loaded.parameters.items()]
    rows += [(name, f"{array.dtype} {array.shape}") for name, array in arrays]
    width = max(len(name) for name, _ in rows)
    say(*(f"{name:{width}}  {value}" for name, value in rows))


def _facts(path: Path) -> dict[str, Any]:
    model = store.load_model(path)
    return {"id": model.id, "codec": model.codec, "bytes": len(model.to_bytes()), "path": str(path)}


def _installed() -> Iterator[dict[str, Any]]:
    shipped = dict.fromkeys(codec.models for codec in codecs().values() if codec.models)
    places = [
        *(("shipped", folder) for folder in shipped),
        *(("VQI_MODEL_PATH", folder) for folder in search.model_path()),
        *(("store", folder) for folder in [search.user_store()] if folder),
    ]
    for place, folder in places:
        for path in sorted(folder.glob("*.vqm")):
            try:
                facts = _facts(path)
            except ModelError as error:
                unknown = dict.fromkeys(("id", "codec", "bytes"))
                yield {**unknown, "path": str(path), "place": place, "error": str(error)}
                continue
            # Outside a codec's own folder, a model is found only under the name `<id>.vqm`.
            if place == "shipped" or path.stem == facts["id"]:
                yield {**facts, "place": place, "error": None}


def _path_of(model: str) -> Path:
    for name in (model, f"{model}.vqm"):
        if os.path.isfile(name):
            return Path(name)
    known = {facts["id"]: facts["path"] for facts in _installed() if facts["id"]}
    codec = codecs().get(model)
    if codec and (default := codec.default_model(codec.Options())):
        model = default.id
    matches = [known_id for known_id in known if known_id.startswith(model.lower())]
    if len(model) < _SHORTEST_ID or len(matches) != 1:
        raise ModelError(f"{model} is no file, nor the id of one model that `vqi models` lists")
    return Path(known[matches[0]])
