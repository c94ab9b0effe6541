"""Gets a JPEG's quantization indices from libjpeg, which runs in the process `worker`."""

import atexit
import contextlib
import importlib.util
import json
import os
import re
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

import numpy as np

from vqcore import Array, PluginError

from .markers import Jpeg, damaged


class _Worker:
    """The process: started when first needed, and again if it has ended."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: Any = None

    def ask(self, data: bytes) -> tuple[str, list[Array]]:
        with self._lock:
            if self._process is None or self._process.poll() is not None:
                self.stop()
                self._process = _start()
            try:
                return self._exchange(data)
            except BaseException as error:
                # Half a reply must not be taken for the start of the next.
                status = self.stop()
                if isinstance(error, OSError | EOFError | ValueError):
                    why = "the file may be damaged, or memory or temporary space may have run out"
                    raise PluginError(f"libjpeg ended with status {status}: {why}") from error
                raise

    def _exchange(self, data: bytes) -> tuple[str, list[Array]]:
        requests, replies = self._process.stdin, self._process.stdout
        requests.writelines([b"%d\n" % len(data), data])
        requests.flush()
        complaint, shapes = json.loads(replies.readline())
        parts = [np.empty(shape, np.int16) for shape in shapes]
        if any(replies.readinto(part.data.cast("B")) != part.nbytes for part in parts):
            raise EOFError
        return complaint, parts

    def stop(self) -> int | None:
        process, self._process = self._process, None
        if process is None:
            return None
        with contextlib.suppress(OSError), process:
            process.kill()
        return process.wait()

    def disown(self) -> None:
        """In a forked child: leave the process to the parent, who may be in mid-exchange."""
        if self._process is not None:
            for pipe in (self._process.stdin, self._process.stdout):
                pipe.raw.close()
            self._process.poll()
        self._lock, self._process = threading.Lock(), None


def _start() -> subprocess.Popen[bytes]:
    if importlib.util.find_spec("jpeglib") is None:
        raise PluginError("reading a JPEG's coefficients needs jpeglib: pip install jpeglib")
    command = [sys.executable, "-P", str(Path(__file__).with_name("worker.py"))]
    settings = {"PYTHONPATH": os.pathsep.join(map(str, sys.path)), "OPENBLAS_NUM_THREADS": "1"}
    pipe = subprocess.PIPE
    try:
        return subprocess.Popen(command, stdin=pipe, stdout=pipe, env=os.environ | settings)
    except OSError as error:
        raise PluginError(f"cannot start the process that runs libjpeg: {error}") from error


_worker = _Worker()
atexit.register(_worker.stop)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_worker.disown)


def stop() -> None:
    """End the process that runs libjpeg. The next JPEG starts another."""
    _worker.stop()


def read_indices(jpeg: Jpeg) -> list[Array]:
    """Each component's int16 indices (rows, columns, 8, 8)."""
    complaint, parts = _worker.ask(jpeg.stream)
    if complaint and not _is_padding(complaint, jpeg.stream):
        raise damaged(complaint.removeprefix("Corrupt JPEG data: "))
    if [part.shape for part in parts] != [(*each.blocks, 8, 8) for each in jpeg.components]:
        raise damaged("its blocks do not match its size")
    return parts


def _is_padding(complaint: str, stream: bytes) -> bool:
    """Some cameras put zeros after the last block. Other spare bytes mean lost synchronism."""
    spare = re.search(r"(\d+) extraneous bytes before marker 0xd9", complaint)
    return spare is not None and not any(stream[-2 - int(spare[1]) : -2])
