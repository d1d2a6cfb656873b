"""The formulas of objectives, constraints and definitions, out of the YAML around them."""

from typing import NamedTuple

from fsqp_cli.core.places import Place, printable, quoted
from fsqp_cli.readers.yaml.parsing.parser import parse
from fsqp_cli.readers.yaml.parsing.syntax import Node
from fsqp_cli.readers.yaml.parsing.yaml_tree import Entries, Items, Scalar, Value, is_null


class Statement(NamedTuple):
    """An objective or a constraint, or a family of them."""

    name: str
    body: Node


def read_statements(value: Value, letter: str, is_dynamic: bool = False) -> list[Statement]:
    """An expression, or a list or a mapping of them, with names."""
    statements: dict[str, Statement] = {}
    items = value.items if isinstance(value, Items) else [] if is_null(value) else [value]
    for number, item in enumerate(items, 1):
        named: list[tuple[Place, str, Value]] = [(item, f"{letter}{number}", item)]
        if isinstance(item, Entries):
            named = [(key, printable(key.text.strip()), body) for key, body in item.entries]
        for place, name, body in named:
            if not name or name in statements:
                raise place.error(f"the name {quoted(name)} is empty or taken", "Choose another.")
            statements[name] = Statement(name, parse(_expression(body), is_dynamic))
    return list(statements.values())


def formula_in(value: Value) -> Scalar:
    return _expression(_as_formula(value))


def _as_formula(value: Value) -> Value:
    """A list that YAML has taken apart, such as `[x, y]`, as the formula that it was."""
    entries = map(_as_formula, value.items) if isinstance(value, Items) and value.flow else ()
    texts = [entry.text if isinstance(entry, Scalar) else "" for entry in entries]
    is_whole = texts and all(texts)
    return Scalar(value.document, value.offset, f"[{', '.join(texts)}]") if is_whole else value


def _expression(value: Value) -> Scalar:
    if isinstance(value, Items) and not value.flow:
        raise value.error(
            "YAML reads this dash as the start of a list, where one expression belongs",
            "For a minus sign, leave out the space after it: '- -x >= 0'.",
        )
    if not isinstance(value, Scalar):
        fix = "Group with (...), and give each expression its own entry."
        raise value.error("expected one expression, but found a list or a mapping", fix)
    if not value.text.strip():
        raise value.error("an expression is missing")
    return value
