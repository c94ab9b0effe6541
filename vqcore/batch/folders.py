"""Encodes and decodes whole folders. This process reads and writes; the workers only code."""

import os
import posixpath
from concurrent.futures import Executor
from pathlib import Path, PureWindowsPath
from typing import Any

from ..coding.decoder import Decoder
from ..coding.encoder import Encoder
from ..convert.exporting import default_suffix, format_of
from ..convert.reading import picture_suffixes
from ..errors import FileError
from ..files import StrPath, read_file, walk
from ..models import store
from ..models.model import Model
from ..plugin.interfaces import Progress
from ..plugin.options import Options
from ..plugin.registry import codecs
from .collection import Collection
from .dispatch import Need
from .jobs import Decode, Encode, Item
from .outputs import open_output
from .run import Listing, Report, Run


def encode_folder(
    source: StrPath,
    output: StrPath,
    *,
    force: bool = False,
    allow_loss: bool = False,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Report:
    """Encode every picture under `source` into a folder, or into a `.zip`, with the same tree.

    `options` are those of `Encoder`. The work runs on `executor`, or else on threads; `workers`
    is how many jobs run at once, and the number of cores if not set. A bad file is reported, not
    raised. Unless `force` is set, outputs that exist are skipped.
    """
    encoder, known = Encoder(**options), picture_suffixes()
    run = Run(lambda: _listing(source, known), executor, workers, progress)
    if not run.total:
        raise FileError(f"{source} has no pictures that Pillow reads")
    given = encoder.model if options.pop("model", None) is not None else None
    options["max_threads"] = options.get("max_threads") or run.threads_per_job
    job = Encode(options, None if given is None else given.id, allow_loss)
    with open_output(output, force) as out:

        def prepare(name: str) -> Need | None:
            target = f"{posixpath.splitext(name)[0]}.vqi"
            if not force and out.has(target):
                return None
            item = Item(name, target, read_file(os.path.join(source, name)))
            return Need([item], {given} if given else set())

        # Even one in the user's store, so that the output opens on any machine.
        if given and not encoder.embed_model and not store.is_shipped(given, encoder.codec.models):
            out.write(f"{given.id}.vqm", given.to_bytes())
            run.report.output_bytes += len(given.to_bytes())
        return run.convert(prepare, job, out)


def decode_folder(
    source: StrPath,
    output: StrPath,
    *,
    suffix: str | None = None,
    frame: int | None = None,
    model: Model | StrPath | None = None,
    max_threads: int | None = None,
    force: bool = False,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
) -> Report:
    """Decode every `.vqi` file of a folder or a zip, as `encode_folder` encodes.

    `suffix` is the outputs' extension. If it is not set, each is a PNG, or a TIFF where only that
    holds its mode.
    """
    if suffix is not None:
        suffix = f".{suffix.lstrip('.')}"
        format_of(suffix)
    max_threads = Options.fields()["max_threads"].check(max_threads)
    inputs = _Encoded(source, model)
    run = Run(inputs.listing, executor, workers, progress)
    if not run.total:
        raise FileError(f"{source} has no .vqi files")
    with open_output(output, force) as out:

        def prepare(name: str) -> Need | None:
            data, decoder = inputs.open(name)
            target = posixpath.splitext(name)[0] + (suffix or default_suffix(decoder.header))
            if not force and out.has(target):
                return None
            return Need([Item(name, target, data)], inputs.models_of(decoder))

        return run.convert(prepare, Decode(frame, max_threads or run.threads_per_job), out)


def _listing(source: StrPath, suffixes: set[str]) -> Listing:
    expected = {*suffixes, ".vqi", ".vqm"}
    for inner, names in walk(source):
        pictures = [name for name in names if _suffix(name) in suffixes]
        yield inner, pictures, sum(_suffix(name) not in expected for name in names)


def _suffix(name: str) -> str:
    return os.path.splitext(name)[1].lower()


class _Encoded:
    """The `.vqi` files to decode, and the models that workers must be sent."""

    def __init__(self, source: StrPath, model: Model | StrPath | None) -> None:
        self._source = source
        self._zip = None if os.path.isdir(source) else Collection(source)
        # Holding it keeps it where files find it.
        self._given = None if model is None else store.open_model(model)
        self._shipped: dict[str, bool] = {}

    def listing(self) -> Listing:
        return _listing(self._source, {".vqi"}) if self._zip is None else [("", self._zip.names, 0)]

    def open(self, name: str) -> tuple[bytes, Decoder]:
        if self._zip is None:
            path = Path(self._source, name)
            data = read_file(path)
        elif (inner := PureWindowsPath(name)).anchor or ".." in inner.parts:
            raise FileError("its name leads out of the output folder")
        else:
            path, data = Path(self._source), self._zip.read(name)
        return data, Decoder.open(data, folder=path.parent)

    def models_of(self, decoder: Decoder) -> set[Model]:
        return {model for model in decoder.models() if not self._is_shipped(model)}

    def _is_shipped(self, model: Model) -> bool:
        if model.id not in self._shipped:
            self._shipped[model.id] = store.is_shipped(model, codecs()[model.codec].models)
        return self._shipped[model.id]
