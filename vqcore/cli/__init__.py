"""The `vqi` command: argument parsing and printing, with one module for each group of commands.

It may import any other package of the core, and none of them imports it. The names exported here
let a plugin's commands behave like the built-in ones.
"""

from .converting import process_pictures
from .display import progress_bar
from .group import main

__all__ = ["main", "process_pictures", "progress_bar"]
