"""`tolerances`: each entry of a parameter or a variable gets a deviation, from -1 to 1."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import product

import numpy as np

from fsqp_cli.core.places import did_you_mean, quoted
from fsqp_cli.core.problem import component_name
from fsqp_cli.graph import elementwise, limits
from fsqp_cli.graph.elementwise import ONE, Term, Value, take
from fsqp_cli.graph.formulation import Tolerance
from fsqp_cli.graph.operations import DEVIATION
from fsqp_cli.readers.yaml.expansion.arrays import Array, Operand, described, entries_of, numeric
from fsqp_cli.readers.yaml.expansion.data import Data
from fsqp_cli.readers.yaml.parsing import syntax
from fsqp_cli.readers.yaml.parsing.constants import Constant, Labelled, Listed
from fsqp_cli.readers.yaml.parsing.outline import Outline, Toleranced


def apply_tolerances(
    outline: Outline, data: Data, written: Mapping[str, Constant]
) -> list[Tolerance]:
    """Give the names their values with deviations. The `written` parameters follow from them."""
    names, found = data.names, list[Tolerance]()
    data.may_vary = True
    amounts = {
        name: _amount(name, each, outline, data) for name, each in outline.tolerances.items()
    }
    moved: set[str] = set()
    others = [name for name in amounts if name not in outline.parameters]
    for name in (*others, *outline.parameters):
        if name in written and not moved.isdisjoint(_words(written[name], outline)):
            data.expander.calls.forget()
            names.values[name] = data.ordered(data.value(written[name]))
            moved.add(name)
        if name in amounts:
            with outline.tolerances[name].key.blamed():
                names.values[name] = _deviating(name, amounts[name], data, found)
            moved.add(name)
    data.expander.calls.forget()
    return found


def _amount(name: str, each: Toleranced, outline: Outline, data: Data) -> Operand:
    """How far each entry may be off, either way."""
    names, (key, amount, is_relative, _) = data.names, each
    nominal = names.values.get(name)
    if nominal is None or (isinstance(nominal, Array) and (nominal.is_set or nominal.texts)):
        known = [k for k in names.values if names.kinds.get(k) != "set"]
        fix = did_you_mean(name, known) or "Declare it under 'parameters' or 'variables'."
        if name in names.definitions:
            fix = "Give tolerances to the parameters and variables in that definition."
        raise key.error(f"{quoted(name)} is no parameter or variable, so it has no tolerance", fix)
    lone = amount.content.name if isinstance(amount.content, syntax.Name) else None
    if lone in outline.percentages:
        fix = f"For that share of {name}, write '{lone}*{name}'."
        raise amount.place.error(f"{quoted(lone)} is a percentage, so this has two readings", fix)
    value = data.value(amount)
    with amount.place.blamed():
        entries = data.expander.algebra.present(entries_of(value))
        if not isinstance(entries, Term) and not np.all((entries >= 0) & (entries < np.inf)):
            cause = "a tolerance must be finite, and 0 or more"
            raise amount.place.error(cause, "It applies either way.")
        if isinstance(value, Array) and not isinstance(nominal, Array):
            cause = f"this is {described(numeric(value))}, but {quoted(name)} is one number"
            raise amount.place.error(cause, "A tolerance is the same either way.")
        scaled = data.expander.algebra.multiply if is_relative else lambda _, amount: amount
        return data.expander.array_algebra.mapped(scaled, nominal, value)


def _deviating(name: str, amount: Operand, data: Data, found: list[Tolerance]) -> Operand:
    algebra, value = data.expander.algebra, data.names.values[name]
    size = value.size if isinstance(value, Array) else 1
    limits.TOLERANCES.check(len(found) + size)
    numbers = np.arange(size, dtype=np.float64) + len(found) + 1
    deviations: Value = Term(1.0, algebra.graph.add_rows(DEVIATION, np.full(size, ONE), numbers))

    def moved(nominal: Value, by: Value) -> Value:
        own = deviations if isinstance(value, Array) else take(deviations, 0)
        return algebra.add([nominal, algebra.multiply(by, own)])

    result = data.expander.array_algebra.mapped(moved, value, amount)
    axes = [result.axis(k).keys for k in range(result.ndim)] if isinstance(result, Array) else []
    weights, nodes = elementwise.columns(entries_of(result), size)
    labels = (component_name(name, keys) for keys in product(*axes))
    found += map(Tolerance, labels, weights.tolist(), nodes.tolist())
    if isinstance(result, Array) and isinstance(value, Array):
        return replace(result, is_row=value.is_row)
    return result


def _words(written: Constant, outline: Outline) -> Collection[str]:
    """The names that a constant mentions, by itself or through definitions."""
    pending, words = [written.content], set[str]()
    while pending:
        content = pending.pop()
        if isinstance(content, Listed | Labelled):
            pending += [entry.content for entry in content.entries]
        elif isinstance(content, syntax.Node):
            new = set(content.words()) - words
            words |= new
            pending += [outline.definitions[word].body for word in new & outline.definitions.keys()]
    return words
