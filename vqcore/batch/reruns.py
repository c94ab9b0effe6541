"""Decides whether a `.vqi` file from an earlier run is a valid output for a source.

Such a file is never replaced, because it may be the only remaining copy of another image.
"""

import math
import os
from typing import NamedTuple

from ..coding.decoder import Decoder
from ..convert import own_files
from ..convert.editing import strip_metadata
from ..errors import FileError, FormatError
from .inputs import FileInput, source_digests
from .jobs import Item
from .verifier import FileVerifier, is_stored_exactly
from .ziptimes import NANOSECONDS

# FAT and zips keep times in steps of two seconds.
_TIME_TOLERANCE_NS = 2 * NANOSECONDS
_RENAME_ADVICE = (
    "It may be the only copy of another image: give another folder with -o, or rename it"
)
_REPLACE_ADVICE = "Move it away and run again, or give another folder with -o"


def has_date(path: str, modified_ns: int) -> bool:
    """Tell whether a file has this modification time, within the precision of any file system."""
    return abs(os.stat(path).st_mtime_ns - modified_ns) <= _TIME_TOLERANCE_NS


class Requirements(NamedTuple):
    """The conditions that a run's options place on each output."""

    max_error: float | None
    """0 if the copy must be exact, and None if there is no bound."""
    allow_loss: bool
    strip: bool
    max_size: int | None

    def check(self, item: Item, earlier: FileInput) -> Decoder | None:
        """Raise a `FileError` unless `earlier` is a valid output for the source in `item`.

        If only the pixels can decide, return the decoder of `earlier`, for `compare_pixels`.
        """
        try:
            decoder = Decoder.open(earlier.path)
            record, is_exact = decoder.header.source, is_stored_exactly(decoder)
        except FormatError as error:
            raise FileError(f"{earlier.name} exists, but {error}. {_REPLACE_ADVICE}") from error
        if record is not None and record.digest not in source_digests(item.data):
            raise FileError(
                f"{earlier.name} exists, and was made from another file. {_RENAME_ADVICE}"
            )
        is_judged_by_date = record is None and not is_exact
        if is_judged_by_date and not has_date(earlier.path, item.modified_ns or 0):
            raise FileError(f"{earlier.name} exists, and has another date. {_RENAME_ADVICE}")
        is_complete = record is not None and record.keeps_all_pixels
        if fault := self._unmet(decoder, is_exact or is_complete):
            raise FileError(f"{earlier.name} exists, but {fault}. {_REPLACE_ADVICE}")
        is_settled = is_complete or (record is not None and self.max_error != 0)
        return decoder if is_exact and not is_settled else None

    def compare_pixels(self, item: Item, verifier: FileVerifier) -> None:
        """Raise a `FileError` unless the earlier output in `item` has the source's pixels."""
        assert item.counterpart is not None
        path, data = item.counterpart
        try:
            verdict = verifier.compare(
                Decoder.open(data, max_threads=verifier.max_threads), item.data
            )
        except FileError as error:
            raise FileError(
                f"{path} exists, and is no copy of it: {error}. {_RENAME_ADVICE}"
            ) from error
        may_lack_pixels = self.max_error != 0 or self.allow_loss or self.max_size is not None
        if verdict.psnr != math.inf or not (verdict.is_exact or may_lack_pixels):
            raise FileError(f"{path} exists, but is not an exact copy. {_REPLACE_ADVICE}")

    def _unmet(self, decoder: Decoder, is_exact: bool) -> str | None:
        """Return the requirement that a copy fails, or None if it meets them all."""
        header = decoder.header
        error = 0 if is_exact else header.max_error or math.inf
        if self.max_error is not None and error > self.max_error:
            return f"is not within {self.max_error}" if self.max_error else "is not an exact copy"
        if max(header.width, header.height) > (self.max_size or math.inf):
            return f"is larger than {self.max_size} pixels"
        if self.strip and _has_more_than_strip_keeps(decoder):
            return "has metadata that --strip leaves out"
        return None


def _has_more_than_strip_keeps(decoder: Decoder) -> bool:
    found = own_files.contents_of(decoder.header)
    before = dict(found.info)
    strip_metadata(found)
    return decoder.header.original is not None or found.info != before
