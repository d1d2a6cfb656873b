"""Finding a problem file and its data, without reading what it says."""

import os
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.places import Document, Fault, Spot, did_you_mean, printable
from fsqp_cli.readers import limits
from fsqp_cli.readers.bundled import SUITES, bundled_problems
from fsqp_cli.readers.files import decoded, read_file, read_stream

STANDARD_INPUT, _TEXT = "<stdin>", "<text>"
# The first line of a .nl file and the start of its second, which no problem file could have.
_NL_HEADER = re.compile(rb"([gb])[-+.e0-9 \t]*(?:#.*)?\r?\n[ \t]*[0-9]+[ \t]+[0-9]")


@dataclass(frozen=True)
class Source:
    """A problem file as bytes. It holds no compiled code, so it can be sent to another process."""

    #: As shown in messages.
    name: str
    content: bytes = field(repr=False)
    #: Where the CSV files that it names are looked for.
    folder: Path = Path()
    #: The bytes of CSV files by their names as written, which then need not be on this machine.
    data: Mapping[str, bytes] = field(default_factory=dict, repr=False, hash=False)

    def __getstate__(self) -> dict[str, Any]:
        """A Path that was pickled on Windows cannot be read on Linux, nor the reverse."""
        return vars(self) | {"folder": str(self.folder)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, folder=Path(state["folder"]))

    @property
    def stem(self) -> str:
        path = Path(self.name.replace("\\", "/"))  # It may have been named on Windows.
        return {STANDARD_INPUT: "stdin", _TEXT: "problem"}.get(self.name) or printable(path.stem)

    @property
    def is_nl(self) -> bool:
        """Whether this is a model in AMPL's format, and not YAML."""
        return self.name.lower().endswith(".nl") or bool(_NL_HEADER.match(self.content))

    @property
    def is_binary_nl(self) -> bool:
        header = _NL_HEADER.match(self.content)
        return header is not None and header[1] == b"b"

    def name_files(self) -> dict[str, str]:
        """The `.row` and `.col` files that go with a `.nl` file, by suffix, if they exist."""
        if self.name in (STANDARD_INPUT, _TEXT):
            return {}
        names = {suffix: self.stem + suffix for suffix in (".row", ".col")}
        return {s: n for s, n in names.items() if n in self.data or os.path.isfile(self.folder / n)}

    def document(self) -> Document:
        with Spot(Document(self.name, "")).blamed():
            limits.FILE_BYTES.check(len(self.content))
            return Document(self.name, decoded(self.content))

    def digest(self) -> str:
        """A hash of the text and of the embedded data."""
        import hashlib

        parts = [self.content]
        for name, content in sorted(self.data.items()):
            parts += [name.encode(errors="replace"), content]
        return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()

    def data_path(self, name: str) -> Path:
        # A file that was written on Windows may separate folders with backslashes.
        written = self.folder / name
        return written if os.path.exists(written) else self.folder / name.replace("\\", "/")

    def data_content(self, name: str) -> bytes:
        if name in self.data:
            return self.data[name]
        if name.replace("\\", "/").startswith("//") or "://" in name:
            raise Fault("data must be in a local file, not on another host")
        return read_file(self.data_path(name), limits.CSV_BYTES, regular_only=True)


def locate(path_or_name: str | os.PathLike[str]) -> Source:
    """Read a path, `-` for standard input, or a bundled problem. A file of that name wins."""
    name = os.fspath(path_or_name)
    path = Path(name)
    try:
        if name == "-":
            if sys.stdin is None:
                raise Fault("standard input is closed")
            return Source(
                STANDARD_INPUT, read_stream(sys.stdin.buffer, limits.FILE_BYTES), Path.cwd()
            )
        if not os.path.exists(path) or os.path.isdir(path):
            path = bundled_problems().get(name, path)
        content = read_file(path, limits.FILE_BYTES, regular_only=False)
    except Fault as fault:
        fix = fault.fix if os.path.exists(path) or name == "-" else _similar(path)
        raise InputError(f"{printable(name)}: {fault.cause}\n{printable(fix)}".strip()) from None
    return Source(printable(name), content, path.parent.absolute())


def from_text(text: str) -> Source:
    if not isinstance(text, str | bytes):
        raise InputError(f"loads takes the text of a problem, not a {type(text).__name__}")
    content = text if isinstance(text, bytes) else text.encode(errors="replace")
    return Source(_TEXT, content, Path.cwd())


def from_mapping(keys: Mapping[str, object]) -> Source:
    """It is written out as a file would be, so that a message can show the line at fault."""
    import yaml

    try:
        plain = _plain(keys)
    except RecursionError:
        raise InputError("this mapping holds itself") from None
    style: dict[str, Any] = {"default_flow_style": None, "allow_unicode": True, "width": 2**30}
    return from_text(yaml.safe_dump(plain, sort_keys=False, **style))


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {_plain(key): _plain(entry) for key, entry in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(entry) for entry in value]
    for kind in (bool, int, float, str, type(None)):
        if isinstance(value, kind):
            return None if value is None else kind(value)  # type: ignore[call-arg]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    raise InputError(
        f"a problem cannot hold a {type(value).__name__}\n"
        "Give numbers, text, lists, arrays and dicts. Formulas are text."
    )


def _similar(path: Path) -> str:
    if str(path) in SUITES:
        return f"That is a whole suite, which 'fsqp batch {path}' solves."
    try:
        beside = [str(path.parent / entry) for entry in os.listdir(path.parent)]
    except (OSError, ValueError):
        beside = []
    files = [name for name in beside if name.lower().endswith((".yaml", ".yml", ".json", ".nl"))]
    with_suffix = [name for name in files if Path(name).with_suffix("") == path]
    if with_suffix:
        return f"Did you mean '{with_suffix[0]}'?"
    nearest = did_you_mean(path.name, [*(Path(name).name for name in files), *bundled_problems()])
    return nearest or "'fsqp problems' lists the bundled problems."
