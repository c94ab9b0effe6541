"""Opens models and keeps them in memory. `search.py` finds those in users' folders."""

import contextlib
import functools
import os
from collections.abc import Callable

from ..errors import FileError, ModelError, OptionError
from ..files import StrPath, opened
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


def loaded_or_shipped(model_id: str, codec: str) -> Model | None:
    """Return the model with this id, if this process has it or the codec ships a sound copy."""
    if model := loaded(model_id):
        return model
    for path in shipped_paths(model_id, codec):
        with contextlib.suppress(ModelError):
            return open_shipped(path)
    return None


def is_shipped(model: Model) -> bool:
    """Tell whether a model is one that its codec ships."""
    return bool(shipped_paths(model.id, model.codec))
