"""The standard streams: which screen suits the output, and warnings that cannot end a run."""

import os
import sys
import textwrap
from collections.abc import Iterable
from typing import TextIO

from fsqp_cli.core.places import printable, shortened, text_width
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
            lines = [printable(line) for line in message.split("\n")]
            if sys.stderr.isatty():
                lines = wrapped(lines, os.get_terminal_size(sys.stderr.fileno()).columns or 80)
            print("\n".join(lines), file=sys.stderr, flush=True)
        except OSError:
            silence(sys.stderr)


def show_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        warn(f"warning: {warning}")


def wrapped(lines: list[str], width: int) -> list[str]:
    """Broken between words. A line of the file is cut instead, to stay above its caret."""
    fitted: list[str] = []
    cut = 0
    for line, following in zip(lines, [*lines[1:], ""], strict=True):
        if following.strip() == "^":
            cut = max(min(len(following) - 2 * width // 3, len(line) - width), 0)
            line = "    ..." + line[cut + 7 :] if cut else line
            fitted.append(shortened(line, width))
        elif line.strip() == "^":
            fitted.append(line[cut:])
        else:
            # Some characters take two columns.
            room = max(width - (text_width(line) - len(line)), width // 2, 1)
            parts = textwrap.wrap(line, room, break_long_words=False, break_on_hyphens=False)
            fitted += parts or [""]
    return fitted


def silence(stream: TextIO) -> None:
    """Discard all that a failed stream is given, or Python would fail on it again at exit."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())
