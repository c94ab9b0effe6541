"""Any other format that Pillow opens or writes.

Pillow does not say what it leaves out of a file. So only a few simple formats count as read whole.
"""

import contextlib
import re
import struct
from collections.abc import Iterator
from typing import IO, Any

from PIL import Image, UnidentifiedImageError

import vqcore
from vqcore import FileContents, FileFormat, Loss, LossKind, OutputImage

from .base import ORDINARY_MODES, example_image, refusal_of
from .inventory import Inventory
from .jpeg.writing import DEFAULT_QUALITY
from .pillow import (
    carry_common_info,
    common_options,
    read_with_pillow,
    save_frames,
    saved,
    without_key,
)

READ_WHOLE = ("BMP", "DIB", "QOI", "TGA")
# Pillow knows these by sight, but cannot read them. VQI is the core's own.
_NOT_READ = ("BUFR", "GRIB", "HDF5", "MPEG", "VQI")
# Pillow reads these only with Ghostscript, or not at all.
_ONLY_WRITTEN = ("PDF", "EPS", "PALM")
_FURTHER_MODES = {"IM": ("I;16", "CMYK"), "PPM": ("I;16",), "PDF": ("CMYK",), "EPS": ("CMYK",)}
_DEEP_PNG = re.compile(rb"\x89PNG.{8}IHDR.{8}\x10", re.DOTALL)
_BMP_FILE_HEADER, _BMP_V5_HEADER = 14, 124
_BMP_OTHER_COLOURS = (b"DEBM", b"KNIL")
_TGA_FOOTER = struct.Struct("<II18s")


class OtherFormats(FileFormat):
    """Whatever else Pillow reads or writes. Only BMP, TGA and QOI are known to be read whole."""

    name = "pillow"
    priority = -2

    @property
    def suffixes(self) -> list[str]:  # type: ignore[override]
        known = _kinds_by_suffix().items()
        readable = {*Image.OPEN} - {*_NOT_READ}
        return [suffix for suffix, kind in known if kind in readable]

    @property
    def written_suffixes(self) -> list[str]:  # type: ignore[override]
        known = _kinds_by_suffix().items()
        others = [suffix for suffix, kind in known if kind in Image.SAVE and kind != "VQI"]
        return sorted(others, key=lambda suffix: suffix != ".bmp")  # The first is the usual one.

    def recognises(self, data: bytes) -> bool:
        if not data.startswith(vqcore.MAGIC):
            with contextlib.suppress(UnidentifiedImageError), vqcore.open_with_pillow(data):
                return True
        return False

    def read(self, data: bytes) -> FileContents:
        contents = Inventory()
        with vqcore.open_with_pillow(data) as image:
            kind = image.format or ""
            # Pillow opens a PSD at the merged image, and gives its layers as further frames.
            indices = [image.tell()] if kind == "PSD" else None
            carry_common_info(contents, read_with_pillow(contents, data, kind, indices))
            if kind == "FITS" or _is_deep(image, data):
                what = (
                    f"the true values of its samples, since Pillow may misread such a {kind} file"
                )
                contents.lose(LossKind.MISREAD, what)
            elif kind not in READ_WHOLE:
                what = f"whatever Pillow does not read of this {kind} file, such as layers or sizes"
                contents.lose(LossKind.UNKNOWN, what)
            elif kind == "TGA":
                _account_for_tga(contents, data)
            elif kind != "QOI":
                _account_for_bmp(contents, image, data)
        return contents

    def write(self, out: IO[bytes], image: OutputImage) -> list[Loss]:
        kind, options = _kind_of(image), common_options(image)
        if kind == "ICO":
            options["sizes"] = [image.size]
        if kind == "PDF":
            options["quality"] = DEFAULT_QUALITY if image.quality is None else image.quality
        save_frames(out, image, kind, without_key, options)
        # A PDF's pages take their size from the resolution.
        lost = sorted(image.info.keys() - ({"dpi"} if kind == "PDF" else set()))
        loss = LossKind.METADATA.lost(f"its {', '.join(lost)}, which {kind} cannot hold")
        return [loss] if kind in _ONLY_WRITTEN and lost else []

    def refusal(self, image: OutputImage) -> str | None:
        kind = _kind_of(image)
        # Pillow's writers refuse any other mode, or convert it without a word.
        modes = (*ORDINARY_MODES, *_FURTHER_MODES.get(kind, ()))
        return refusal_of(image, modes, holds_frames=kind in Image.SAVE_ALL)

    def read_back(self, data: bytes, image: OutputImage) -> FileContents | None:
        return None if _kind_of(image) in _ONLY_WRITTEN else self.read(data)

    def is_lossy(self, image: OutputImage) -> bool:
        return _kind_of(image) == "PDF"

    def examples(self) -> Iterator[bytes]:
        for kind, mode in (("BMP", "P"), ("BMP", "RGB"), ("TGA", "RGBA"), ("QOI", "RGB")):
            yield saved(example_image(mode), kind)


def _kinds_by_suffix() -> dict[str, str]:
    # Pillow 11 registers the empty suffix once a SPIDER image has been saved to a stream.
    return {suffix: kind for suffix, kind in Image.registered_extensions().items() if suffix}


def _kind_of(image: OutputImage) -> str:
    return Image.registered_extensions().get(image.suffix, "BMP")


def _is_deep(image: Any, data: bytes) -> bool:
    """Tell whether a file has more than 8 bits in a sample, which Pillow may not show."""
    if image.format == "SGI":
        return data[3] > 1
    if image.format in ("ICO", "CUR", "ICNS"):
        return _DEEP_PNG.search(data) is not None
    if image.format == "DDS":
        masks = struct.unpack_from("<4I", data, 92)
        is_wide = any(mask.bit_count() > 8 for mask in masks)
        return is_wide or str(getattr(image, "pixel_format", "")).startswith("BC6")
    return image.mode.startswith(("I", "F"))


def _account_for_bmp(contents: Inventory, image: Any, data: bytes) -> None:
    header = data[_BMP_FILE_HEADER if image.format == "BMP" else 0 :][:_BMP_V5_HEADER]
    if (
        int.from_bytes(header[:4], "little") >= _BMP_V5_HEADER
        and header[56:60] in _BMP_OTHER_COLOURS
    ):
        contents.lose(LossKind.COLOUR, "its colour profile")
    (tile,) = image.tile
    # The format calls the fourth byte unused, but many programs keep alpha there.
    if isinstance(raw_mode := tile.args[0], str) and "X" in raw_mode and len(raw_mode) == 4:
        fourth = data[tile.offset + raw_mode.index("X") :: 4][: image.width * image.height]
        if fourth.strip(b"\0") and fourth.strip(b"\xff"):
            contents.lose(LossKind.BANDS, "the fourth byte of its pixels, which may be alpha")


def _account_for_tga(contents: Inventory, data: bytes) -> None:
    if data[18 : 18 + data[0]].strip(b"\0"):
        contents.lose(LossKind.METADATA, "its identification field")
    extension, developer, signature = _TGA_FOOTER.unpack(data[-_TGA_FOOTER.size :].rjust(26))
    if signature.startswith(b"TRUEVISION") and (extension or developer):
        contents.lose(LossKind.METADATA, "its extension area")
