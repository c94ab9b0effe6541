"""Where models are kept, and how the one that a file names is found."""

import functools
import os
from collections.abc import Callable, Iterator
from pathlib import Path

from ..errors import FileError, ModelError, OptionError
from ..files import StrPath, make_folder, opened
from ..format.vqm import check_file_size, expansion_violation, id_of
from .model import CACHE, Model
from .shipped import shipped_paths, stated_id


def remember(model: Model) -> Model:
    """Make a model findable in this process. Return it, or the equal one that is in memory."""
    return CACHE.add(model)


def loaded(model_id: str) -> Model | None:
    """Return the model with this id, if this process has it."""
    return CACHE.get(model_id)


def from_bytes(data: bytes) -> Model:
    """Return the model in a `.vqm` file's bytes. One that is in memory is not unpacked again."""
    return loaded(id_of(data)) or remember(Model.from_bytes(data))


def load_untrusted(data: bytes) -> Model:
    """Load a model that came inside an image or a zip, and refuse a decompression bomb."""
    if model := loaded(id_of(data)):
        return model
    if last_error := expansion_violation(data):
        raise ModelError(f"the model is refused: {last_error}")
    return from_bytes(data)


def load_model(path: StrPath) -> Model:
    """Read and check a `.vqm` file. Files that name the model then open in this process."""
    return _load(path, _read_whole)


def open_model(model: Model | StrPath) -> Model:
    """Return a model given as itself or by its path. An unchanged file is read only once."""
    if isinstance(model, Model):
        return remember(model)
    if not isinstance(model, str | os.PathLike):
        raise OptionError(f"model must be a Model or the path of a .vqm file, not {model!r}")
    return _open(model, _read_whole)


def open_shipped(path: StrPath) -> Model:
    """Open a codec's shipped model lazily. If its prepared tables are stored, it is never read."""
    return _open(path, Model.open_lazily)


def _open(path: StrPath, read: Callable[[StrPath], Model]) -> Model:
    try:
        stat = os.stat(path)
        stamp = (stat.st_ino, stat.st_size, stat.st_mtime_ns, stated_id(path))
    except OSError:
        return _load(path, read)
    return remember(_load_unchanged(os.fspath(path), read, stamp))


@functools.lru_cache(maxsize=8)
def _load_unchanged(path: str, read: Callable[[StrPath], Model], stamp: object) -> Model:
    return _load(path, read)


def _load(path: StrPath, read: Callable[[StrPath], Model]) -> Model:
    try:
        return remember(read(path))
    except FileError as error:
        raise ModelError(f"the model is missing or unreadable: {error}") from error
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from error


def _read_whole(path: StrPath) -> Model:
    with opened(path) as file:
        check_file_size(os.fstat(file.fileno()).st_size)
        return Model.from_bytes(file.read())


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


def find_model(model_id: str, shipped: Path | None, folder: StrPath | None) -> Model:
    """Find the model that a file names.

    `folder` is the file's folder or path, and `shipped` is its codec's folder of models.
    """
    model = loaded(model_id)
    if model is not None:
        return model
    folder = None if folder is None else Path(folder).absolute()
    model = find_on_disk(model_id, shipped, folder)
    if model is not None:
        return model
    beside = "".join(f"{start} and the folders above it, " for start in _search_roots(folder))
    raise ModelError(
        f"model {model_id} is missing. Looked among the codec's own, and for {model_id}.vqm in "
        f"{beside}VQI_MODEL_PATH ({os.environ.get('VQI_MODEL_PATH') or 'not set'}) and "
        f"{user_store() or 'the store (none, for lack of a home folder)'}. "
        "Put it in one of these, or pass it as model="
    )


def find_shipped(model_id: str, shipped: Path | None) -> Model | None:
    """Return the model with this id from `shipped`, the folder of a codec's own, if it is there."""
    return next(map(open_shipped, shipped_paths(model_id, shipped)), None)


def is_shipped(model: Model, shipped: Path | None) -> bool:
    """Tell whether a model is in `shipped`, the folder of its codec's own."""
    return any(shipped_paths(model.id, shipped))


def keep_beside(model: Model, shipped: Path | None, folder: Path) -> None:
    """Leave `<id>.vqm` in `folder`, unless a new process would find the model from there."""
    try:
        if find_on_disk(model.id, shipped, folder) is not None:
            return
    except ModelError:
        pass  # Only a damaged copy is there, so a valid one is needed.
    model.save(folder / f"{model.id}.vqm")


def find_on_disk(model_id: str, shipped: Path | None, folder: Path | None) -> Model | None:
    """Find a model as a new process would. A damaged copy is an error if there is no other."""
    last_error = None
    for path in _candidates(model_id, shipped, folder):
        if not os.path.isfile(path):
            continue
        try:
            model = open_shipped(path) if path.parent == shipped else open_model(path)
        except ModelError as error:
            last_error = error
            continue
        if model.id == model_id:
            return model
        last_error = ModelError(f"wrong model: {path} holds {model.id}, not {model_id}")
    if last_error:
        raise last_error
    return None


def _candidates(model_id: str, shipped: Path | None, folder: Path | None) -> Iterator[Path]:
    yield from shipped_paths(model_id, shipped)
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
