"""What a writer is given, and the changes of mode that keep every colour."""

import io
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

from PIL import Image

from ...coding.stills import Still

MAX_OUTPUT_BYTES = 2**32 - 1
"""An output is held in memory while it is checked. TIFF and WebP end here too."""
Frame = Image.Image | Still
"""A PIL image, or the samples that none holds."""
F = TypeVar("F", bound=Frame)
Load = Callable[[int], Image.Image]
"""Loads the frame with an index, so that a writer need hold only one."""


class TooLargeError(MemoryError):
    """The output is past a limit on memory, so that no other way of writing it is tried."""


class LimitedOutput(io.BytesIO):
    """A file in memory that refuses to grow past the limit."""

    def write(self, data: Any) -> int:
        if self.tell() + len(data) > MAX_OUTPUT_BYTES:
            raise TooLargeError(f"it is past the limit of {MAX_OUTPUT_BYTES:,} bytes")
        return super().write(data)


class OutputPicture(NamedTuple):
    """All that is known of a picture without loading its frames."""

    size: tuple[int, int]
    mode: str
    is_keyed: bool
    """Whether the frames have a `transparency` in their `info`."""
    durations: Sequence[int]
    """Of each frame, in milliseconds."""
    info: dict[str, Any]
    quality: int | None = None

    @property
    def is_animated(self) -> bool:
        """Whether there are several frames."""
        return len(self.durations) > 1

    @property
    def plays(self) -> int:
        """How often an animation plays, where 0 is for ever."""
        return self.info.get("loop", 1)

    def frames(self, load: Callable[[int], F]) -> Iterator[F]:
        """Load each frame in turn."""
        return map(load, range(len(self.durations)))


def saved(frame: Image.Image, kind: str, **options: Any) -> bytes:
    """Return the file that Pillow writes."""
    stream = io.BytesIO()
    frame.save(stream, kind, **options)
    return stream.getvalue()


def without_key(frame: Image.Image) -> Image.Image:
    """Return a frame in which any clear colour or index has become alpha."""
    if "transparency" not in frame.info or frame.mode == "I;16":
        return frame
    with_alpha = frame.convert("RGBA")
    return with_alpha.convert("LA") if frame.mode in ("1", "L") else with_alpha


def in_colour(frame: Image.Image) -> Image.Image:
    """Return a frame as RGB, or as RGBA if it may have clear pixels."""
    mode = "RGBA" if frame.has_transparency_data else "RGB"
    return frame if frame.mode == mode else frame.convert(mode)


def strips(frame: Image.Image, rows: int) -> Iterator[Image.Image]:
    """Yield a frame so many rows at a time, so that no copy of all of it is made."""
    if frame.height <= rows:
        yield frame
        return
    for top in range(0, frame.height, rows):
        yield frame.crop((0, top, frame.width, min(top + rows, frame.height)))
