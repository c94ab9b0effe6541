"""The codec class. It imports the kernels on first use, so that listing plugins stays fast."""

from collections.abc import Iterable

import vqcore
from vqcore import Context


class JpegCodec(vqcore.FileCodec):
    """Any JPEG file, byte for byte: its coefficients are predicted, and the rest compressed."""

    name = "jpeg"
    formats = ("JPEG", "MPO")
    suffix = ".jpg"
    models = vqcore.ModelFolder(__file__)

    def recognises(self, start: bytes) -> bool:
        return start.startswith(b"\xff\xd8")

    def pack(self, data: bytes, options: vqcore.Options, context: Context) -> bytes:
        from .packer import pack

        return pack(data, options.effort, context)

    def unpack(self, payload: bytes, size: int, context: Context) -> bytes:
        from .unpacker import unpack

        return unpack(payload, size, context)

    def unpack_head(self, payload: bytes, size: int, context: Context) -> bytes:
        from .unpacker import unpack_head

        return unpack_head(payload, size, context)

    def examples(self) -> Iterable[bytes]:
        from .examples import examples

        return examples()
