"""Files of other formats to `.vqi` and back, with an account of what is lost."""

from .exporting import default_suffix, export_file, write_picture
from .importing import Source, import_file, read_metadata, read_source
from .losses import Converted, Loss
from .opening import open_picture, outline_of, picture_suffixes, refusal_of_array
from .packing import is_format_of_original
from .reading import Outline, check_pixel_count
from .targets import format_of

__all__ = [
    "Converted",
    "Loss",
    "Outline",
    "Source",
    "check_pixel_count",
    "default_suffix",
    "export_file",
    "format_of",
    "import_file",
    "is_format_of_original",
    "open_picture",
    "outline_of",
    "picture_suffixes",
    "read_metadata",
    "read_source",
    "refusal_of_array",
    "write_picture",
]
