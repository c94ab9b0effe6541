"""Runs a plugin's decoder in a new Python process, which has none of its encoder's state.

The request and the reply are pickle files in a private temporary folder. Standard output is not
used for them, because a plugin may print.
"""

import contextlib
import faulthandler
import itertools
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..coding.decoder import Decoder
from ..discovery import entry_points
from ..errors import UnknownNameError
from ..models import store
from ..models.model import Model
from ..plugin import registry
from ..plugin.codec import Codec, CodecBase
from .outcomes import CheckFailure, NotApplicable, require, trying

_TIMEOUT_SECONDS = 600
_SHOWN_STDERR_LINES = 12
_STATE_ADVICE = "the decoder may depend on state that the encoder left in its process"
_run_numbers = itertools.count()
_is_child = False


class PluginRecipe(NamedTuple):
    """Tells a new process how to get its own instance of a plugin."""

    pickled: bytes | None = None
    """The pickled class or instance. It is None for a plugin that loads from its entry point."""
    skip_reason: str | None = None
    """Why no other process can load the plugin, if that is so."""


class DecodingCase(NamedTuple):
    """One call to make in the new process, and the result that it must give."""

    call: Callable[[], Any]
    """A picklable call that finds the plugin by its name."""
    expected: Any


def recipe_for(plugin: Any) -> PluginRecipe:
    """Return the recipe for a class or an instance.

    Call this before the plugin encodes anything, because an instance is pickled with its current
    attributes. A class is pickled by its name alone, so the new process imports it afresh.
    """
    if not isinstance(plugin, type) and _is_installed(plugin):
        return PluginRecipe()
    plugin_class = plugin if isinstance(plugin, type) else type(plugin)
    if plugin_class.__module__ == "__main__":
        return PluginRecipe(
            skip_reason=f"{plugin_class.__name__} is defined in a script or a notebook, which a "
            "new process cannot import: move the class to a module"
        )
    try:
        return PluginRecipe(pickle.dumps(plugin))
    except Exception as error:
        return PluginRecipe(
            skip_reason=f"{plugin_class.__name__} cannot be sent to a new process: {error}"
        )


def _is_installed(plugin: Any) -> bool:
    """Tell whether this instance is the one that an entry point provides."""
    is_codec = isinstance(plugin, Codec)
    plugins = registry.codecs() if is_codec else registry.entropy_coders()
    entry_name = f"{'codec' if is_codec else 'entropy'}.{plugin.name}"
    has_entry_point = any(point.name == entry_name for point in entry_points.installed())
    return has_entry_point and plugins.get(plugin.name) is plugin


def codec_recipes(codec: CodecBase, recipe: PluginRecipe) -> list[PluginRecipe]:
    """Return a codec's recipe, and that of its entropy coder if it uses one."""
    if codec.entropy is None:
        return [recipe]
    return [recipe, recipe_for(registry.entropy_coders()[codec.entropy])]


def unshipped_models(data: bytes) -> list[Model]:
    """Return the models that a file names and no codec ships. They are inputs, not hidden state."""
    models = Decoder.open(data).models()
    return [each for each in models if not store.is_shipped(each)]


def open_with_models(data: bytes, models: Sequence[Model]) -> Decoder:
    """Open a file in the new process, with the models that `unshipped_models` returned."""
    for model in models:
        store.remember(model)
    return Decoder.open(data)


def next_run_number() -> int:
    """Return a number by which a check varies its input from one run to the next.

    An instance that was checked before may have cached those inputs, and is pickled with its cache.
    """
    return next(_run_numbers)


def require_same_results(
    recipes: Sequence[PluginRecipe], cases: Mapping[str, DecodingCase]
) -> None:
    """Run all the cases in one new process, and fail unless each gives its expected result."""
    if _is_child:
        # A module that checks its plugin on import would otherwise start processes without end.
        raise NotApplicable("this is already the new process")
    for recipe in recipes:
        if recipe.skip_reason:
            raise NotApplicable(recipe.skip_reason)
    results = _run_child(recipes, [case.call for case in cases.values()])
    if isinstance(results, NotApplicable):
        raise results
    for (name, case), result in zip(cases.items(), results, strict=True):
        with trying(name):
            if isinstance(result, CheckFailure):
                raise CheckFailure(f"a new process cannot decode it ({result}): {_STATE_ADVICE}")
            require(
                _are_equal(result, case.expected),
                f"a new process decodes it differently: {_STATE_ADVICE}",
            )


def _are_equal(result: Any, expected: Any) -> bool:
    return result == expected if isinstance(expected, bytes) else np.array_equal(result, expected)


def _run_child(
    recipes: Sequence[PluginRecipe], calls: Sequence[Callable[[], Any]]
) -> list[Any] | NotApplicable:
    # The child gets this process's import path, which a test runner or a notebook may have changed.
    import_path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
    code = f"import sys, {__name__} as isolation; isolation._serve(*sys.argv[1:])"
    with tempfile.TemporaryDirectory(prefix="vqi-check-") as folder:
        request, reply = Path(folder, "request"), Path(folder, "reply")
        request.write_bytes(pickle.dumps((recipes, calls)))
        child = subprocess.run(
            [sys.executable, "-P", "-c", code, request, reply],
            env={**os.environ, "PYTHONPATH": import_path},
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
        if not reply.exists():
            lines = child.stderr.decode(errors="replace").splitlines()[:_SHOWN_STDERR_LINES]
            problem = f"the new process ended with status {child.returncode} while decoding"
            raise CheckFailure("\n".join([problem, *lines]))
        return pickle.loads(reply.read_bytes())


def _serve(request: str, reply: str) -> None:
    """Answer one request. This is the main function of the new process."""
    global _is_child
    _is_child = True
    faulthandler.enable()
    # A decoder that hangs must not outlive a parent that was stopped.
    faulthandler.dump_traceback_later(_TIMEOUT_SECONDS, exit=True)
    recipes, calls = pickle.loads(Path(request).read_bytes())
    results: list[Any] | NotApplicable
    try:
        with contextlib.ExitStack() as stack:
            for recipe in recipes:
                stack.enter_context(_registered(recipe))
            results = [_result_of(call) for call in calls]
    except NotApplicable as reason:
        results = reason
    Path(reply).write_bytes(pickle.dumps(results))


def _registered(recipe: PluginRecipe) -> contextlib.AbstractContextManager[None]:
    if recipe.pickled is None:
        return contextlib.nullcontext()
    try:
        plugins, instance = registry.instance_of(pickle.loads(recipe.pickled))
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"
        raise NotApplicable(f"a new process cannot import the plugin: {cause}") from error
    return plugins.using(instance.name, instance)


def _result_of(call: Callable[[], Any]) -> Any:
    """Return the result of a call, or a `CheckFailure` that describes its error."""
    try:
        return call()
    except UnknownNameError as error:
        raise NotApplicable(f"it uses a plugin that a new process lacks: {error}") from error
    except Exception as error:
        return CheckFailure(f"{type(error).__name__}: {error}")
