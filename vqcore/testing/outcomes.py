"""The exceptions by which a check fails or is skipped, and the assertions that checks share."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from ..fields import Field


class CheckFailure(AssertionError):
    """A plugin breaks its contract."""


class NotApplicable(Exception):
    """A check does not apply to this plugin, and is skipped. The message gives the reason."""


def require(condition: object, problem: str) -> None:
    """Fail the check unless `condition` holds. Unlike `assert`, this survives `python -O`."""
    if not condition:
        raise CheckFailure(problem)


@contextlib.contextmanager
def trying(what: str) -> Iterator[None]:
    """Add the name of the case to any failure in the block."""
    try:
        yield
    except CheckFailure as error:
        raise CheckFailure(f"{what}: {error}") from error
    except Exception as error:
        raise CheckFailure(f"{what}: {type(error).__name__}: {error}") from error


def require_documented(plugin: object, *declarations: Mapping[str, Field]) -> None:
    """Require the docstring and the help texts that `vqi plugins` and `--help` show."""
    require((type(plugin).__doc__ or "").strip(), "its class has no docstring")
    for field in (field for fields in declarations for field in fields.values()):
        require(field.help, f"option {field.name!r} has no help: declare it with vqcore.option")


def stored_files(folder: Path | None, plugin: Any, suffix: str) -> list[Path]:
    """List the files that `store_files` wrote for any version. Missing files are never created."""
    if folder is None:
        raise NotApplicable("no folder of stored files was given")
    require(
        any(folder.glob(f"{plugin.name}.v{plugin.version}.*{suffix}")),
        f"{folder} has no files of version {plugin.version}: "
        f"write them with `vqi check {plugin.name} --store {folder}`",
    )
    return sorted(folder.glob(f"{plugin.name}.v*{suffix}"))
