"""Faults in a file, their places, and the messages that point at them."""

import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from fsqp_cli.core.errors import InputError

_CONTEXT = 45  # Characters of a long line to show on each side of the caret.
#: One character for another, so that offsets stay true.
LOOKALIKES = str.maketrans("−–—‐‑×·⋅∙∗÷∕⁄‘’′“”„", "-----*****///'''\"\"\"")


class Fault(InputError):
    """A fault found by code that does not know the place. A caller that does adds it."""

    def __init__(self, cause: str, fix: str = "", member: int = 0) -> None:
        super().__init__(cause)
        self.cause, self.fix = cause, fix
        #: Which of the family members being worked on is at fault.
        self.member = member


class Limit(NamedTuple):
    most: int
    what: str
    fix: str = ""

    def check(self, amount: float) -> None:
        if amount > self.most:
            raise self.fault()

    def fault(self) -> Fault:
        return Fault(f"more than the limit of {self.most:,} {self.what}", self.fix)


@dataclass(frozen=True)
class Document:
    name: str
    text: str


class Place(ABC):
    """Anything that was written somewhere. Where exactly is worked out only for a message."""

    __slots__ = ()

    @abstractmethod
    def position(self) -> tuple[Document, int]:
        """The document, and the offset of a character in its text."""

    def message(self, cause: str, fix: str = "") -> str:
        document, offset = self.position()
        text = document.text
        offset = min(offset, len(text.rstrip("\n")))
        start = text.rfind("\n", 0, offset) + 1
        line, column = text.count("\n", 0, start) + 1, offset - start + 1
        before, after = text[start:offset], text[offset : offset + 2 * _CONTEXT].partition("\n")[0]
        if len(before) + len(after) > 2 * _CONTEXT:
            before = before if len(before) <= _CONTEXT else "..." + before[-_CONTEXT:]
            after = shortened(after, 2 * _CONTEXT - len(before))
        lines = [f"{document.name}:{line}:{column}: {cause}"]
        if (before + after).strip():
            lines += [f"    {before}{after}", f"    {' ' * text_width(before)}^"]
        return "\n".join(printable(line) for line in [*lines, fix] if line)

    def error(self, cause: str, fix: str = "") -> InputError:
        return InputError(self.message(cause, fix))

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give this place to any fault that has none yet."""
        try:
            yield
        except Fault as fault:
            raise self.error(fault.cause, fault.fix) from None


@dataclass(frozen=True, slots=True)
class Spot(Place):
    document: Document
    offset: int = 0

    def position(self) -> tuple[Document, int]:
        return self.document, self.offset


def printable(text: str) -> str:
    """One line that is safe on a terminal, with as many characters as `text`."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text)


def label_from(text: str) -> str:
    """A label in one spelling, whether a word processor or a spreadsheet has been at it."""
    return printable(" ".join(text.translate(LOOKALIKES).split()))


def shortened(text: str, most: int = 40) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def quoted(text: str) -> str:
    return f"'{shortened(text)}'"


def listing(texts: Iterable[str], most: int = 12) -> str:
    every = list(texts)
    more = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(map(quoted, every[:most])) + more


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A suggestion of the nearest known word, or nothing if none is near."""
    from difflib import get_close_matches

    spellings = {_folded(name): name for name in reversed(list(known))}
    nearest = get_close_matches(_folded(word), spellings, n=1)
    return f"Did you mean {quoted(spellings[nearest[0]])}?" if nearest else ""


def _folded(word: str) -> str:
    return unicodedata.normalize("NFKC", word[:100]).casefold()


def text_width(text: str) -> int:
    return sum(2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)
