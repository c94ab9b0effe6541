"""Turns command-line paths into output files, for `encode`, `decode` and plugins' commands."""

import contextlib
import os
import sys
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from PIL import Image

from ..batch.conversions import Conversion, as_suffix
from ..batch.converting import convert_many
from ..batch.inputs import Input, source_digests
from ..batch.jobs import Item
from ..batch.listing import STANDARD_STREAM, is_one_file, is_zip_name, one_input
from ..batch.naming import lone_target
from ..batch.processing import Process
from ..batch.report import Report
from ..coding.decoder import Decoder
from ..convert import Loss, is_format_of_original, picture_suffixes, written_suffixes
from ..errors import FileError, OptionError, VQError
from ..executors import Workers
from ..files import make_folder, whole_file
from .display import progress_bar
from .outputs import check_output
from .reporting import finish, summary_of

_STDOUT_NAMES = (STANDARD_STREAM, "/dev/stdout")
_ORIGINALS_ADVICE = "The files that exist may be the originals: -o names another folder"


class ConversionRequest(NamedTuple):
    """The paths and flags of a conversion. `output` is a file, a folder, a zip, `-` or None."""

    sources: Sequence[str]
    output: str | None
    force: bool
    as_json: bool
    makes_folders: bool = False
    """Whether to create the parent folder of an output file if that folder is missing."""

    @property
    def is_one_file(self) -> bool:
        """Whether one image is converted to one file. An error then ends the command."""
        return is_one_file(self.sources) and not (self.output and is_zip_name(self.output))

    @property
    def names_folder(self) -> bool:
        """Whether the output is a folder. A folder that does not exist yet must end in a slash."""
        output = self.output
        if output is None or output == STANDARD_STREAM:
            return False
        return os.path.isdir(output) or output.endswith(("/", os.sep))

    @property
    def to_stdout(self) -> bool:
        """Whether the output goes to standard output, which is the default for standard input."""
        return self.output in _STDOUT_NAMES if self.output else self.sources[0] == STANDARD_STREAM

    def suffix(self, extension: str | None) -> str | None:
        """Return the extension that `--format` gives, or else the one in the output's name."""
        if extension is not None:
            return as_suffix(extension)
        names_file = self.is_one_file and not self.names_folder and not self.to_stdout
        return Path(self.output).suffix if self.output and names_file else None


def run_conversion(
    conversion: Conversion,
    request: ConversionRequest,
    verb: str,
    workers: Callable[[], contextlib.AbstractContextManager[Workers]],
    describe: Callable[[bytes, bytes], str],
) -> None:
    """Convert the requested files and print a report.

    When there is a single file, `describe` makes its summary line from the source and the output.
    """
    if request.is_one_file:
        _convert_one(conversion, request, verb, describe)
        return
    sources, output = request.sources, request.output
    _check_batch_output(request)
    label = sources[0] if len(sources) == 1 else f"{len(sources):,} paths"
    with workers() as pool, progress_bar(f"{verb} {label}") as progress:
        report = convert_many(
            conversion, sources, output, force=request.force, workers=pool, progress=progress
        )
    if output is None and len(sources) == 1:
        output = sources[0] if os.path.isdir(sources[0]) else os.path.splitext(sources[0])[0]
    shown = None if output is None else str(Path(output))
    summary = _summary(report, conversion)
    finish(report, [f"{shown}: {summary}" if shown else summary], request.as_json, output=shown)


def _check_batch_output(request: ConversionRequest) -> None:
    output = request.output
    if output in _STDOUT_NAMES:
        raise OptionError("standard output takes one picture: name a folder or a zip with -o")
    if STANDARD_STREAM in request.sources and output is None:
        raise OptionError("standard input has no folder for its output: name one with -o")
    if output is None or len(request.sources) == 1 or request.names_folder:
        return
    if Path(output).suffix.lower() in (".vqi", *written_suffixes()):
        raise OptionError(f"several pictures need a folder or a zip, but -o {output} is one file")


def _summary(report: Report, conversion: Conversion) -> str:
    counts = summary_of(report, conversion.noun)
    if report.skipped and conversion.may_replace_originals:
        counts += f". {_ORIGINALS_ADVICE}."
    return counts


def _convert_one(
    conversion: Conversion,
    request: ConversionRequest,
    verb: str,
    describe: Callable[[bytes, bytes], str],
) -> None:
    if request.to_stdout and (sys.stdout is None or sys.stdout.isatty()):
        raise OptionError("a picture is not written to a terminal: redirect it, or give -o")
    source = one_input(request.sources[0])
    item, _models = conversion.load(source)  # Holding the models keeps them loaded.
    modified_ns = source.modified_ns() if item.modified_ns is None else item.modified_ns
    path = None if request.to_stdout else _output_path(conversion, request, source, item)
    if path is not None and item.unpack:
        _check_name_of_original(path, item)
    with progress_bar(f"{verb} {source.inner}"):
        result = conversion.start()(item)
    assert result is not None  # Only the check of an earlier output has no result.
    report = Report()
    report.add_written(source.name, len(item.data), result)
    if path is None:
        sys.stdout.buffer.write(result.data)
        sys.stdout.buffer.flush()
        report.warn(source.name, _missing_model_warning(conversion))
        finish(report, [], request.as_json, err=True, output=STANDARD_STREAM)
        return
    conversion.keep_model_beside(path)
    with whole_file(path, modified_ns, source.permissions(path.parent)) as file:
        file.write(result.data)
    finish(
        report, [f"{path}: {describe(item.data, result.data)}"], request.as_json, output=str(path)
    )


def _output_path(
    conversion: Conversion, request: ConversionRequest, source: Input, item: Item
) -> Path:
    """Return the output path for a single image, after checking that it may be written."""
    if request.output is None or request.names_folder:
        path = Path(request.output or source.home, lone_target(source).with_suffix(item.suffix))
    else:
        path = Path(request.output)
    if request.names_folder or request.makes_folders:
        make_folder(path.parent)
    check_output(path, True, *([Path(source.path)] if source.path else []))
    if conversion.may_replace_originals and path.is_file() and not request.force:
        raise FileError(
            f"{path} exists, and may be the original: give another name with -o. "
            "With --force this copy, which may be lossy, would replace it"
        )
    if path.is_file() and not request.force and not _is_made_from(path, item.data):
        raise FileError(
            f"{path} exists, and may be the only copy of another image: give another name with -o"
        )
    check_output(path, request.force)
    return path


def _is_made_from(path: Path, source: bytes) -> bool:
    with contextlib.suppress(VQError):
        record = Decoder.open(path).header.source
        return record is not None and record.digest in source_digests(source)
    return False


def _check_name_of_original(path: Path, item: Item) -> None:
    """Refuse an output name whose extension is that of another format than the original's."""
    names_a_format = path.suffix.lower() in (".vqi", *picture_suffixes(), *written_suffixes())
    is_its_own = path.suffix == item.suffix
    if (
        names_a_format
        and not is_its_own
        and not is_format_of_original(Decoder.open(item.data), path.suffix)
    ):
        raise OptionError(f"the original is a {item.suffix} file, so it cannot be named {path}")


def _missing_model_warning(conversion: Conversion) -> list[Loss]:
    if (model := conversion.companion()) is None:
        return []
    advice = "keep it with the picture, or pass --embed-model"
    return [Loss("model not included", f"the output needs the model {model.id}: {advice}")]


def process_pictures(
    function: Callable[[bytes], Image.Image],
    sources: Sequence[str],
    output: str | None,
    *,
    suffixes: Collection[str],
    noun: str,
    verb: str,
    extension: str | None = None,
    quality: float | None = None,
    max_pixels: int | None = None,
    force: bool = False,
    as_json: bool = False,
) -> None:
    """Run a plugin's command that makes a new image from each source, in the way of `vqi decode`.

    `function` takes a file's bytes, and returns an image in that file's mode. It is called for one
    file at a time, in this process. The output gets the source's metadata and date. For a packed
    file, `function` gets the original's bytes.

    `suffixes` are the extensions to take from a folder, `noun` is what messages call such files,
    and `verb` labels the progress bar. The other arguments are the flags of `vqi decode`, with
    `extension` for `--format`.
    """
    if output and output not in _STDOUT_NAMES and not Path(output).suffix and extension is None:
        output = os.path.join(output, "")  # With no extension or format, it must be a folder.
    request = ConversionRequest(sources, output, force, as_json, makes_folders=True)
    conversion = Process(function, suffixes, noun, request.suffix(extension), quality, max_pixels)
    run_conversion(
        conversion,
        request,
        verb,
        lambda: contextlib.nullcontext(Workers(None, 1)),
        lambda source, result: f"{len(result):,} bytes",
    )
