"""`vqi view` as a process."""

import http.client
import os
import signal
import socket
import sys
import time
from pathlib import Path
from urllib.parse import urlsplit

import pytest


def get(url):
    parts = urlsplit(url)
    connection = http.client.HTTPConnection(parts.netloc, timeout=30)
    connection.request("GET", parts.path)
    with connection.getresponse() as response:
        response.read()
    connection.close()
    return response


@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
def test_it_opens_the_browser_and_ends_on_ctrl_c(serving, make, tmp_path):
    make("a.vqi")
    browser = tmp_path / "browser"
    browser.write_text('#!/bin/sh\necho "$1" > part && mv part opened\n')
    browser.chmod(0o700)
    with serving("a.vqi", env=os.environ | {"BROWSER": str(browser)}) as (process, url):
        assert url.startswith("http://127.0.0.1:")
        assert get(url).status == 200
        deadline = time.monotonic() + 30
        while not Path("opened").exists() and time.monotonic() < deadline:
            time.sleep(0.02)
        opened = Path("opened").read_text().strip()
        assert opened != url
        assert get(opened).headers["Location"] == urlsplit(url).path
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == -signal.SIGINT
        assert "Traceback" not in process.stderr.read()


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_it_listens_only_on_loopback_at_the_given_port(serving, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with serving(tmp_path, "--port", port, "--no-browser") as (_, url):
        assert urlsplit(url).port == port
        rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
        listening = [row[1] for row in rows if row[3] == "0A" and row[1].endswith(f":{port:04X}")]
        assert listening == [f"0100007F:{port:04X}"]


def test_errors_name_their_cause(vqi):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"cannot listen on port {port}" in vqi(f"view . --port {port}", 1).output
    assert "does not exist" in vqi("view absent", 2).output
    Path("\u202e.zip").write_text("no zip")
    assert "\\u202e.zip is neither a folder nor a valid zip" in vqi("view \u202e.zip", 1).output


def test_other_commands_do_not_import_the_server(python):
    code = "import sys; from vqcore.cli import main; main.get_command(None, 'view')"
    loaded = python(f"{code}; print(*sys.modules)").split()
    assert "vq_viewer.command" in loaded
    assert not {"flask", "waitress"} & {*loaded}
