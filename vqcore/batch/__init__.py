"""Many pictures at once: folders, zips and workers."""

from .collection import Collection
from .folders import decode_folder, encode_folder
from .report import Report

__all__ = ["Collection", "Report", "decode_folder", "encode_folder"]
