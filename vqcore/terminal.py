"""Makes text from files and file names safe to print."""

import re

# Control characters, line separators, the marks that reverse the direction of text, and the
# surrogates by which Python holds the bytes of a file name that is not valid text.
_UNSAFE = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Return `text` as one line, with what could steer a terminal written as Python escapes."""
    return _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], text)
