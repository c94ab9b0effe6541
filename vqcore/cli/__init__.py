"""The `vqi` command. Plugins' commands can use what is listed here to look like the rest."""

from .converting import process_pictures
from .display import progress_bar
from .group import main

__all__ = ["main", "process_pictures", "progress_bar"]
