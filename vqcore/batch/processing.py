"""A conversion whose pixels come from a plugin. The core adds the metadata and writes the file."""

import io
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from PIL import Image

from ..coding.decoder import Decoder
from ..coding.encoder import Encoder
from ..convert import (
    Converted,
    Loss,
    check_pixel_count,
    outline_of,
    read_metadata,
    write_picture,
    writer_for,
)
from ..convert.exporting import best_suffix, outline_image
from ..errors import FileError
from ..format.header import MAGIC
from .conversions import Conversion, Loaded
from .inputs import Input
from .jobs import Item
from .naming import Clashes


@dataclass(frozen=True)
class Process(Conversion):
    """Gives each source's bytes to `function`, which returns an image of the source's mode."""

    function: Callable[[bytes], Image.Image]
    suffixes: Collection[str]
    noun: str
    suffix: str | None
    quality: float | None
    max_pixels: int | None

    clashes = Clashes.KEEP_LATER_SUFFIXES
    takes_packed_files = True

    def __post_init__(self) -> None:
        if self.suffix is not None and self.suffix.lower() != ".vqi":
            writer_for(self.suffix)

    def source_suffixes(self) -> Collection[str]:
        return self.suffixes

    def load(self, source: Input) -> Loaded:
        data = source.read_source()
        packed = _as_packed(data)
        outline = packed.header if packed else outline_of(data)
        mode = outline.mode if outline else "RGB"
        item = Item(source.name, data, self.suffix or best_suffix(outline_image((1, 1), mode)))
        return Loaded(item, source.load_models(packed) if packed else set())

    def start(self) -> Callable[[Item], Converted]:
        return self._process

    def _process(self, item: Item) -> Converted:
        notes: tuple[Loss, ...] = ()
        if packed := _as_packed(item.data):
            check_pixel_count(packed.header.width, packed.header.height, item.name, self.max_pixels)
            item = item._replace(data=packed.unpack())
        # If the header cannot be read, leave it to the plugin to report what is wrong.
        if outline := outline_of(item.data):
            notes = outline.check(item.name, self.max_pixels)
        image = self.function(item.data)
        info, unread = read_metadata(item.data, item.name)
        data, unwritten = self._write(image, info, item.suffix)
        return Converted(data, (*notes, *unread, *unwritten))

    def _write(self, image: Image.Image, info: dict[str, Any], suffix: str) -> Converted:
        if suffix.lower() == ".vqi":
            encoder = Encoder(lossless=self.quality is None, quality=self.quality)
            return Converted(encoder.encode(image, **info))
        refusal = writer_for(suffix).refusal(outline_image(image.size, image.mode, suffix))
        if image.mode != "CMYK" or refusal is None:
            return write_picture([image], info, suffix, quality=self.quality)
        data, losses = self._write(_in_srgb(image, info.pop("icc_profile", None)), info, suffix)
        note = Loss("CMYK", f"{suffix} holds no CMYK, so the output is sRGB; .tif keeps it", True)
        return Converted(data, (note, *losses))


def _as_packed(data: bytes) -> Decoder | None:
    decoder = Decoder.open(data) if data.startswith(MAGIC) else None
    return decoder if decoder and decoder.header.original else None


def _in_srgb(image: Image.Image, profile: bytes | None) -> Image.Image:
    if not profile:
        return image.convert("RGB")
    from PIL import ImageCms

    srgb = ImageCms.createProfile("sRGB")
    try:
        converted = ImageCms.profileToProfile(image, io.BytesIO(profile), srgb, outputMode="RGB")
    except ImageCms.PyCMSError as error:
        raise FileError(f"its CMYK profile cannot be applied ({error}): write a .tif") from error
    assert converted is not None  # It is None only for a conversion in place.
    return converted
