"""Small ICC profiles whose effect is plain to see."""

import struct

import numpy as np
from PIL import ImageCms

_D50 = struct.pack(">3i", 63190, 65536, 54061)
# As in a press's profile. On a coarser grid, it would matter how a reader interpolates.
_GRID_POINTS = 9
_IDENTITY = struct.pack(">9i", *(65536 * np.eye(3, dtype=int).ravel()))


def _profile(kind, space, connection, tags, version=2):
    tags = {b"wtpt": b"XYZ \0\0\0\0" + _D50, **tags}
    start, table, data = 132 + 12 * len(tags), b"", b""
    for name, content in tags.items():
        table += name + struct.pack(">2I", start + len(data), len(content))
        data += _padded(content)
    header = struct.pack(">I4xB3x", start + len(data), version) + kind + space + connection
    header = (header.ljust(36, b"\0") + b"acsp").ljust(68, b"\0") + _D50
    return header.ljust(128, b"\0") + struct.pack(">I", len(tags)) + table + data


def _padded(content):
    return content + bytes(-len(content) % 4)


def _gamma(power):
    return b"curv\0\0\0\0" + struct.pack(">IH", 1, round(256 * power))


def swapped_rgb():
    """Return sRGB with red and blue exchanged."""
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    return srgb.replace(b"rXYZ", b"?XYZ").replace(b"bXYZ", b"rXYZ").replace(b"?XYZ", b"bXYZ")


def linear_grey():
    return _profile(b"mntr", b"GRAY", b"XYZ ", {b"kTRC": _gamma(1)})


def cmyk(kind):
    """Return a profile of dull inks, whose table has the type `mft1`, `mft2` or `mAB `."""
    inks = np.indices((_GRID_POINTS,) * 4).reshape(4, -1).T / (_GRID_POINTS - 1)
    lightness = np.prod(1 - inks * [0.3, 0.35, 0.1, 1], axis=1)
    hues = inks[:, :3] @ [[-0.06, -0.08], [0.12, 0], [0, 0.12]] * (1 - inks[:, 3:])
    lab, ramp = np.column_stack([lightness, 0.5 + hues]), np.linspace(0, 1, 256)
    head = kind + b"\0\0\0\0\4\3"
    if kind == b"mAB ":
        power = b"para" + struct.pack(">8xi", round(0.8 * 65536))
        before, after = power * 4, _padded(_gamma(1)) * 3
        grid = _padded(bytes([_GRID_POINTS] * 4) + bytes(12) + b"\2\0\0\0" + _numbers(lab, 2))
        offsets = 32 + len(before + grid), 0, 0, 32 + len(before), 32
        table = head + struct.pack(">2x5I", *offsets) + before + grid + after
    else:
        depth = int(kind[3:])
        table = (
            head + bytes([_GRID_POINTS, 0]) + _IDENTITY + struct.pack(">2H", 256, 256) * (depth - 1)
        )
        table += b"".join(_numbers(each, depth) for each in (*[ramp**0.8] * 4, lab, *[ramp] * 3))
    return _profile(b"prtr", b"CMYK", b"Lab ", {b"A2B0": table})


def _numbers(fractions, depth):
    return np.round(fractions * (256**depth - 1)).astype(f">u{depth}").tobytes()
