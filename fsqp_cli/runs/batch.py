"""The tasks of a batch, from files, folders and suites."""

import glob
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.places import printable
from fsqp_cli.readers.bundled import SUITES, bundled_problems, suite
from fsqp_cli.readers.sources import locate
from fsqp_cli.report.rows import Row
from fsqp_cli.runs.tasks import Task, error_row

SUFFIXES = (".yaml", ".yml", ".nl")


def expand(arguments: Sequence[str]) -> Iterator[str]:
    """Each problem meant. A file, or a folder with problems in it, wins over a bundled name."""
    for argument in (match for pattern in arguments for match in _matches(pattern)):
        if os.path.isdir(argument) and (files := _files_in(Path(argument))):
            yield from files
        elif argument in SUITES and not os.path.isfile(argument):
            # A bare name would be taken for a file of that name, if there is one.
            yield from (str(p) if os.path.isfile(p.stem) else p.stem for p in suite(argument))
        elif os.path.isdir(argument) and argument not in bundled_problems():
            raise InputError(f"{argument}: this folder has no {', '.join(SUFFIXES)} files")
        else:
            yield argument


def batch_task(
    name: str, options: Mapping[str, object], parameters: Mapping[str, str]
) -> Task | Row:
    try:
        return Task(locate(name), options, parameters)
    except InputError as error:
        return error_row(printable(name), str(error))


def _matches(pattern: str) -> list[str]:
    """The shells of Windows leave `*.yaml` as it is. There, brackets are only part of a name."""
    if os.path.lexists(pattern) or not {"*", "?"} & set(pattern):
        return [pattern]
    return sorted(glob.glob(pattern.replace("[", "[[]"))) or [pattern]


def _files_in(folder: Path) -> list[str]:
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: {str(error.strerror).lower()}") from None
    # Reading a pipe could take for ever. A broken link is kept, to be reported in its row.
    return [
        str(path)
        for path in paths
        if path.suffix.lower() in SUFFIXES
        and not path.name.startswith(".")
        and (os.path.isfile(path) or not os.path.exists(path))
    ]
