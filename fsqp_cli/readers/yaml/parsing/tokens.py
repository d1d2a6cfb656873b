"""The words and signs of an expression."""

import re
from dataclasses import dataclass, field
from itertools import islice

from fsqp_cli.core.places import Document
from fsqp_cli.readers.yaml.parsing.yaml_tree import Scalar

KEYWORDS = frozenset(("for", "in", "if", "else", "and", "or", "not"))
END = ""

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
SUPERSCRIPTS = str.maketrans(_RAISED + "⁺⁻", "0123456789+-")
NAME = re.compile(rf"[^\W\d{_RAISED}][^\W{_RAISED}]*")
# A dot next to another dot belongs to a range.
NUMBER = re.compile(r"(?:[0-9]+(?:\.(?!\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
EXPONENT = re.compile(rf"[⁺⁻]?[{_RAISED}]+")
_TOKEN = re.compile(
    rf"//|[-+/^()\[\],]|{NAME.pattern}|{NUMBER.pattern}|\.\.+|\.(?i:inf)\b|\*\*|[<>=!]=|=[<>]"
    rf"|{EXPONENT.pattern}|\S"
)
# One character for another, so that offsets stay true.
_LOOKALIKES = str.maketrans("−–—‐‑×·⋅∙∗÷∕⁄", "-----*****///")
_SYNONYMS = {"**": "^", "=": "==", "≠": "!=", "∈": "in", "∞": "inf"}
_SYNONYMS |= dict.fromkeys("≤⩽≦", "<=") | dict.fromkeys("≥⩾≧", ">=")
_SYNONYMS |= dict.fromkeys((".inf", ".Inf", ".INF"), "inf")


def number_value(text: str) -> float:
    """The value of a text that matches NUMBER."""
    try:
        return float(text)
    except ValueError:
        return float(text.lower().replace("d", "e"))


@dataclass(slots=True, eq=False)
class Tokens:
    """The tokens of one YAML value, followed by END. Offsets are found again when needed."""

    scalar: Scalar
    words: list[str] = field(init=False)

    def __post_init__(self) -> None:
        self.words = _TOKEN.findall(self._text())
        if not _SYNONYMS.keys().isdisjoint(self.words):
            self.words = [_SYNONYMS.get(word, word) for word in self.words]
        self.words.append(END)

    def _text(self) -> str:
        text = self.scalar.text
        return text if text.isascii() else text.translate(_LOOKALIKES)

    def position(self, token: int) -> tuple[Document, int]:
        match = next(islice(_TOKEN.finditer(self._text()), token, None), None)
        index = match.start() if match else len(self.scalar.text)
        return self.scalar.document, self.scalar.offset_of(index)

    def spelling(self, start: int, stop: int) -> str:
        """A run of tokens as it was written, on one line."""
        matches = list(islice(_TOKEN.finditer(self._text()), start, stop))
        if not matches:
            return ""
        return " ".join(self.scalar.text[matches[0].start() : matches[-1].end()].split())
