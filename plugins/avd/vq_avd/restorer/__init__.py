"""`restore`, which decodes a JPEG to a better image than the inverse DCT gives.

It is independent of the codec `avd`, and imports nothing from the rest of `vq_avd`.
"""

import io
import os
from pathlib import Path
from typing import IO, Any

from PIL import Image, JpegImagePlugin

import vqcore
from vqcore import Model, open_model, read_file

StrPath = str | os.PathLike[str]
Source = StrPath | bytes | bytearray | memoryview | IO[bytes]
_MODEL = Path(__file__).parent / "models" / "default.vqm"
_METADATA = ("icc_profile", "exif", "xmp", "dpi", "comment")


def restore(
    source: Source, *, model: Model | StrPath | None = None, max_threads: int | None = None
) -> Image.Image:
    """Decode a JPEG, given as a path, a binary file or bytes, with less blocking and ringing.

    The JPEG may be packed in a `.vqi` file. Size, mode and orientation are those that `Image.open`
    gives, and `info` holds the ICC profile, EXIF, XMP, dpi and comment. `model` replaces the
    shipped model, and is trained by `plugins/avd/train_restorer.py` in the source tree.
    A file that is truncated, damaged or of an unsupported kind raises `vqcore.FormatError`.
    """
    max_threads = vqcore.Options(max_threads=max_threads).max_threads
    data = _read(source)
    if data.startswith(vqcore.MAGIC):
        folder = Path(source).parent if isinstance(source, str | os.PathLike) else None
        data = _unpack(data, folder, max_threads)

    from . import components, reading

    jpeg, indices = reading.read(data)
    metadata = _metadata(data)
    chosen = open_model(_MODEL if model is None else model)
    if chosen.codec != "restorer":
        raise vqcore.ModelError(
            f"model {chosen.id} is for the codec {chosen.codec!r}: "
            "restoring needs one from plugins/avd/train_restorer.py"
        )
    pixels = components.restore_pixels(jpeg, indices, chosen, max_threads)
    mode = {1: "L", 3: "RGB", 4: "CMYK"}[len(jpeg.components)]
    image = Image.frombytes(mode, (jpeg.width, jpeg.height), pixels.data)
    image.info.update(metadata)
    return image


def _read(source: Any) -> bytes:
    if isinstance(source, str | os.PathLike):
        return read_file(source)
    try:
        data = source.read() if hasattr(source, "read") else source
    except (OSError, ValueError) as error:
        raise vqcore.FileError(f"cannot read the JPEG as bytes: {error}") from error
    if not isinstance(data, bytes | bytearray | memoryview):
        raise vqcore.OptionError(
            f"restore takes a JPEG's path, binary file or bytes, not {type(data).__name__}"
        )
    return bytes(data)


def _unpack(data: bytes, folder: Path | None, max_threads: int | None) -> bytes:
    if vqcore.inspect(data).original is None:
        raise vqcore.FormatError("not a JPEG: it is a .vqi file of pixels, and holds no JPEG")
    return vqcore.unpack(data, folder=folder, max_threads=max_threads)


def _metadata(data: bytes) -> dict[str, Any]:
    try:
        found = JpegImagePlugin.JpegImageFile(io.BytesIO(data)).info
    except (OSError, SyntaxError, ValueError) as error:
        why = f"its metadata cannot be read ({error})"
        raise vqcore.FormatError(f"the JPEG is damaged: {why}") from error
    return {name: found[name] for name in _METADATA if found.get(name)}
