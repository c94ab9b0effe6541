"""`vqi compare`."""

import json
import textwrap
import warnings
from collections.abc import Container, Iterable
from pathlib import Path
from typing import Any

import click

from .. import compare as comparing
from ..compare.measuring import RefusedImageWarning
from ..compare.presets import LOSSLESS_PEERS, PEERS, normalise_label, unavailable_peers
from ..compare.results import reading_results
from ..compare.summary import notes, tables
from ..compare.webpage import LIBRARIES
from ..errors import OptionError
from ..models.store import open_model
from ..optional import is_installed, missing_library
from ..permissions import Permissions
from ..plugin.registry import codecs
from .display import progress_bar, say
from .flags import FILE, force_flag, json_flag, max_pixels_flag
from .option_flags import typed, typed_for_training
from .outputs import check_output, write_output
from .pictures import find_pictures

_OUTPUT_PARAMETERS = ("output", "html", "plot", "force", "as_json", "pictures")
_LOSSY_ONLY = ("metrics", "rates", "bpp", "crops")


@click.command()
@click.argument("pictures", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("-o", "--output", type=FILE, help="The JSON to write; compare.json if not set.")
@click.option("--html", type=FILE, help="The page to write; beside the JSON if not set.")
@click.option("--plot", type=FILE, help="Also write the page's first plot, as SVG.")
@force_flag
@json_flag
@click.option(
    "--lossless",
    is_flag=True,
    help="Compare exact files, of every band and bit, beside PNG, WebP, JPEG 2000 and JPEG XL.",
)
@click.option(
    "--codec",
    "specs",
    multiple=True,
    metavar="NAME[:OPTION=VALUE,...]",
    help="Repeatable. Every installed codec if neither this nor --model is set.",
)
@click.option("--model", "models", multiple=True, type=FILE, help="A .vqm file; repeatable.")
@click.option(
    "--trainer",
    "trainer_specs",
    multiple=True,
    metavar="NAME[:OPTION=VALUE,...]",
    help="Train each --codec with this trainer, and measure the model; repeatable.",
)
@click.option(
    "--train",
    multiple=True,
    type=click.Path(exists=True, path_type=Path),
    help="The training images for --trainer, which must not be measured too; repeatable.",
)
@click.option(
    "--peer",
    "peers",
    multiple=True,
    type=click.Choice(
        [*map(normalise_label, PEERS | LOSSLESS_PEERS), "none"], case_sensitive=False
    ),
    help="Repeatable. All that are installed if not set.",
)
@click.option(
    "--metric",
    "metrics",
    multiple=True,
    type=click.Choice(list(comparing.METRICS), case_sensitive=False),
    help="Repeatable. All three if not set; psnr alone is quicker.",
)
@click.option("--anchor", help="The contender to measure against; the first if not set.")
@click.option(
    "--rates",
    type=(float, float),
    default=comparing.RATES,
    show_default=True,
    metavar="LOW HIGH",
    help="The bits per pixel that the BD-rate covers.",
)
@click.option("--bpp", default=0.5, show_default=True, help="The size at which crops are shown.")
@click.option(
    "--crops", type=click.IntRange(0), default=8, show_default=True, help="Pictures to crop."
)
@max_pixels_flag
def compare(
    pictures: tuple[Path, ...],
    output: Path | None,
    html: Path | None,
    plot: Path | None,
    force: bool,
    as_json: bool,
    **choices: Any,
) -> None:
    """Measure codecs beside JPEG, WebP, JPEG 2000, AVIF and JPEG XL, on images or folders.

    Prints a table, and writes JSON and an HTML page. Given that JSON in place of images, it
    measures nothing and makes the table and the page again.

    \b
    Examples:
      vqi compare photo.png
      vqi compare photos/ --codec fusion:tune=psnr --codec vq --metric psnr -o photos.json
      vqi compare test/ --codec vq --trainer lbg --trainer ecvq --train train/
      vqi compare scans/ --lossless --codec lossless --codec lossless:effort=9
      vqi compare photos.json --html again.html --plot curves.svg
    """
    from_json = len(pictures) == 1 and pictures[0].suffix.lower() == ".json"
    if from_json:
        _refuse_measuring_flags(output)
    elif choices["lossless"]:
        _refuse_flags(_LOSSY_ONLY, "does not apply with --lossless, where every file is exact")
    outputs = _outputs(pictures[0] if from_json else output, html, plot, from_json)
    for path in outputs.values():
        check_output(path, force, *pictures, *choices["train"])
    if from_json:
        paths, results = [str(pictures[0])], comparing.read_results(pictures[0])
    else:
        paths, results = _measure(pictures, **choices)

    _report(results, outputs, paths, as_json)
    failures = _failures(results)
    for failure in failures:
        say(f"Error: {failure}", err=True)
    if failures and not from_json:
        raise click.exceptions.Exit(1)


def _report(
    results: comparing.Results, outputs: dict[str, Path], sources: list[str], as_json: bool
) -> None:
    """Print the tables or the JSON, and write the output files."""

    def write(kind: str, text: str) -> None:
        # The results hold crops of the images, so they must be no more readable than those.
        permissions = Permissions.for_copy_of_all(sources, outputs[kind].parent)
        write_output(outputs[kind], text.encode(errors="replace"), permissions)

    text = json.dumps(results, indent=1)
    try:
        # The JSON is written first, so that an error in drawing cannot lose the measurements.
        if "json" in outputs:
            write("json", text)
    finally:
        # The results are always printed, so that a full disk cannot lose them either.
        with reading_results():
            table_lines, sentences = _tables(results), notes(results)
        say(*(text.splitlines() if as_json else table_lines))
    for sentence in sentences:
        say(f"Note: {sentence}", err=True)
    for kind, draw in (("html", comparing.page), ("plot", comparing.plot)):
        if kind in outputs:
            write(kind, draw(results))
    if outputs:
        say(f"Wrote {', '.join(map(str, outputs.values()))}", err=as_json)
    if not is_installed(*LIBRARIES):
        say(f"Note: {missing_library('the page', 'matplotlib')}", err=True)


def _refuse_flags(names: Container[str | None], why: str) -> None:
    """Raise an error if the command line sets any of these parameters."""
    context = click.get_current_context()
    for param in context.command.params:
        source = context.get_parameter_source(param.name or "")
        if param.name in names and source is click.core.ParameterSource.COMMANDLINE:
            raise OptionError(f"{param.opts[-1]} {why}")


def _refuse_measuring_flags(output: Path | None) -> None:
    measuring = {*click.get_current_context().params} - {*_OUTPUT_PARAMETERS}
    _refuse_flags(measuring, "applies only when measuring pictures, not to JSON")
    if output:
        raise OptionError("these results are JSON already: name the page with --html")


def _outputs(
    results: Path | None, html: Path | None, plot: Path | None, from_json: bool
) -> dict[str, Path]:
    """Return the paths to write, under the keys "json", "html" and "plot"."""
    if results and results.suffix.lower() in (".html", ".htm") and not html:
        results, html = results.with_suffix(".json"), results
    results = results or (html or Path("compare")).with_suffix(".json")
    if (html or plot) and not is_installed(*LIBRARIES):
        raise missing_library("a page or a plot", "matplotlib")
    if plot and plot.suffix.lower() != ".svg":
        raise OptionError(f"a plot is SVG, so its name ends in .svg, not {plot.name!r}")
    if not html and is_installed(*LIBRARIES) and not (from_json and plot):
        html = results.with_suffix(".html")
    named = {"json": None if from_json else results, "html": html, "plot": plot}
    paths = {kind: path for kind, path in named.items() if path}
    if len({path.resolve() for path in paths.values()}) < len(paths):
        raise OptionError("the JSON, the page and the plot each need a name of their own")
    return paths


def _measure(
    pictures: tuple[Path, ...],
    specs: tuple[str, ...],
    models: tuple[Path, ...],
    trainer_specs: tuple[str, ...],
    train: tuple[Path, ...],
    peers: tuple[str, ...],
    max_pixels: int | None,
    lossless: bool,
    **options: Any,
) -> tuple[list[str], comparing.Results]:
    ours = {spec: _codec_keywords(spec) for spec in specs}
    if trainer_specs or train:
        options["trainers"] = _trainer_choices(trainer_specs, ours.values(), bool(train))
        options["train"], _ = find_pictures(train, "train on", max_pixels)
    ours |= {click.format_filename(path): {"model": open_model(path)} for path in models}
    for status in () if ours else codecs().statuses():
        if status.error:
            say(f"Warning: left out: {status.error}", err=True)
    for label, library in ({} if peers else unavailable_peers(lossless)).items():
        say(f"Warning: left out: the peer {label} needs {library}", err=True)
    named = [peer for peer in peers if peer != "none"] if peers else None
    settings = comparing.contenders(ours or None, named, lossless=lossless)
    paths, _ = find_pictures(pictures, "compare", max_pixels)
    with progress_bar("Comparing") as progress, warnings.catch_warnings():
        # The command prints each refusal itself, from the results.
        warnings.simplefilter("ignore", RefusedImageWarning)
        results = comparing.measure(
            paths, settings, lossless=lossless, progress=progress, **options
        )
    return paths, results


def _parse_spec(spec: str, noun: str) -> tuple[str, dict[str, str]]:
    """Split `NAME:OPTION=VALUE,...` into the name and the options, whose values stay text."""
    name, _, rest = spec.partition(":")
    pairs = [pair.partition("=") for pair in rest.split(",") if pair]
    if not all(equals for _, equals, _ in pairs):
        raise OptionError(f"a {noun} is given as NAME or NAME:OPTION=VALUE,..., not {spec!r}")
    return name, {key.replace("-", "_"): value for key, _, value in pairs}


def _codec_keywords(spec: str) -> dict[str, Any]:
    name, flags = _parse_spec(spec, "codec")
    return {**typed(codecs()[name].Options, flags), "codec": name}


def _trainer_choices(
    specs: tuple[str, ...], codec_keywords: Iterable[dict[str, Any]], has_images: bool
) -> dict[str, dict[str, Any]]:
    """Return the keywords of `vqcore.train` for each `--trainer`."""
    if not specs:
        raise OptionError("--train needs at least one --trainer")
    if not has_images:
        raise OptionError("--trainer needs --train, with other images than those to measure")
    named = (codecs()[keywords["codec"]] for keywords in codec_keywords)
    # An option must suit every codec, so the first one's declarations give the types for all.
    codec = next((each for each in named if each.trainer), None)
    if codec is None:
        suitable = ", ".join(name for name, each in codecs().items() if each.trainer)
        raise OptionError(f"--trainer needs a --codec that takes a trainer: {suitable}")
    choices = {}
    for spec in specs:
        name, flags = _parse_spec(spec, "trainer")
        choices[spec] = {**typed_for_training(codec, name, flags), "trainer": name}
    return choices


def _tables(results: comparing.Results) -> list[str]:
    found, lines = tables(results), []
    for table in found:
        rows = [table.heading, *table.rows]
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines.append(table.title if results.get("lossless") else f"By {table.title}")
        for label, *cells in rows:
            lines.append("  ".join([label.ljust(first), *map(str.rjust, cells, widths)]))
        lines.append("")
    return [*lines, *textwrap.wrap(found[0].note, 80)]


def _failures(results: comparing.Results) -> list[str]:
    with reading_results():
        refusals = [
            f"cannot compare {each['name']}: {each['cause']}" for each in results.get("refused", [])
        ]
        return refusals + [
            f"{label} failed on {picture['name']}: {error}"
            for picture in results["pictures"]
            for label, error in picture["errors"].items()
        ]
