"""The indices along one direction of an array: a run of integers, or labels."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from fsqp_cli.core.places import Fault, listing
from fsqp_cli.core.problem import Key, Vector
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.readers.yaml.parsing.tokens import SIGNED_NUMBER, number_value

_MOST_SHOWN = 12
_SAME_LABELS = (
    "Spell the labels alike. To pair the entries by position, slice one array from its first "
    "index to its last, as in a[1..3]."
)


class Pairing(IntEnum):
    """How the entries along two axes go together, from the worst fit to the best."""

    CLASH = 0
    BY_POSITION = 1
    BY_LABEL = 2


@dataclass(frozen=True, eq=False)
class Axis:
    length: int
    first: int = 1
    #: In place of the integers from `first`.
    labels: tuple[str, ...] | None = None
    #: Whether numeric labels may also be counted from 1, as words always may.
    is_countable: bool = False
    #: For a part of another axis, where that began. A part keeps its indices only to name rows.
    origin: int | None = None
    #: Whether each index was written out. They are then labels, even if they make a range.
    is_listed: bool = False

    @classmethod
    def of(cls, labels: Sequence[str]) -> Axis:
        """The labels must be distinct."""
        start = _key(labels[0]) if labels else 1
        if isinstance(start, int) and all(s == str(i) for i, s in enumerate(labels, start)):
            return cls(len(labels), start, is_listed=True)
        return cls(len(labels), labels=tuple(labels), is_listed=True)

    @cached_property
    def texts(self) -> tuple[str, ...]:
        return self.labels or tuple(map(str, range(self.first, self.first + self.length)))

    @property
    def keys(self) -> Sequence[Key]:
        """As a result shows them."""
        if self.labels is None:
            return range(self.first, self.first + self.length)
        return [_key(label) for label in self.labels]

    @cached_property
    def numbers(self) -> Vector | None:
        """The indices, unless one is a word."""
        if self.labels is None:
            return np.arange(self.first, self.first + self.length, dtype=float)
        return np.array([*self._by_number]) if len(self._by_number) == self.length else None

    @cached_property
    def label_set(self) -> frozenset[str | float]:
        return frozenset(map(_folded, self.texts))

    @cached_property
    def _by_text(self) -> dict[str, int]:
        return {text: position for position, text in enumerate(self.texts)}

    @cached_property
    def _by_folded(self) -> dict[str | float, int]:
        """But for labels that only their exact spelling tells apart."""
        keys = [_folded(text) for text in self.texts]
        counts = Counter(keys)
        return {key: position for position, key in enumerate(keys) if counts[key] == 1}

    @cached_property
    def _by_number(self) -> dict[float, int]:
        numeric = filter(SIGNED_NUMBER.fullmatch, self.texts)
        return {_rounded(number_value(text)): self._by_text[text] for text in numeric}

    def position(self, index: str | float) -> int:
        """From 0, or -1 if there is no such index."""
        if isinstance(index, str):
            exact = self._by_text.get(index)
            return self._by_folded.get(_folded(index), -1) if exact is None else exact
        if (self.is_countable or not self._by_number) and index % 1 == 0:
            return int(index) - 1 if 1 <= index <= self.length else self._by_number.get(index, -1)
        return self._by_number.get(_rounded(index), -1)

    def part(self, start: int, length: int) -> Axis:
        """The indices from this position on."""
        labels = self.labels and self.labels[start : start + length]
        origin = self.first if self.origin is None else self.origin
        return Axis(length, self.first + start, labels or None, origin=origin)

    def for_indexing(self) -> Axis:
        if self.origin is None:
            return self
        return replace(self, first=self.origin, origin=None)

    def described(self) -> str:
        if self.labels is None:
            last = self.first + self.length - 1
            return f"Indices start at {self.first}, and this one goes up to {last}."
        return f"The labels here are {listing(self.labels)}."

    @property
    def only_counts(self) -> bool:
        """Whether it is a range from 0 or 1, which need not mean more than a length."""
        return not self.is_listed and self.labels is None and self.first in (0, 1)

    def pairing(self, other: Axis | None) -> Pairing:
        if other is None or self.origin is not None or other.origin is not None:
            return Pairing.BY_POSITION
        if not any(axis.is_listed or axis.labels for axis in (self, other)):
            is_alike = self.first == other.first or self.only_counts or other.only_counts
            return Pairing.BY_POSITION if is_alike else Pairing.CLASH
        if self is other:
            return Pairing.BY_LABEL
        found = set(map(self.position, other.texts)) - {-1}
        if len(found) == self.length == other.length:
            return Pairing.BY_LABEL
        only_counts = self.only_counts or other.only_counts
        return Pairing.BY_POSITION if only_counts and not found else Pairing.CLASH

    def order_like(self, other: Axis) -> Integers | None:
        """The position here of each of the other's labels. None if they pair up as they stand."""
        if self is other or (self.labels, self.first) == (other.labels, other.first):
            return None
        pairing = self.pairing(other)
        if pairing is Pairing.CLASH:
            cause = f"these arrays have different labels: {other._beside(self)} in one, "
            raise Fault(f"{cause}and {self._beside(other)} in the other", _SAME_LABELS)
        if pairing is Pairing.BY_POSITION:
            return None
        order = np.array([self.position(text) for text in other.texts], np.intp)
        return None if (order == np.arange(len(order))).all() else order

    def _beside(self, other: Axis) -> str:
        """The labels. If there are too many to show, those that the other lacks come first."""
        if self.length <= _MOST_SHOWN:
            return listing(self.texts, _MOST_SHOWN)
        return listing(sorted(self.texts, key=lambda text: other.position(text) >= 0), _MOST_SHOWN)


def _folded(label: str) -> str | float:
    """What labels share if they differ only in case, in spaces, or in how a number is written."""
    if SIGNED_NUMBER.fullmatch(label) and len(label) < 15:
        return number_value(label)
    return "".join(label.split()).casefold()


def _key(label: str) -> Key:
    is_whole = label.isascii() and label.removeprefix("-").isdecimal() and len(label) < 16
    return int(label) if is_whole and str(int(label)) == label else label


def _rounded(number: float) -> float:
    """So that 3*0.1 finds the label 0.3."""
    return float(f"{number:.14g}")
