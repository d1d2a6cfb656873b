"""Objectives and constraints as written, turned into groups of rows."""

import math
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.problem import Mask
from fsqp_cli.graph import elementwise
from fsqp_cli.graph.building.constants import finite
from fsqp_cli.graph.elementwise import ONE, Value
from fsqp_cli.graph.formulation import RowGroup
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.names import LOWER, NO_MARK, UPPER
from fsqp_cli.readers.yaml.expansion.expander import Expander
from fsqp_cli.readers.yaml.expansion.scope import TOP, Scope
from fsqp_cli.readers.yaml.parsing import syntax
from fsqp_cli.readers.yaml.parsing.outline import Statement
from fsqp_cli.readers.yaml.parsing.syntax import Node
from fsqp_cli.readers.yaml.parsing.yaml_traps import DECIMAL_POINT

_EACH_ITS_OWN = "Give each constraint its own entry."


class _Side(NamedTuple):
    """One comparison, for some of the members of a family."""

    members: Integers
    value: Value
    equality: bool
    mark: int


def objective_rows(statement: Statement, expander: Expander) -> RowGroup:
    body, scope, marks = _members(statement.body, expander)
    if isinstance(body, syntax.Comparison | syntax.Logic | syntax.Not):
        fix = "Write the expression alone, and put any comparison under 'constraints'."
        raise body.error("an objective cannot be a comparison", fix)
    value = expander.families.in_batches(body, scope)
    if not np.isfinite(elementwise.as_term(value).weight).all():
        raise body.error("this objective is infinite")
    return RowGroup(statement.name, body, value, scope.size, member=marks)


def constraint_rows(statement: Statement, expander: Expander) -> RowGroup:
    body, scope, marks = _members(statement.body, expander)
    sides = _sides(body, scope, np.arange(scope.size), expander)
    if not sides:
        return RowGroup(statement.name, body, 0.0, 0)
    if len(sides) == 1 and len(sides[0].members) == scope.size:
        _, value, equality, side = sides[0]
        return RowGroup(statement.name, body, value, scope.size, equality, marks, side)
    # A member's rows stay together, the left one first.
    members = np.concatenate([side.members for side in sides])
    counts = np.array([len(side.members) for side in sides])
    order = members.argsort(kind="stable")
    places = np.split(np.arange(len(members)), counts.cumsum()[:-1])
    value = elementwise.merged(
        len(members), [(p, s.value) for p, s in zip(places, sides, strict=True)]
    )
    return RowGroup(
        statement.name,
        body,
        elementwise.take(value, order),
        len(order),
        equality=np.repeat([side.equality for side in sides], counts)[order],
        member=elementwise.filled(marks, scope.size)[members[order]],
        side=np.repeat([side.mark for side in sides], counts)[order],
    )


def _members(node: Node, expander: Expander) -> tuple[Node, Scope, int | Integers]:
    if not isinstance(node, syntax.Family):
        return node, TOP, NO_MARK
    with node.blamed():
        scope, _, first_mark = expander.families.spread(node, TOP, marked=True)
    return node.body, scope, (first_mark or 0) + np.arange(scope.size)


def _sides(node: Node, scope: Scope, members: Integers, expander: Expander) -> list[_Side]:
    if isinstance(node, syntax.Conditional) and scope.size:
        what = "a condition that chooses between constraints"
        holds = np.zeros(scope.size, bool)
        _check_comparison(node.otherwise, "Put a choice in brackets: 'x <= (A if C else B)'.")
        holds[expander.families.passing(node.condition, scope, what)] = True
        sides = []
        for branch, mask in ((node.then, holds), (node.otherwise, ~holds)):
            chosen = np.flatnonzero(mask)
            sides += _sides(branch, scope.narrowed(chosen), members[chosen], expander)
        return sides
    _check_comparison(node, "Add '<= 0', '>= 0' or '== 0'.")
    if not scope.size:
        return []
    assert isinstance(node, syntax.Comparison)
    values = [expander.families.in_batches(operand, scope) for operand in node.operands]
    sides = []
    for position, operator in enumerate(node.operators):
        low, high = values[position : position + 2][:: -1 if ">" in operator else 1]
        mark = NO_MARK if len(values) == 2 else LOWER if position == (">" in operator) else UPPER
        binding = members
        if operator != "==" and (free := _is(low, -math.inf) | _is(high, math.inf)).any():
            kept = np.flatnonzero(~np.broadcast_to(free, scope.size))
            binding, low, high = (
                members[kept],
                elementwise.take(low, kept),
                elementwise.take(high, kept),
            )
        if len(binding):
            with node.blamed():
                value = expander.algebra.subtract(low, high)
                finite(elementwise.as_term(value).weight)
            sides.append(_Side(binding, value, operator == "==", mark))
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
