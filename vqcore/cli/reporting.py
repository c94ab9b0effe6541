"""Prints the warnings, failures and summary of a run over many files."""

import dataclasses
import json
from collections.abc import Sequence
from typing import Any

import click

from ..batch.report import Problems, Report
from .display import say

_SHOWN_PER_KIND = 3


def show_problems(problems: Problems) -> None:
    """Print the warnings, grouped by kind, and then every failure."""
    for kind, texts in problems.warnings.items():
        if len(texts) == 1:
            ((name, text),) = texts.items()
            say(f"Warning: {name}: {text}", err=True)
            continue
        say(f"Warning: {kind}, for {len(texts):,} files:", err=True)
        for name in _examples(texts):
            say(f"  {name}: {texts[name]}", err=True)
        if len(texts) > _SHOWN_PER_KIND:
            say(f"  and {len(texts) - _SHOWN_PER_KIND:,} more, which --json lists", err=True)
    for name, error in problems.failed.items():
        is_named = error.startswith((f"{name} ", f"{name}:", f"cannot read {name}"))
        say(f"Error: {error}" if is_named else f"Error: {name}: {error}", err=True)


def _examples(texts: dict[str, str]) -> list[str]:
    """Choose the files to show for a kind of warning, preferring those whose texts differ."""
    first_with_text: dict[str, str] = {}
    for name, text in texts.items():
        first_with_text.setdefault(text, name)
    return list(dict.fromkeys([*first_with_text.values(), *texts]))[:_SHOWN_PER_KIND]


def finish(
    problems: Problems, summary: Sequence[str], as_json: bool, err: bool = False, **more: Any
) -> None:
    """Print the problems and the summary, or all fields as JSON. Exit with 1 if a file failed.

    `err` sends the JSON to standard error, for use when standard output carries an image.
    """
    show_problems(problems)
    if as_json:
        click.echo(json.dumps({**more, **dataclasses.asdict(problems)}, indent=2), err=err)
    elif summary:
        say(*summary)
    if problems.failed:
        raise click.exceptions.Exit(1)


def summary_of(report: Report, noun: str = "") -> str:
    """Return a run's counts and sizes as text. `noun` names the kind of file that the run takes."""
    counts = f"{report.written} written, {report.skipped} skipped, {len(report.failed)} failed"
    if report.ignored:
        counts += f", {report.ignored} ignored as not {noun}"
    if report.source_bytes:
        share = report.output_bytes / report.source_bytes
        counts += f"; {report.source_bytes:,} to {report.output_bytes:,} bytes ({share:.1%})"
    return counts


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 file" or "2,000 files"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
