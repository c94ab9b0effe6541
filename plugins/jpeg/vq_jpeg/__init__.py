"""The codec that holds a JPEG in less space, and gives it back byte for byte."""

import vqcore

from .codec import JpegCodec


@vqcore.hookimpl
def vqcore_codecs() -> list[vqcore.Codec]:
    return [JpegCodec()]
