"""What a set or a parameter can be written as: a formula, a list, a mapping or a table."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.places import Place, label_from, quoted
from fsqp_cli.readers.tables.request import Layout, Request
from fsqp_cli.readers.yaml.parsing import doubts
from fsqp_cli.readers.yaml.parsing.keys import keyed, text_of
from fsqp_cli.readers.yaml.parsing.parser import parse
from fsqp_cli.readers.yaml.parsing.syntax import Node
from fsqp_cli.readers.yaml.parsing.tokens import SIGNED_NUMBER, number_value
from fsqp_cli.readers.yaml.parsing.yaml_tree import Entries, Items, Scalar, Value, is_null

_FILES = ("csv", "xlsx")
_KEYS = (*_FILES, "column", "key", "sheet", "missing", "header", "skip", "footer")
_KEYS_OF_TEXT = ("delimiter", "decimal")
_HINTS = {
    **dict.fromkeys(("file", "path", "excel", "xls"), "Write 'csv: FILE' or 'xlsx: FILE'."),
    **dict.fromkeys(("columns", "row", "rows"), "Read the whole table, and slice it: A[1..5, 2]."),
    **dict.fromkeys(("index", "labels"), "Name the column of labels with 'key'."),
    **dict.fromkeys(("dropna", "drop", "na", "skipna"), "Write 'missing: drop'."),
}
_SIGN_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "point": "."}
_ELLIPSIS = re.compile(r"\.\.\.|[…⋯]|^\. ?\.|\.\.$|^[-\w.]{0,40}\w *\.\. *[-\w.]{0,40}\w$")
_OTHER_RANGE = re.compile(r"[01] *(?::|-| to ) *\w+")
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}


class Listed(NamedTuple):
    """A YAML list of constants."""

    entries: list[Constant]


class Labelled(NamedTuple):
    """A YAML mapping from labels to constants."""

    labels: list[str]
    entries: list[Constant]


class Members(NamedTuple):
    """A set, written as a list of labels."""

    labels: list[str]


class Constant(NamedTuple):
    """The content is None for `null`."""

    place: Place
    content: float | Node | Listed | Labelled | Members | Request | None

    def requests(self) -> Iterator[Request]:
        if isinstance(self.content, Request):
            yield self.content
        elif isinstance(self.content, Listed | Labelled):
            for entry in self.content.entries:
                if not isinstance(entry.content, float):
                    yield from entry.requests()


def names_a_file(value: Value) -> bool:
    return isinstance(value, Entries) and any(k.text.lower() in _FILES for k, _ in value.entries)


def read_constant(value: Value, warnings: list[str]) -> Constant:
    if isinstance(value, Entries):
        if names_a_file(value):
            return Constant(value, read_request(value))
        return Constant(value, _labelled(value, warnings))
    if isinstance(value, Items):
        warnings += doubts.about_constants(value)
        return Constant(value, Listed([read_constant(item, warnings) for item in value.items]))
    if SIGNED_NUMBER.fullmatch(value.text) and math.isfinite(number := number_value(value.text)):
        return Constant(value, number)
    if value.is_null:
        return Constant(value, None)
    node = parse(value)
    warnings += doubts.about_formula(node)
    return Constant(value, node)


def _labelled(mapping: Entries, warnings: list[str]) -> Labelled:
    if not mapping.entries:
        raise mapping.error("this mapping is empty", "Write a value for each label: {a: 1, b: 2}.")
    for key, value in mapping.entries:
        if isinstance(value, Scalar) and SIGNED_NUMBER.fullmatch(value.text):
            continue
        if key.text in ("column", "sheet"):
            raise mapping.error("data needs a file", "Write {csv: FILE, column: NAME}.")
        if key.text == "index":
            fix = "Declare a set, as in 'T: 0..n', and write the parameter as '... for t in T'."
            raise key.error("only a variable has an index", fix)
    labels = _labels([key for key, _ in mapping.entries])
    return Labelled(labels, [read_constant(value, warnings) for _, value in mapping.entries])


def read_set(value: Value, warnings: list[str]) -> Constant:
    items = value.items if isinstance(value, Items) else []
    lone = items[0] if len(items) == 1 and isinstance(items[0], Scalar) else None
    if is_null(value) or (isinstance(value, Items) and not items):
        raise value.error("this set has no members", "List them, as in [north, south].")
    if isinstance(value, Entries) and not names_a_file(value):
        raise value.error("a set is a list, not a mapping", "Write it as [north, south].")
    if lone and not lone.style and _OTHER_RANGE.fullmatch(lone.text):
        raise _not_a_run(lone)
    if not items or (lone and ".." in lone.text):
        return read_constant(value, warnings)
    return Constant(value, Members(_labels(items)))


def _labels(values: list[Value]) -> list[str]:
    labels: dict[str, None] = {}
    for value in values:
        if not isinstance(value, Scalar):
            fix = "Put quotes around a label that holds ': '. For pairs, index by two sets."
            raise value.error("a label must be one word or number, not a list or a mapping", fix)
        label = label_from(value.text)
        if _ELLIPSIS.search(label) and not (value.style and any(map(str.isalpha, label))):
            raise _not_a_run(value)
        if not label or label in labels:
            cause = f"the label {quoted(label)} is repeated" if label else "this label is empty"
            raise value.error(cause, "Remove or rename it.")
        labels[label] = None
    return list(labels)


def _not_a_run(label: Scalar) -> InputError:
    fix = "Write out each label. A set can also be one range, as in 'T: 1..10'."
    return label.error(f"{quoted(label.text)} would be one label, not a run of them", fix)


def read_request(value: Value) -> Request:
    """A mapping with `csv` or `xlsx`, or just the name of a file."""
    if not isinstance(value, Entries):
        if is_null(value) or not text_of(value, "data").strip():
            raise value.error("data needs a file", "Write 'data: FILE'.")
        return Request(value, text_of(value, "data"))
    entries = keyed(value, (*_KEYS, *_KEYS_OF_TEXT), hints=_HINTS)
    texts = {name: text_of(entry, name) for name, (_, entry) in entries.items()}
    files = [name for name in _FILES if texts.get(name)]
    if len(files) != 1:
        raise value.error("data needs one file", "Write {csv: FILE} or {xlsx: FILE}.")

    def check(key: str, is_sound: bool, cause: str, fix: str = "") -> None:
        if key in texts and not is_sound:
            raise entries[key].value.error(f"{key} must be {cause}", fix)

    delimiter, decimal = (
        _SIGN_NAMES.get(texts[name].lower(), texts[name]) if name in texts else None
        for name in _KEYS_OF_TEXT
    )
    is_sign = len(delimiter or "") == 1 and str(delimiter) not in '"\r\n\0'
    check("delimiter", is_sign, "one character", "Write it in quotes, as in ';', or write 'tab'.")
    check("decimal", decimal in (".", ","), "'.' or ','", "Write it in quotes.")
    skip, footer = texts.get("skip", "0"), texts.get("footer", "0")
    check("skip", bool(re.fullmatch("[0-9]{1,9}", skip)), "the number of lines above the header")
    check("footer", bool(re.fullmatch("[0-9]{1,9}", footer)), "the number of rows to leave out")
    header = _TRUTHS.get(texts.get("header", "").lower())
    check("header", header is not None, "true or false")
    check("missing", texts.get("missing", "").lower() == "drop", "'drop'")
    for key in ("column", "key", "sheet"):
        check(key, bool(texts.get(key, "").strip()), "a name or a number")
    layout = Layout(texts.get("sheet"), delimiter, decimal, int(skip), int(footer), header)
    file = files[0]
    return Request(
        entries[file].value,
        texts[file],
        layout,
        texts.get("column"),
        texts.get("key"),
        "missing" in texts,
    )
