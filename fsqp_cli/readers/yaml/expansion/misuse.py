"""Saying why a name cannot be used as it was, and what was probably meant."""

import re
import unicodedata
from typing import NoReturn

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.places import did_you_mean, quoted, shortened
from fsqp_cli.readers.yaml.expansion.arrays import REAL_ONLY, Array, Operand, described, is_complex
from fsqp_cli.readers.yaml.expansion.scope import (
    ARITIES,
    CONSTANTS,
    REDUCTIONS,
    SYNONYMS,
    Declarations,
    Scope,
)
from fsqp_cli.readers.yaml.parsing import syntax
from fsqp_cli.readers.yaml.parsing.slips import ZIP
from fsqp_cli.readers.yaml.parsing.yaml_traps import DECIMAL_POINT

Reference = syntax.Name | syntax.Index | syntax.Call

_FUNCTIONS = (*ARITIES, *REDUCTIONS, *SYNONYMS)
ALONG_AN_AXIS = "For the sum of each row, write 'sum(A[i, :]) for i in 1..n'."
_AS_A_FAMILY = "Write it as a family, such as {}."
_ELSEWHERE = {
    "range": "Write a range as 1..n: indices start at 1, and both ends are included.",
    "arange": "Write linspace(a, b, count), or a range such as 1..n.",
    "pow": "Write a power as a^b.",
    "mod": "Write a % b.",
    "none": "Write null for a missing bound.",
    "nan": "Every value must be a number.",
    "zip": ZIP,
    "axis": ALONG_AN_AXIS,
    "end": "Write the last index, or len(x).",
    "transpose": "Write the transpose as A'.",
    **dict.fromkeys(
        ("round", "rint", "nint"), "Of a constant, write floor(n + 0.5). Variables are continuous."
    ),
    "int": "Of a constant, write floor(n). Variables are continuous.",
    "sign": "Write q*abs(q) for a loss that follows the flow, and otherwise '1 if x > 0 else -1'.",
    "re": "Write real(z).",
    "im": "Write imag(z), or j for the imaginary unit.",
    **dict.fromkeys(("arg", "phase"), "Write angle(z)."),
    **dict.fromkeys(("eigvals", "eigvalsh", "eigh", "eigs"), "Write eig(K) or eig(K, M)."),
    "db": "Write 20*log10(abs(z)).",
    "ones": "A number combines with any array, and sum(x) adds up its entries.",
    "zeros": "A number combines with any array, as in x >= 0.",
    "cumsum": _AS_A_FAMILY.format("'sum(x[1..i]) for i in 1..n'"),
    "maximum": "Write max(a, b).",
    "minimum": "Write min(a, b).",
    **dict.fromkeys(("size", "length", "numel", "count"), "Write len(x)."),
}


def refuse_colon(node: syntax.Node, scope: Scope) -> NoReturn:
    raise node.error("':' can only be an index", "Write A[i, :] for a row.")


def pooled(name: str) -> tuple[str, str]:
    return (
        f"this is one number, the {name} of all these entries together",
        f"To say so, write {name}(a, {name}(v)). For an array, write "
        f"'{name}(a, v[i]) for i in 1..len(v)'.",
    )


def of_array(node: syntax.Node, array: Array) -> InputError:
    """An array or a label, where one number belongs."""
    subject = quoted(node.name) if isinstance(node, syntax.Name) else "this"
    fix = "Pick an entry with an index, or put it inside sum, prod, max or min."
    if is_complex(array):
        cause = f"a real value is needed here, but {subject} is {described(array)}"
        return node.error(cause, REAL_ONLY)
    cause = f"expected one number here, but {subject} is {described(array)}"
    return node.error(cause, fix if array.ndim else "Use a label as an index, as in cost[p].")


def of_name(node: Reference, scope: Scope, names: Declarations) -> InputError:
    name = node.name
    if name in scope.names or name in names.values:
        return of_value(node, {**names.values, **scope.names}[name])
    if name in names.faulty:
        return names.faulty[name]
    if name in names.definitions:
        arguments = names.definitions[name].arguments
        usage = f"{name}({', '.join(arguments)})" if arguments else name
        cause = f"the definition {quoted(name)} takes {_counted(len(arguments))}"
        return node.error(cause, f"Write {quoted(usage)}.")
    if names.kinds.get(name) in ("parameter", "set"):
        cause = f"the {names.kinds[name]} {quoted(name)} has no value yet"
        return node.error(cause, "A parameter can use only those above it.")
    if names.kinds.get(name) == "function":
        return node.error(f"{quoted(name)} is a function", f"Write {name}(...).")
    if name in names.kinds:
        cause = f"{quoted(name)} is a variable, but only constants can be used here"
        return node.error(cause, "Use a constraint or a definition, and check the indentation.")
    function = SYNONYMS.get(name.lower(), name.lower())
    if function in ARITIES and isinstance(node, syntax.Call):
        fix = "For another base, write log(x)/log(b)." if function == "log" else ""
        if re.search(r"\b[0-9]+,[0-9]", node.spelling()):
            fix = f"{DECIMAL_POINT} {fix}".strip()
        *fewer, most = ARITIES[function]
        return node.error(f"{name} takes {''.join(f'{n} or ' for n in fewer)}{_counted(most)}", fix)
    if name in _FUNCTIONS:
        return node.error(f"{quoted(name)} is a function", f"Write {name}(...).")
    if name in CONSTANTS:
        return of_value(node, 0.0)
    what = "function" if isinstance(node, syntax.Call) else "name"
    return node.error(f"unknown {what} {quoted(name)}", _guess(node, scope, names))


def of_value(node: Reference, value: Operand) -> InputError:
    """A name that is called, or has the wrong number of indices."""
    name = shortened(node.name)
    ndim = value.ndim - is_complex(value) if isinstance(value, Array) else 0
    what = f"'{name}' is {described(value)}"
    if isinstance(node, syntax.Call):
        inside = shortened(node.tokens.spelling(node.start + 2, node.stop - 1))
        fix = f"Write '{name}[{inside}]'." if ndim else f"To multiply, write '{name}*(...)'."
        return node.error(f"{what}, not a function", fix)
    if not ndim:
        return node.error(f"{what}, so it takes no index", "A vector has a size or a list.")
    fix = f"Write '{name}[{', '.join('ijklmn'[:ndim])}]'."
    fix += f" For a whole row, write '{name}[i, :]'." * (ndim == 2)
    return node.error(f"{what}, so it takes {_counted(ndim, 'index', 'indices')}", fix)


def _guess(node: Reference, scope: Scope, names: Declarations) -> str:
    name = node.name
    declared = [*scope.names, *names.kinds, *names.values, *names.definitions]
    arrays = {key: value for key, value in names.values.items() if isinstance(value, Array)}
    parts = re.fullmatch(r"(.{1,40}?)_?([0-9]{1,9}|(?<=_)\w)", unicodedata.normalize("NFKC", name))
    if parts and parts[1] in arrays:
        return f"Write '{parts[1]}[{parts[2]}]'."
    if any(name in (axis.labels or ()) for a in arrays.values() for axis in a.axes if axis):
        return f'In a formula a label has quotes: "{shortened(name)}".'
    if name.endswith("ᵀ") or (name == "T" and node.tokens.words[node.start - 1] == "^"):
        return _ELSEWHERE["transpose"]
    if name.lower() in _ELSEWHERE:
        return _ELSEWHERE[name.lower()]
    if name == "i" and node.tokens.words[node.start - 1] not in "[,":
        return "Declare it, or give it a range with 'for i in 1..n'. The imaginary unit is j."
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
