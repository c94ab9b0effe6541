"""The `.vqi` format for Pillow. Importing this package registers the format.

It adapts `Image.open` and `Image.save` to vqcore, and may import only vqcore's public names.
"""

from PIL import Image

import vqcore

from .reader import VqiImageFile
from .writer import save, save_all

__all__ = ["VqiImageFile", "register"]


def _accept(prefix: bytes) -> bool:
    return prefix.startswith(vqcore.MAGIC)


def register() -> None:
    """Register the format. Calling it again does no harm, so it suits a pool's initializer."""
    name = VqiImageFile.format
    Image.register_open(name, VqiImageFile, _accept)
    Image.register_save(name, save)
    Image.register_save_all(name, save_all)
    Image.register_extension(name, ".vqi")
    Image.register_mime(name, "image/x-vqi")


register()
