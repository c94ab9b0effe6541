"""The blocks of metadata that many formats share: EXIF, its directories of tags, and IPTC.

Format plugins use these modules too. They import nothing else of vqcore.
"""

__all__ = ["MAX_BYTES", "MAX_ENTRIES", "exif", "ifd", "photoshop"]

MAX_BYTES = 1 << 26
"""The most metadata that a `.vqi` file holds."""
MAX_ENTRIES = 1 << 12
"""The most entries in a list of metadata, such as one of named texts."""
