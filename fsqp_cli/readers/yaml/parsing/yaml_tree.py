"""YAML as a tree of text. No value is interpreted, so `1e-8`, `no` and `010` stay as written."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import yaml

from fsqp_cli.core.places import Document, Fault, Place, Spot, quoted
from fsqp_cli.readers import limits
from fsqp_cli.readers.yaml.parsing.yaml_traps import DECIMAL_POINT, check_flow_scalar, explained

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_HARMLESS_TAGS = {None, "!"} | {
    f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "seq", "map")
}
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_SURROGATE_PAIR = re.compile(r"(?<!\\)\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}", re.IGNORECASE)
_AFTER_DECIMAL_COMMA = re.compile(r"(?<=[0-9],)[0-9]")
_PREAMBLE = re.compile(r"""(?:[&!]\S*\s+)*(?:[|>].*|["'])?""")
_VISIBLE = re.compile(r"(\S)")
_VISIBLE_OR_ESCAPED = re.compile(r"\\[ntr\s]|(\\u.{4}|\\x..|\\.|\S)")


@dataclass(slots=True, eq=False)
class Written(Place):
    document: Document
    offset: int

    def position(self) -> tuple[Document, int]:
        return self.document, self.offset


@dataclass(slots=True, eq=False)
class Scalar(Written):
    text: str
    #: The quote or the block indicator, if there is one.
    style: str = ""

    @property
    def is_null(self) -> bool:
        return not self.style and self.text.lower() in ("", "~", "null")

    @property
    def follows_digit_and_comma(self) -> bool:
        """Whether this is the 5 of `0,5`."""
        return bool(_AFTER_DECIMAL_COMMA.match(self.document.text, self.offset))

    def offset_of(self, index: int) -> int:
        """Where `text[index]` is in the document. Folding changes only the white space."""
        preamble = _PREAMBLE.match(self.document.text, self.offset)
        start = preamble.end() if preamble else self.offset
        at_end = not self.text[index:].strip()
        skipped = len("".join(self.text[:index].split())) - at_end
        pattern = _VISIBLE_OR_ESCAPED if self.style == '"' else _VISIBLE
        visible = (match for match in pattern.finditer(self.document.text, start) if match[1])
        found = next(islice(visible, skipped, None), None) if skipped >= 0 else None
        return self.offset if found is None else found.end() if at_end else found.start()


@dataclass(slots=True, eq=False)
class Items(Written):
    items: list[Value]
    #: Whether it is written in brackets, rather than with dashes.
    flow: bool


@dataclass(slots=True, eq=False)
class Entries(Written):
    entries: list[tuple[Scalar, Value]]


Value = Scalar | Items | Entries


def is_null(value: Value) -> bool:
    return isinstance(value, Scalar) and value.is_null


def read_yaml(document: Document) -> Value:
    """The one YAML document in a text."""
    if document.text.lstrip().startswith("{"):
        # JSON escapes a rare character as a pair, which YAML does not know.
        joined = _SURROGATE_PAIR.sub(lambda pair: json.loads(f'"{pair[0]}"'), document.text)
        document = Document(document.name, joined)
    if control := _CONTROL.search(document.text):
        raise Spot(document, control.start()).error(
            f"the control character U+{ord(control[0]):04X} is not allowed", "Delete it."
        )
    try:
        return _Composer(document).only_document()
    except yaml.MarkedYAMLError as error:
        raise explained(error, document) from None


class _Composer:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.events: Iterator[Any] = yaml.parse(document.text, _LOADER)
        #: Each anchor's value, with the number of values and of characters that it stands for.
        self.anchors: dict[str, tuple[Value, int, int]] = {}
        self.values = self.characters = self.repeated = 0

    def only_document(self) -> Value:
        found: Value = Scalar(self.document, 0, "")
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                value = self.value(next(self.events), depth=0, in_flow=False)
                if not is_null(value) and not is_null(found):
                    raise value.error("a second YAML document", "Keep one problem in each file.")
                found = found if is_null(value) else value
        return found

    def value(self, event: Any, depth: int, in_flow: bool) -> Value:
        values, characters = self.values, self.characters
        try:
            if isinstance(event, yaml.AliasEvent):
                return self.alias(str(event.anchor))
            if event.tag not in _HARMLESS_TAGS:
                raise Fault("YAML tags are not allowed", "Remove the word that starts with '!'.")
            self.values += 1
            limits.YAML_VALUES.check(self.values)
            if isinstance(event, yaml.ScalarEvent):
                value: Value = self.scalar(event, in_flow)
            else:
                value = self.collection(event, depth + 1)
        except Fault as fault:
            raise Spot(self.document, event.start_mark.index).error(
                fault.cause, fault.fix
            ) from None
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - values, self.characters - characters
        return value

    def scalar(self, event: Any, in_flow: bool) -> Scalar:
        self.characters += len(event.value) + 1
        if in_flow and not event.style:
            check_flow_scalar(event.value, self.document, event.end_mark.index)
        return Scalar(self.document, event.start_mark.index, event.value, event.style or "")

    def alias(self, anchor: str) -> Value:
        if anchor not in self.anchors:
            raise Fault(
                f"YAML reads {quoted('*' + anchor)} as an alias, but no such anchor comes before",
                "An expression cannot start with '*'.",
            )
        value, values, characters = self.anchors[anchor]
        self.values += values
        self.characters += characters
        self.repeated += characters + values
        limits.ALIAS_CHARACTERS.check(self.repeated)
        return value

    def collection(self, start: Any, depth: int) -> Value:
        limits.YAML_DEPTH.check(depth)
        offset, flow, items = start.start_mark.index, bool(start.flow_style), []
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            items.append(self.value(event, depth, flow))
        if isinstance(start, yaml.SequenceStartEvent):
            return Items(self.document, offset, items, flow)
        return Entries(self.document, offset, _paired(items))


def _paired(items: list[Value]) -> list[tuple[Scalar, Value]]:
    """Keys with their values, and after them whatever `<<` merges in."""
    own: dict[str, tuple[Scalar, Value]] = {}
    for key, value in zip(items[::2], items[1::2], strict=True):
        if not isinstance(key, Scalar):
            raise key.error("a key must be a name, not a list or a mapping")
        if is_null(value) and key.follows_digit_and_comma:
            raise Spot(key.document, key.offset - 1).error("a comma inside a number", DECIMAL_POINT)
        if key.text in own:
            raise key.error(f"the key {quoted(key.text)} is repeated", "Remove or rename one.")
        own[key.text] = key, value
    if "<<" in own:
        _, merged = own.pop("<<")
        for mapping in merged.items if isinstance(merged, Items) else [merged]:
            if not isinstance(mapping, Entries):
                raise mapping.error("'<<' merges only mappings")
            for key, value in mapping.entries:
                own.setdefault(key.text, (key, value))
    return list(own.values())
