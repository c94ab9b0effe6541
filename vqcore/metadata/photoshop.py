"""Photoshop's image resources, which also hold IPTC, as in Pillow's `info["photoshop"]`."""

import struct
from collections.abc import Iterator, Mapping
from typing import Any

from . import MAX_ENTRIES

IPTC, RESOLUTION = 0x0404, 0x03ED
"""The numbers of two Photoshop resources."""
_RESOLUTION = struct.Struct(">IHHIHH")
_FIXED_POINT = 65536


class _NamedResource(bytes):
    """A Photoshop resource that has a name, as a clipping path does."""

    name = b""


def pack_resources(resources: Mapping[int, Any]) -> bytes:
    """Pack Pillow's `info["photoshop"]` in Photoshop's own layout."""
    parts = []
    for number, value in dict(resources).items():
        body = _pack_resolution(value) if isinstance(value, Mapping) else bytes(memoryview(value))
        name = getattr(value, "name", b"")
        parts.append(b"8BIM" + struct.pack(">H", number) + _even(bytes([len(name)]) + name))
        parts.append(struct.pack(">I", len(body)) + _even(body))
    _check_count(len(resources))
    return b"".join(parts)


def each_resource(data: bytes) -> Iterator[tuple[int, Any]]:
    """Yield the number and value of each Photoshop resource, as far as the data is valid."""
    at, count, end = 0, 0, len(data.rstrip(b"\0"))
    while at < end:
        _check_count(count := count + 1)
        signature, number, name_size = struct.unpack_from(">4sHB", data, at)
        name = data[at + 7 : at + 7 + name_size]
        at += 6 + len(_even(b"\0" + name))
        (size,) = struct.unpack_from(">I", data, at)
        body = data[at + 4 : at + 4 + size]
        if signature != b"8BIM" or len(body) < size:
            raise ValueError("a Photoshop resource is cut short or of an unknown kind")
        at += 4 + size + size % 2
        yield number, _resource(number, name, body)


def _resource(number: int, name: bytes, body: bytes) -> Any:
    if number == RESOLUTION and len(body) == _RESOLUTION.size:
        across, unit_across, _, down, unit_down, _ = _RESOLUTION.unpack(body)
        return {
            "XResolution": across / _FIXED_POINT,
            "DisplayedUnitsX": unit_across,
            "YResolution": down / _FIXED_POINT,
            "DisplayedUnitsY": unit_down,
        }
    if not name:
        return body
    named = _NamedResource(body)
    named.name = name
    return named


def _pack_resolution(value: Mapping[str, Any]) -> bytes:
    across, down = (round(float(value[f"{axis}Resolution"]) * _FIXED_POINT) for axis in "XY")
    unit_across, unit_down = value["DisplayedUnitsX"], value["DisplayedUnitsY"]
    # Pillow omits the units in which a dialogue shows the size: let them follow the others.
    return _RESOLUTION.pack(across, unit_across, unit_across, down, unit_down, unit_down)


def _even(data: bytes) -> bytes:
    return data + bytes(len(data) % 2)


def _check_count(count: int) -> None:
    if count > MAX_ENTRIES:
        raise ValueError(f"its resources are past the limit of {MAX_ENTRIES}")
