"""Helpers for the formats whose pixels Pillow decodes or encodes."""

import io
import math
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any

from PIL import Image

import vqcore
from vqcore import FileContents, FileFrame, OutputImage

_COLOUR_SPACE_OF_PROFILE = slice(16, 20)


def read_with_pillow(
    contents: FileContents, data: bytes, kind: str | None, indices: Sequence[int] | None = None
) -> dict[Any, Any]:
    """Set the frames to those that Pillow reads, or to those with `indices`.

    Return Pillow's `info`.
    """
    with vqcore.open_with_pillow(data, kind) as image:
        chosen = range(getattr(image, "n_frames", 1)) if indices is None else indices
        contents.shape, contents.mode, contents.frame_count = (
            image.size[::-1],
            image.mode,
            len(chosen),
        )
        info = image.info

    def frames() -> Iterator[FileFrame]:
        with vqcore.open_with_pillow(data, kind) as image:
            for index in chosen:
                try:
                    if index != image.tell():
                        image.seek(index)
                except EOFError:
                    return
                if image.size[::-1] == contents.shape:
                    yield FileFrame(image.copy(), image.info.get("duration") or 0)

    contents.frames = frames
    return info


def decoded(data: bytes, kind: str) -> Image.Image:
    """Return the first image of a file."""
    with vqcore.open_with_pillow(data, kind) as image:
        image.load()
        return image


def carry_common_info(contents: FileContents, info: dict[Any, Any]) -> None:
    """Carry the metadata that Pillow names alike for all formats."""
    for key in ("icc_profile", "exif", "xmp", "comment"):
        if isinstance(value := info.get(key), bytes | str):
            contents.carry(key, value.encode() if isinstance(value, str) else value)
    given = info.get("dpi")
    dpi = tuple(map(float, given if isinstance(given, tuple) else (given or 0,) * 2))
    if len(dpi) == 2 and all(0 < part < math.inf for part in dpi):
        contents.carry("dpi", dpi)


def common_options(image: OutputImage) -> dict[str, Any]:
    """Return the metadata that all of Pillow's writers take under the same names."""
    keys = ("icc_profile", "exif", "xmp", "dpi", "comment")
    return {key: image.info[key] for key in keys if key in image.info}


def lossy_options(image: OutputImage, default_quality: int) -> dict[str, Any]:
    """Return the quality, and the chroma resolution that suits it."""
    quality = default_quality if image.quality is None else image.quality
    # Halved chroma would limit a high quality more than the quantizer does.
    return {"quality": quality, "subsampling": "4:4:4" if quality >= 90 else "4:2:0"}


def saved(frame: Image.Image, kind: str, **options: Any) -> bytes:
    """Return the file that Pillow writes."""
    frame.save(stream := io.BytesIO(), kind, **options)
    return stream.getvalue()


def save_frames(
    out: IO[bytes],
    image: OutputImage,
    kind: str,
    convert: Callable[[Image.Image], Image.Image],
    options: dict[str, Any],
) -> None:
    """Have Pillow write every frame, after `convert`."""
    if image.is_animated:
        frames = _LazyFrames(lambda index: convert(image.load(index)), len(image.durations))
        frames.save(out, kind, save_all=True, **options)
    else:
        convert(image.load(0)).save(out, kind, **options)


class _LazyFrames(Image.Image):
    """An image that Pillow's writers can seek through like an animation.

    It loads one frame at a time.
    """

    def __init__(self, load: Callable[[int], Image.Image], count: int) -> None:
        super().__init__()
        self._load, self._index = load, -1
        self.n_frames, self.is_animated = count, True
        self.seek(0)

    def seek(self, frame: int) -> None:
        if frame >= self.n_frames:
            raise EOFError("there are no more frames")
        if frame != self._index:
            image, self._index = self._load(frame), frame
            image.load()
            self.im, self._mode, self._size = image.im, image.mode, image.size
            self.palette, self.info = image.palette, image.info

    def tell(self) -> int:
        return self._index


def without_key(frame: Image.Image) -> Image.Image:
    """Return a frame in which any transparent colour or index has become alpha."""
    if "transparency" not in frame.info or frame.mode == "I;16":
        return frame
    with_alpha = frame.convert("RGBA")
    return with_alpha.convert("LA") if frame.mode in ("1", "L") else with_alpha


def in_colour(frame: Image.Image) -> Image.Image:
    """Return a frame as RGB, or as RGBA if it may have transparent pixels."""
    mode = "RGBA" if frame.has_transparency_data else "RGB"
    return frame if frame.mode == mode else frame.convert(mode)


def without_grey_profile(image: OutputImage) -> OutputImage:
    """Leave out a profile for grey, which would be wrong for pixels that are written as RGB."""
    if image.info.get("icc_profile", b"")[_COLOUR_SPACE_OF_PROFILE] != b"GRAY":
        return image
    return image._replace(info={k: v for k, v in image.info.items() if k != "icc_profile"})
