"""The folders in which users keep their models, and the search through them."""

import itertools
import os
from collections.abc import Iterator
from pathlib import Path

from ..errors import FileError, ModelError
from ..files import StrPath, make_folder
from .model import Model
from .shipped import shipped_paths
from .store import open_model, open_shipped


def user_store() -> Path | None:
    """Return the folder of the user's own models. A user who has no home has none."""
    import platformdirs  # Few runs need it, and it is slow to import.

    try:
        folder = platformdirs.user_data_path("vqcore", appauthor=False) / "models"
    except RuntimeError:
        return None
    # Older versions of platformdirs leave the "~" in.
    return folder if folder.is_absolute() else None


def model_path() -> list[Path]:
    """Return the folders that `VQI_MODEL_PATH` lists."""
    return [
        Path(place) for place in os.environ.get("VQI_MODEL_PATH", "").split(os.pathsep) if place
    ]


def add_model(model: Model | StrPath) -> Path:
    """Copy a model to the user's store, where every process finds it. Returns the copy's path."""
    model = open_model(model)
    folder = user_store()
    if folder is None:
        raise FileError("this user has no home folder to keep models in: use VQI_MODEL_PATH")
    make_folder(folder)
    path = folder / f"{model.id}.vqm"
    model.save(path)
    return path


def require_on_disk(model_id: str, codec: str, place: StrPath | None) -> Model:
    """Find a model from a file's folder or path. The error lists the places that were tried."""
    folder = None if place is None else Path(place).absolute()
    model = find_on_disk(model_id, codec, folder)
    if model is not None:
        return model
    beside = "".join(f"{start} and the folders above it, " for start in _search_roots(folder))
    raise ModelError(
        f"model {model_id} is missing. Looked among the codec's own, and for {model_id}.vqm in "
        f"{beside}VQI_MODEL_PATH ({os.environ.get('VQI_MODEL_PATH') or 'not set'}) and "
        f"{user_store() or 'the store (none, for lack of a home folder)'}. "
        "Put it in one of these, or pass it as model="
    )


def keep_beside(model: Model, folder: Path) -> None:
    """Leave `<id>.vqm` in `folder`, unless a new process would find the model from there."""
    try:
        if find_on_disk(model.id, model.codec, folder) is not None:
            return
    except ModelError:
        pass  # Only a damaged copy is there, so a valid one is needed.
    model.save(folder / f"{model.id}.vqm")


def find_on_disk(model_id: str, codec: str, folder: Path | None) -> Model | None:
    """Find a model as a new process would. A damaged copy is an error if there is no other."""
    last_error, shipped = None, [*map(Path, shipped_paths(model_id, codec))]
    for path in itertools.chain(shipped, _candidates(model_id, folder)):
        if not os.path.isfile(path):
            continue
        try:
            model = open_shipped(path) if path in shipped else open_model(path)
        except ModelError as error:
            last_error = error
            continue
        if model.id == model_id:
            return model
        last_error = ModelError(f"wrong model: {path} holds {model.id}, not {model_id}")
    if last_error:
        raise last_error
    return None


def _candidates(model_id: str, folder: Path | None) -> Iterator[Path]:
    name = f"{model_id}.vqm"
    for start in _search_roots(folder):
        yield from (place / name for place in (start, *start.parents))
    yield from (place / name for place in model_path())
    if store := user_store():
        yield store / name


def _search_roots(place: Path | None) -> list[Path]:
    """Return the folders where the search starts. A symbolic link has its own and its target's."""
    if place is None:
        return []
    if not os.path.isfile(place):
        return [place.resolve()]
    return list(dict.fromkeys([place.parent.resolve(), place.resolve().parent]))
