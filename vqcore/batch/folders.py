"""The Python functions that encode and decode whole folders."""

import os
from concurrent.futures import Executor
from typing import Any

from ..errors import FileError
from ..files import StrPath
from ..models import store
from ..models.model import Model
from ..plugin.progress import Progress, no_progress
from .conversions import Conversion, Decode, Encode, as_suffix
from .converting import convert_many
from .dispatch import workers_on
from .listing import is_one_file
from .report import Report


def encode_folder(
    source: StrPath,
    output: StrPath,
    *,
    force: bool = False,
    allow_loss: bool = False,
    strip: bool = False,
    max_size: int | None = None,
    max_pixels: int | None = None,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Report:
    """Encode every image under `source` into a folder or a `.zip`, keeping the folder structure.

    `options` are those of `Encoder`. `strip` leaves out all metadata but colour and orientation,
    `max_size` shrinks images to fit a square of that side, and `max_pixels` refuses larger ones.

    The work runs on `executor`, or else on threads. `workers` is the number of jobs that run at
    once, by default the number of cores. A bad file is reported, not raised. Unless `force` is set,
    an existing output is kept: it is skipped if it is a copy of its source, and is otherwise
    reported as a failure.
    """
    conversion = Encode.of(
        options, allow_loss=allow_loss, strip=strip, max_size=max_size, max_pixels=max_pixels
    )
    if not os.path.isdir(source):
        raise FileError(f"cannot read {source}: it is not a folder")
    return _convert(conversion, os.fspath(source), output, force, executor, workers, progress)


def decode_folder(
    source: StrPath,
    output: StrPath,
    *,
    suffix: str | None = None,
    frame: int | None = None,
    original: bool = False,
    quality: float | None = None,
    strip: bool = False,
    max_size: int | None = None,
    max_pixels: int | None = None,
    model: Model | StrPath | None = None,
    max_threads: int | None = None,
    force: bool = False,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Report:
    """Decode every `.vqi` file of a folder or a zip. Shared arguments are as in `encode_folder`.

    `suffix` is the outputs' extension. If it is not set, each output is a PNG, or a TIFF if PNG
    cannot hold the whole file. `quality` applies to outputs in a lossy format. With `original`,
    packed files are restored exactly, with their extensions and dates.
    """
    given = None if model is None else store.open_model(model)
    conversion = Decode(
        as_suffix(suffix),
        frame,
        quality,
        max_pixels,
        max_threads,
        given,
        original=original,
        strip=strip,
        max_size=max_size,
    )
    if is_one_file([os.fspath(source)]) and not os.path.isdir(source):
        raise FileError(f"cannot read {source}: it is neither a folder nor a zip")
    return _convert(conversion, os.fspath(source), output, force, executor, workers, progress)


def _convert(
    conversion: Conversion,
    source: str,
    output: StrPath,
    force: bool,
    executor: Executor | None,
    count: int | None,
    progress: Progress | None,
) -> Report:
    with workers_on(executor, count) as workers:
        progress = progress or no_progress
        return convert_many(
            conversion, [source], output, force=force, workers=workers, progress=progress
        )
