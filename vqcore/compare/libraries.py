"""Finds which of the peers' libraries are installed, and their versions."""

from typing import Any

import PIL
from PIL import features

from ..optional import install_advice, is_installed
from ..version import __version__
from .curves import Setting

_PILLOW_FEATURES = {"JPEG": "jpg", "WEBP": "webp", "JPEG2000": "jpg_2000", "AVIF": "avif"}
_PILLOW_LIBRARIES = ("libjpeg_turbo", "webp", "jpg_2000", "avif", "zlib")


def unmet_need(setting: Setting) -> str | None:
    """Return the library that a peer needs but is not installed, or None."""
    if setting.kind.endswith("JPEGXL"):
        return _missing_build("jpegxl", "libjxl")
    if setting.kind == "JPEG2000" and setting.is_lossless:
        return _missing_build("jpeg2k", "OpenJPEG")
    feature = _PILLOW_FEATURES.get(setting.kind)
    return f"a build of Pillow with {feature}" if feature and not features.check(feature) else None


def versions() -> dict[str, str]:
    """Return the versions of vqcore, of Pillow, and of the peers' libraries that are installed."""
    found = {"vqcore": __version__, "Pillow": PIL.__version__}
    found |= {name: version for name in _PILLOW_LIBRARIES if (version := features.version(name))}
    for text in filter(None, map(_imagecodecs_version, ("jpegxl", "jpeg2k", "png"))):
        library, _, version = text.partition(" ")
        found[library] = version
    return found


def _missing_build(codec: str, library: str) -> str | None:
    if _imagecodecs_version(codec):
        return None
    build = f"a build of imagecodecs with {library}"
    return build if is_installed("imagecodecs") else f"{build}: {install_advice('imagecodecs')}"


def _imagecodecs_version(codec: str) -> str | None:
    """Return a library's name and version, as in "libjxl 0.11.2", or None if it is absent."""
    try:
        import imagecodecs  # Slow to import, and `vqi` imports this file.

        constants: Any = getattr(imagecodecs, codec.upper())
        return getattr(imagecodecs, f"{codec}_version")() if constants.available else None
    except ImportError:
        return None
