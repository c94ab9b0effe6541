"""Converts, verifies and reads many images at once: folders, zips and worker pools.

It may import `training`, `convert` and the layers below them. It prints nothing, and returns
reports for `cli` to show.
"""

from .collection import Collection
from .folders import decode_folder, encode_folder
from .report import Report

__all__ = ["Collection", "Report", "decode_folder", "encode_folder"]
