"""The metadata blocks that many formats share: EXIF, TIFF's directories of tags, and IPTC.

These modules are public, for format plugins. They import nothing else from vqcore.
"""

__all__ = ["MAX_BYTES", "MAX_ENTRIES", "exif", "ifd", "photoshop"]

MAX_BYTES = 1 << 26
"""The most metadata that a `.vqi` file holds."""
MAX_ENTRIES = 1 << 12
"""The most entries in a list of metadata, such as one of named texts."""
