"""Finds the files of the models that codecs ship. A file is matched by its id, not by its name."""

import os
from pathlib import Path

from ..discovery.registry import CODECS
from ..errors import ModelError
from ..files import StrPath, read_file
from ..format import vqm


def stated_id(path: StrPath) -> str:
    """Return the id in the header of a `.vqm` file, without checking the rest."""
    return vqm.id_of(read_file(path, vqm.HEADER_BYTES))


def shipped_paths(model_id: str, folder: Path | None) -> list[Path]:
    """Return the files with this id in `folder`, a codec's folder of shipped models."""
    names = os.listdir(folder) if folder is not None and os.path.isdir(folder) else []
    paths = (Path(folder or "", name) for name in names if name.endswith(".vqm"))
    return [path for path in paths if stated_id(path) == model_id]


def base_paths(codec: str, model_id: str) -> list[Path]:
    """Return the files with this id that an installed codec ships."""
    if not CODECS.is_named(codec):
        raise ModelError(f"the model builds on one of codec {codec!r}, which is not installed")
    return shipped_paths(model_id, CODECS[codec].models)
