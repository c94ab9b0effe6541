"""Makes Ctrl-C end a command within a second, with a one-line message.

Raising an exception is not enough: LLVM's callbacks swallow it, numba and imports turn it into
other exceptions, and a pool waits for jobs that may be compiling. So the command gets one second to
unwind, and then the process exits regardless. This is safe, because outputs are written atomically.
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
# Clears the line and shows the cursor, as a progress bar does when it closes.
_RESTORE_TERMINAL = b"\r\x1b[2K\x1b[?25h"
_ending = threading.Lock()


class _Interrupted(BaseException):
    """Unwinds the command. click would print its own message for a `KeyboardInterrupt`."""


@contextlib.contextmanager
def ending_on_interrupt() -> Iterator[None]:
    """Handle Ctrl-C in the block, unless this process ignores SIGINT or has its own handler."""
    has_default_handler = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not has_default_handler or threading.current_thread() is not threading.main_thread():
        yield
        return
    signal.signal(signal.SIGINT, _interrupt)
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGINT) is signal.SIG_DFL:
            _exit_interrupted()
        signal.signal(signal.SIGINT, signal.default_int_handler)


def _interrupt(number: int, frame: object) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Use `_thread`, because the interrupted code may hold the locks of `threading`.
    _thread.start_new_thread(_exit_interrupted, (_SECONDS_TO_UNWIND,))
    # Later errors are only consequences of the interruption, so hide them.
    sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    raise _Interrupted


def _exit_interrupted(delay: float = 0) -> None:
    time.sleep(delay)
    with _ending:
        with contextlib.suppress(OSError):
            os.write(_STDERR, _RESTORE_TERMINAL + _MESSAGE if os.isatty(_STDERR) else _MESSAGE)
        if os.name == "posix":
            # A shell stops a loop only if the command was killed by the signal itself.
            signal.raise_signal(signal.SIGINT)
        os._exit(128 + signal.SIGINT)
