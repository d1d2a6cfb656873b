"""The standard streams: which screen suits the output, and warnings that cannot end a run."""

import os
import sys
from typing import TextIO

from fsqp_cli.core.places import printable
from fsqp_cli.report.screen import Screen


def is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty() and os.environ.get("TERM") != "dumb"


def open_screen(plain: bool = False) -> Screen:
    if plain or not is_terminal(sys.stdout):
        return Screen()
    from fsqp_cli.report.terminal import Terminal

    return Terminal()


def warn(message: str) -> None:
    """Write to standard error. If that is closed or full, the run goes on without it."""
    if sys.stderr is not None:
        try:
            print("\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)
        except OSError:
            silence(sys.stderr)


def silence(stream: TextIO) -> None:
    """Discard all that a failed stream is given, or Python would fail on it again at exit."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
