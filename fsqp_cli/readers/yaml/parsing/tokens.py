"""The words and signs of an expression."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

from fsqp_cli.core.places import LOOKALIKES, Document
from fsqp_cli.readers.yaml.parsing.yaml_tree import Scalar

KEYWORDS = frozenset(("for", "in", "if", "else", "and", "or", "not"))
END = ""

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
SUPERSCRIPTS = str.maketrans(_RAISED + "⁺⁻", "0123456789+-")
NAME = re.compile(rf"[^\W\d{_RAISED}][^\W{_RAISED}]*")
_DIGITS = "[0-9]+(?:_[0-9]+)*"
# A dot next to another dot belongs to a range.
NUMBER = re.compile(rf"(?:{_DIGITS}(?:\.(?!\.)(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eEdD][-+]?[0-9]+)?")
SIGNED_NUMBER = re.compile(rf"[-+]?{NUMBER.pattern}")
EXPONENT = re.compile(rf"[⁺⁻]?[{_RAISED}]+")
# After a number, % is a percentage unless a divisor follows, as in `7 % 4` or `7 % -4`.
_PERCENT = (
    rf"\s*%(?:(?!\s*[-\w(.\[])|(?=\s*(?:{'|'.join(sorted(KEYWORDS))})\b|\.\.))"
    rf"|%(?=\s+-|-{NUMBER.pattern}%)"
)
# Straight after an operand, ' is the transpose.
LABEL = re.compile(r""""[^"]*"|(?<![\w)\]'])'[^']*'""")
_TOKEN = re.compile(
    rf"//|[-+/^()\[\],]|{NAME.pattern}|{NUMBER.pattern}(?:j\b|{_PERCENT})?|\.\.+|\.(?i:inf)\b|\*\*"
    rf"|[<>=!]=|=[<>]|\.[*/^]|{LABEL.pattern}|{EXPONENT.pattern}|\S"
)
_SYNONYMS = {"**": "^", "=": "==", "≠": "!=", "∈": "in", "∞": "inf", ".^": "^", "./": "/"}
_SYNONYMS |= dict.fromkeys("≤⩽≦", "<=") | dict.fromkeys("≥⩾≧", ">=")
_SYNONYMS |= dict.fromkeys((".inf", ".Inf", ".INF"), "inf")


def number_value(text: str) -> float:
    """The value of a text that matches NUMBER, or of such a percentage."""
    try:
        return float(text)
    except ValueError:
        digits, _, exponent = text.rstrip("%").rstrip().lower().replace("d", "e").partition("e")
    if not text.endswith("%"):
        return float(f"{digits}e{exponent}")
    # Moving the point gives the nearest float, which dividing by 100 need not.
    return float(f"{digits}e{exponent}") / 100 if exponent else float(f"{digits}e-2")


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
        return text if text.isascii() else text.translate(LOOKALIKES)

    def position(self, token: int) -> tuple[Document, int]:
        match = next(islice(_TOKEN.finditer(self._text()), token, None), None)
        index = match.start() if match else len(self.scalar.text)
        return self.scalar.document, self.scalar.offset_of(index)

    def spaced(self, word: str) -> Iterator[tuple[int, bool, bool]]:
        """Each place of a word, with whether a space comes before it and after it."""
        text = self._text()
        for token, match in enumerate(_TOKEN.finditer(text)):
            if match[0] == word:
                start, end = match.span()
                yield token, text[start - 1 : start].isspace(), text[end : end + 1].isspace()

    def spelling(self, start: int, stop: int) -> str:
        """A run of tokens as it was written, on one line."""
        matches = list(islice(_TOKEN.finditer(self._text()), start, stop))
        if not matches:
            return ""
        return " ".join(self.scalar.text[matches[0].start() : matches[-1].end()].split())
