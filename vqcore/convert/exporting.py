"""Converts a `.vqi` file, or a part of one, to another format."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

from PIL import Image

from ..coding.boxes import checked_box
from ..coding.decoder import Decoder
from ..coding.stills import Still
from ..errors import OptionError
from ..fields import Field
from ..format import metadata
from ..format.header import Header
from ..format.modes import BANDS, DEEP_COLOUR
from ..geometry import Rect
from ..plugin.file_format import Edit, FileContents, OutputImage
from ..plugin.losses import LossKind
from . import own_files
from .choosing import suitable_suffixes, writer_for
from .editing import correct_metadata, strip_metadata
from .frames import AnyFrame, as_frame, keep_only_transparency
from .importing import Converted
from .shrinking import Shrinker
from .sources import read_packed
from .writing import write_image

QUALITY = Field("quality", float, None, low=0, high=100)


def default_suffix(header: Header) -> str:
    """Return the extension of a common format that holds the file whole."""
    return best_suffix(_described(header, own_files.contents_of(header).info))


def best_suffix(image: OutputImage) -> str:
    """Return the extension of the format that loses least of an image."""
    for suffix in suitable_suffixes(image):
        return suffix
    raise OptionError(f"no installed format offers to hold mode {image.mode}: name one")


def export_file(
    decoder: Decoder,
    suffix: str,
    frame: int | None = None,
    *,
    quality: float | None = None,
    box: Sequence[int] | None = None,
    strip: bool = False,
    max_size: int | None = None,
) -> Converted:
    """Write one frame, or all, as a file with this extension. One frame is held at a time.

    `quality`, from 0 to 100, is for lossy formats. `box` is the part to keep. `strip` and
    `max_size` are as for `read_source`, and apply to that part.
    """
    header = decoder.header
    part = None if box is None else checked_box(box, header.width, header.height)
    frame = Field("frame", int, None, low=0, high=header.frame_count - 1).check(frame)
    contents, image = _content_of(decoder, part)
    image = _for_output(image, suffix, quality)
    if _needs_pillow_mode(header, image):
        load = functools.partial(_load_in_pillow_mode, decoder, part)
        image = image._replace(mode=header.pillow_mode(), load=load)
        if header.mode in DEEP_COLOUR:
            contents.lose(LossKind.DEPTH, "the low bits of its 16-bit samples")
    image = _selected(image, contents, part, frame)
    if max_size is not None and max(image.size) > max_size:
        image = _shrunk(image, contents, max_size)
    if strip:
        strip_metadata(contents)
    data, losses = write_image(image._replace(info=contents.info))
    return Converted(data, (*contents.losses, *losses))


def write_picture(
    frames: Sequence[Image.Image],
    info: Mapping[str, Any],
    suffix: str,
    *,
    quality: float | None = None,
) -> Converted:
    """Write frames of one mode, with metadata as `read_source` gives it, as `export_file` would."""
    checked = metadata.from_chunks(metadata.to_chunks(info), frames[0].mode)
    kept = {key: value for key, value in checked.items() if key in metadata.KEYS}

    def load(index: int) -> Image.Image:
        keep_only_transparency(frame := frames[index].copy())
        return frame

    first, durations = frames[0], [0] * len(frames)
    image = OutputImage(
        first.size, first.mode, durations, kept, load, first.info.get("transparency")
    )
    return write_image(_for_output(image, suffix, quality))


def outline_image(size: tuple[int, int], mode: str, suffix: str = "") -> OutputImage:
    """Describe an image by its size and mode alone, to ask formats whether they can hold it."""
    return OutputImage(size, mode, (0,), {}, _no_pixels, suffix=suffix.lower())


def _no_pixels(index: int) -> AnyFrame:
    raise NotImplementedError("a format must choose without loading a frame")


def _described(header: Header, info: dict[str, Any]) -> OutputImage:
    image = outline_image((header.width, header.height), header.mode)
    transparency = header.info.get("transparency")
    image = image._replace(dtype=header.dtype)
    return image._replace(
        durations=header.durations, info=info, transparency=transparency, is_stack=header.is_stack
    )


def _for_output(image: OutputImage, suffix: str, quality: float | None) -> OutputImage:
    quality = QUALITY.check(quality)
    return image._replace(
        suffix=suffix.lower(), quality=None if quality is None else round(quality)
    )


def _content_of(decoder: Decoder, part: Rect | None) -> tuple[FileContents, OutputImage]:
    if decoder.header.original is None:
        contents = own_files.contents_of(decoder.header)
        load = functools.partial(own_files.load_still, decoder, box=part and part.box)
        return contents, _described(decoder.header, contents.info)._replace(load=load)
    contents, whole = read_packed(decoder, "its original")
    keep_only_transparency(whole)
    image = _described(decoder.header, contents.info)
    return contents, image._replace(load=lambda _: whole.crop(part.box) if part else whole.copy())


def _needs_pillow_mode(header: Header, image: OutputImage) -> bool:
    """Tell whether deep or plain samples must be written as `Image.open` shows them."""
    writer = writer_for(image.suffix)
    if header.mode == BANDS:
        is_grey = header.bands == 1 and header.dtype in ("bool", "uint8", "uint16")
        return is_grey and writer.refusal(image._replace(durations=(0,))) is not None
    return header.mode in DEEP_COLOUR and writer.is_lossy(image)


def _load_in_pillow_mode(decoder: Decoder, part: Rect | None, index: int) -> AnyFrame:
    keep_only_transparency(image := decoder.image(index, box=part and part.box))
    return image


def _selected(
    image: OutputImage, contents: FileContents, part: Rect | None, frame: int | None
) -> OutputImage:
    """Describe only the box and the frame that are wanted, and correct the metadata for that."""
    size, corner = (part.shape[::-1], (part.left, part.top)) if part else (image.size, (0, 0))
    if size != image.size:
        correct_metadata(contents, Edit(image.size, size, corner=corner))
    image = image._replace(size=size, is_stack=image.is_stack and frame is None)
    if frame is None or not image.is_animated:
        return image
    correct_metadata(contents, Edit(size, size, drops_frames=True, frame=frame))
    return image._replace(durations=(0,), load=lambda _: image.load(frame))


def _shrunk(image: OutputImage, contents: FileContents, side: int) -> OutputImage:
    """Describe an image that is fitted into a square, which may change its mode."""
    whole = as_frame(image.load(0))
    shrink = Shrinker(contents, whole, side)
    first = Still.of(shrink(whole), None, exact=True)

    def load(index: int) -> AnyFrame:
        return shrink(as_frame(image.load(index))) if index else first

    return image._replace(
        size=first.size, mode=first.mode, transparency=first.transparency, load=load
    )
