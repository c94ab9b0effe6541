"""The policy of converting files: choosing a format, accounting for losses, checking an output.

It knows no format but `.vqi`: the others are plugins. It may import `coding/` and the layers below.
"""

from ..plugin.losses import Loss
from .choosing import picture_suffixes, writer_for, written_suffixes
from .exporting import default_suffix, export_file, write_picture
from .importing import Converted, import_file
from .opening import open_picture, outline_of, why_no_image
from .packing import is_format_of_original
from .reading import Outline, check_pixel_count
from .sources import Source, read_metadata, read_source

__all__ = [
    "Converted",
    "Loss",
    "Outline",
    "Source",
    "check_pixel_count",
    "default_suffix",
    "export_file",
    "import_file",
    "is_format_of_original",
    "open_picture",
    "outline_of",
    "picture_suffixes",
    "read_metadata",
    "read_source",
    "why_no_image",
    "write_picture",
    "writer_for",
    "written_suffixes",
]
