"""The callback by which long work reports its progress."""

from collections.abc import Callable

Progress = Callable[[float], None]
"""Called now and then with the fraction of the work that is done."""


def no_progress(done: float) -> None:
    """Show nothing: the `Progress` of a caller who gives none."""
