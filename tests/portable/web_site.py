"""A static web server on loopback that records its requests, and can fail on purpose."""

import collections
import functools
import http.server
import threading
from urllib.parse import urlsplit


class _Handler(http.server.SimpleHTTPRequestHandler):
    # A browser that insists on the right type of WebAssembly would refuse this one.
    extensions_map = {".wasm": "text/plain", ".mjs": "text/javascript"}  # noqa: RUF012

    def do_GET(self):
        path = urlsplit(self.path).path
        self.server.requests[path] += 1
        if path not in self.server.overrides:
            return super().do_GET()
        status, content = self.server.overrides[path]
        self.send_response(status)
        self.end_headers()
        self.wfile.write(content)

    def end_headers(self):
        for header in self.server.extra_headers.items():
            self.send_header(*header)
        super().end_headers()

    def log_message(self, *_):
        pass


class Site(http.server.ThreadingHTTPServer):
    """Each has a port of its own, so a browser starts with nothing of it cached."""

    request_queue_size = 64

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), functools.partial(_Handler, directory=folder))
        self.folder, self.url = folder, f"http://127.0.0.1:{self.server_port}"
        self.requests, self.overrides, self.extra_headers = collections.Counter(), {}, {}
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def handle_error(self, *_):
        """Browsers hang up on an image as soon as they know that they cannot show it."""

    def binaries(self):
        """Return how often each file of code or tables has been requested."""
        return {path: n for path, n in self.requests.items() if path.endswith((".bin", ".wasm"))}
