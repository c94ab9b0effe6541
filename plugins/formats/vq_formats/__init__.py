"""The file formats that `vqi` reads and writes, with a module or folder for each.

They import only public names of vqcore. tifffile, imagecodecs and pillow-heif are imported when a
file needs them.
"""

import vqcore

from .gif import Gif
from .heif import Avif, Heic
from .jpeg import Jpeg
from .jpeg2000 import Jpeg2000
from .npy import Npy
from .other import OtherFormats
from .png import Png
from .pnm import Pnm
from .tiff import Tiff
from .webp import Webp


@vqcore.hookimpl
def vqcore_formats() -> list[vqcore.FileFormat]:
    kinds = (Avif, Gif, Heic, Jpeg, Jpeg2000, Npy, OtherFormats, Png, Pnm, Tiff, Webp)
    return [kind() for kind in kinds]
