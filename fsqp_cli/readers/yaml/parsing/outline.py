"""The sections of a problem file, checked for form, with each expression parsed."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from fsqp_cli.core.calls import Declared
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.options import checked_option
from fsqp_cli.core.places import Place, printable, quoted
from fsqp_cli.readers.tables.request import Request
from fsqp_cli.readers.yaml.parsing import doubts, dynamics
from fsqp_cli.readers.yaml.parsing.constants import (
    Constant,
    names_a_file,
    read_constant,
    read_request,
    read_set,
)
from fsqp_cli.readers.yaml.parsing.functions import EXAMPLE, read_function
from fsqp_cli.readers.yaml.parsing.keys import (
    ATTRIBUTE_SYNONYMS,
    ATTRIBUTES,
    Keyed,
    entries_of,
    keyed,
    text_of,
)
from fsqp_cli.readers.yaml.parsing.parser import Parser
from fsqp_cli.readers.yaml.parsing.statements import Statement, formula_in, read_statements
from fsqp_cli.readers.yaml.parsing.syntax import Definition
from fsqp_cli.readers.yaml.parsing.tokens import KEYWORDS, NAME, NUMBER, number_value
from fsqp_cli.readers.yaml.parsing.yaml_traps import DECIMAL_POINT
from fsqp_cli.readers.yaml.parsing.yaml_tree import Entries, Items, Scalar, Value, is_null

FORMAT = 1

_SECTIONS = (
    *("format", "name", "description", "source", "data", "sets", "parameters", "variables"),
    *("functions", "definitions", "minimize", "maximize", "constraints", "options", "expected"),
    "tolerances",
    *dynamics.SECTIONS,
)
_SECTION_SYNONYMS = {"minimise": "minimize", "maximise": "maximize"} | dict.fromkeys(
    ("subject to", "s.t.", "such that"), "constraints"
)
_SECTION_HINTS = (
    {"bounds": "Give bounds as 'lower' and 'upper' under each variable."}
    | dict.fromkeys(
        ("objective", "objectives", "cost", "goal", "min", "max"),
        "Write 'minimize' or 'maximize', with the formula straight after it.",
    )
    | dict.fromkeys(("integer", "integers", "binary", "discrete"), "Variables are continuous.")
    | dict.fromkeys(
        ("tolerance", "uncertain", "uncertainty", "uncertainties"), "Write 'tolerances'."
    )
    | dict.fromkeys(
        ("ode", "odes", "equations", "rates", "derivatives"),
        "Put differential equations under 'dynamics', and other equations under 'constraints'.",
    )
    | dict.fromkeys(
        ("let", "where", "define", "expressions", "constants", "given"),
        "Put named formulas under 'definitions', and constants under 'parameters'.",
    )
)
_ATTRIBUTE_HINTS = (
    dict.fromkeys(("bounds", "range", "minimum", "maximum"), "Write 'lower' and 'upper'.")
    | dict.fromkeys(("init", "initial", "value", "guess", "x0"), "Write 'start'.")
    | dict.fromkeys(("type", "integer", "binary"), "Every variable is continuous.")
    | dict.fromkeys(
        ("tolerance", "tol"), "Give it under 'tolerances', as in 'tolerances: {x: 5%}'."
    )
    | dict.fromkeys(("over", "set", "sets", "for", "in", "indices"), "Write 'index'.")
    | dict.fromkeys(("shape", "length", "dim"), "Write 'size'.")
)
_ADD_A_VARIABLE = "Add 'variables: {x: 0}'."
_PERCENTAGE = re.compile(rf"[-+]?{NUMBER.pattern}\s*%")
_HEAD = re.compile(r"([^()]*)(?:\(([^()]*)\)\s*)?")


class Variable(NamedTuple):
    place: Place
    attributes: dict[str, Constant]


class Toleranced(NamedTuple):
    key: Place
    amount: Constant
    #: Whether it was written in percent.
    is_relative: bool
    #: As it was written.
    text: str


@dataclass
class Outline:
    place: Place
    texts: dict[str, str] = field(default_factory=dict)
    data: list[Request] = field(default_factory=list)
    sets: dict[str, Constant] = field(default_factory=dict)
    parameters: dict[str, Constant] = field(default_factory=dict)
    variables: dict[str, Variable] = field(default_factory=dict)
    definitions: dict[str, Definition] = field(default_factory=dict)
    functions: dict[str, Declared] = field(default_factory=dict)
    maximize: bool = False
    objectives: list[Statement] = field(default_factory=list)
    constraints: list[Statement] = field(default_factory=list)
    options: dict[str, object] = field(default_factory=dict)
    expected: dict[str, Constant] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    tolerances: dict[str, Toleranced] = field(default_factory=dict)
    #: The parameters that are written in percent.
    percentages: set[str] = field(default_factory=set)
    equations: dynamics.Equations | None = None

    def requests(self, overrides: Mapping[str, object]) -> list[Request]:
        """All that is asked of files of data, once these parameters have been replaced."""
        written = [*self.sets.values(), *(self.parameters | dict(overrides)).values()]
        written += [value for v in self.variables.values() for value in v.attributes.values()]
        written += self.equations.constants() if self.equations else ()
        written += [each.amount for each in self.tolerances.values()]
        constants = [c for c in (*written, *self.expected.values()) if isinstance(c, Constant)]
        return [*self.data, *(request for each in constants for request in each.requests())]


def read_outline(root: Value) -> Outline:
    if not isinstance(root, Entries):
        raise root.error(
            "the file is empty" if is_null(root) else "this is not a problem file",
            "A problem file has keys such as 'variables:' and 'minimize:', each with a space "
            "or a new line after its colon.",
        )
    _check_format(root)
    sections = keyed(root, _SECTIONS, _SECTION_SYNONYMS, _SECTION_HINTS)
    return _Reader(root, sections).outline


def _check_format(root: Entries) -> None:
    """A newer file may have keys that we do not know, so this comes before any other check."""
    for key, value in root.entries:
        if key.text.lower() == "format":
            text = text_of(value, "format")
            number = number_value(text) if NUMBER.fullmatch(text) else 0
            if number > FORMAT:
                cause = f"this file has format {number:g}, and this release reads format {FORMAT}"
                raise value.error(cause, "Upgrade fsqp to read it.")
            if number != FORMAT:
                raise value.error(f"format must be {FORMAT}")


class _Reader:
    def __init__(self, root: Entries, sections: Mapping[str, Keyed]) -> None:
        self.sections = sections
        self.declared: dict[str, str] = {}
        self.is_dynamic = not sections.keys().isdisjoint(dynamics.SECTIONS)
        self.outline = outline = Outline(root, maximize="maximize" in sections)
        for name in ("name", "description", "source"):
            if name in sections and not is_null(sections[name].value):
                words = text_of(sections[name].value, name).split()
                outline.texts[name] = printable(" ".join(words))
        if "data" in sections:
            self.data(sections["data"].value)
        for key, value in self.entries("sets", "towns: [Ashby, Carr]"):
            outline.sets[self.declare(key, key.text, "set")] = read_set(value, outline.warnings)
        for key, value in self.entries("parameters", "n: 10"):
            outline.parameters[self.declare(key, key.text, "parameter")] = self.constant(value)
            if isinstance(value, Scalar) and value.text.endswith("%"):
                outline.percentages.add(key.text)
        for key, value in self.entries("tolerances", "R: 5%"):
            outline.tolerances[key.text] = self.tolerance(key, value)
        for key, value in self.entries("variables", "x: {size: 2, start: 0}"):
            outline.variables[self.declare(key, key.text, "variable")] = self.variable(key, value)
        if self.is_dynamic:
            outline.equations = dynamics.read_equations(sections, self.declare, outline.warnings)
        if not (outline.variables or (outline.equations and outline.equations.controls)):
            place = sections["variables"].key if "variables" in sections else root
            fix = "Add 'controls' or 'variables'." if self.is_dynamic else _ADD_A_VARIABLE
            raise place.error("the problem has no variables", fix)
        for key, value in self.entries("functions", EXAMPLE):
            function = read_function(key, value)
            outline.functions[self.declare(key, function.name, "function")] = function
        for key, value in self.entries("definitions", "f(i): x[i]^2"):
            self.definition(key, value)
        self.objectives()
        if "constraints" in sections:
            outline.constraints = read_statements(
                sections["constraints"].value, "c", self.is_dynamic
            )
        for constraint in outline.constraints:
            outline.warnings += doubts.about_constraint(constraint.body)
        for _, body in (*outline.objectives, *outline.constraints):
            outline.warnings += doubts.about_formula(body)
        self.options()
        if "expected" in sections:
            self.expected(sections["expected"].value)

    def entries(self, section: str, example: str) -> Iterable[tuple[Scalar, Value]]:
        if section not in self.sections:
            return ()
        return entries_of(self.sections[section].value, section, example)

    def constant(self, value: Value) -> Constant:
        return read_constant(value, self.outline.warnings)

    def data(self, value: Value) -> None:
        if isinstance(value, Entries) and not names_a_file(value):
            fix = (
                "Write 'data: FILE' or {csv: FILE, key: NAME}. Put named values under 'parameters'."
            )
            raise value.error("data must name a file", fix)
        for item in value.items if isinstance(value, Items) else [value]:
            self.outline.data.append(read_request(item)._replace(by_headers=True))
            if self.outline.data[-1].column is not None:
                fix = "Put one column under 'parameters', as 'y: {csv: FILE, column: NAME}'."
                raise item.error("data takes all the columns of a file", fix)

    def declare(self, key: Scalar, name: str, kind: str) -> str:
        name = _checked_name(key, name)
        if name in self.declared:
            raise key.error(f"{quoted(name)} is already a {self.declared[name]}", "Rename one.")
        self.declared[name] = kind
        return name

    def variable(self, key: Scalar, value: Value) -> Variable:
        if not isinstance(value, Entries) or names_a_file(value):
            return Variable(key, {"start": self.constant(value)})
        attributes = keyed(value, ATTRIBUTES, ATTRIBUTE_SYNONYMS, _ATTRIBUTE_HINTS)
        return Variable(key, {name: self.constant(v) for name, (_, v) in attributes.items()})

    def tolerance(self, key: Scalar, value: Value) -> Toleranced:
        if self.is_dynamic:
            fix = "Write a state for each corner that matters."
            raise key.error("a problem with differential equations cannot have tolerances", fix)
        texts, pending = [], [value]
        while pending:
            if isinstance(each := pending.pop(), Scalar):
                texts.append(each.text)
                if each.text.startswith(("±", "+-", "+/-")):
                    raise each.error("a tolerance applies either way", "Leave out the sign.")
            else:
                pending += each.items if isinstance(each, Items) else [v for _, v in each.entries]
        shares = [bool(_PERCENTAGE.fullmatch(text)) for text in texts]
        if any("%" in text for text in texts) and not all(shares):
            fix = f"Write only percentages, or the whole amount, as in '0.05*{key.text} + 0.1'."
            raise value.error("this tolerance is neither plainly relative nor absolute", fix)
        written = texts[0] if len(texts) == 1 else f"{len(texts)} amounts"
        return Toleranced(key, self.constant(value), any(shares), written)

    def definition(self, key: Scalar, value: Value) -> None:
        head = _HEAD.fullmatch(key.text)
        if head is None or "[" in key.text:
            fix = "Write 'name: expression' or 'name(a, b): expression'."
            raise key.error(f"{quoted(key.text)} cannot head a definition", fix)
        name = self.declare(key, head[1], "definition")
        listed = head[2].split(",") if head[2] and head[2].strip() else []
        if any(NUMBER.fullmatch(argument.strip()) for argument in listed):
            fix = "Put its cases in one expression, as in 'v(k): 0 if k == 0 else v(k-1) + 1'."
            raise key.error("a definition's arguments must be names", fix)
        arguments = tuple(_checked_name(key, argument) for argument in listed)
        if len(set(arguments)) < len(arguments):
            raise key.error(f"two arguments of {quoted(name)} have the same name")
        parser = Parser(formula_in(value), self.is_dynamic)
        body = parser.whole()
        self.outline.warnings += doubts.about_formula(body)
        steering = frozenset(parser.steering)
        self.outline.definitions[name] = Definition(name, arguments, body, steering, key)

    def objectives(self) -> None:
        given = [self.sections[name] for name in ("minimize", "maximize") if name in self.sections]
        if len(given) > 1:
            raise given[1].key.error("a problem cannot both minimize and maximize", "Negate one.")
        for key, value in given:
            self.outline.objectives = read_statements(value, "f", self.is_dynamic)
            if not self.outline.objectives:
                fix = "Give an expression, or remove the key to look for a feasible point."
                raise key.error(f"{quoted(key.text)} has no objective", fix)
            self.outline.warnings += doubts.about_objectives(value)

    def options(self) -> None:
        for key, value in self.entries("options", "eps: 1e-6"):
            text = text_of(value, key.text).replace("−", "-")
            try:
                name, checked = checked_option(key.text.replace(" ", "-"), text)
            except InputError as error:
                place = key if str(error).startswith("unknown") else value
                comma = re.search(r"\d,\d", text)
                raise place.error(str(error)[:300], DECIMAL_POINT if comma else "") from None
            if name in self.outline.options:
                raise key.error(f"the option '{name}' is repeated", "Remove one.")
            self.outline.options[name] = checked

    def expected(self, value: Value) -> None:
        if isinstance(value, Entries):
            for name, (_, entry) in keyed(value, ("objective", "local", "x")).items():
                self.outline.expected[name] = self.constant(entry)
        elif not is_null(value):
            self.outline.expected["objective"] = self.constant(value)


def _checked_name(key: Scalar, text: str) -> str:
    name = text.strip()
    if name in KEYWORDS:
        raise key.error(f"'{name}' is a word of the grammar, not a name", "Choose another name.")
    if not NAME.fullmatch(name):
        fix = "A name has letters, digits and '_', and does not start with a digit."
        if "[" in name:
            fix = "Declare a vector whole, as in 'x: {size: 3}' or 'a: [1, 2, 3]'."
        elif ":" in name:
            fix = "Put a space after the colon."
        raise key.error(f"{quoted(name)} is not a possible name", fix)
    return name
