"""Formulas in time: states at given times, integrals, and worst cases over the horizon."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from fsqp_cli.core.places import Fault, Place, quoted
from fsqp_cli.core.problem import Matrix
from fsqp_cli.dynamics.system import Functional
from fsqp_cli.graph import elementwise
from fsqp_cli.graph.elementwise import ONE, Term, Value
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import SUM, Kind
from fsqp_cli.graph.stages import variables_below
from fsqp_cli.readers.yaml.expansion.arrays import Array, Operand, described, entries_of, numeric
from fsqp_cli.readers.yaml.expansion.expander import Expander
from fsqp_cli.readers.yaml.expansion.intervals import ON_A_GRID
from fsqp_cli.readers.yaml.expansion.linear_algebra import LinearAlgebra, Stack
from fsqp_cli.readers.yaml.expansion.scope import TOP, Scope
from fsqp_cli.readers.yaml.parsing import syntax
from fsqp_cli.readers.yaml.parsing.outline import Outline


class NoRoom(Exception):
    """Variables come before all operations, so the file is read again with room for this many."""


class Sampling(NamedTuple):
    place: Place
    #: Nodes: the results, the states that they are of, and their times.
    results: Integers
    states: Integers
    times: Integers


class Window(NamedTuple):
    """The nodes of the ends that `for all t in [a, b]` gives."""

    place: Place
    ends: Integers


class _ConstantMatrices(LinearAlgebra):
    """A routine is not copied onto a mesh, so only those on constants are allowed."""

    def _check(self, stack: Stack) -> None:
        if stack[1].any():
            cause = "with differential equations, only a constant matrix can be factorised"
            raise Fault(cause, "Write the solution out, as by Cramer's rule.")

    def _tried(self, stack: Stack) -> Matrix:
        self._check(stack)
        return super()._tried(stack)

    def _results(self, code: int, stack: Stack) -> Value:
        self._check(stack)
        return super()._results(code, stack)


class TimeExpander(Expander):
    def __init__(self, outline: Outline, kinds: dict[str, str]) -> None:
        super().__init__(outline.definitions, kinds)
        assert outline.equations is not None
        self.equations, self.matrices = outline.equations, _ConstantMatrices(self.array_algebra)
        self._products["\\"] = self.matrices.solve
        self.samplings: list[Sampling] = []
        self.functionals: list[tuple[Functional, Window | None]] = []
        self._outermost = {n for _, body in outline.objectives for n in self._extremes_in(body)}
        #: What `for all` calls the clock, in the formula being read.
        self._alias: tuple[str, int] | None = None

    def make_room(self, room: int) -> None:
        """The last of these variables is the clock."""
        self._first = self.graph.n + 1
        self.graph.add_variables(room)
        self._next, self.clock = self._first, self.graph.n
        self._moves = np.arange(self.graph.n + 1) == self.clock
        self.is_result = np.zeros(self.graph.n + 1, bool)

    def fresh(self, count: int, role: Literal["unknown", "signal", "result"]) -> Integers:
        nodes, self._next = np.arange(self._next, self._next + count), self._next + count
        if self._next > self.clock:
            raise NoRoom(self._next - self._first + 1)
        self._moves[nodes], self.is_result[nodes] = role == "signal", role == "result"
        for node in nodes.tolist() if role == "result" else ():
            self.graph.kinds[node] = Kind.SMOOTH  # So that no row with one passes for linear.
        return nodes

    @property
    def signals(self) -> Integers:
        """The graph's variables that move."""
        return np.flatnonzero(self._moves)

    def plain(self, value: Value, size: int | None = None) -> Integers:
        """A node for each element."""
        weights, nodes = elementwise.columns(value, size or elementwise.width(value) or 1)
        nodes, scaled = nodes.copy(), np.flatnonzero((weights != 1) | (nodes == ONE))
        nodes[scaled] = self.graph.add_rows(SUM, nodes[scaled], weights[scaled])
        return nodes

    def sources(self, operand: Operand) -> Integers:
        """The graph's variables that it depends on."""
        roots = np.ravel(elementwise.as_term(entries_of(operand)).node)
        return np.unique(variables_below(self.graph, roots))

    def moves(self, operand: Operand) -> bool:
        return bool(self.graph.n and self._moves[self.sources(operand)].any())

    def over_time(
        self,
        kind: Literal["integral", "worst", "limit", "equality"],
        window: Window | None,
        value: Value,
    ) -> Value:
        operands = self.plain(value)
        results = self.fresh(len(operands), "result")
        self.functionals.append((Functional(kind, results, operands), window))
        return Term(1.0, results if elementwise.width(value) else int(results[0]))

    @contextmanager
    def at_all_times(self, node: syntax.Node) -> Iterator[tuple[syntax.Node, Window | None]]:
        """A formula without its `for all`, whose index is the clock meanwhile."""
        if not (isinstance(node, syntax.Family) and (interval := node.interval)):
            yield node, None
            return
        window, clock = None, self.equations.clock
        if not self.graph.n:
            raise interval.error("a constant cannot be found over a whole interval", ON_A_GRID)
        if not isinstance(interval.low, syntax.Horizon):
            ends = (self.families.number(end, TOP) for end in (interval.low, interval.high))
            window = Window(interval, np.concatenate([self.plain(end) for end in ends]))
        elif interval.index != clock:
            cause = f"the clock is {quoted(clock)}, not {quoted(interval.index)}"
            raise interval.error(cause, f"Write 'for all {clock}'.")
        if interval.index != clock and (bare := self.first_moving(node.body)):
            cause = f"{quoted(bare.spelling())} could be taken at {interval.index}, or at all times"
            raise bare.error(cause, f"Write 'for all {clock} in ...'. Or: {ON_A_GRID}")
        outer, self._alias = self._alias, (interval.index, len(self.budget.open_calls))
        try:
            yield replace(node, interval=None) if node.clauses else node.body, window
        finally:
            self._alias = outer

    def first_moving(self, node: syntax.Node) -> syntax.Node | None:
        """The first name that is not inside an integral or a maximum, and changes with time."""
        if isinstance(node, syntax.Call) and node.name.lower() in ("integral", "max", "min"):
            return None
        if isinstance(node, syntax.Name | syntax.Index) and not getattr(node, "call", None):
            definition = self.names.definitions.get(node.name)
            is_plain = definition is not None and not definition.arguments
            if (node.name in self.names.values or is_plain) and self.moves(self._named(node, TOP)):
                return node
        return next(filter(None, map(self.first_moving, node.children())), None)

    def _extremes_in(self, node: syntax.Node) -> Iterator[syntax.Node]:
        name = self.names.builtin(node, TOP) if isinstance(node, syntax.Call) else None
        if name in ("max", "min"):
            yield node
        elif name != "integral":
            for child in node.children():
                yield from self._extremes_in(child)

    def _named(self, node: syntax.Name | syntax.Index, scope: Scope) -> Operand:
        if self._alias == (node.name, len(self.budget.open_calls)):
            return Term(1.0, self.clock)
        kind = self.names.kinds.get(node.name)
        if kind in ("state", "control") and node.name not in (*self.names.values, *scope.names):
            raise Fault(f"{quoted(node.name)} is a {kind}, which cannot be used here")
        return super()._named(node, scope)

    def _is_signal(self, name: str, scope: Scope) -> bool:
        return name not in scope.names and self.names.kinds.get(name) in ("state", "control")

    def _index(self, node: syntax.Index, scope: Scope) -> Operand:
        if node.call and self._is_signal(node.name, scope):
            signal = self.names.values.get(node.name)
            if not isinstance(signal, Array) or signal.ndim == len(node.indices):
                assert isinstance(node.call, syntax.Call)
                if isinstance(signal, Array) or node.tokens.words[node.start + 1] == "[":
                    component = super()._index(replace(node, call=None), scope)
                    return self._at_times(node.call, component, scope)
        elif node.call and node.tokens.words[node.start + 1] == "[":
            raise Fault("only a state can be taken at a time", "To multiply, write '*'.")
        return super()._index(node, scope)

    def _call(self, node: syntax.Call, scope: Scope) -> Operand:
        if self._is_signal(node.name, scope):
            bare = syntax.Name(node.tokens, node.start, node.start + 1, node.name)
            return self._at_times(node, self._named(bare, scope), scope)
        name = self.names.builtin(node, scope)
        if name == "integral":
            if len(node.arguments) != 1 or not self.graph.n:
                fix = "Write integral(u^2) in an objective or a constraint."
                raise Fault("integral takes one formula, over the whole horizon", fix)
            integrand = self.value(node.arguments[0], scope)
            return self.array_algebra.mapped(partial(self.over_time, "integral", None), integrand)
        if name in ("max", "min"):
            return self._extreme(node, scope, -1.0 if name == "min" else 1.0)
        if len(node.arguments) == 1 and (interval := getattr(node.arguments[0], "interval", None)):
            fix = "Only max and min can. For the whole horizon, write integral(...)."
            raise interval.error(f"{node.name} cannot run over a whole interval", fix)
        return super()._call(node, scope)

    def _extreme(self, node: syntax.Call, scope: Scope, sign: float) -> Operand:
        """Over time too, if it is outermost in an objective, or could mean nothing else."""
        window, is_over_time = None, node in self._outermost
        if len(node.arguments) != 1:
            value = super()._call(node, scope)
        else:
            with self.at_all_times(node.arguments[0]) as (body, window):
                is_over_time |= body is not node.arguments[0]
                value = 0.0 if isinstance(body, syntax.Family) else self.value(body, scope)
                if isinstance(body, syntax.Family) or isinstance(value, Array):
                    value = super()._call(replace(node, arguments=[body]), scope)
                else:
                    is_over_time = True
        if not (is_over_time and self.moves(value)):
            return value

        def worst(value: Value) -> Value:
            highest = self.over_time("worst", window, self.algebra.multiply(value, sign))
            return self.algebra.multiply(highest, sign)

        return self.array_algebra.mapped(worst, value)

    def _at_times(self, node: syntax.Call, signal: Operand, scope: Scope) -> Operand:
        name, clock = node.name, self.equations.clock
        if len(node.arguments) != 1:
            raise Fault(f"{quoted(name)} takes one time", f"Write {name}(1), or {name}(times).")
        times = self.value(node.arguments[0], scope)
        if isinstance(times, Term) and np.all((times.node == self.clock) & (times.weight == 1)):
            return signal
        if self.names.kinds[name] == "control":
            fix = f"Write just {name}. To fix its ends, make it a state, and control its rate."
            raise Fault(f"{quoted(name)} is a control, so it cannot be taken at a given time", fix)
        if self.moves(times):
            fix = f"Write {name}({clock}), or a fixed time. There can be no delays."
            raise Fault(f"this time changes with {clock}", fix)
        if isinstance(signal, Array) and isinstance(times, Array):
            if (signal.ndim, signal.copies, numeric(times).ndim, times.copies) != (1, 1, 1, 1):
                cause = f"{described(signal)} cannot be taken at {described(times)}"
                raise Fault(cause, f"Take one component at a time, as in {name}[1](times).")
            self.budget.admit(np.array([times.size * signal.size]))
            rows, columns = np.divmod(np.arange(times.size * signal.size), signal.size)
            pairs = elementwise.take(signal.entries, columns), elementwise.take(times.entries, rows)
            shape, axes = (times.size, signal.size), (*times.axes, *signal.axes)
            return Array.shaped(self._sampled(node, *pairs), shape, axes)
        return self.array_algebra.mapped(partial(self._sampled, node), signal, times)

    def _sampled(self, place: Place, states: Value, times: Value) -> Value:
        size = elementwise.width(states, times)
        if size == 0:
            return 0.0
        results = self.fresh(size or 1, "result")
        sampling = Sampling(place, results, self.plain(states, size), self.plain(times, size))
        self.samplings.append(sampling)
        return Term(1.0, results if size else int(results[0]))
