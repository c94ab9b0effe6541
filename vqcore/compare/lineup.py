"""Chooses the codecs and formats that take part in a comparison, and their settings."""

from collections.abc import Iterable
from typing import Any

from ..coding.encoder import Encoder
from ..errors import OptionError
from ..plugin.registry import codecs
from .curves import Setting

USUAL_QUALITY = 75
"""Every setting tries this quality. Sizes are compared at the score that the anchor has there."""
_QUALITIES = (0, 10, 25, 50, USUAL_QUALITY, 90, 100)

PEERS = {
    "JPEG": Setting("JPEG", (4, 10, 25, 50, USUAL_QUALITY, 88, 96), {"optimize": True}),
    "WebP": Setting("WEBP", (0, 10, 35, USUAL_QUALITY, 88, 97), {"method": 6}),
    "JPEG 2000": Setting(
        "JPEG2000", (15, 30, 45, 60, USUAL_QUALITY, 90), {"irreversible": True, "mct": 1}
    ),
    "AVIF": Setting("AVIF", (5, 20, 38, 56, USUAL_QUALITY, 92), {"max_threads": 1}),
}


def plain(label: str) -> str:
    """Return a label as it is typed on the command line: `JPEG 2000` is `jpeg2000`."""
    return label.lower().replace(" ", "")


def contenders(
    ours: dict[str, dict[str, Any]] | None = None, peers: Iterable[str] | None = None
) -> dict[str, Setting]:
    """Return settings by label: every installed codec and all four peers, unless some are named.

    `ours` maps a label to keywords of `vqcore.encode`, such as `{"mine": {"codec": "vq"}}`.
    """
    wanted = {*map(plain, PEERS if peers is None else peers)}
    if unknown := wanted - {*map(plain, PEERS)}:
        raise OptionError(f"unknown peer {min(unknown)!r}: there are {', '.join(PEERS)}")
    found = {label: setting for label, setting in PEERS.items() if plain(label) in wanted}
    if ours is None:
        return found | {
            name: _setting({"codec": name}) for name, codec in codecs().items() if codec.modes
        }
    for label, options in ours.items():
        if aims := {"quality", "bpp", "psnr"} & {*options}:
            raise OptionError(f"{label}: a comparison tries many rates, so leave out {min(aims)}")
        Encoder(**options)
    return found | {label: _setting(options) for label, options in ours.items()}


def _setting(options: dict[str, Any]) -> Setting:
    codec = codecs()[options["codec"]] if "codec" in options else Encoder(**options).codec
    qualities = (USUAL_QUALITY,) if codec.exact else _QUALITIES
    return Setting("VQI", qualities, {"max_threads": 1, **options, "codec": codec.name})
