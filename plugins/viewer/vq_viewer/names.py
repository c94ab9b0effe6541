"""Writes file names into addresses and headers, and sorts them."""

import os
import re
from urllib.parse import parse_qs, quote

import vqcore

from .sources import Entry, NotFoundError, Path

# Python holds a name that is not valid text with surrogates, which this lets through UTF-8.
_ANY_NAME = "surrogatepass"


def key_of(path: Path) -> str:
    """Return a path in ASCII, ready to follow `?path=` in an address."""
    return quote("/".join(path), errors=_ANY_NAME)


def path_in(query: bytes) -> Path:
    """Return the path in an address's query. Refuse one that could lead out of its folder."""
    try:
        [text] = parse_qs(query.decode("ascii"), errors=_ANY_NAME).get("path", [""])
    except ValueError:
        raise NotFoundError from None
    path = tuple(text.split("/")) if text else ()
    for name in path:
        # The last test is for the backslashes and drive letters of Windows.
        if name in ("", os.curdir, os.pardir) or "\0" in name or os.path.basename(name) != name:
            raise NotFoundError
    return path


def safe_name(name: str) -> str:
    """Return a name for a download, with `_` for separators and for what is not plain text."""
    return "".join("_" if c in "/\\" or vqcore.printable(c) != c else c for c in name)


def png_name(name: str) -> str:
    """Return `a.png` for `a.vqi`, `a.jpg` or `a.jpg.vqi`, and `a.1.png` for `a.1.vqi`."""
    return re.sub(r"(?i)(\.[a-z][a-z0-9]{1,3})?(\.vqi)?$", "", name, count=1) + ".png"


def natural_order(entry: Entry) -> tuple[bool, str, str]:
    """The sort key that puts folders first, ignores case, and puts `2` before `10`."""
    padded = re.sub(r"\d+", lambda digits: digits[0].zfill(20), entry.label.casefold())
    return entry.kind != "folder", padded, entry.name
