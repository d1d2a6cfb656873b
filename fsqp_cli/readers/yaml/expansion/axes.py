"""The indices along one direction of an array: a run of integers, or labels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fsqp_cli.core.places import Fault, listing
from fsqp_cli.core.problem import Key, Vector
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.readers.yaml.parsing.tokens import SIGNED_NUMBER, number_value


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

    @classmethod
    def of(cls, labels: Sequence[str]) -> Axis:
        """The labels must be distinct."""
        start = _key(labels[0]) if labels else 1
        if isinstance(start, int) and all(s == str(i) for i, s in enumerate(labels, start)):
            return cls(len(labels), start)
        return cls(len(labels), labels=tuple(labels))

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
    def _by_text(self) -> dict[str, int]:
        return {text: position for position, text in enumerate(self.texts)}

    @cached_property
    def _by_number(self) -> dict[float, int]:
        numeric = filter(SIGNED_NUMBER.fullmatch, self.texts)
        return {_rounded(number_value(text)): self._by_text[text] for text in numeric}

    def position(self, index: str | float) -> int:
        """From 0, or -1 if there is no such index."""
        if isinstance(index, str):
            return self._by_text.get(index, -1)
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

    def order_like(self, other: Axis) -> Integers | None:
        """The position here of each of the other's labels. None if they pair up as they stand."""
        is_part = self.origin is not None or other.origin is not None
        if self is other or is_part or not (self.labels or other.labels):
            return None
        order = np.array([self._by_text.get(text, -1) for text in other.texts], np.intp)
        if (order >= 0).all():
            return None if (order == np.arange(len(order))).all() else order
        if (order >= 0).any() and self.labels and other.labels:
            ours = listing(text for text in self.labels if text not in other._by_text)
            theirs = listing(text for text in other.labels if text not in self._by_text)
            cause = f"these arrays have different labels: {theirs} in one, and {ours} in the other"
            raise Fault(cause, "Spell the labels alike, or index both in a family.")
        return None


def _key(label: str) -> Key:
    is_whole = label.isascii() and label.removeprefix("-").isdecimal() and len(label) < 16
    return int(label) if is_whole and str(int(label)) == label else label


def _rounded(number: float) -> float:
    """So that 3*0.1 finds the label 0.3."""
    return float(f"{number:.14g}")
