"""The protocol between a caller and the child process that solves for it.

Everything on the wire is a double, so that no number is rounded. A frame is three of them,
`kind, tag, count`, and then `count` more. The caller sends any settings, the 19 arguments of the
classic call, and afterwards an answer to each call, until it has the five outputs. It may then
begin again. `octave/fsqp.m` and `client/frames.c` hold the other half.

A program keeps the client that it was linked with, so a frame never changes its meaning.
"""

import io
import os
import struct
from enum import IntEnum
from typing import IO, NamedTuple

import numpy as np

from fsqp_cli.core.problem import Vector

_HEADER = struct.Struct("3d")
_DOUBLE_BYTES = 8


class Sent(IntEnum):
    """Frames from the caller."""

    #: An array by columns, whose tag is its number of rows.
    NUMBERS = 1
    #: A function, whose tag is the kind of frame that calls it.
    FUNCTION = 2
    #: The name of a class that is of no use here.
    OTHER = 3
    #: A setting: the text of FSQP_CLASSIC, which may have changed since this process began.
    CLASSIC = 4
    #: A setting: which Fortran subroutine was called, and the numbers of a `Subroutine`.
    SUBROUTINE = 5
    #: Before an answer: the caller has asked for the run to end.
    STOP = 6


class Asked(IntEnum):
    """Frames to the caller. The first four call a function, with x and the tag as j."""

    OBJ = 1
    CONSTR = 2
    GRADOB = 3
    GRADCN = 4
    #: UTF-8 text for the stream that the tag names: 1 for output and 2 for errors.
    PRINT = 5
    #: The outputs in order, with tags 1 to 5.
    OUTPUT = 6


class Frame(NamedTuple):
    kind: Sent
    tag: int
    numbers: Vector

    @property
    def text(self) -> str:
        return self.numbers.astype(np.uint8).tobytes().decode(errors="replace")

    @property
    def value(self) -> Vector | str:
        """What the caller had, as an array or else as words for an error message."""
        if self.kind == Sent.OTHER:
            return f"a {self.text}"
        is_matrix = 1 < self.tag < len(self.numbers)
        return self.numbers.reshape((self.tag, -1), order="F") if is_matrix else self.numbers


class Caller:
    """If it has gone there is nobody to tell and nothing to save, so this process just ends."""

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self.incoming, self.outgoing = incoming, outgoing

    def send(self, kind: int, tag: int, numbers: Vector) -> None:
        try:
            self.outgoing.write(_HEADER.pack(kind, tag, len(numbers)) + numbers.tobytes())
            self.outgoing.flush()
        except ConnectionError:
            os._exit(0)

    def receive(self) -> Frame:
        kind, tag, count = map(int, _HEADER.unpack(self._read(_HEADER.size)))
        numbers = np.frombuffer(self._read(count * _DOUBLE_BYTES))
        return Frame(Sent(kind), tag, numbers)

    def _read(self, size: int) -> bytes:
        try:
            data = self.incoming.read(size)
        except ConnectionError:
            data = b""
        if len(data) < size:
            os._exit(0)
        return data


class Printer(io.TextIOBase):
    """The caller does the printing, so that the log keeps its place among its own output."""

    def __init__(self, caller: Caller, stream: int) -> None:
        self.caller, self.stream = caller, stream

    def write(self, text: str, /) -> int:
        codes = np.frombuffer(text.encode(errors="replace"), np.uint8)
        self.caller.send(Asked.PRINT, self.stream, codes.astype(float))
        return len(text)
