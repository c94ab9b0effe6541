"""Decides who may use the viewer, and what a browser may do with its answers."""

import re
import secrets
from collections.abc import Iterable
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

# Any port is allowed, since a tunnel may forward another one.
_LOCAL_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?", re.IGNORECASE)
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'"
)
_HEADERS = {
    "Cache-Control": "no-store",  # Private images should not stay in the browser's cache.
    "Content-Security-Policy": _POLICY,
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",  # The token is in the address.
    "X-Content-Type-Options": "nosniff",
}


class Gate:
    """WSGI middleware that passes on only requests for `/TOKEN/...` at a loopback host name.

    The token is not kept in a cookie, since browsers send those to every port of a host.
    """

    def __init__(self, app: WSGIApplication) -> None:
        self._app = app
        self.token = secrets.token_hex(16)
        self.launch_token = secrets.token_hex(16)
        """Redirects to `token` once. Other users can read the command that starts a browser."""
        self._launch_is_unused = iter([True])

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        def start(status: str, headers: list[tuple[str, str]], error: Any = None) -> Any:
            return start_response(status, list((dict(headers) | _HEADERS).items()), error)

        def answer(status: str, text: str, *headers: tuple[str, str]) -> list[bytes]:
            start(status, [("Content-Type", "text/plain; charset=utf-8"), *headers])
            return [] if environ["REQUEST_METHOD"] == "HEAD" else [text.encode()]

        given, slash, rest = environ["PATH_INFO"].removeprefix("/").partition("/")
        # Checking the name stops a web page whose own name has been pointed at this computer.
        if not _LOCAL_HOST.fullmatch(environ.get("HTTP_HOST", "")):
            return answer("403 Forbidden", "The viewer answers only as 127.0.0.1 or localhost.")
        if _matches(given, self.launch_token) and next(self._launch_is_unused, False):
            return answer("303 See Other", "", ("Location", f"/{self.token}/"))
        if not _matches(given, self.token):
            return answer("403 Forbidden", "Use the whole address that `vqi view` printed.")
        return self._app(environ | {"SCRIPT_NAME": f"/{given}", "PATH_INFO": slash + rest}, start)


def _matches(given: str, token: str) -> bool:
    return secrets.compare_digest(given.encode(), token.encode())
