"""Metadata that is a list of entries: named texts and small PNG chunks.

Packing raises a `TypeError` or a `ValueError` for a wrong value, and unpacking a `ValueError` for
damage. Neither list is compressed, so a chunk asks for little more than its size.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from . import wire
from .limits import MAX_METADATA_ENTRIES


def pack_text(texts: Mapping[str, str]) -> bytes:
    """Pack texts by keyword, with the language and translated keyword of any that has them."""
    rows = [
        (keyword, getattr(text, "lang", None) or "", getattr(text, "tkey", None) or "", text)
        for keyword, text in dict(texts).items()
    ]
    _check_count(len(rows))
    return b"".join(wire.blob(str.encode(part)) for row in rows for part in row)


def unpack_text(data: bytes) -> dict[str, str]:
    """Return the texts by keyword."""
    texts = {}
    for row in _rows(data, 4):
        keyword, language, translated, text = (part.decode() for part in row)
        texts[keyword] = _in_language(text, language, translated)
    return texts


def _in_language(text: str, language: str, translated_keyword: str) -> str:
    """Return a plain string, or Pillow's `iTXt` if there is a language or translated keyword."""
    if not language and not translated_keyword:
        return text
    from PIL.PngImagePlugin import iTXt

    return iTXt(text, language, translated_keyword)


def pack_png_chunks(chunks: Any) -> bytes:
    """Pack pairs of a chunk's name and its content."""
    rows = [(bytes(memoryview(name)), bytes(memoryview(body))) for name, body in chunks]
    _check_count(len(rows))
    return b"".join(wire.blob(part) for row in rows for part in row)


def unpack_png_chunks(data: bytes) -> tuple[tuple[bytes, ...], ...]:
    """Return pairs of a chunk's name and its content."""
    return tuple(_rows(data, 2))


def _rows(data: bytes, width: int) -> Iterator[tuple[bytes, ...]]:
    reader, count = wire.ByteReader(data, ".vqi file's metadata"), 0
    while reader.left:
        _check_count(count := count + 1)
        yield tuple(reader.blob() for _ in range(width))


def _check_count(count: int) -> None:
    if count > MAX_METADATA_ENTRIES:
        raise ValueError(f"its entries are past the limit of {MAX_METADATA_ENTRIES}")
