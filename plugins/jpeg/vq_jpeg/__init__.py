"""The codec `jpeg`, which recompresses a JPEG file and restores it byte for byte.

The modules here split a file into scans and other bytes, and `coefficients` codes the DCT blocks.
The package imports vqcore's public API, numpy, Pillow and zstandard, and no other plugin.
"""

import vqcore

from .codec import JpegCodec


@vqcore.hookimpl
def vqcore_codecs() -> list[vqcore.FileCodec]:
    return [JpegCodec()]
