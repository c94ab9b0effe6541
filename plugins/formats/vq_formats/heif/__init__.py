"""AVIF and HEIC, which share the boxes of HEIF."""

from .avif import Avif
from .heic import Heic

__all__ = ["Avif", "Heic"]
