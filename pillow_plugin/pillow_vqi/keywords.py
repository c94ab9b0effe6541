"""Translates the keywords of `Image.save`, so that a call written for another format works."""

from collections.abc import Mapping
from typing import Any

import vqcore

# These are ignored even for a codec that has an option of the same name.
_ALWAYS_IGNORED = {
    *("background", "compress_level", "compression", "disposal", "format", "method"),
    *("model_id", "optimize", "progressive", "timestamp"),
}
# What Pillow's writers of JPEG, WebP, PNG and AVIF take, and what its readers put in `info`.
_OTHER_FORMATS_KEYWORDS = {
    *("adobe", "adobe_transform", "advanced", "allow_mixed", "aspect", "autotiling", "bbox"),
    *("bits", "blend", "compress_type", "default_image", "dictionary"),
    *("extension", "extra", "flashpix", "hotspot", "interlace", "jfif"),
    *("jfif_density", "jfif_unit", "jfif_version", "keep_rgb", "kmax", "kmin", "minimize_size"),
    *("mp", "mpoffset", "orientation", "pixel_format", "pnginfo", "progression"),
    *("qtables", "range", "resolution", "restart_marker_blocks", "restart_marker_rows", "scale"),
    *("sizes", "smooth", "speed", "streamtype", "subsampling", "version"),
}
_TEXT_OPTIONS = ("comment", "xmp")
_CODEC_KEYWORDS = ("codec", "model", "lossless", "max_error")
# JPEG's named qualities. None is the default.
_QUALITIES = {
    **{"keep": None, "web_low": 30, "web_medium": 60, "web_high": 80, "web_very_high": 90},
    **{"web_maximum": 98, "low": 50, "medium": 70, "high": 85, "maximum": 95},
}
# A subsampling that our codecs lack is replaced by the next finer one.
_SUBSAMPLINGS: dict[Any, str | None] = {
    **{-1: None, 0: "4:4:4", 1: "4:4:4", 2: "4:2:0", "4:2:2": "4:4:4", "4:1:1": "4:2:0"},
    **dict.fromkeys(_QUALITIES),
}


def translate(given: Mapping[str, Any], info: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the keywords for `vqcore.encode`. `info` belongs to the image that is being saved.

    Other formats' keywords are dropped. Any other unknown keyword is kept, so that the encoder
    reports it.
    """
    keywords = {
        name: _translated(name, value)
        for name, value in given.items()
        if name not in _ALWAYS_IGNORED and not _is_image_text(name, value, info)
    }
    # `save(**image.info)` of a `.vqi` file keeps its codec, unless `lossless=True` overrides that.
    if "model_id" in info and "codec" in given and keywords.get("lossless") is not True:
        keywords["codec"] = given["codec"]
    choice = {name: keywords[name] for name in _CODEC_KEYWORDS if name in keywords}
    known = vqcore.Encoder(**choice).keywords
    return {
        name: value
        for name, value in keywords.items()
        if name in known or not _is_foreign(name, value, info, known)
    }


def _translated(name: str, value: Any) -> Any:
    if name in ("lossless", "exact") and isinstance(value, int) and value in (0, 1):
        return bool(value)
    if name == "quality" and isinstance(value, str):
        return _QUALITIES.get(value, value)
    if name == "subsampling" and isinstance(value, int | str):
        return _SUBSAMPLINGS.get(value, value)
    return value


def _is_image_text(name: str, value: Any, info: Mapping[Any, Any]) -> bool:
    """Tell whether a keyword is one of the image's PNG texts that happens to be named like an
    option.
    """
    return name not in _TEXT_OPTIONS and isinstance(value, str) and info.get(name) == value


def _is_foreign(name: str, value: Any, info: Mapping[Any, Any], known: set[str]) -> bool:
    if name in info or name in _OTHER_FORMATS_KEYWORDS:
        return True
    import difflib  # Few calls get this far.

    # A PNG's text can have any name, and may come from the `info` of another image.
    looks_like_text = isinstance(value, str) or not (name.isidentifier() and name.islower())
    return looks_like_text and not difflib.get_close_matches(name.lower(), known, cutoff=0.75)
