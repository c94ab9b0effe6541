"""Chooses the codecs and formats that take part in a comparison, and their settings."""

from collections.abc import Iterable
from typing import Any

from ..coding.encoder import Encoder
from ..errors import OptionError
from ..plugin.registry import codecs
from . import libraries
from .curves import Setting

REFERENCE_QUALITY = 75
"""Every setting tries this quality. Sizes are compared at the anchor's score at this quality."""
_QUALITIES = (0, 10, 25, 50, REFERENCE_QUALITY, 90, 100)
_JPEGXL = {"effort": 7, "numthreads": 1}

PEERS = {
    "JPEG": Setting("JPEG", (4, 10, 25, 50, REFERENCE_QUALITY, 88, 96), {"optimize": True}),
    "WebP": Setting("WEBP", (0, 10, 35, REFERENCE_QUALITY, 88, 97), {"method": 6}),
    "JPEG 2000": Setting(
        "JPEG2000", (15, 30, 45, 60, REFERENCE_QUALITY, 90), {"irreversible": True, "mct": 1}
    ),
    "AVIF": Setting("AVIF", (5, 20, 38, 56, REFERENCE_QUALITY, 92), {"max_threads": 1}),
    "JPEG XL": Setting("JPEGXL", (0, 15, 30, 55, REFERENCE_QUALITY, 88, 96), _JPEGXL),
}
LOSSLESS_PEERS = {
    "PNG": Setting("PNG", (), {"optimize": True}),
    "WebP": Setting("WEBP", (), {"lossless": True, "exact": True}),
    "JPEG 2000": Setting("JPEG2000", (), {"reversible": True, "numthreads": 1}),
    "JPEG XL": Setting("JPEGXL", (), {"lossless": True, **_JPEGXL}),
    # These two peers take only JPEG files, and keep them byte for byte.
    "JPEG": Setting("JPEG", (), {}),
    "JPEG in JPEG XL": Setting("JPEG-IN-JPEGXL", (), {"numthreads": 1}),
}


def normalise_label(label: str) -> str:
    """Return a label as it is typed on the command line: `JPEG 2000` becomes `jpeg2000`."""
    return label.lower().replace(" ", "")


def contenders(
    ours: dict[str, dict[str, Any]] | None = None,
    peers: Iterable[str] | None = None,
    *,
    lossless: bool = False,
) -> dict[str, Setting]:
    """Return a `Setting` for each label: by default, for every installed codec and peer.

    `ours` maps a label to keywords of `vqcore.encode`, such as `{"mine": {"codec": "vq"}}`. `peers`
    names the other formats to include. With `lossless`, the contenders are the exact codecs and
    peers, and their settings have no qualities.
    """
    found = _peers(peers, lossless)
    if ours is None:
        return found | {
            name: _setting({"codec": name}, lossless)
            for name, codec in codecs().items()
            if (codec.exact if lossless else codec.modes)
        }
    for label, options in ours.items():
        if targets := {"quality", "bpp", "psnr"} & {*options}:
            why = "this comparison is lossless" if lossless else "a comparison tries many rates"
            raise OptionError(f"{label}: {why}, so leave out {min(targets)}")
        Encoder(**({**options, "lossless": True} if lossless else options))
    return found | {label: _setting(options, lossless) for label, options in ours.items()}


def unavailable_peers(lossless: bool) -> dict[str, str]:
    """Return the missing library of each peer that cannot run in this installation."""
    known = LOSSLESS_PEERS if lossless else PEERS
    return {
        label: library
        for label, setting in known.items()
        if (library := libraries.unmet_need(setting))
    }


def _peers(names: Iterable[str] | None, lossless: bool) -> dict[str, Setting]:
    known, absent = LOSSLESS_PEERS if lossless else PEERS, unavailable_peers(lossless)
    if names is None:
        return {label: setting for label, setting in known.items() if label not in absent}
    wanted = {*map(normalise_label, names)}
    if unknown := wanted - {*map(normalise_label, known)}:
        which = " in a lossless comparison" if lossless else ""
        raise OptionError(f"unknown peer {min(unknown)!r}{which}: there are {', '.join(known)}")
    for label, library in absent.items():
        if normalise_label(label) in wanted:
            raise OptionError(f"the peer {label} needs {library}")
    return {label: setting for label, setting in known.items() if normalise_label(label) in wanted}


def _setting(options: dict[str, Any], lossless: bool) -> Setting:
    options = {**options, "lossless": True} if lossless else options
    codec = codecs()[options["codec"]] if "codec" in options else Encoder(**options).codec
    qualities = (REFERENCE_QUALITY,) if codec.exact else _QUALITIES
    keywords = {"max_threads": 1, **options, "codec": codec.name}
    return Setting("VQI", () if lossless else qualities, keywords)
