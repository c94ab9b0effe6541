"""Ctrl-C ends a command within a second, with one line.

An exception alone does not do that: LLVM's callbacks swallow it, numba and imports turn it into
others, and a pool waits for jobs that may be compiling. So the command gets a moment to unwind, and
then the process ends whatever it is doing. That is safe, since a file appears only when whole.
"""

import _thread
import contextlib
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator

_SECONDS_TO_UNWIND = 1
_STDERR = 2
_MESSAGE = b"Interrupted. No file was left half written.\n"
# What a progress bar would have done on its way out: clear its line, and show the cursor.
_TIDY_TERMINAL = b"\r\x1b[2K\x1b[?25h"
_ending = threading.Lock()


class _Interrupted(BaseException):
    """Unwinds the command. click would print its own message for a `KeyboardInterrupt`."""


@contextlib.contextmanager
def ending_on_interrupt() -> Iterator[None]:
    """Take over Ctrl-C, unless this process ignores it or has its own use for it."""
    ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not ours or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, _interrupt)
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGINT) is signal.SIG_DFL:
            _end()
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _interrupt(number: int, frame: object) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Not `threading`, whose locks the interrupted code may hold.
    _thread.start_new_thread(_end, (_SECONDS_TO_UNWIND,))
    # Any further error is only a result of the interruption, so it is not shown.
    sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    raise _Interrupted


def _end(delay: float = 0) -> None:
    time.sleep(delay)
    with _ending:
        with contextlib.suppress(OSError):
            os.write(_STDERR, _TIDY_TERMINAL + _MESSAGE if os.isatty(_STDERR) else _MESSAGE)
        if os.name == "posix":
            # A shell stops a loop only for a command that the signal itself ended.
            signal.raise_signal(signal.SIGINT)
        os._exit(128 + signal.SIGINT)
