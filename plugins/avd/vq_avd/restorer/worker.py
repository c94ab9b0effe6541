"""Reads coefficients with jpeglib, as a process of its own that `libjpeg.py` starts.

libjpeg reports damage only on standard error, and jpeglib keeps its state in globals. Here both
belong to one file at a time, and a crash takes nothing else down.

A request is a line with a length, and that many bytes. A reply is a line of JSON with libjpeg's
complaint and the components' shapes, and then their int16 indices.
"""

import json
import os
import signal
import sys
import tempfile
from pathlib import Path
from typing import IO, Any

import jpeglib


def read(data: bytes) -> tuple[str, list[Any]]:
    """The first thing that libjpeg found wrong, if any, and each component's indices."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as messages:
        os.dup2(messages.fileno(), 2)
        path = Path(folder, "source.jpg")
        path.write_bytes(data)
        # jpeglib leaves its own copy behind when it fails.
        outer, tempfile.tempdir = tempfile.tempdir, folder
        failure, parts = "", []
        try:
            jpeg = jpeglib.read_dct(path)
            jpeg.load()
            parts = [getattr(jpeg, name) for name in ("Y", "Cb", "Cr", "K")[: jpeg.num_components]]
        except Exception as error:
            failure = repr(error)
        tempfile.tempdir = outer
        messages.seek(0)
        return messages.readline().decode(errors="replace").strip() or failure, parts


def answer(data: bytes, replies: IO[bytes]) -> None:
    complaint, parts = read(data)
    replies.write(json.dumps([complaint, [part.shape for part in parts]]).encode() + b"\n")
    for part in parts:
        replies.write(part.data.cast("B"))
    replies.flush()


def main() -> None:
    # Ctrl-C is the caller's to handle. This process ends when its input does.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    jpeglib.version.set("turbo210")
    while length := sys.stdin.buffer.readline():
        answer(sys.stdin.buffer.read(int(length)), replies)


if __name__ == "__main__":
    main()
