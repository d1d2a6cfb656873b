"""Keeping a run's files safe: its inputs from being overwritten, its outputs from one another."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Any, TextIO, cast

from fsqp_cli.core.errors import InputError
from fsqp_cli.readers.bundled import bundled_problems
from fsqp_cli.readers.sources import Source
from fsqp_cli.report.streams import silence
from fsqp_cli.runs.data import self_contained


def input_files(
    names: Iterable[str], sources: Iterable[Source], parameters: Mapping[str, str]
) -> Iterator[Path]:
    """The problems as they were named, and the data that they read."""
    bundled = bundled_problems()
    for name in names:
        is_bundled = name in bundled and not os.path.isfile(name)
        yield Path("/dev/stdin") if name == "-" else bundled[name] if is_bundled else Path(name)
    for source in sources:
        with suppress(InputError):
            yield from map(source.data_path, self_contained(source, parameters).data)


@contextmanager
def outliving_the_output(*files: Path | None) -> Iterator[None]:
    """With files to save, go on in silence if standard output fails, and report it afterwards.

    A reader that has left, as `head` does, is no failure.
    """
    if not any(files) or sys.stdout is None:
        yield
        return
    output = _Unheard(sys.stdout)
    with redirect_stdout(cast(TextIO, output)):
        yield
    if output.failure and not isinstance(output.failure, BrokenPipeError):
        raise output.failure


def deliver(*deliveries: Callable[[], object] | None) -> None:
    """Make each delivery in turn, even if one before it has failed."""
    with ExitStack() as stack:
        for delivery in filter(None, reversed(deliveries)):
            stack.callback(delivery)


class _Unheard:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def write(self, text: str) -> None:
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError as failure:
            self.failure = failure
            silence(self._stream)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
