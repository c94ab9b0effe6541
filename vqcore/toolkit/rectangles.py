"""The core's rectangle, for plugins."""

from ..geometry import Rect

__all__ = ["Rect"]
