"""Ctrl-C, a terminal that closes, and the signals with which schedulers end a job."""

import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import TextIO

from fsqp_cli.commands.exits import INTERRUPTED
from fsqp_cli.core.watch import is_skippable
from fsqp_cli.report.streams import silence

#: `timeout` and other wrappers pass a signal on twice, sooner than anyone could press a key again.
_ECHO_SECONDS = 0.1
#: Ctrl-C, and Ctrl-Break on Windows.
_KEYS = "SIGINT", "SIGBREAK"


class _Signals:
    """The first ends the run, which is then saved. A later Ctrl-C ends the process.

    While the last iterate is being projected, it only skips that. A later SIGTERM does nothing,
    since whoever sends it has SIGKILL in hand. Nor does a later SIGHUP, which both the terminal
    and the shell send.
    """

    def __init__(self) -> None:
        self._first: float | None = None
        self._is_saving = False
        self._terminals: list[TextIO] = []

    def listen(self) -> None:
        self._terminals = [each for each in (sys.stdout, sys.stderr) if each and each.isatty()]
        # What is ignored stays so: Ctrl-C in a shell's background job, and SIGHUP under nohup.
        for name in (*_KEYS, "SIGTERM", "SIGHUP"):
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
        for stream in self._terminals:
            if not stream.isatty():  # It has hung up, and a failed write must not stop the saving.
                silence(stream)
        is_key = signal.Signals(number).name in _KEYS
        if self._first is None:
            self._first = time.monotonic()
            if not self._is_saving:
                raise KeyboardInterrupt
        elif is_key and time.monotonic() > self._first + _ECHO_SECONDS:
            if not is_skippable():
                os._exit(INTERRUPTED)
            self._first = time.monotonic()
            raise KeyboardInterrupt


SIGNALS = _Signals()
