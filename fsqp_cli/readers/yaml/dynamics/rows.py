"""Objectives, and constraints that hold at all times or at the end."""

import numpy as np

from fsqp_cli.core.places import quoted
from fsqp_cli.core.problem import Mask
from fsqp_cli.dynamics.system import Control, depending_on
from fsqp_cli.graph import elementwise
from fsqp_cli.graph.elementwise import ONE, Term, Value, settled, take
from fsqp_cli.graph.formulation import RowGroup
from fsqp_cli.graph.graph import gathered
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.names import LOWER, NO_MARK, UPPER
from fsqp_cli.graph.operations import Kind
from fsqp_cli.readers.yaml.dynamics.expander import Sampling, TimeExpander, Window
from fsqp_cli.readers.yaml.dynamics.signals import Declared
from fsqp_cli.readers.yaml.expansion.statements import constraint_rows, objective_rows
from fsqp_cli.readers.yaml.parsing.statements import Statement


class RowReader:
    def __init__(self, expander: TimeExpander, controls: list[Control]) -> None:
        self.expander, self.algebra, self.controls = expander, expander.algebra, controls

    def objective(self, statement: Statement, *, maximize: bool) -> RowGroup:
        expander, sign = self.expander, -1.0 if maximize else 1.0
        with expander.at_all_times(statement.body) as (body, window):
            group = objective_rows(statement._replace(body=body), expander, maximize=maximize)
        if not expander.moves(group.value):
            return group
        if body is not statement.body:
            worst = expander.over_time("worst", window, self.algebra.multiply(group.value, sign))
            return group._replace(value=self.algebra.multiply(worst, sign))
        place = expander.first_moving(body) or body
        text, end = place.spelling(), expander.equations.horizon[1].spelling()
        choices = f"integral(...) for its sum over time, or {'min' if maximize else 'max'}(...)"
        if text in expander.equations.states:
            choices = f"{text}({end}) for its last value, {choices}"
        cause = f"{quoted(text)} changes with time, but an objective is one number"
        raise place.error(cause, f"Write {choices} for its worst.")

    def constraint(self, statement: Statement) -> RowGroup:
        with self.expander.at_all_times(statement.body) as (body, window):
            return self._held(constraint_rows(statement._replace(body=body), self.expander), window)

    def bounds(self, declared: Declared, first_state: int | None) -> list[RowGroup]:
        """Those of a control that are numbers bound its pieces instead."""
        groups = []
        for key, side, sign in (("lower", LOWER, -1), ("upper", UPPER, 1)):
            weights, nodes = declared.columns(key)
            is_number = (nodes == ONE) & np.isfinite(weights) & (first_state is not None)
            for chosen in filter(len, map(np.flatnonzero, (is_number, nodes != ONE))):
                pair = Term(1.0, declared.nodes[chosen]), settled(weights[chosen], nodes[chosen])
                group = self._group(declared, key, chosen, pair[::sign], sign < 0)
                groups.append(self._held(group._replace(key=declared.name, side=side), None))
                if first_state is not None and is_number[chosen[0]]:
                    functional, _ = self.expander.functionals.pop()
                    functional = functional._replace(bounds=(first_state + chosen, sign))
                    self.expander.functionals.append((functional, None))
        return groups

    def final(self, declared: Declared, end: Integers) -> list[RowGroup]:
        weights, nodes = declared.columns("final")
        if not len(chosen := np.flatnonzero(~np.isnan(weights))):
            return []
        results = self.expander.fresh(len(chosen), "result")
        sampling = Sampling(
            declared.signal.place, results, declared.nodes[chosen], end.repeat(len(chosen))
        )
        self.expander.samplings.append(sampling)
        pair = Term(1.0, results), settled(weights[chosen], nodes[chosen])
        group = self._group(declared, "final", chosen, pair, False)
        suffix = self.expander.graph.marks.add_text(".final")
        return [group._replace(key=declared.name, equality=True, side=suffix)]

    def _group(
        self, of: Declared, key: str, chosen: Integers, pair: tuple[Value, ...], is_reversed: bool
    ) -> RowGroup:
        marks = of.model.marked(self.expander.graph.marks) + chosen if of.model.ndim else NO_MARK
        sides = pair[0], pair[1], np.full(len(chosen), is_reversed)
        value = self.algebra.subtract(*pair)
        return RowGroup(key, of.place(key), value, len(chosen), entry=marks, sides=lambda: sides)

    def _held(self, group: RowGroup, window: Window | None) -> RowGroup:
        """With each row that changes with time replaced by its worst case."""
        expander = self.expander
        if not (group.size and expander.moves(group.value)):
            return group
        size, moves = group.size, self._moves(group.value, group.size)
        is_equality = np.broadcast_to(group.equality, size)
        for node in elementwise.columns(group.value, size)[1][moves & is_equality].tolist():
            self._check_equality(group, node)
        parts = [(np.flatnonzero(~moves), take(group.value, np.flatnonzero(~moves)))]
        for kind in ("limit", "equality"):
            if len(chosen := np.flatnonzero(moves & (is_equality == (kind == "equality")))):
                parts.append((chosen, expander.over_time(kind, window, take(group.value, chosen))))
        value = elementwise.merged(size, parts)
        sides = self._sides(group, value)
        return group._replace(value=value, sides=lambda: sides)

    def _sides(self, group: RowGroup, worst: Value) -> tuple[Value, Value, Mask]:
        """A side that moves is found at the worst instant from the other, or else set against 0."""
        assert group.sides is not None
        (low, high, is_reversed), algebra = group.sides(), self.algebra
        low_moves, high_moves = (
            self._moves(side, group.size).astype(float) for side in (low, high)
        )
        from_low = algebra.select(low_moves, 0.0, algebra.subtract(low, worst))
        high = algebra.select(high_moves, from_low, high)
        return algebra.select(low_moves, algebra.add([worst, high]), low), high, is_reversed

    def _moves(self, value: Value, size: int) -> Mask:
        expander = self.expander
        if not expander.moves(value):
            return np.zeros(size, bool)
        nodes = elementwise.columns(value, size)[1]
        return np.asarray(depending_on(expander.graph, expander.signals, nodes)[nodes])

    def _check_equality(self, group: RowGroup, node: int) -> None:
        """It must follow from one equation for each value of the controls."""
        expander = self.expander
        read = np.intersect1d(expander.sources(Term(1.0, node)), expander.signals)
        controls = [each for each in self.controls if np.isin(each.nodes, read).any()]
        is_linear = gathered(expander.graph.kinds, np.array(node)) <= Kind.LINEAR
        if not (
            len({(each.pieces, each.is_linear) for each in controls}) == 1
            and np.isin(read, np.concatenate([each.nodes for each in controls])).all()
            and (is_linear or not controls[0].is_linear)
        ):
            end = expander.equations.horizon[1].spelling()
            raise group.place.error(
                "an equality can hold at all times only between controls with the same pieces",
                f"For the end, write x({end}) == 1. Or bound the difference: abs(a - b) <= 0.01.",
            )
