"""The sections that state differential equations: time, states, controls and dynamics."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from fsqp_cli.core.places import Place, did_you_mean, quoted
from fsqp_cli.readers.yaml.parsing import doubts, syntax
from fsqp_cli.readers.yaml.parsing.constants import Constant, read_constant
from fsqp_cli.readers.yaml.parsing.keys import (
    ATTRIBUTE_SYNONYMS,
    ATTRIBUTES,
    Keyed,
    entries_of,
    keyed,
    text_of,
)
from fsqp_cli.readers.yaml.parsing.parser import Parser
from fsqp_cli.readers.yaml.parsing.statements import formula_in
from fsqp_cli.readers.yaml.parsing.syntax import Node
from fsqp_cli.readers.yaml.parsing.tokens import NAME, Tokens
from fsqp_cli.readers.yaml.parsing.yaml_tree import Entries, Items, Scalar, Value, is_null

SECTIONS = ("time", "states", "controls", "dynamics")

_EXAMPLES = {
    "time": "time: [0, 10]",
    "states": "states: {x: {initial: 0}}",
    "dynamics": "dynamics: {x': -x}",
}
_HINTS = {
    **dict.fromkeys(("bounds", "range"), "Write 'lower' and 'upper'."),
    "guess": "Write 'start'.",
}
_STATE_HINTS = {
    **dict.fromkeys(("init", "x0", "value"), "Write 'initial'."),
    **dict.fromkeys(("end", "terminal", "target"), "Write 'final'."),
    "rate": "Put it under 'dynamics'.",
}
_CONTROL_HINTS = {
    **dict.fromkeys(("steps", "intervals", "n", "points"), "Write 'pieces'."),
    **dict.fromkeys(
        ("initial", "final"), "To fix its ends, make it a state, and control its rate."
    ),
}
_SHAPES = ("constant", "linear")
_PRIMED = re.compile(rf"({NAME.pattern}) ['′’](?: \( ({NAME.pattern}) \))?")
_QUOTIENT = re.compile(rf"d ?({NAME.pattern}) / d ?({NAME.pattern})")


class Signal(NamedTuple):
    """A state or a control."""

    place: Place
    attributes: dict[str, Constant]
    #: Whether a control joins its values by straight lines.
    is_linear: bool = False


class Equations(NamedTuple):
    #: Of the key `time`.
    place: Place
    clock: str
    horizon: list[Node]
    states: dict[str, Signal]
    controls: dict[str, Signal]
    rates: dict[str, Node]
    #: If not, the clock gives way to any other `t`.
    is_clock_named: bool

    def constants(self) -> list[Constant]:
        signals = (*self.states.values(), *self.controls.values())
        return [value for signal in signals for value in signal.attributes.values()]


def read_equations(
    sections: Mapping[str, Keyed], declare: Callable[[Scalar, str, str], str], warnings: list[str]
) -> Equations:
    first = next(sections[name].key for name in sections if name in SECTIONS)
    for name in ("time", "states"):
        if name not in sections or is_null(sections[name].value):
            place = sections[name].key if name in sections else first
            cause = f"differential equations need the section '{name}'"
            raise place.error(cause, f"Write '{_EXAMPLES[name]}'.")

    def signals(kind: str, read: Callable[[Scalar, Value, list[str]], Signal]) -> dict[str, Signal]:
        section, example = f"{kind}s", "x: {initial: 0}" if kind == "state" else "u: {pieces: 20}"
        if section not in sections:
            return {}
        entries = entries_of(sections[section].value, section, example)
        return {declare(key, key.text, kind): read(key, value, warnings) for key, value in entries}

    states, controls = signals("state", _state), signals("control", _control)
    place, written = sections["time"]
    if not states:
        raise sections["states"].key.error("there are no states", f"Write '{_EXAMPLES['states']}'.")
    named, horizon = _horizon(written)
    clock = declare(place, named, "clock") if named else "t"
    if clash := (states | controls).get(clock):
        raise clash.place.error("'t' is the clock", "Rename one, as in 'time: s in [0, 1]'.")
    rates = _rates(sections["dynamics"].value, states, clock) if "dynamics" in sections else {}
    for name, state in states.items():
        if name not in rates:
            fix = f"Add \"{name}': ...\" under 'dynamics', or make it a control or a variable."
            raise state.place.error(f"the state {quoted(name)} has no rate", fix)
        warnings += doubts.about_formula(rates[name])
    return Equations(place, clock, horizon, states, controls, rates, bool(named))


def _horizon(value: Value) -> tuple[str, list[Node]]:
    fix = "Write 'time: [0, T]', or name the clock: 'time: z in [0, 1]'."
    name, ends = "", []
    if isinstance(value, Items):
        ends = [Parser(formula_in(item)).whole() for item in value.items]
    elif isinstance(value, Scalar):
        parser = Parser(value)
        if parser.words[1:2] == ["in"]:
            name, parser.at = parser.words[0], 2
        if parser.words[parser.at] == "[" and isinstance(node := parser.whole(), syntax.List):
            ends = node.entries
    if len(ends) != 2:
        raise value.error("time must give the start and the end of the horizon", fix)
    return name, ends


def _state(key: Scalar, value: Value, warnings: list[str]) -> Signal:
    known, hints = ("initial", "final", *ATTRIBUTES), _HINTS | _STATE_HINTS
    given = keyed(value, known, ATTRIBUTE_SYNONYMS, hints) if isinstance(value, Entries) else {}
    if "initial" not in given or is_null(given["initial"].value):
        fix = "Write {initial: 0}. To leave it free, declare a variable and write its name there."
        raise key.error(f"the state {quoted(key.text)} has no initial value", fix)
    return Signal(key, _attributes(given, warnings))


def _control(key: Scalar, value: Value, warnings: list[str]) -> Signal:
    if not (isinstance(value, Entries) or is_null(value)):
        raise value.error("a control is a mapping", "Write {start: 0, lower: -1, pieces: 20}.")
    known, hints = ("pieces", "shape", *ATTRIBUTES), _HINTS | _CONTROL_HINTS
    given = keyed(value, known, ATTRIBUTE_SYNONYMS, hints) if isinstance(value, Entries) else {}
    shape = given.pop("shape", None)
    text = text_of(shape.value, "shape").strip().lower() if shape else _SHAPES[0]
    if shape and text not in _SHAPES:
        raise shape.value.error("shape must be constant or linear", "For a vector, write 'size'.")
    return Signal(key, _attributes(given, warnings), text == "linear")


def _attributes(given: Mapping[str, Keyed], warnings: list[str]) -> dict[str, Constant]:
    return {name: read_constant(v, warnings) for name, (_, v) in given.items() if not is_null(v)}


def _rates(section: Value, states: Mapping[str, Signal], clock: str) -> dict[str, Node]:
    rates: dict[str, Node] = {}
    for place, head, parser in _equations(section):
        found = _PRIMED.fullmatch(head) or _QUOTIENT.fullmatch(head)
        if not found:
            raise place.error("expected the rate of a state, such as x' or dx/dt", _mended(head))
        name, by = found.groups()
        if name not in states:
            fix = did_you_mean(name, states) or "Declare it under 'states', with its initial value."
            raise place.error(f"this is a rate for {quoted(name)}, which is not a state", fix)
        if by not in (None, clock):
            fix = f"Write d{name}/d{clock}, or name the clock: 'time: {by} in [0, 1]'."
            raise place.error(f"the clock is {quoted(clock)}, not {quoted(by)}", fix)
        if name in rates:
            raise place.error(f"the state {quoted(name)} already has a rate", "Remove one.")
        rates[name] = parser.whole()
        if isinstance(rates[name], syntax.Comparison):
            raise rates[name].error("a rate cannot be a comparison", "Write '1 if ... else 0'.")
    return rates


def _equations(section: Value) -> Iterator[tuple[Place, str, Parser]]:
    """Each left side, with a space between its words, and a parser that is at its right side."""
    for item in section.items if isinstance(section, Items) else [section]:
        if not isinstance(item, Scalar) or is_null(item):
            for key, value in entries_of(item, "dynamics", "x': v"):
                yield key, " ".join(Tokens(key).words[:-1]), Parser(formula_in(value), True)
            continue
        parser = Parser(item, True)
        if "==" not in parser.words:
            raise item.error("this is no equation", 'Write "x\' = v", or "x\': v".')
        parser.at = parser.words.index("==") + 1
        yield item, " ".join(parser.words[: parser.at - 1]), parser


def _mended(head: str) -> str:
    if "[" in head:
        return "Give a vector's rate whole, as in x': \"[x[2], -x[1]]\", or as a family."
    if head.count("'") > 1 or "″" in head or head.startswith(("d2", "d ^", "d ²")):
        return "For a second derivative, add a state: x' = v and v' = a."
    return "Put the rate alone on the left. Other equations go under 'definitions'."
