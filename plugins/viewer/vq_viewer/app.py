"""The viewer's addresses. Each takes the `path` of a folder or a file within the source."""

import contextlib
import io
from collections.abc import Iterator
from typing import IO, Any

import flask
from flask import request
from werkzeug.exceptions import HTTPException

import vqcore

from . import names, rendering
from .details import describe
from .memory import Budget, Cache
from .pictures import Picture, open_picture
from .sources import NotFoundError, Source

THUMBNAIL_SIDE = 320
_CACHE_BYTES = 64 << 20
_SAMPLES_AT_ONCE = 200_000_000
# These are stated because Windows takes types from its registry, where they are often wrong.
_STATIC_TYPES = {"css": "text/css", "js": "text/javascript", "png": "image/png"}
_BAD_FILE = 422
_CLIENT_GONE = 408


def make_app(source: Source, max_pixels: int) -> flask.Flask:
    """Return the application for a source. It checks no token: that is the job of `Gate`."""
    app, views = flask.Flask(__name__), _Views(source, max_pixels)
    app.add_url_rule("/", "page", lambda: app.send_static_file("index.html"))
    for view in (
        views.list,
        views.details,
        views.thumbnail,
        views.image,
        views.png,
        views.original,
    ):
        app.add_url_rule(f"/{view.__name__}", view_func=view)
    app.after_request(_with_static_type)
    app.register_error_handler(Exception, _explain)
    return app


class _Views:
    def __init__(self, source: Source, max_pixels: int) -> None:
        self._source, self._max_pixels = source, max_pixels
        self._thumbnails, self._budget = Cache(_CACHE_BYTES), Budget(_SAMPLES_AT_ONCE)

    def list(self) -> dict[str, Any]:
        """A folder's entries. No file is opened, so that large folders are quick."""
        listing, path = self._source.list(_path()), _path()
        trail = [self._source.name, *path]
        return {
            "trail": [_link(name, path[:depth]) for depth, name in enumerate(trail)],
            "entries": [
                _link(entry.label, (*path, entry.name)) | {"kind": entry.kind}
                for entry in sorted(listing.entries, key=names.natural_order)
            ],
            "notices": [vqcore.printable(notice) for notice in listing.notices],
            "lone": listing.is_lone_file,
        }

    def details(self) -> dict[str, Any]:
        """The facts about a file, and how it can be shown."""
        return describe(self._source.item(_path()), self._max_pixels)

    def thumbnail(self) -> flask.Response:
        """A small copy of the first frame."""
        key = _path(), self._source.item(_path()).stamp
        if (data := self._thumbnails.get(key)) is None:
            with self._picture() as picture:
                data = rendering.thumbnail(picture, THUMBNAIL_SIDE)
            self._thumbnails.put(key, data)
        return _inline(data)

    def image(self) -> flask.Response:
        """The image at full size: its `frame` or else the animation, and its `band` if given."""
        with self._picture() as picture:
            return _inline(rendering.full_view(picture, _number("frame"), _number("band")))

    def png(self) -> flask.Response:
        """The same as a PNG to download."""
        with self._picture() as picture:
            data = rendering.exported_png(picture, _number("frame"), _number("band"))
        return _attachment(io.BytesIO(data), names.png_name(self._source.item(_path()).label))

    def original(self) -> flask.Response:
        """The file to download, unpacked if it is packed."""
        item = self._source.item(_path())
        with self._budget.taking(_SAMPLES_AT_ONCE // 2):
            return _attachment(item.open_original(), item.original_name())

    @contextlib.contextmanager
    def _picture(self) -> Iterator[Picture]:
        """Open the requested image, and wait until there is memory to decode it."""
        picture = open_picture(self._source.item(_path()), self._max_pixels)
        with self._budget.taking(picture.samples * picture.frame_count):
            # The user may have scrolled on in the meantime.
            if request.environ.get("waitress.client_disconnected", bool)():
                flask.abort(_CLIENT_GONE)
            yield picture


def _path() -> tuple[str, ...]:
    return names.path_in(request.query_string)


def _link(label: str, path: tuple[str, ...]) -> dict[str, str]:
    return {"label": vqcore.printable(label), "key": names.key_of(path)}


def _number(name: str) -> int | None:
    text = request.args.get(name)
    if text is not None and not text.isdecimal():
        raise vqcore.OptionError(f"{name} must be a whole number, not {text!r}")
    return None if text is None else int(text)


def _inline(image: bytes) -> flask.Response:
    kind = "image/png" if image.startswith(b"\x89PNG") else "image/jpeg"
    return flask.send_file(io.BytesIO(image), kind)


def _attachment(stream: IO[bytes], name: str) -> flask.Response:
    """Send a file under a type that no browser shows, since it may be HTML or SVG."""
    return flask.send_file(
        stream, "application/octet-stream", as_attachment=True, download_name=names.safe_name(name)
    )


def _with_static_type(response: flask.Response) -> flask.Response:
    if request.endpoint == "static" and response.status_code == 200:
        response.mimetype = _STATIC_TYPES.get(request.path.rpartition(".")[2], "text/plain")
    return response


def _explain(error: Exception) -> flask.Response:
    """Answer with the cause in plain text. Libraries raise all kinds of errors on damaged files."""
    status = 404 if isinstance(error, NotFoundError) else _BAD_FILE
    if isinstance(error, HTTPException):
        status = error.code or status
    text = vqcore.printable(str(error) or type(error).__name__)
    return flask.Response(text, status, mimetype="text/plain")
