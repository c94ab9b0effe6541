"""`Image.open`."""

import contextlib
import os
from typing import Any

from PIL import Image, ImageFile, ImagePalette

import vqcore
from vqcore import Array
from vqcore.coding import stills
from vqcore.coding.decoder import Decoder, checked_threads, too_large
from vqcore.errors import FileError, FormatError, out_of_memory
from vqcore.format import container

_PIXELS_PER_TASK = 1 << 18
_FEWEST_TASKS = 4


class VqiImageFile(ImageFile.ImageFile):
    """An opened `.vqi` file. Opening reads the header, and a frame is decoded on first use."""

    format = "VQI"
    format_description = "vqcore vector-quantized image"

    max_threads: int | None = None
    """The threads to decode on; all cores if None. Set it on a picture, or on the class for all."""

    # A pickled or deep copy is one frame, and has only these.
    n_frames = 1
    is_animated = False
    fp = None
    _exclusive_fp = False
    _min_frame = 0
    _frame = 0
    _decoder: Decoder | None = None
    custom_mimetype = None
    _header: container.Header
    _folder: "_Folder | None"

    def _open(self) -> None:
        assert self.fp is not None
        try:
            self._header = header = container.read_header(self.fp)
        except MemoryError:
            raise out_of_memory("read the file's metadata") from None
        self._folder = _Folder.of(self.filename or getattr(self.fp, "name", None))
        self.n_frames = len(header.durations)
        self.is_animated = self.n_frames > 1
        self.info.update(codec=header.coding.codec, model_id=header.coding.model_id)
        self._show(0)

    def _show(self, frame: int) -> None:
        """Make a frame the current one. All is set anew, since `thumbnail` may have changed it."""
        header, self._frame = self._header, frame
        self._size, self._mode = (header.width, header.height), header.mode
        if header.chunks:
            info: dict[Any, Any] = header.info
            if "palette" in info:
                self.palette = ImagePalette.raw("RGB", info.pop("palette"))
            self.info.update(info)
        if header.is_timed:
            self.info["duration"] = header.durations[frame]
        self.tile = [ImageFile._Tile("vqi", (0, 0, *self._size), 0, None)]

    def seek(self, frame: int) -> None:
        if self._seek_check(frame):
            self._im, self.palette = None, None
            self._show(frame)

    def tell(self) -> int:
        return self._frame

    def load(self) -> Any:
        # Pillow's own loop over tiles costs more than decoding a small picture does.
        if self.tile:
            try:
                self._decode()
            except MemoryError:
                raise too_large(self._header) from None
            self.tile, self.readonly = [], 0
            if not self.is_animated:
                self._decoder = None
        return Image.Image.load(self)

    def _decode(self) -> None:
        decoder = self._decoder or self._read()
        whole = self._frame < len(decoder.frames)
        pixels = decoder.pixels(self._frame) if whole else None
        self.im = Image.core.new(self._mode, self._size)  # type: ignore[attr-defined]
        if pixels is not None:
            self._fill(pixels)

    def _fill(self, pixels: Array) -> None:
        """On threads for a large picture, where this would hold back a threaded decoder."""
        rows = max(_PIXELS_PER_TASK // pixels.shape[1], 1)
        if len(pixels) <= _FEWEST_TASKS * rows:
            stills.fill(self, pixels)
            return
        vqcore.toolkit.map_threads(
            lambda top: stills.fill(self, pixels[top : top + rows], top),
            range(0, len(pixels), rows),
            self.max_threads,
        )

    def load_seek(self, pos: int) -> None:
        """That this exists tells `ImageFile.Parser` to gather the whole file before decoding."""

    def verify(self) -> None:
        """Check the file's length, structure and checksum. No codec or model is needed."""
        if self.fp is not None:
            try:
                container.read_frames(self._content(), self._header)
            finally:
                super().verify()

    def _content(self) -> bytes:
        if self.fp is None or getattr(self.fp, "closed", False):
            raise FileError("cannot load the picture: its file was closed, or verified, first")
        return container.read_start(self.fp, self._header.file_size)

    def _read(self) -> Decoder:
        """Read and check the whole file, and let go of it."""
        threads = checked_threads(self.max_threads)
        data, header = self._content(), self._header
        if ImageFile.LOAD_TRUNCATED_IMAGES and len(data) < header.file_size:
            frames = _whole_frames(data, header)
        else:
            frames = container.read_frames(data, header)
        if self._exclusive_fp and self.fp:
            self.fp.close()
        self.fp = None
        self._decoder = Decoder(header, frames, None, self._folder, threads)
        return self._decoder


class _Folder:
    """The folder of a file, worked out only if a model has to be looked for."""

    def __init__(self, path: str) -> None:
        self._path = path

    @classmethod
    def of(cls, name: Any) -> "_Folder | None":
        if not isinstance(name, (str, bytes, os.PathLike)):
            return None
        path = os.fsdecode(name)
        # The working folder may change before the picture is loaded.
        return cls(path if os.path.isabs(path) else f"{_working_folder()}{os.sep}{path}")

    def __fspath__(self) -> str:
        return os.path.dirname(self._path)


def _working_folder() -> str:
    try:
        return os.getcwd()
    except OSError:
        return os.curdir


def _whole_frames(data: bytes, header: container.Header) -> tuple[container.Frame, ...]:
    """The frames of a cut file that lie before the cut. The rest are left blank."""
    frames = []
    with contextlib.suppress(FormatError):
        for frame in container.each_frame(data, header):
            frames.append(frame)
    return tuple(frames)
