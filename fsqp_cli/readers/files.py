"""Reading bytes, and turning them into text however they were saved."""

import codecs
import os
import re
import stat
import unicodedata
from pathlib import Path
from typing import IO

from fsqp_cli.core.places import Fault, Limit

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE_ENDS = re.compile("\r\r\n|\r\n|[\r\x0c\x85\u2028\u2029]")
_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)
_ODD_SPACES = re.compile("[\xa0\u2000-\u200a\u202f\u205f\u3000]")
_INVISIBLES = re.compile("[\xad\u200b-\u200f\u2060\ufeff]")
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", errors="replace") for b in range(128, 256)}


def read_file(path: Path, limit: Limit, *, regular_only: bool) -> bytes:
    """A file's bytes. A pipe or a device could block for ever, so a file may not name one."""
    try:
        mode = os.stat(path).st_mode
        if stat.S_ISDIR(mode):
            raise Fault("it is a folder, not a file")
        if regular_only and not stat.S_ISREG(mode):
            raise Fault("it is not a regular file")
        with open(path, "rb") as stream:
            return read_stream(stream, limit)
    except FileNotFoundError:
        raise Fault("there is no such file") from None
    except OSError as error:
        raise Fault(f"it cannot be read: {error.strerror}") from None
    except Fault:
        raise
    except ValueError:
        raise Fault("that is not a possible name for a file") from None


def read_stream(stream: IO[bytes], limit: Limit) -> bytes:
    content = stream.read(limit.most + 1)
    limit.check(len(content))
    return content


def decoded(content: bytes) -> str:
    """The text, with plain line ends and spaces, and without invisible characters."""
    try:
        text = content.decode(_marked_encoding(content))
    except UnicodeDecodeError:
        text = _as_windows_text(content.removeprefix(codecs.BOM_UTF8))
    if "\0" in text:
        kind = "a spreadsheet or an archive" if content.startswith(b"PK") else "binary data"
        raise Fault(f"this is not a text file; it looks like {kind}", "Save it as plain text.")
    text = _LINE_ENDS.sub("\n", text.removesuffix("\x1a"))
    if text.lstrip().startswith("```"):  # Pasted with its Markdown fence.
        text = _FENCE.sub("", text)
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _INVISIBLES.sub("", _ODD_SPACES.sub(" ", text)))


def _as_windows_text(content: bytes) -> str:
    """Windows-1252, or else UTF-8 into which a little of that was pasted."""
    text = content.decode(errors="surrogateescape")
    strays = len(text) - len(content.decode(errors="ignore"))
    if len(text) - len(text.encode("ascii", "ignore")) > 2 * strays:
        return text.translate(_STRAY_BYTES)
    return content.decode("cp1252", errors="replace")


def _marked_encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark shows in the zero half of each ASCII character.
    even, odd = content[0:200:2], content[1:200:2]
    if odd.count(0) > len(odd) / 2 > 4 * even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > 4 * odd.count(0):
        return "utf-16-be"
    return "utf-8"
