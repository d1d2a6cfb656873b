"""Ctrl-C, and the signals with which schedulers end a job."""

import os
import signal
import time
from types import FrameType

from fsqp_cli.commands.exits import INTERRUPTED

#: `timeout` and other wrappers pass a signal on twice, sooner than anyone could press a key again.
_ECHO_SECONDS = 0.1


def stop_on_signals() -> None:
    """The first signal ends the run, which is then saved. A later Ctrl-C ends the process.

    A later SIGTERM does nothing, since whoever sends it has SIGKILL in hand.
    """
    first: float | None = None

    def stop(number: int, _: FrameType | None) -> None:
        nonlocal first
        if first is None:
            first = time.monotonic()
            raise KeyboardInterrupt
        if number != signal.SIGTERM and time.monotonic() > first + _ECHO_SECONDS:
            os._exit(INTERRUPTED)

    # SIGBREAK is Ctrl-Break on Windows. A shell's background job ignores Ctrl-C, and must go on to.
    for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
        if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, stop)
