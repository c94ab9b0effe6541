"""Runs the viewer on the loopback interface."""

import logging
import os
import socket
import threading
import warnings
import webbrowser

import waitress.server

import vqcore

from .access import Gate
from .app import make_app
from .folders import Folder, LoneFile
from .sources import Source
from .zips import Zip, is_zip

_LOOPBACK = "127.0.0.1"
# A browser opens six connections to one server.
_THREADS = 6


class Viewer:
    """A server for `path`. It listens from the start, and answers once `run` is called."""

    def __init__(self, path: str, port: int, max_pixels: int) -> None:
        self._gate = Gate(make_app(open_source(path), max_pixels))
        listener = _listen(port)
        self._origin = f"http://{_LOOPBACK}:{listener.getsockname()[1]}"
        self.url = f"{self._origin}/{self._gate.token}/"
        self._server = waitress.server.create_server(
            self._gate,
            sockets=[listener],
            threads=_THREADS,
            max_request_body_size=1,  # No request has a body.
            channel_request_lookahead=1,  # This lets a request see that its client has gone.
        )

    def open_browser(self) -> None:
        """Open the page in the user's browser, on a thread since some browsers block."""
        url = f"{self._origin}/{self._gate.launch_token}/"
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()

    def run(self) -> None:
        """Answer requests until the process is interrupted."""
        # Neither a queue of requests nor odd metadata is worth a line in the terminal.
        (handler := logging.StreamHandler()).setFormatter(_PrintableFormatter())
        logging.basicConfig(level=logging.ERROR, handlers=[handler])
        warnings.filterwarnings("ignore", module=r"PIL\.")
        self._server.run()


class _PrintableFormatter(logging.Formatter):
    """Escapes libraries' messages, which may quote a damaged file."""

    def format(self, record: logging.LogRecord) -> str:
        return "\n".join(map(vqcore.printable, super().format(record).split("\n")))


def open_source(path: str) -> Source:
    """Return the source for a folder, an archive, a zip or a single image."""
    if os.path.isdir(path):
        return Folder(path)
    return Zip(path) if is_zip(path) else LoneFile(path)


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((_LOOPBACK, port))
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise vqcore.VQError(
            f"cannot listen on port {port}: {cause}. Give another --port, or none for a free one"
        ) from error
