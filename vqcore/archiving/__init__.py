"""Archives: folders that give any tree back byte for byte, with JPEGs packed to save space.

These are jobs of the folder runner in `batch/`. They understand no image, and need not.
"""

from .extracting import extract
from .storing import archive

__all__ = ["archive", "extract"]
