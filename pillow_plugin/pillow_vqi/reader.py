"""The image class that `Image.open` returns for a `.vqi` file."""

from __future__ import annotations

import math
import os
from typing import Any

from PIL import Image, ImageFile

import vqcore

_REDUCIBLE_MODES = ("L", "LA", "RGB", "RGBA", "CMYK")


class VqiImageFile(ImageFile.ImageFile):
    """An opened `.vqi` file. Opening reads the header, and a frame is decoded on first use."""

    format = "VQI"
    format_description = "vqcore vector-quantized image"

    max_threads: int | None = None
    """The threads to decode on; all cores if None. Set it on an image, or on the class for all."""

    # A pickled or deep copy is a single frame. It skips `_open`, and so relies on these defaults.
    n_frames = 1
    is_animated = False
    fp = None
    _exclusive_fp = False
    _min_frame = 0
    _frame = 0
    _is_closed = False
    _uses_preview = False
    """Whether the preview is to be loaded."""
    _reduction = 1
    """The factor by which `draft` has reduced the size."""
    _head: Image.Image | None = None
    """For a packed file, the original's header as Pillow opens it."""
    _draft_arguments: tuple[str | None, tuple[int, int] | None] | None = None
    """The arguments of `draft`, to pass on to a packed file's original."""
    _decoder: vqcore.Decoder | None = None
    _file_bytes: bytes | None = None
    """The file's bytes, kept so that a failed save to the same path can restore them."""
    custom_mimetype = None
    _header: vqcore.Header
    _path: _AbsolutePath | None

    def _open(self) -> None:
        assert self.fp is not None
        start = self.fp.tell()
        if self.fp.read(len(vqcore.MAGIC)) != vqcore.MAGIC:
            raise SyntaxError("not a .vqi file")  # Pillow's signal for a file of another format.
        self.fp.seek(start)
        self._header = header = vqcore.read_header(self.fp)
        self._path = _AbsolutePath.of(self.filename or getattr(self.fp, "name", None))
        self.n_frames = len(header.durations)
        self.is_animated = self.n_frames > 1
        self._select_frame(0)
        if header.original is None:
            self.info.update(codec=header.codec, model_id=header.model_id)
        elif head := self._new_decoder().head():
            self._head, self.info, self.palette = head, dict(head.info), head.palette

    def _select_frame(self, frame: int) -> None:
        """Make a frame the current one.

        The size and mode are reset, since `thumbnail` changes them.
        """
        header, self._frame = self._header, frame
        self._uses_preview, self._reduction = False, 1
        self._size, self._mode = (header.width, header.height), header.pillow_mode()
        info: dict[Any, Any] = header.frame_info(frame)
        if "palette" in info:
            from PIL import ImagePalette

            self.palette = ImagePalette.raw("RGB", info.pop("palette"))
        self.info.update(info)
        self.tile = [ImageFile._Tile("vqi", (0, 0, *self._size), 0, None)]

    def seek(self, frame: int) -> None:
        if self._seek_check(frame):
            if self._is_closed:
                raise ValueError("Operation on closed image")
            self._im, self.palette = None, None
            self._select_frame(frame)

    def close(self) -> None:
        super().close()
        self._is_closed, self._decoder, self._file_bytes = True, None, None

    def tell(self) -> int:
        return self._frame

    def draft(
        self, mode: str | None, size: tuple[int, int] | None
    ) -> tuple[str, tuple[int, int, float, float]] | None:
        """Arrange to load a smaller image: the preview, or a reduced decoding."""
        is_drafted = self._draft_arguments or self._uses_preview or self._reduction > 1
        if not self.tile or self._frame or is_drafted:
            return None
        result: tuple[str, tuple[int, int, float, float]] | None = None
        if size is not None and (preview := self._preview_for(size)):
            self._size, self._uses_preview, result = preview, True, (self.mode, (0, 0, *preview))
        elif self._head is not None and (result := self._head.draft(mode, size)):
            self._size, self._mode, self._draft_arguments = (
                self._head.size,
                self._head.mode,
                (mode, size),
            )
        elif size is not None and (factor := self._reduction_for(size)) > 1:
            width, height = self.width / factor, self.height / factor
            self._size, self._reduction = (math.ceil(width), math.ceil(height)), factor
            result = self.mode, (0, 0, width, height)
        self.tile = [ImageFile._Tile("vqi", (0, 0, *self._size), 0, None)]
        return result

    def _reduction_for(self, size: tuple[int, int]) -> int:
        """Return the codec's largest factor that leaves both sides at least as long as `size`."""
        codec = vqcore.codecs().get(self._header.codec)
        if not isinstance(codec, vqcore.Codec) or self._header.mode not in _REDUCIBLE_MODES:
            return 1
        sides = list(zip(self.size, size, strict=True))
        fits = (f for f in codec.reductions if all(math.ceil(x / f) >= to for x, to in sides))
        return max(fits, default=1)

    def thumbnail(
        self,
        size: tuple[float, float],
        resample: Image.Resampling = Image.Resampling.BICUBIC,
        reducing_gap: float | None = 2.0,
    ) -> None:
        """Make a thumbnail as Pillow does, but ask `draft` for no more pixels than that needs.

        Pillow would ask for twice `size` on both sides, whatever the image's shape. The gap is also
        5% narrower, so that an image of 4000 pixels can be halved for a thumbnail of 1024.
        """
        scale = min(size[0] / self.width, size[1] / self.height)
        fitted = min(size[0], self.width * scale + 2), min(size[1], self.height * scale + 2)
        super().thumbnail(fitted, resample, reducing_gap and max(0.95 * reducing_gap, 1))

    def _preview_for(self, size: tuple[int, int]) -> tuple[int, int] | None:
        """Return the preview's size, if it covers the image once that is fitted into `size`."""
        whole, preview = (self._header.width, self._header.height), self._header.preview_size
        if preview is None:
            return None
        # The fitted image is as wide or as tall as `size`, whichever makes it smaller.
        sides = zip(size, whole, strict=True)
        covers = any(asked * max(whole) <= max(preview) * side for asked, side in sides)
        return preview if covers else None

    def load(self) -> Any:
        # Pillow's own loop over tiles costs more than decoding a small image does.
        if self.tile:
            decoder = self._decoder or self._read()
            preview = decoder.preview() if self._uses_preview else None
            if self._reduction > 1:
                image = decoder.reduced(self._reduction)
            else:
                image = (preview or decoder).image(self._frame, draft=self._draft_arguments)
            if self._head is not None and preview is None:
                # Some formats keep metadata after their pixels.
                self.info, self.palette = image.info | self.info, image.palette
            self.im, self.tile, self.readonly, self._head = image.im, [], 0, None
            if not self.is_animated:
                self._decoder = None
        return Image.Image.load(self)

    def load_seek(self, pos: int) -> None:
        """Do nothing. The method's presence tells `ImageFile.Parser` to gather the whole file."""

    def verify(self) -> None:
        """Check the file's length, structure and checksum. No codec or model is needed."""
        if self.fp is not None:
            try:
                vqcore.Decoder.from_stream(self._stream(), self._header)
            finally:
                super().verify()

    def _bytes_read_from(self, path: str | bytes) -> bytes | None:
        """Return the file that the image was loaded from, if that lay at `path`."""
        if self._file_bytes is None or self._path is None:
            return None
        is_same = os.path.exists(self._path) and os.path.samefile(self._path, path)
        return self._file_bytes if is_same else None

    def _getexif(self) -> dict[int, Any] | None:
        """Return all EXIF tags in one dictionary, as Pillow's JPEG, PNG and WebP files do."""
        return self.getexif()._get_merged_dict() if "exif" in self.info else None

    def _stream(self) -> Any:
        if self.fp is None or getattr(self.fp, "closed", False):
            raise vqcore.FileError(
                "cannot load the picture: its file was closed, or verified, first"
            )
        return self.fp

    def _new_decoder(self) -> vqcore.Decoder:
        return vqcore.Decoder.from_stream(
            self._stream(),
            self._header,
            folder=self._path,
            max_threads=self.max_threads,
            allow_truncated=ImageFile.LOAD_TRUNCATED_IMAGES,
        )

    def _read(self) -> vqcore.Decoder:
        """Read and check the whole file, and close it if Pillow opened it."""
        self._decoder = self._new_decoder()
        if self._path is not None:
            self._file_bytes = self._decoder.data
        if self._exclusive_fp and self.fp:
            self.fp.close()
        self.fp = None
        return self._decoder


class _AbsolutePath:
    """The absolute path of the opened file, where the search for its model starts."""

    def __init__(self, path: str) -> None:
        self._path = path

    @classmethod
    def of(cls, name: Any) -> _AbsolutePath | None:
        if name is None or not isinstance(name, (str, bytes, os.PathLike)):
            return None
        path = os.fsdecode(name)
        # The working folder may change before the image is loaded.
        return cls(path if os.path.isabs(path) else f"{_working_folder()}{os.sep}{path}")

    def __fspath__(self) -> str:
        return self._path


def _working_folder() -> str:
    try:
        return os.getcwd()
    except OSError:
        return os.curdir
