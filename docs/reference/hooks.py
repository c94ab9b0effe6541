"""A hook for MkDocs that lists a package's public names in the reference.

The packages export their names lazily, so mkdocstrings cannot find `__all__` by reading the source.
"""

import importlib
import inspect
import re
from typing import Any


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Replace each line `::: PACKAGE.*` by a line for each class, function and constant."""
    return re.sub(r"^::: ([\w.]+)\.\*$", _expand, markdown, flags=re.MULTILINE)


def _expand(match: re.Match[str]) -> str:
    package = importlib.import_module(match[1])
    names = [name for name in package.__all__ if not inspect.ismodule(getattr(package, name))]
    return "\n\n".join(f"::: {match[1]}.{name}" for name in sorted(names, key=str.lower))
