"""The child process. It solves one classic call after another, for as long as its caller lives."""

import gc
import os
import select
import signal
import threading
from contextlib import redirect_stderr, redirect_stdout
from typing import Any, NoReturn

import numpy as np

from fsqp_cli.bridges.calling_sequence import Arguments, Outputs, fsqp, refusal
from fsqp_cli.bridges.served.frames import Asked, Caller, Frame, Printer, Sent
from fsqp_cli.bridges.served.routines import Routines
from fsqp_cli.bridges.served.subroutines import Subroutine, solve_subroutine
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.options import checked_option


def serve() -> NoReturn:
    # Ctrl-C is for the caller to report. This process just ends.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    if os.name == "posix":
        signal.pthread_sigmask(signal.SIG_SETMASK, ())  # Octave's children start with them blocked.
        # The reader of a pipe that the caller closes must not be left waiting for this process.
        os.closerange(3, min(os.sysconf("SC_OPEN_MAX"), 2**16))
        threading.Thread(target=_end_with_caller, daemon=True).start()
    # The pipe closes only on exit, so that a traceback is out before the caller kills this process.
    with open(0, "rb", closefd=False) as incoming, open(os.dup(1), "wb", closefd=False) as outgoing:
        os.dup2(2, 1)  # A library that prints must not write into the frames.
        caller = Caller(incoming, outgoing)
        printers: list[Any] = [Printer(caller, 1), Printer(caller, 2)]
        while True:
            with redirect_stdout(printers[0]), redirect_stderr(printers[1]):
                outputs = _solve(caller)
            for position, output in enumerate(outputs, start=1):
                caller.send(Asked.OUTPUT, position, np.array(output, dtype=float, ndmin=1))
            gc.collect(0)  # The command collects rarely, but a solve's cycles hold large arrays.


def _end_with_caller() -> None:
    """A caller that is killed during a long computation would otherwise be outlived."""
    hang_up = select.poll()
    hang_up.register(0, select.POLLHUP)
    hang_up.poll()
    os._exit(0)


def _solve(caller: Caller) -> Outputs:
    classic, subroutine = os.environ.get("FSQP_CLASSIC", ""), None
    frames: list[Frame] = []
    while len(frames) < len(Arguments._fields):
        frame = caller.receive()
        if frame.kind == Sent.CLASSIC:
            classic = frame.text
        elif frame.kind == Sent.SUBROUTINE:
            subroutine = Subroutine.of(frame)
        else:
            frames.append(frame)
    routines = Routines(caller, frames)
    try:
        kept = os.environ.get("FSQP_KEEP_EQUALITIES", "")
        switches: dict[str, Any] = dict(
            (_switch("classic", classic), _switch("keep_equalities", kept))
        )
        if subroutine is None:
            return fsqp(*routines.arguments, **switches)
        return solve_subroutine(subroutine, routines, switches)
    except InputError as error:
        x0 = routines.arguments.x0
        return refusal(error, x0.ravel("F") if isinstance(x0, np.ndarray) else np.zeros(0))


def _switch(option: str, text: str) -> tuple[str, bool]:
    """The classic calling sequence has no room for these, so they come from the environment."""
    try:
        return checked_option(option, text or False)
    except InputError:
        raise InputError(f"FSQP_{option.upper()} must be 1 or 0, not {text!r}") from None
