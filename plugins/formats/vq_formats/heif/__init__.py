"""Reads AVIF and HEIC, which share HEIF's box structure, and writes AVIF.

It may import vqcore's public names and this package's shared modules.
"""

from .avif import Avif
from .heic import Heic

__all__ = ["Avif", "Heic"]
