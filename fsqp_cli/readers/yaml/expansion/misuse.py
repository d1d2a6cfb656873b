"""Saying why a name cannot be used as it was, and what was probably meant."""

import re
import unicodedata
from typing import NoReturn

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.places import did_you_mean, quoted, shortened
from fsqp_cli.readers.yaml.expansion.scope import (
    ARITIES,
    CONSTANTS,
    REDUCTIONS,
    SYNONYMS,
    Declarations,
    Scope,
)
from fsqp_cli.readers.yaml.parsing import syntax
from fsqp_cli.readers.yaml.parsing.yaml_traps import DECIMAL_POINT

Reference = syntax.Name | syntax.Index | syntax.Call

_FUNCTIONS = (*ARITIES, *REDUCTIONS, *SYNONYMS)
_ELSEWHERE = {
    "range": "Write a range as 1..n: indices start at 1, and both ends are included.",
    "arange": "Write linspace(a, b, count), or a range such as 1..n.",
    "pow": "Write a power as a^b.",
    "norm": "Write sqrt(sum(x[i]^2 for i in 1..n)).",
    "dot": "Write sum(a[i]*x[i] for i in 1..n).",
    "mod": "Write a % b.",
    "none": "Write null for a missing bound.",
    "nan": "Every value must be a number.",
}


def refuse_collection(node: syntax.Node, scope: Scope) -> NoReturn:
    what = {syntax.Family: "a family", syntax.Range: "a range"}.get(type(node), "a list")
    raise node.error(
        f"expected one number here, but this is {what}",
        "Put it inside sum, prod, max or min. To group terms, use (...).",
    )


def of_name(node: Reference, scope: Scope, names: Declarations) -> InputError:
    name = node.name
    if name in scope.names:
        return node.error(*_of_table(node, ()))
    if name in names.tables:
        return node.error(*_of_table(node, names.tables[name].shape))
    if name in names.definitions:
        arguments = names.definitions[name].arguments
        usage = f"{name}({', '.join(arguments)})" if arguments else name
        cause = f"the definition {quoted(name)} takes {_counted(len(arguments))}"
        return node.error(cause, f"Write {quoted(usage)}.")
    if names.kinds.get(name) == "parameter":
        cause = f"the parameter {quoted(name)} has no value yet"
        return node.error(cause, "A parameter can use only those above it.")
    if name in names.kinds:
        cause = f"{quoted(name)} is a variable, but only constants can be used here"
        return node.error(cause, "Use a constraint or a definition, and check the indentation.")
    function = SYNONYMS.get(name.lower(), name.lower())
    if function in ARITIES and isinstance(node, syntax.Call):
        fix = "For another base, write log(x)/log(b)." if function == "log" else ""
        if re.search(r"\b[0-9]+,[0-9]", node.spelling()):
            fix = f"{DECIMAL_POINT} {fix}".strip()
        return node.error(f"{name} takes {_counted(ARITIES[function])}", fix)
    if name in _FUNCTIONS:
        return node.error(f"{quoted(name)} is a function", f"Write {name}(...).")
    if name in CONSTANTS:
        return node.error(*_of_table(node, ()))
    what = "function" if isinstance(node, syntax.Call) else "name"
    return node.error(f"unknown {what} {quoted(name)}", _guess(node, scope, names))


def _of_table(node: Reference, shape: tuple[int, ...]) -> tuple[str, str]:
    name = shortened(node.name)
    if not shape:
        if isinstance(node, syntax.Call):
            return f"'{name}' is a number, not a function", f"To multiply, write '{name}*(...)'."
        return f"'{name}' is one number, so it takes no index", "A vector has a size or a list."
    kind, indices = ("a vector", "i") if len(shape) == 1 else ("a matrix", "i, j")
    if isinstance(node, syntax.Call):
        inside = shortened(node.tokens.spelling(node.start + 2, node.stop - 1))
        return f"'{name}' is {kind}, not a function", f"Write '{name}[{inside}]'."
    if isinstance(node, syntax.Index):
        cause = f"'{name}' is {kind}, so it takes {_counted(len(shape), 'index', 'indices')}"
        return cause, f"Write '{name}[{indices}]'."
    fix = f"Write '{name}[{indices}]', in a family such as '... for i in 1..{shape[0]}' if need be."
    return f"expected one number here, but '{name}' is {kind}", fix


def _guess(node: Reference, scope: Scope, names: Declarations) -> str:
    name = node.name
    declared = [*scope.names, *names.kinds, *names.definitions]
    parts = re.fullmatch(r"(.{1,40}?)_?([0-9]{1,9}|(?<=_)\w)", unicodedata.normalize("NFKC", name))
    if parts and parts[1] in names.tables and names.tables[parts[1]].shape:
        return f"Write '{parts[1]}[{parts[2]}]'."
    if name.lower() in _ELSEWHERE:
        return _ELSEWHERE[name.lower()]
    if isinstance(node, syntax.Call):
        nearest = did_you_mean(name, [*names.definitions, *_FUNCTIONS])
        return nearest or "Add it under 'definitions', as in 'f(t): t^2'."
    known = {*declared, *CONSTANTS}
    for cut in range(1, min(len(name), 20)):
        if name[:cut] in known and name[cut:] in known:
            return f"To multiply, write {quoted(f'{name[:cut]}*{name[cut:]}')}."
    return did_you_mean(name, [*declared, *CONSTANTS]) or (
        "Declare it under 'parameters' or 'variables', "
        f"or as an index with 'for {shortened(name)} in 1..n'."
    )


def _counted(count: int, one: str = "argument", many: str = "arguments") -> str:
    return f"{count or 'no'} {one if count == 1 else many}"
