"""The child process of `fsqp.m`. It runs one solve, and asks Octave for every function value.

Everything on the pipes is a double, so that no number is rounded. A frame is three of them,
`kind, tag, count`, and then `count` more. Octave sends the 19 arguments, and afterwards one
frame in answer to each call. `fsqp.m` holds the other half of this protocol.
"""

import io
import os
import signal
from contextlib import redirect_stderr, redirect_stdout
from enum import IntEnum
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike

from fsqp_cli.bridges.calling_sequence import fsqp
from fsqp_cli.core.problem import Vector

_ARGUMENTS = 19
_DOUBLE_BYTES = 8


class Sent(IntEnum):
    """Frames from Octave."""

    #: An array by columns, whose tag is its number of rows.
    NUMBERS = 1
    #: A function, whose tag is the kind of frame that calls it.
    FUNCTION = 2
    #: The name of a class that is of no use here.
    OTHER = 3


class Asked(IntEnum):
    """Frames to Octave, beside the kinds 1 to 4, which call a function with x and the tag as j."""

    #: UTF-8 text for the stream that the tag names: 1 for output and 2 for errors.
    PRINT = 5
    #: The outputs in order, with tags 1 to 5.
    OUTPUT = 6


class Octave:
    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self.incoming, self.outgoing = incoming, outgoing

    def send(self, kind: int, tag: int, numbers: ArrayLike) -> None:
        frame = np.concatenate(([kind, tag, np.size(numbers)], np.ravel(numbers)), dtype=float)
        try:
            self.outgoing.write(frame.tobytes())
            self.outgoing.flush()
        except BrokenPipeError:
            os._exit(1)  # Octave has gone, so there is nobody to tell and nothing to flush.

    def receive(self) -> Any:
        kind, tag, count = (int(number) for number in self._read(3))
        numbers = self._read(count)
        if kind == Sent.FUNCTION:
            return lambda x, j: self._call(tag, x, j)
        if kind == Sent.OTHER:
            return "a " + numbers.astype(np.uint8).tobytes().decode(errors="replace")
        return numbers.reshape((tag, -1), order="F") if count else numbers

    def _call(self, function: int, x: Vector, j: int) -> Any:
        self.send(function, j, x)
        return self.receive()

    def _read(self, count: int) -> Vector:
        data = self.incoming.read(count * _DOUBLE_BYTES)
        if len(data) < count * _DOUBLE_BYTES:
            raise SystemExit(1)  # Octave has gone.
        return np.frombuffer(data)


class _Printer(io.TextIOBase):
    """Octave does the printing, so that the log keeps its place among the callbacks' output."""

    def __init__(self, octave: Octave, stream: int) -> None:
        self.octave, self.stream = octave, stream

    def write(self, text: str, /) -> int:
        self.octave.send(Asked.PRINT, self.stream, np.frombuffer(text.encode(), np.uint8))
        return len(text)


def serve() -> None:
    # Ctrl-C is for Octave to report. This process just ends.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_SETMASK, ())  # Octave's children start with them blocked.
    # The pipe closes only on exit, so that a traceback is out before Octave kills this process.
    with open(0, "rb") as incoming, open(os.dup(1), "wb", closefd=False) as outgoing:
        os.dup2(2, 1)  # A library that prints must not write into the frames.
        octave = Octave(incoming, outgoing)
        arguments = [octave.receive() for _ in range(_ARGUMENTS)]
        printers: list[Any] = [_Printer(octave, 1), _Printer(octave, 2)]
        with redirect_stdout(printers[0]), redirect_stderr(printers[1]):
            outputs: tuple[ArrayLike, ...] = fsqp(*arguments)
        for position, output in enumerate(outputs, start=1):
            octave.send(Asked.OUTPUT, position, output)
