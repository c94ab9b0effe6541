"""Fixtures that ask the viewer, in this process or in its own."""

import contextlib
import io
import subprocess
import sys
from urllib.parse import quote

import pytest
from PIL import Image
from werkzeug.test import Client

from vq_viewer.access import Gate
from vq_viewer.app import make_app
from vq_viewer.command import MAX_PIXELS
from vq_viewer.server import open_source


class Site:
    """The whole application for a path, without a socket."""

    def __init__(self, path, max_pixels=MAX_PIXELS):
        self.gate = Gate(make_app(open_source(str(path)), max_pixels))
        self.client = Client(self.gate)

    def raw(self, address, **options):
        return self.client.get(f"/{self.gate.token}/{address}", buffered=True, **options)

    def get(self, view, path="", status=200, **choice):
        query = "".join(f"&{name}={value}" for name, value in choice.items())
        response = self.raw(f"{view}?path={quote(path, errors='surrogatepass')}{query}")
        assert response.status_code == status, response.data[:200]
        return response

    def image(self, view, path, **choice):
        return Image.open(io.BytesIO(self.get(view, path, **choice).data))

    def labels(self, path=""):
        return [entry["label"] for entry in self.get("list", path).json["entries"]]

    def facts(self, path):
        return dict(self.get("details", path).json["facts"])


@pytest.fixture
def site():
    return Site


@pytest.fixture(scope="session")
def serving():
    """A context manager that runs `vqi view`, and gives the process and its address."""

    @contextlib.contextmanager
    def serve(*arguments, env=None):
        # A shell starts background jobs with Ctrl-C ignored, and their children inherit that.
        code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        code += "from vqcore.cli import main; main()"
        command = [sys.executable, "-c", code, "view", *map(str, arguments)]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True, env=env) as process:
            try:
                url = process.stdout.readline().strip()
                assert url, process.stderr.read()
                yield process, url
            finally:
                process.kill()

    return serve
