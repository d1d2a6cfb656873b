"""Objectives and constraints as written, turned into groups of rows."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.places import quoted
from fsqp_cli.core.problem import Mask
from fsqp_cli.graph import elementwise
from fsqp_cli.graph.building.constants import finite
from fsqp_cli.graph.building.lookups import worst
from fsqp_cli.graph.elementwise import ONE, Value, take
from fsqp_cli.graph.formulation import RowGroup
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.limits import ROWS
from fsqp_cli.graph.names import LOWER, NO_MARK, UPPER
from fsqp_cli.readers.yaml.expansion.arrays import (
    COMPLEX,
    REAL_ONLY,
    Array,
    Operand,
    as_complex,
    described,
    is_complex,
    refuse_idle_prime,
)
from fsqp_cli.readers.yaml.expansion.axes import Axis
from fsqp_cli.readers.yaml.expansion.expander import Expander
from fsqp_cli.readers.yaml.expansion.families import UPWARDS
from fsqp_cli.readers.yaml.expansion.intervals import index_of, within_interval
from fsqp_cli.readers.yaml.expansion.scope import TOP, Scope
from fsqp_cli.readers.yaml.parsing import syntax
from fsqp_cli.readers.yaml.parsing.statements import Statement
from fsqp_cli.readers.yaml.parsing.syntax import Node
from fsqp_cli.readers.yaml.parsing.yaml_traps import DECIMAL_POINT

_EACH_ITS_OWN = "Give each constraint its own entry."


class _Rows(NamedTuple):
    """An objective or one comparison, for some of the members of a family."""

    #: The member that each row belongs to, and its mark as an entry of an array.
    members: Integers
    entries: Integers
    value: Value
    equality: bool = False
    side: int = NO_MARK
    low: Value = 0.0
    high: Value = 0.0
    is_reversed: bool = False


def objective_rows(statement: Statement, expander: Expander, *, maximize: bool) -> RowGroup:
    body, scope, first_mark = _members(statement.body, expander)
    if isinstance(body, syntax.Comparison | syntax.Logic | syntax.Not):
        fix = "Write the expression alone, and put any comparison under 'constraints'."
        raise body.error("an objective cannot be a comparison", fix)
    members, entries, (value,) = _entries(body, [body], scope, np.arange(scope.size), expander)
    if not np.isfinite(elementwise.as_term(value).weight).all():
        raise body.error("this objective is infinite")
    # The worst case of what is maximised is its least value.
    signed = expander.algebra.negate if maximize else lambda same: same
    rows = _Rows(members, entries, signed(value))
    group = _group(statement, body, [rows], scope, first_mark, expander)
    return group._replace(value=signed(group.value))


def constraint_rows(statement: Statement, expander: Expander) -> RowGroup:
    body, scope, first_mark = _members(statement.body, expander)
    sides = _sides(body, scope, np.arange(scope.size), expander)
    return _group(statement, body, sides, scope, first_mark, expander)


def _members(node: Node, expander: Expander) -> tuple[Node, Scope, int | None]:
    if not isinstance(node, syntax.Family):
        return node, TOP, None
    with node.blamed():
        scope, _, first_mark, _ = expander.families.spread(node, TOP, marked=True)
    return node.body, within_interval(node, scope, expander.families), first_mark


def _entries(
    place: Node, nodes: list[Node], scope: Scope, members: Integers, expander: Expander
) -> tuple[Integers, Integers, list[Value]]:
    """A row for each member, or for each entry of its arrays: whose, its mark, and each value."""
    operands = expander.operands(nodes, scope, expander.families.in_batches)
    if Array not in map(type, operands):
        return members, np.full(len(members), NO_MARK), operands  # type: ignore[return-value]
    if any(map(is_complex, operands)):
        if not (isinstance(place, syntax.Comparison) and place.operators == ["=="]):
            at = next(i for i, operand in enumerate(operands) if is_complex(operand))
            cause = f"a real value is needed here, but this is {described(operands[at])}"
            raise nodes[at].error(cause, REAL_ONLY)
        with place.blamed():
            operands = _as_reals(operands, expander)
    with place.blamed():
        # The members count as an operand, so that each has its rows even if all are alike.
        model, values = expander.array_algebra.conformed([*operands, members.astype(float)])
        ROWS.check(model.size)
    refuse_idle_prime(model)
    marks = model.marked(expander.graph.marks) + np.arange(model.size)
    return members.repeat(model.sizes), marks, values[:-1]


def _as_reals(sides: list[Operand], expander: Expander) -> list[Operand]:
    """Complex sides, as arrays of one shape with an entry for each part."""
    mapped, plain = expander.complex.mapped, Axis.of(COMPLEX.texts)
    both = mapped(lambda z, _: z, *sides), mapped(lambda _, w: w, *sides)
    return [replace(each, axes=(*each.axes[:-1], plain)) for each in map(as_complex, both)]


def _group(
    statement: Statement,
    body: Node,
    parts: list[_Rows],
    scope: Scope,
    first_mark: int | None,
    expander: Expander,
) -> RowGroup:
    counts = np.array([len(part.members) for part in parts], np.intp)
    if not counts.any():
        if parts or not scope.size:
            cause = f"{quoted(statement.name)} has no members, so it is left out"
            expander.names.warn(statement.body, cause, UPWARDS)
        return RowGroup(statement.name, body, 0.0, 0)
    equality: bool | Mask
    side: int | Integers
    members, entries, value, equality, side = parts[0][:5]
    order = None
    if len(parts) > 1:
        # A member's rows stay together, the left one first.
        members, entries = (np.concatenate([part[i] for part in parts]) for i in (0, 1))
        order = np.lexsort((entries, members))
        places = np.split(np.arange(len(order)), counts.cumsum()[:-1])
        values = [(place, part.value) for place, part in zip(places, parts, strict=True)]
        members, entries = members[order], entries[order]
        value = take(elementwise.merged(len(order), values), order)
        equality = np.repeat([part.equality for part in parts], counts)[order]
        side = np.repeat([part.side for part in parts], counts)[order]
    if isinstance(statement.body, syntax.Family) and (interval := statement.body.interval):
        if np.any(equality):
            fix = "Bound the difference, as in abs(f - g) <= 1e-6, or match at chosen points."
            raise interval.error("an equality cannot be held on a whole interval", fix)
        with interval.blamed():
            expander.graph.place_next_nodes(interval)
            index = take(index_of(interval, scope), members)
            value = worst(expander.algebra, value, index, interval.index)
    marks = NO_MARK if first_mark is None else first_mark + members
    group = RowGroup(statement.name, body, value, len(members), equality, marks, side, entries)
    return group._replace(sides=partial(_both_sides, parts, order))


def _both_sides(parts: list[_Rows], order: Integers | None) -> tuple[Value, Value, Mask]:
    counts = np.array([len(part.members) for part in parts])
    rows = np.arange(counts.sum())
    places, order = np.split(rows, counts.cumsum()[:-1]), rows if order is None else order
    low, high = (
        take(elementwise.merged(len(rows), list(zip(places, values, strict=True))), order)
        for values in ([part.low for part in parts], [part.high for part in parts])
    )
    return low, high, np.repeat([part.is_reversed for part in parts], counts)[order]


def _sides(node: Node, scope: Scope, members: Integers, expander: Expander) -> list[_Rows]:
    if isinstance(node, syntax.Conditional) and scope.size:
        what = "a condition that chooses between constraints"
        holds = np.zeros(scope.size, bool)
        _check_comparison(node.otherwise, "Put a choice in brackets: 'x <= (A if C else B)'.")
        holds[expander.families.passing(node.condition, scope, what)] = True
        sides = []
        for branch, mask in ((node.then, holds), (node.otherwise, ~holds)):
            if len(chosen := np.flatnonzero(mask)):
                sides += _sides(branch, scope.narrowed(chosen), members[chosen], expander)
            else:
                _check_comparison(branch, "Add '<= 0', '>= 0' or '== 0'.")
        return sides
    _check_comparison(node, "Add '<= 0', '>= 0' or '== 0'.")
    if not scope.size:
        return []
    assert isinstance(node, syntax.Comparison)
    members, entries, values = _entries(node, node.operands, scope, members, expander)
    if not len(members):
        return [_Rows(members, entries, 0.0)]
    sides = []
    for position, operator in enumerate(node.operators):
        low, high = values[position : position + 2][:: -1 if ">" in operator else 1]
        mark = NO_MARK if len(values) == 2 else LOWER if position == (">" in operator) else UPPER
        kept: Integers | slice = slice(None)
        if operator != "==" and (free := _is(low, -math.inf) | _is(high, math.inf)).any():
            kept = np.flatnonzero(~np.broadcast_to(free, len(members)))
            low, high = take(low, kept), take(high, kept)
        if len(members[kept]):
            with node.blamed():
                value = expander.algebra.subtract(low, high)
                finite(elementwise.as_term(value).weight)
            rows = _Rows(members[kept], entries[kept], value, operator == "==", mark)
            sides.append(rows._replace(low=low, high=high, is_reversed=">" in operator))
    return sides


def _is(value: Value, number: float) -> Mask:
    """An infinite side sets no limit, so its row is left out."""
    weight, node = elementwise.as_term(value)
    equal: Mask = np.logical_and(weight == number, node == ONE)
    return equal


def _check_comparison(node: Node, fix: str) -> None:
    if isinstance(node, syntax.Conditional):
        return
    if isinstance(node, syntax.Logic | syntax.Not):
        raise node.error("a constraint cannot use 'and', 'or' or 'not'", _EACH_ITS_OWN)
    if not isinstance(node, syntax.Comparison):
        if node.tokens.scalar.follows_digit_and_comma:
            fix = DECIMAL_POINT
        raise node.error("this constraint has no comparison", fix)
    operators = node.operators
    if "!=" in operators:
        raise node.error("a constraint cannot use '!='", "Choose a side, with '<=' or '>='.")
    if len(operators) > 1 and (
        len(operators) > 2 or {o[0] for o in operators} not in ({"<"}, {">"})
    ):
        raise node.error("only 'L <= A <= U' and 'U >= A >= L' can be chained", _EACH_ITS_OWN)
