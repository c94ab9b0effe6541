"""Reads the images and models of a zip. It keeps no file open, so workers can share it."""

import contextlib
import os
import stat
import struct
import zipfile
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..convert import Outline
from ..errors import FileError, FormatError, ModelError, VQError
from ..format import limits, vqm, wire
from ..format.header import Header, parse_header
from ..format.modes import counted_bands
from ..models import store
from ..models.model import Model
from ..permissions import Permissions
from ..walking import suffix_of
from . import ziptimes

_LOCAL_HEADER = struct.Struct("<26xHH")
_UTF8_FLAG = 0x800
_UNIX = 3
_NO_TIME = np.iinfo(np.int64).min
_MAX_BYTES = 1 << 31
# Coded images and models hardly deflate, so a member may inflate only by this ratio plus these
# bytes. A larger size is accepted only if the image's header accounts for it.
_UNCHECKED_RATIO = 2
_UNCHECKED_BYTES = 1 << 20
_MAX_BYTES_PER_PIXEL = 8
_MAX_BYTES_PER_FRAME = 256
_BLOCK_PADDING = 15


class _ZipMember(NamedTuple):
    offset: int
    packed_size: int
    size: int
    method: int
    checksum: int
    seconds: int
    mode: int

    @classmethod
    def of(cls, entry: zipfile.ZipInfo) -> "_ZipMember":
        seconds = ziptimes.seconds_of(entry)
        sizes = entry.compress_size, entry.file_size
        time = _NO_TIME if seconds is None else seconds
        mode = entry.external_attr >> 16 if entry.create_system == _UNIX else 0
        return cls(entry.header_offset, *sizes, entry.compress_type, entry.CRC, time, mode)

    @property
    def unchecked_size(self) -> int:
        """The inflated size that is accepted without looking at the member's header."""
        return _UNCHECKED_RATIO * self.packed_size + _UNCHECKED_BYTES


class ZipReader:
    """A zip's `.vqi` and `.vqm` files, in the order of their names."""

    def __init__(self, path: str) -> None:
        self.path = path
        try:
            with zipfile.ZipFile(path) as archive:
                named = ((_name_of(entry), entry) for entry in archive.infolist())
                wanted = [(name, _ZipMember.of(entry)) for name, entry in named if _is_wanted(name)]
            wanted.sort()
            # One array, which forked workers share without copying it.
            self._members = np.array([member for _, member in wanted], np.int64)
        except OSError as error:
            raise FileError(f"cannot read {path}: {error.strerror or error}") from error
        except (zipfile.BadZipFile, ValueError, NotImplementedError, OverflowError) as error:
            raise FormatError(f"{path} is neither a folder nor a valid zip: {error}") from error
        self.names = [name for name, _ in wanted]
        self.damaged_models: dict[str, str] = {}
        """What is wrong with each model that cannot be used, by its name."""
        self._model_indices: dict[str, int] = {}
        self._index_models()

    def read(self, index: int, max_pixels: int | None = None) -> bytes:
        """Return the content of `names[index]`, inflating no more of it than is plausible."""
        member, name = self._member(index), self.names[index]
        if member.method not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise FormatError(f"{name} is neither stored nor deflated: zip it again with `zip -0`")
        if max(member.packed_size, member.size) > _MAX_BYTES:
            raise FormatError(f"{name} is past the limit of {_MAX_BYTES} bytes")
        with self._reading(name):
            with open(self.path, "rb") as file:
                file.seek(member.offset)
                file.seek(sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))), os.SEEK_CUR)
                data = file.read(min(member.packed_size, os.fstat(file.fileno()).st_size))
            if member.method == zipfile.ZIP_DEFLATED:
                member = member._replace(packed_size=len(data))
                if member.size > member.unchecked_size:
                    _check_plausible(name, member, data, max_pixels)
                data = _inflate(data, member.size + 1)
        if len(data) != member.size or zlib.crc32(data) != member.checksum:
            raise FormatError(f"{name} is damaged or encrypted, or {self.path} changed while open")
        return data

    def modified_ns(self, index: int) -> int | None:
        """Return the modification time of `names[index]`, if the zip has one for it."""
        seconds = self._member(index).seconds
        return None if seconds == _NO_TIME else seconds * ziptimes.NANOSECONDS

    def permissions(self, index: int) -> Permissions:
        """Return the permissions of `names[index]`, if the zip records it as a Unix file."""
        mode = self._member(index).mode
        return Permissions(mode & 0o666 | 0o600) if stat.S_ISREG(mode) else Permissions()

    def has_model(self, model_id: str) -> bool:
        """Tell whether the zip holds an undamaged file of this model."""
        return model_id in self._model_indices

    def load_models(self, model_ids: set[str]) -> list[Model]:
        """Load those of these models that the zip holds, so that this process finds them."""
        return [
            store.loaded(model_id) or store.load_untrusted(self.read(self._model_indices[model_id]))
            for model_id in model_ids & self._model_indices.keys()
        ]

    def _member(self, index: int) -> _ZipMember:
        return _ZipMember(*self._members[index].tolist())

    def _index_models(self) -> None:
        """Find each model's id. None is unpacked before an image needs it."""
        for index, name in enumerate(self.names):
            if suffix_of(name) == ".vqm":
                try:
                    vqm.read_index(data := self.read(index))
                    self._model_indices[vqm.id_of(data)] = index
                except VQError as error:
                    self.damaged_models[name] = str(error)

    @contextlib.contextmanager
    def _reading(self, name: str) -> Iterator[None]:
        try:
            yield
        except VQError:
            raise
        except OSError as error:
            cause = error.strerror or error
            raise FileError(f"cannot read {name} in {self.path}: {cause}") from error
        except (struct.error, zlib.error) as error:
            raise FormatError(f"{name} in {self.path} is damaged: {error}") from error


def _name_of(entry: zipfile.ZipInfo) -> str:
    """Return a member's path, with forward slashes."""
    name = entry.filename
    # Many programs write UTF-8 without setting the flag for it.
    if not entry.flag_bits & _UTF8_FLAG:
        with contextlib.suppress(UnicodeError):
            name = name.encode("cp437").decode("utf-8")
    return name.replace("\\", "/")  # Some Windows programs write backslashes.


def _is_wanted(name: str) -> bool:
    # macOS adds a hidden companion for each file.
    return suffix_of(name) in (".vqi", ".vqm") and not name.rpartition("/")[2].startswith(".")


def _inflate(packed: bytes, max_bytes: int) -> bytes:
    return zlib.decompressobj(-zlib.MAX_WBITS).decompress(packed, max_bytes)


def _check_plausible(name: str, member: _ZipMember, packed: bytes, max_pixels: int | None) -> None:
    """Refuse a highly compressed member, unless its header accounts for its inflated size."""
    claim = f"{name} would inflate from {len(packed):,} to {member.size:,} bytes"
    if suffix_of(name) == ".vqm":
        raise ModelError(f"{claim}, which is past the limit for a model")
    try:
        header = _header_of(packed, member.unchecked_size + limits.MAX_METADATA_BYTES)
    except FormatError as error:
        raise FormatError(f"{claim}, and is refused by its header: {error}") from error
    Outline.of(header).check(name, max_pixels)
    if header.file_size != member.size:
        raise FormatError(f"{claim}, but its header says {header.file_size:,}: it is damaged")
    pixels = (header.width + _BLOCK_PADDING) * (header.height + _BLOCK_PADDING)
    pixels *= counted_bands(header.mode, header.layout)
    payloads = header.frame_count * (pixels * _MAX_BYTES_PER_PIXEL + _MAX_BYTES_PER_FRAME)
    if member.size > header.payload_at + payloads + member.unchecked_size:
        raise FormatError(f"{claim}, which is past the limit for {header.width}x{header.height}")


def _header_of(packed: bytes, max_bytes: int) -> Header:
    """Inflate an image only as far as its header, which must end within `max_bytes` bytes."""
    size = _UNCHECKED_BYTES
    while size < max_bytes:
        with contextlib.suppress(wire.TooShortError):
            return parse_header(_inflate(packed, size))
        size *= 4
    return parse_header(_inflate(packed, max_bytes))
