"""Where models are kept, and how the one that a file names is found."""

import functools
import os
import weakref
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

from ..errors import FileError, ModelError, OptionError
from ..files import StrPath, make_folder, opened, read_file
from ..format.limits import MAX_MODEL_BYTES
from ..format.vqm import FRONT, check_file_size, id_of, unpacking_fault
from .model import Model

_loaded: weakref.WeakValueDictionary[str, Model] = weakref.WeakValueDictionary()
# Keeps the latest models alive after their users let go, without holding every one for ever.
_recent: deque[Model] = deque(maxlen=32)
_RECENT_BYTES = 2 * MAX_MODEL_BYTES


def remember(model: Model) -> Model:
    """Make a model findable in this process. Equal models share one object, prepared once."""
    model = _loaded.setdefault(model.id, model).sharing_file_of(model)
    if model not in tuple(_recent):
        _recent.append(model)
        # Strangers' files must not be able to fill a server's memory with their models.
        while sum(each.array_bytes for each in tuple(_recent)) > _RECENT_BYTES:
            _recent.popleft()
    return model


def loaded(model_id: str) -> Model | None:
    """Return the model with this id, if this process has it."""
    return _loaded.get(model_id)


def from_bytes(data: bytes) -> Model:
    """Return the model in a `.vqm` file's bytes, unpacking them only if it is new here."""
    return loaded(id_of(data)) or remember(Model.from_bytes(data))


def from_stranger(data: bytes) -> Model:
    """`from_bytes` for a model that came inside a picture or a zip, and so must not unpack far."""
    if model := loaded(id_of(data)):
        return model
    if fault := unpacking_fault(data):
        raise ModelError(f"the model is refused: {fault}")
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
    """Open a codec's own model, which is left unread in case its tables were prepared ahead."""
    return _open(path, Model.unread)


def _open(path: StrPath, read: Callable[[StrPath], Model]) -> Model:
    try:
        stat = os.stat(path)
        stamp = (stat.st_ino, stat.st_size, stat.st_mtime_ns, _stated_id(path))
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
    return folder if folder.is_absolute() else None  # Older versions leave the "~" in.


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
    """Find a picture's model. `folder` is its folder or its path, and `shipped` its codec's."""
    model = loaded(model_id)
    if model is not None:
        return model
    folder = None if folder is None else Path(folder).absolute()
    model = find_on_disk(model_id, shipped, folder)
    if model is not None:
        return model
    beside = "".join(f"{start} and the folders above it, " for start in _starts(folder))
    raise ModelError(
        f"model {model_id} is missing. Looked among the codec's own, and for {model_id}.vqm in "
        f"{beside}VQI_MODEL_PATH ({os.environ.get('VQI_MODEL_PATH') or 'not set'}) and "
        f"{user_store() or 'the store (none, for lack of a home folder)'}. "
        "Put it in one of these, or pass it as model="
    )


def find_shipped(model_id: str, shipped: Path | None) -> Model | None:
    """Return the model with this id from `shipped`, the folder of a codec's own, if it is there."""
    return next(map(open_shipped, _shipped_paths(model_id, shipped)), None)


def is_shipped(model: Model, shipped: Path | None) -> bool:
    """Tell whether a model is in `shipped`, the folder of its codec's own."""
    return any(_shipped_paths(model.id, shipped))


def _shipped_paths(model_id: str, shipped: Path | None) -> list[Path]:
    names = os.listdir(shipped) if shipped is not None and os.path.isdir(shipped) else []
    paths = (Path(shipped or "", name) for name in names if name.endswith(".vqm"))
    return [path for path in paths if _stated_id(path) == model_id]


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
    fault = None
    for path in _candidates(model_id, shipped, folder):
        if not os.path.isfile(path):
            continue
        try:
            model = open_shipped(path) if path.parent == shipped else open_model(path)
        except ModelError as error:
            fault = error
            continue
        if model.id == model_id:
            return model
        fault = ModelError(f"wrong model: {path} holds {model.id}, not {model_id}")
    if fault:
        raise fault
    return None


def _candidates(model_id: str, shipped: Path | None, folder: Path | None) -> Iterator[Path]:
    yield from _shipped_paths(model_id, shipped)
    name = f"{model_id}.vqm"
    for start in _starts(folder):
        yield from (place / name for place in (start, *start.parents))
    yield from (place / name for place in model_path())
    if store := user_store():
        yield store / name


def _starts(place: Path | None) -> list[Path]:
    """Return where the search for a model starts. A linked picture has two folders."""
    if place is None:
        return []
    if not os.path.isfile(place):
        return [place.resolve()]
    return list(dict.fromkeys([place.parent.resolve(), place.resolve().parent]))


def _stated_id(path: StrPath) -> str:
    return id_of(read_file(path, FRONT))
