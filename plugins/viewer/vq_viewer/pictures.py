"""Gives `.vqi` files and those of every installed format one interface for decoding."""

import io
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import vqcore
from vqcore import FileFrame

from .sources import Item

PLAIN_BANDS = "bands"
EIGHT_BIT_MODES = ("1", "L", "LA", "P", "PA", "RGB", "RGBA", "CMYK")
_REDUCIBLE_MODES = ("L", "LA", "RGB", "RGBA", "CMYK")
_ARRAY_MODES = {
    "bool": {1: "1"},
    "uint8": {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"},
    "uint16": {1: "I;16", 2: "LA;16", 3: "RGB;16", 4: "RGBA;16"},
}
_JPEG_START = b"\xff\xd8\xff"
_POSTSCRIPT_STARTS = (b"%!PS", b"\xc5\xd0\xd3\xc6")
_MAX_FILE_BYTES = 1 << 30


class Picture(ABC):
    """An image whose header has been read. `contents` describes it, and `data` is its file."""

    def __init__(self, data: bytes, contents: vqcore.FileContents, max_pixels: int) -> None:
        self.data, self.contents, self._max_pixels = data, contents, max_pixels
        self.height, self.width, self.bands = (*contents.shape, 1)[:3]
        by_bands = _ARRAY_MODES.get(contents.dtype, {})
        self.mode = contents.mode or by_bands.get(self.bands, PLAIN_BANDS)
        self.frame_count = contents.frame_count
        self.samples = self.width * self.height * max(self.bands, 4)
        """Roughly the bytes of a frame on its way to the screen."""

    @property
    def info(self) -> dict[str, Any]:
        """The metadata, under Pillow's names."""
        return self.contents.info

    @property
    def no_data(self) -> float | None:
        """The value that marks a sample as missing."""
        return self.contents.no_data

    @abstractmethod
    def is_animation(self) -> bool:
        """Tell whether the frames are to be played, unlike pages or the slices of a volume."""

    @abstractmethod
    def frames(self, start: int = 0, side: int | None = None) -> Iterator[FileFrame]:
        """Decode the frames from `start` on. They may come with a long side as short as `side`."""

    @abstractmethod
    def jpeg(self) -> bytes | None:
        """Return the JPEG that the file is or holds, if there is one."""

    def durations(self) -> Sequence[int]:
        """Return how long each frame is shown, in milliseconds."""
        return [round(frame.duration) for frame in self.frames()]

    def check_size(self) -> None:
        """Refuse an image that is too large to decode."""
        count = self.width * self.height * (self.bands if self.mode == PLAIN_BANDS else 1)
        if count > self._max_pixels:
            raise vqcore.FileError(
                f"it has {count:,} {'samples' if self.mode == PLAIN_BANDS else 'pixels'}, which is "
                f"past the limit of {self._max_pixels:,}: raise that with --max-pixels"
            )

    def _fitted(self, side: int) -> tuple[int, int]:
        scale = side / max(self.width, self.height)
        return math.ceil(self.width * scale), math.ceil(self.height * scale)


class VqiPicture(Picture):
    """A `.vqi` file."""

    def __init__(self, decoder: vqcore.Decoder, max_pixels: int) -> None:
        self._decoder, self.header = decoder, (header := decoder.header)
        # A packed file keeps its metadata in the original.
        head = decoder.head()
        info: Any = header.info if head is None else head.info
        contents = vqcore.FileContents(
            header.shape,
            dtype=header.dtype,
            mode=header.mode,
            frame_count=header.frame_count,
            transparency=info.get("transparency"),
            info=info,
        )
        if header.mode not in EIGHT_BIT_MODES:
            for file_format in vqcore.formats().values():
                file_format.interpret(contents)
        super().__init__(decoder.data, contents, max_pixels)

    def is_animation(self) -> bool:
        return self.frame_count > 1 and (any(self.header.durations) or "loop" in self.info)

    def frames(self, start: int = 0, side: int | None = None) -> Iterator[FileFrame]:
        for index in range(start, self.frame_count):
            yield FileFrame(self._decode(index, side), self.header.durations[index])

    def jpeg(self) -> bytes | None:
        original = self._decoder.unpack() if self.header.original else b""
        return original if original.startswith(_JPEG_START) else None

    def durations(self) -> Sequence[int]:
        return self.header.durations

    def _decode(self, index: int, side: int | None) -> Any:
        """Decode a frame in the cheapest way that gives `side` pixels."""
        decoder, is_pillows = self._decoder, self.mode in EIGHT_BIT_MODES
        has_preview = side and not index and max(self.header.preview_size or [0]) >= side
        if has_preview and (preview := decoder.preview()):
            return preview.image() if is_pillows else preview.pixels()
        self.check_size()
        if not is_pillows:
            return decoder.pixels(index)
        if side and self.header.original:
            return decoder.image(draft=(None, self._fitted(side)))
        if side and (factor := self._reduction(side)) > 1:
            return decoder.reduced(factor, index)
        return decoder.image(index)

    def _reduction(self, side: int) -> int:
        codec = vqcore.codecs().get(self.header.codec)
        has_key = self.contents.transparency is not None  # Averaging would change that colour.
        if codec is None or has_key or self.mode not in _REDUCIBLE_MODES:
            return 1
        longest = max(self.width, self.height)
        return max((factor for factor in codec.reductions if longest >= factor * side), default=1)


class OtherPicture(Picture):
    """A file of an installed format, such as the PNGs that an archive holds as they are."""

    def __init__(self, data: bytes, max_pixels: int) -> None:
        if data.startswith(_POSTSCRIPT_STARTS):
            raise vqcore.FormatError("it is a PostScript program, which the viewer does not run")
        formats = sorted(vqcore.formats().values(), key=lambda each: -each.priority)
        found = next((each for each in formats if each.recognises(data)), None)
        if found is None:
            raise vqcore.FormatError("it is damaged, or no installed format can read it")
        self.format_name = found.name
        super().__init__(data, found.read(data), max_pixels)

    def is_animation(self) -> bool:
        return self.frame_count > 1 and ("loop" in self.info or next(self.frames()).duration > 0)

    def frames(self, start: int = 0, side: int | None = None) -> Iterator[FileFrame]:
        self.check_size()
        if side and not start and self.jpeg():
            with vqcore.open_with_pillow(self.data, "JPEG") as image:
                image.draft(None, self._fitted(side))
                return iter([FileFrame(image.copy())])
        return itertools.islice(self.contents.frames(), start, None)

    def jpeg(self) -> bytes | None:
        return self.data if self.data.startswith(_JPEG_START) and self.frame_count == 1 else None


def open_picture(item: Item, max_pixels: int) -> Picture:
    """Read a file, and describe its image without decoding it."""
    try:
        if decoder := item.decoder():
            return VqiPicture(decoder, max_pixels)
        with item.open() as file:
            if file.seek(0, io.SEEK_END) > _MAX_FILE_BYTES:
                raise vqcore.FileError(f"it is past the limit of {_MAX_FILE_BYTES:,} bytes")
            file.seek(0)
            return OtherPicture(file.read(), max_pixels)
    except vqcore.VQError:
        raise
    except Exception as error:  # A format may raise anything on a damaged file.
        raise vqcore.FormatError(
            f"it cannot be read: {str(error) or type(error).__name__}"
        ) from error
