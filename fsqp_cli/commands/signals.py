"""Ctrl-C, and the signals with which schedulers end a job."""

import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from fsqp_cli.commands.exits import INTERRUPTED

#: `timeout` and other wrappers pass a signal on twice, sooner than anyone could press a key again.
_ECHO_SECONDS = 0.1


class _Signals:
    """The first ends the run, which is then saved. A later Ctrl-C ends the process.

    A later SIGTERM does nothing, since whoever sends it has SIGKILL in hand.
    """

    def __init__(self) -> None:
        self._first: float | None = None
        self._is_saving = False

    def listen(self) -> None:
        # SIGBREAK is Ctrl-Break on Windows. A shell's background job must go on ignoring Ctrl-C.
        for name in ("SIGINT", "SIGTERM", "SIGBREAK"):
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) != signal.SIG_IGN:
                signal.signal(number, self._stop)

    @contextmanager
    def put_off(self) -> Iterator[None]:
        """A first signal waits until this is done."""
        before, self._is_saving = self._first, True
        try:
            yield
        finally:
            self._is_saving = False
        if self._first != before:
            raise KeyboardInterrupt

    def _stop(self, number: int, _: FrameType | None) -> None:
        if self._first is None:
            self._first = time.monotonic()
            if not self._is_saving:
                raise KeyboardInterrupt
        elif number != signal.SIGTERM and time.monotonic() > self._first + _ECHO_SECONDS:
            os._exit(INTERRUPTED)


SIGNALS = _Signals()
