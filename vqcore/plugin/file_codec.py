"""A codec that holds whole files of another format, and gives them back byte for byte."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import Any, ClassVar

from . import options as declared
from .codec import Codec, CodecBase, Context


class FileCodec(CodecBase):
    """Turns a file's bytes into a payload, and back. Its pixels are what Pillow reads from it.

    The core adds the file's size, hash, suffix and date, and checks that each payload unpacks.
    Of a context, only `version`, `max_threads`, `model` and `entropy` mean anything here.
    """

    formats: ClassVar[tuple[str, ...]]
    """Pillow's names for the formats that it holds. No other reader is given the bytes."""
    suffix: ClassVar[str]
    """The usual one, such as ".jpg", for a file that came without a name."""
    modes: ClassVar[tuple[str, ...]] = ()
    exact: ClassVar[bool] = True
    Options: ClassVar[type[declared.Options]] = declared.Options

    @abstractmethod
    def recognises(self, start: bytes) -> bool:
        """Tell from a file's first 64 bytes, or all of a shorter one, whether it packs the file."""

    @abstractmethod
    def pack(self, data: bytes, options: Any, context: Context) -> bytes:
        """Code any file that it recognises, however damaged."""

    @abstractmethod
    def unpack(self, payload: bytes, size: int, context: Context) -> bytes:
        """Return the file, which has `size` bytes, or raise `FormatError`. Trust no byte."""

    def unpack_head(self, payload: bytes, size: int, context: Context) -> bytes:
        """Return enough of the file's start for `Image.open` to find its size, mode and `info`."""
        return self.unpack(payload, size, context)

    @abstractmethod
    def examples(self) -> Iterable[bytes]:
        """Yield a few small files of different kinds, to check the codec and to compile it with."""


# Users find both kinds in `vqcore.codecs()`, and the API promises that each of them is a `Codec`.
Codec.register(FileCodec)  # type: ignore[type-abstract]
AnyCodec = Codec | FileCodec
