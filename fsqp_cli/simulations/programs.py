"""A function that is a program: arguments on standard input, results on its last line."""

import os
import re
import shutil
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import IO

import numpy as np

from fsqp_cli.core.calls import Answer
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.places import printable, quoted
from fsqp_cli.core.words import split_words
from fsqp_cli.simulations import children
from fsqp_cli.simulations.answers import Cancelled, Failure, timed_out

#: Only so many bytes at the end of each stream are kept, and so many lines of a complaint shown.
_KEPT_BYTES, _SHOWN_LINES = 2**20, 20
#: How often a running call looks up, and how long its streams may stay open after it has ended.
GLANCE_SECONDS, _DRAIN_SECONDS = 0.02, 1.0
#: Fortran writes 1.5D+02, and leaves out the letter before an exponent of three digits.
_EXPONENT = re.compile(r"(?<=[0-9.])(?:[dD]|(?=[-+][0-9]{3}$))")
_SHELL_SIGNS = frozenset(("|", "||", "&&", ";", "<", ">", ">>", "2>", "2>&1"))


class Program:
    def __init__(self, name: str, command: str, size: int, timeout: float | None) -> None:
        self.name, self.size, self.timeout = name, size, timeout
        self.words = split_words(command, f"--program {name}")
        if sign := next((word for word in self.words if word in _SHELL_SIGNS), None):
            fix = "Put the command in a script, and give that."
            raise InputError(f"--program {name}: no shell runs it, so {sign} has no meaning\n{fix}")
        self.identity: Mapping[str, object] = {"program": self.words}

    def check(self) -> None:
        """Refuse a command that this machine could not start."""
        if shutil.which(word := self.words[0]) is None:
            fix = "Check its name and the PATH."
            if os.path.isfile(word):
                is_runnable = os.access(word, os.X_OK)
                fix = (
                    f"Write ./{word}."
                    if is_runnable
                    else "Make it executable, or name its interpreter."
                )
            raise InputError(f"--program {self.name}: cannot run {quoted(word)}\n{fix}")

    def __call__(
        self, arguments: Sequence[float], is_cancelled: Callable[[], bool]
    ) -> Answer | Failure:
        pipe, began = subprocess.PIPE, time.monotonic()
        try:
            child = children.start(self.words, stdin=pipe, stdout=pipe, stderr=pipe, bufsize=0)
        except OSError as error:
            cause = f"cannot run {quoted(self.words[0])}: {str(error.strerror).lower()}"
            raise InputError(f"--program {self.name}: {cause}") from None
        try:
            assert child.stdin and child.stdout and child.stderr
            line = " ".join(map(_written, arguments)).encode() + b"\n"
            threading.Thread(target=_feed, args=(child.stdin, line), daemon=True).start()
            output, errors, failure = _Tail(child.stdout), _Tail(child.stderr), None
            while child.poll() is None and not (failure := timed_out(began, self.timeout)):
                if is_cancelled():
                    raise Cancelled
                output.join(GLANCE_SECONDS)
                if not output.is_alive():
                    with suppress(subprocess.TimeoutExpired):
                        child.wait(GLANCE_SECONDS)
        finally:
            children.end(child)
        answer = failure or (exited(child.returncode) if child.returncode else self._read(output))
        if isinstance(answer, Failure):
            return answer._replace(
                complaint="\n".join(map(printable, errors.lines()[-_SHOWN_LINES:]))
            )
        return answer

    def _read(self, output: "_Tail") -> Answer | Failure:
        if not (lines := output.lines()):
            return Failure("printed nothing")
        with suppress(ValueError):
            words = re.split(r"\s*,\s*|\s+", lines[-1].strip())
            numbers = np.array([float(_EXPONENT.sub("e", word)) for word in words])
            if len(numbers) == 1 and not np.isfinite(numbers[0]):
                return Failure(f"printed {words[0]}")
            if len(numbers) == self.size:
                return np.where(np.isfinite(numbers), numbers, np.nan)
        wanted = "one number" if self.size == 1 else f"{self.size} numbers"
        return Failure(f"printed {quoted(lines[-1].strip())} as its last line, and not {wanted}")


def exited(code: int) -> Failure:
    if code < 0:
        return Failure(f"was ended by a signal ({signal.strsignal(-code)})")
    return Failure(f"exited with code {code}")


def _written(number: float) -> str:
    """With all its digits. A count is written so that it can be read as an integer too."""
    return repr(number).removesuffix(".0")


def _feed(stream: IO[bytes], line: bytes) -> None:
    with suppress(OSError), stream:  # A program need not read its input.
        while line:
            line = line[stream.write(line) :]


class _Tail(threading.Thread):
    """Reads a stream to its end, lest the program block, and keeps the last of it."""

    def __init__(self, stream: IO[bytes]) -> None:
        super().__init__(daemon=True)
        self._stream, self._kept = stream, bytearray()
        self.start()

    def run(self) -> None:
        with self._stream:
            while chunk := self._stream.read(_KEPT_BYTES // 16):
                self._kept += chunk
                del self._kept[:-_KEPT_BYTES]

    def lines(self) -> list[str]:
        self.join(_DRAIN_SECONDS)
        text = bytes(self._kept).decode("utf-8-sig", errors="replace")
        return [line for line in text.splitlines() if line.strip()]
