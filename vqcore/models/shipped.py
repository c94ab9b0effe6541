"""Finds the files of the models that codecs ship. A file is matched by its id, not by its name."""

import inspect
import os
from typing import TYPE_CHECKING, Any

from ..discovery.registry import CODECS
from ..errors import ModelError
from ..files import StrPath, read_file
from ..format import vqm

if TYPE_CHECKING:
    from pathlib import Path


def stated_id(path: StrPath) -> str:
    """Return the id in the header of a `.vqm` file, without checking the rest."""
    return vqm.id_of(read_file(path, vqm.HEADER_BYTES))


class ModelFolder:
    """A value for `Codec.models`: the folder `models` beside the module with this `__file__`.

    The attribute reads as a `Path`. But opening an image does not read it, and so a new process is
    spared the import of pathlib, which takes half as long as decoding the image.
    """

    def __init__(self, module_file: str) -> None:
        self.path = os.path.join(os.path.dirname(module_file), "models")

    def __get__(self, codec: object, owner: type | None = None) -> "Path":
        from pathlib import Path

        return Path(self.path)


def folder_of(codec: Any) -> StrPath | None:
    """Return the folder of a codec's shipped models, if it has one."""
    declared = inspect.getattr_static(codec, "models")
    return declared.path if isinstance(declared, ModelFolder) else codec.models


def shipped_paths(model_id: str, codec: str) -> list[str]:
    """Return the files with this id that a codec ships. One that is not installed ships none."""
    folder = folder_of(CODECS[codec]) if CODECS.is_named(codec) else None
    if folder is None or not os.path.isdir(folder):
        return []
    paths = (os.path.join(folder, name) for name in os.listdir(folder) if name.endswith(".vqm"))
    return [path for path in paths if stated_id(path) == model_id]


def base_paths(codec: str, model_id: str) -> list[str]:
    """Return the files with this id that a codec ships, which must be installed."""
    if not CODECS.is_named(codec):
        raise ModelError(f"the model builds on one of codec {codec!r}, which is not installed")
    return shipped_paths(model_id, codec)
