"""The routes. A file's name comes from a random key, and never from anything that a user sends."""

import hashlib
import io
import uuid
from pathlib import Path

import flask
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import BadRequest, HTTPException, NotFound

import vqcore

from . import rendering, uploads

_CACHE_SECONDS = 24 * 60 * 60

routes = flask.Blueprint("images", __name__)


def create_app(folder: Path) -> flask.Flask:
    """Return the WSGI application, which keeps its images in `folder`."""
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    app = flask.Flask(__name__, static_folder=None)
    app.config.update(IMAGE_FOLDER=folder, MAX_CONTENT_LENGTH=uploads.MAX_BYTES)
    app.register_blueprint(routes)
    return app


@routes.post("/images")
def upload() -> ResponseReturnValue:
    """Store the file in the form's field `image`, and return its addresses."""
    if (file := flask.request.files.get("image")) is None:
        raise BadRequest("Send the file in the field 'image' of a multipart form.")
    data = uploads.to_vqi(file.read())
    key = uuid.uuid4()
    image_id = _public_id(key)
    vqcore.write_file(_path(image_id), data)
    addresses = {
        "image": flask.url_for(".full_image", image_id=image_id),
        "thumbnail": flask.url_for(".thumbnail", image_id=image_id),
    }
    if vqcore.inspect(data).original:
        addresses["original"] = flask.url_for(".original", key=key)
    return addresses, 201, {"Location": addresses["image"]}


@routes.get("/images/<uuid:image_id>")
def full_image(image_id: uuid.UUID) -> flask.Response:
    """Serve an image at its full size."""
    return _send_public(rendering.full_image(_read(image_id)))


@routes.get("/images/<uuid:image_id>/thumbnail")
def thumbnail(image_id: uuid.UUID) -> flask.Response:
    """Serve a small copy of an image."""
    return _send_public(rendering.thumbnail(_read(image_id)))


@routes.get("/originals/<uuid:key>")
def original(key: uuid.UUID) -> flask.Response:
    """Serve a JPEG byte for byte as it was uploaded, with all its metadata."""
    jpeg = io.BytesIO(vqcore.unpack(_read(_public_id(key))))
    return flask.send_file(jpeg, as_attachment=True, download_name="original.jpg")


@routes.app_errorhandler(HTTPException)
def error_as_json(error: HTTPException) -> ResponseReturnValue:
    """Answer with the reason in JSON, in place of Flask's HTML page."""
    return {"error": error.description}, error.code or 500


@routes.after_app_request
def forbid_sniffing(response: flask.Response) -> flask.Response:
    """Stop browsers from taking an upload for a page or a script."""
    response.headers["X-Content-Type-Options"] = "nosniff"
    return response


def _public_id(key: uuid.UUID) -> uuid.UUID:
    """Hash the key, so that whoever sees an image cannot work out the address of its original."""
    return uuid.UUID(bytes=hashlib.sha256(key.bytes).digest()[:16])


def _path(image_id: uuid.UUID) -> Path:
    return flask.current_app.config["IMAGE_FOLDER"] / f"{image_id}.vqi"


def _read(image_id: uuid.UUID) -> bytes:
    try:
        return _path(image_id).read_bytes()
    except FileNotFoundError:
        raise NotFound("There is no such image.") from None


def _send_public(image: rendering.Rendered) -> flask.Response:
    return flask.send_file(io.BytesIO(image.data), image.mime_type, max_age=_CACHE_SECONDS)
