"""Builds vqcore's own wheel with the hook that it offers to plugins."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

from vqcore.scaffold.hook import KernelHook


def get_build_hook() -> type[KernelHook]:
    """Tell hatchling which class to use."""
    return KernelHook
