"""Finds a plugin's checks, and runs them."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ..discovery.registry import Registry
from ..errors import OptionError, UnknownNameError
from ..fields import suggest
from ..files import StrPath, make_folder, write_file
from ..plugin import registry
from ..plugin.codec import Codec
from ..plugin.file_codec import FileCodec
from ..plugin.file_format import FileFormat
from ..plugin.trainer import Trainer
from . import codecs, entropy, file_codecs, formats, isolation, trainers
from .outcomes import CheckFailure, NotApplicable


class Result(NamedTuple):
    """The outcome of one check. `detail` says why it failed or was skipped."""

    check: str
    status: Literal["passed", "failed", "skipped"]
    detail: str = ""
    error: BaseException | None = None


def find(plugin: Any) -> tuple[Registry[Any], Any]:
    """Return the registry and the instance for a class, an instance, a name, or `KIND.NAME`."""
    if not isinstance(plugin, str):
        return registry.instance_of(plugin)
    registries: dict[str, Registry[Any]] = {
        "codec": registry.codecs(),
        "trainer": registry.trainers(),
        "entropy": registry.entropy_coders(),
        "format": registry.formats(),
    }
    prefix, _, name = plugin.rpartition(".")
    kinds = [
        kind
        for kind, plugins in registries.items()
        if prefix in ("", kind) and plugins.is_named(name)
    ]
    if not kinds:
        known = [name for plugins in registries.values() for name in plugins]
        raise UnknownNameError(f"no installed plugin is named {plugin!r}{suggest(name, known)}")
    # A format can share its name with the codec that packs its files, as `jpeg` does. The codec
    # wins.
    kinds = [kind for kind in kinds if kind != "format"] or kinds
    if len(kinds) > 1:
        raise OptionError(f"say which: {' or '.join(f'{kind}.{name}' for kind in kinds)}")
    return registries[kinds[0]], registries[kinds[0]][name]


def _suite_of(plugin: object) -> Any:
    """Return the module that has the checks for this kind of plugin."""
    if isinstance(plugin, FileCodec):
        return file_codecs
    if isinstance(plugin, Codec):
        return codecs
    if isinstance(plugin, FileFormat):
        return formats
    return trainers if isinstance(plugin, Trainer) else entropy


def _checks(plugin: object) -> dict[str, Callable[..., None]]:
    return {function.__name__: function for function in _suite_of(plugin).CHECKS}


def check_names(plugin: Any) -> list[str]:
    """Return the names of the checks that apply to this kind of plugin."""
    return list(_checks(find(plugin)[1]))


def check(
    plugin: Any, *, stored: StrPath | None = None, only: Iterable[str] | None = None
) -> Iterator[Result]:
    """Run the checks one at a time on a plugin, given as an installed name, a class or an instance.

    `stored` is a folder that `store_files` wrote. `only` names the checks to run.
    """
    plugins, instance = find(plugin)
    checks = _checks(instance)
    names = [only] if isinstance(only, str) else list(checks if only is None else only)
    for name in names:
        if name not in checks:
            raise OptionError(f"there is no check {name!r}{suggest(name, list(checks))}")
    arguments: dict[str, list[Any]] = {"stored": [None if stored is None else Path(stored)]}
    if "fresh_process" in names:
        # The recipe is taken now, before any check can leave state on the instance.
        arguments["fresh_process"] = [
            isolation.recipe_for(plugin if isinstance(plugin, type) else instance)
        ]

    def run(name: str) -> Result:
        try:
            with plugins.using(instance.name, instance):
                checks[name](instance, *arguments.get(name, []))
        except NotApplicable as reason:
            return Result(name, "skipped", str(reason))
        except Exception as error:
            kind = "" if isinstance(error, CheckFailure) else f"{type(error).__name__}: "
            return Result(name, "failed", f"{kind}{error}", error)
        return Result(name, "passed")

    return map(run, names)


def assert_conforms(
    plugin: Any, *, stored: StrPath | None = None, only: Iterable[str] | None = None
) -> None:
    """Run the checks in a test, and raise an `AssertionError` that lists every failure."""
    failed = [each for each in check(plugin, stored=stored, only=only) if each.status == "failed"]
    if failed:
        lines = (f"{result.check}: {result.detail}" for result in failed)
        raise AssertionError("\n".join(lines)) from failed[0].error


def store_files(plugin: Any, folder: StrPath) -> list[Path]:
    """Write small files that later versions must still decode. No file is ever replaced."""
    plugins, instance = find(plugin)
    if isinstance(instance, Trainer | FileFormat):
        raise OptionError(
            f"a {plugins.noun} has no bitstream of its own, so it has no files to store"
        )
    with plugins.using(instance.name, instance):
        kind = _suite_of(instance)
        files = {Path(folder, name): data for name, data in kind.files_to_store(instance)}
    make_folder(folder)
    new = [path for path in files if not path.exists()]
    for path in new:
        write_file(path, files[path])
    return new
