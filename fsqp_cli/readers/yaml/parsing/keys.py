"""YAML mappings whose keys come from a fixed list."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from fsqp_cli.core.places import did_you_mean, quoted
from fsqp_cli.readers.yaml.parsing.tokens import NUMBER
from fsqp_cli.readers.yaml.parsing.yaml_tree import Entries, Scalar, Value, is_null

#: The keys of a variable, which a state and a control have too.
ATTRIBUTES = ("start", "lower", "upper", "size", "index", "scale")
ATTRIBUTE_SYNONYMS = {"min": "lower", "max": "upper", "lb": "lower", "ub": "upper"}


class Keyed(NamedTuple):
    key: Scalar
    value: Value


def keyed(
    mapping: Entries,
    known: Sequence[str],
    synonyms: Mapping[str, str] | None = None,
    hints: Mapping[str, str] | None = None,
) -> dict[str, Keyed]:
    """The entries by their proper names, whatever letter case or synonym the file uses."""
    found: dict[str, Keyed] = {}
    for key, value in mapping.entries:
        name = re.sub(r"[-_\s]+", " ", key.text.strip().lower())
        name = (synonyms or {}).get(name, name)
        if name not in known:
            fix = (hints or {}).get(name) or _advice(key.text, known)
            raise key.error(f"unknown key {quoted(key.text)}", fix)
        if name in found:
            raise key.error(f"the key '{name}' is repeated", "Merge the two, or remove one.")
        found[name] = Keyed(key, value)
    return found


def _advice(key: str, known: Sequence[str]) -> str:
    if NUMBER.fullmatch(key):
        return "A comma ends the value before it. Put a list in [...]."
    if ":" in key or "=" in key:
        return "Write 'key: value', with a space after the colon."
    return did_you_mean(key, known) or f"The keys here are {', '.join(known)}."


def entries_of(value: Value, what: str, example: str) -> list[tuple[Scalar, Value]]:
    if is_null(value):
        return []
    if not isinstance(value, Entries):
        raise value.error(f"{what} must be a mapping", f"Write entries such as '{example}'.")
    return value.entries


def text_of(value: Value, what: str) -> str:
    if not isinstance(value, Scalar):
        raise value.error(
            f"{quoted(what)} must be one value, not a list or a mapping",
            "Put quotes around text that holds ': ' or starts with a bracket.",
        )
    return value.text
