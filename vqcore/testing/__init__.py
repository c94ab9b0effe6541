"""The conformance suite: the checks that every plugin must pass. It does not need pytest.

Each kind of plugin has a module of checks. They may import `training`, `convert` and the layers
below them, but no plugin.
"""

from .suite import Result, assert_conforms, check, check_names, store_files

__all__ = ["Result", "assert_conforms", "check", "check_names", "store_files"]
