"""Archives: folders that restore any tree byte for byte, with JPEGs packed to save space.

Storing, extracting and verifying are jobs for the `Runner` of `batch`. This package may import
`batch` and the layers below it.
"""

from .extracting import extract
from .listing import ArchivedFile, list_archive
from .storing import archive

__all__ = ["ArchivedFile", "archive", "extract", "list_archive"]
