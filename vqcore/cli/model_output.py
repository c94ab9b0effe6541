"""Writes a trained model without losing it, or the model that it replaces."""

import contextlib
import os
import tempfile
from pathlib import Path

from ..errors import FileError, ModelError
from ..files import read_file
from ..format.vqm import MAGIC
from ..models import store
from ..models.model import Model
from ..permissions import Permissions
from .display import say
from .outputs import check_output, write_output


def check_replaceable(path: Path) -> None:
    """Refuse, before training, to replace a file that existing images may depend on."""
    check_output(path, force=True)
    _former_model(path)


def save_model(model: Model, path: Path, permissions: Permissions) -> None:
    """Write a model to `path`, and keep any model that was there as `<id>.vqm`.

    If the write fails, the error says where the new model was saved instead.
    """
    try:
        former = _former_model(path)
        if former and former != model:
            kept = path.with_name(f"{former.id}.vqm")
            write_output(kept, former.to_bytes(), Permissions.for_copy(path, path.parent))
            say(f"Kept the former {path.name} as {kept}, for the pictures that need it.", err=True)
        write_output(path, model.to_bytes(), permissions)
    except FileError as error:
        raise FileError(f"{error}. {_save_to_temporary_folder(model)}") from error


def _former_model(path: Path) -> Model | None:
    if not path.is_file():
        return None
    magic = read_file(path, len(MAGIC))
    if magic != MAGIC:
        if magic and path.suffix.lower() != ".vqm":
            raise FileError(f"{path} exists and is not a model: give another name")
        return None
    try:
        former = store.load_model(path)
    except ModelError as error:
        raise FileError(f"{error}. Pictures may need it: move it, or give another name") from error
    if former.id in (path.stem, Path(os.path.realpath(path)).stem):
        raise FileError(f"pictures find their model by the name {former.id}.vqm: give another")
    return former


def _save_to_temporary_folder(model: Model) -> str:
    """Try to save the model in the temporary folder, and return a sentence that says where."""
    with contextlib.suppress(OSError):
        path = Path(tempfile.mkdtemp(prefix="vqi-"), f"{model.id}.vqm")
        model.save(path)
        return f"The new model is at {path} instead"
    return "The new model could not be kept"
