"""Writing files so that a failure loses nothing."""

import errno
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, cast

from fsqp_cli.core.errors import InputError


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[Path] = ()) -> None:
    """Refuse a path that cannot be written, is named twice, or is one of the inputs.

    The inputs are looked at only if some output already exists.
    """
    paths = [path for path in outputs if path is not None]
    for path in paths:
        with _writing(path):
            _probe(path)
    files = [path for path in paths if not is_stream(path)]
    places = [os.path.realpath(path) for path in files]
    for path, place in zip(files, places, strict=True):
        if places.count(place) > 1:
            raise InputError(f"cannot write {path}: it is named for two different outputs")
    if existing := [path for path in files if path.exists()]:
        for source in filter(os.path.exists, inputs):
            for path in filter(source.samefile, existing):
                raise InputError(f"will not write {path}: it is an input of this run")


def check_suffix(path: Path | None, suffixes: Iterable[str]) -> None:
    *others, last = suffixes
    if path is not None and path.suffix.lower() not in (*others, last):
        raise InputError(f"cannot write {path}: its name must end in {', '.join(others)} or {last}")


def write_atomically(path: Path, content: bytes) -> None:
    """Replace the file in one step, so that a failure leaves the earlier one whole."""
    with _writing(path):
        if is_stream(path):
            with path.open("ab") as stream:
                stream.write(content)
            return
        with _draft_beside(Path(os.path.realpath(path))) as draft:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            move_over(draft, path)


def move_over(draft: Path, path: Path) -> None:
    """Replace a file by another in its folder, and keep its permissions and any link to it."""
    target = Path(os.path.realpath(path))
    with suppress(OSError):
        shutil.copymode(target, draft)
    with _writing(path):
        draft.replace(target)


class JsonLines:
    """A file that grows by one flushed line at a time, and is not touched before the first.

    A failure to write is held back until `close`, so that it does not cost the run its answer.
    """

    def __init__(self, path: Path, append: bool = False) -> None:
        self.path = path
        self._mode = "ab" if append or is_stream(path) else "wb"
        self._file: BinaryIO | None = None
        self._failure: OSError | None = None

    def write(self, record: Mapping[str, object]) -> None:
        if self._failure:
            return
        try:
            self._file = self._file or self._open()
            self._file.write(json.dumps(record, allow_nan=False).encode() + b"\n")
            self._file.flush()
        except OSError as failure:
            self._failure = failure

    def close(self) -> None:
        with _writing(self.path):
            if self._file:
                self._file.close()
            if self._failure:
                raise self._failure

    def _open(self) -> BinaryIO:
        file = cast(BinaryIO, self.path.open(self._mode))
        if not is_stream(self.path) and file.tell():
            with self.path.open("rb") as earlier:
                earlier.seek(-1, os.SEEK_END)
                # A kill may have cut the last line short.
                file.write(b"" if earlier.read() == b"\n" else b"\n")
        return file


def _probe(path: Path) -> None:
    if str(path) == "-":
        raise OSError(errno.EINVAL, "give a file's name, or /dev/stdout for standard output")
    if path.is_dir():
        raise OSError(errno.EISDIR, "it is a folder")
    if path.exists() and not os.access(path, os.W_OK):
        raise OSError(errno.EACCES, "it is read-only")
    if not is_stream(path):
        target = Path(os.path.realpath(path))
        if not target.parent.is_dir():
            raise OSError(errno.ENOENT, "its folder does not exist")
        with _draft_beside(target):
            pass


def is_stream(path: Path) -> bool:
    """Whether this is a device or a pipe, which must be written to and not replaced."""
    is_descriptor = str(path).startswith(("/dev/std", "/dev/fd/", "/proc/self/fd/"))
    return is_descriptor or (path.exists() and not path.is_file())


@contextmanager
def _draft_beside(target: Path) -> Iterator[Path]:
    draft = target.with_name(f".fsqp-{os.urandom(6).hex()}.tmp")
    draft.touch(exist_ok=False)
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {path}: {(error.strerror or str(error)).lower()}") from None
