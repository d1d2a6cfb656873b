"""From the outline of a file with differential equations to a System."""

import math
from collections.abc import Mapping

import numpy as np

from fsqp_cli.core.places import Place, quoted
from fsqp_cli.core.problem import Matrix, Rows, Vector
from fsqp_cli.core.problem_file import Expected
from fsqp_cli.dynamics.mesh import DEGREE
from fsqp_cli.dynamics.switches import switches
from fsqp_cli.dynamics.system import MESH_VALUES, STATES, Control, Samples, Sheet, States, System
from fsqp_cli.graph.elementwise import Term, Value, settled
from fsqp_cli.graph.formulation import Formulation, RowGroup, Variable
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.limits import VARIABLES
from fsqp_cli.readers.tables.shelf import Shelf
from fsqp_cli.readers.yaml.dynamics.expander import NoRoom, TimeExpander
from fsqp_cli.readers.yaml.dynamics.rows import RowReader
from fsqp_cli.readers.yaml.dynamics.signals import Declared, fitted, pieces_of, read_signal
from fsqp_cli.readers.yaml.expansion.arrays import Operand, picked
from fsqp_cli.readers.yaml.expansion.data import Data
from fsqp_cli.readers.yaml.expansion.givens import define_givens
from fsqp_cli.readers.yaml.expansion.scope import TOP
from fsqp_cli.readers.yaml.expansion.sections import (
    as_operand,
    hidden_variable,
    kinds_of,
    read_definitions,
    read_expected,
    read_variables,
    refuse_empty_objective,
)
from fsqp_cli.readers.yaml.expansion.translation import Translation
from fsqp_cli.readers.yaml.parsing.constants import Constant
from fsqp_cli.readers.yaml.parsing.outline import Outline

#: The graph's variables that are not the user's. No user can declare this name.
_REST = "(rest)"
#: Room is first made for this many, and for three components of each control.
_FIRST_ROOM = 300
#: A time may pass an end of the horizon by this share, which is rounding.
_ROUNDING = 1e-12
_LIMITS = ("lower", "upper", "scale")


class DynamicFormulation(Formulation):
    system: System


def translate_dynamics(
    outline: Outline,
    name: str,
    overrides: Mapping[str, Constant | Operand],
    shelf: Shelf,
    changes: Mapping[str, Vector],
) -> Translation:
    assert outline.equations is not None
    for function in outline.functions.values():
        raise function.place.error("supplied functions cannot be used with differential equations")
    room = 0
    while True:
        try:
            return _Translator(outline, overrides, shelf, changes, room).translated(name)
        except NoRoom as need:
            with outline.equations.place.blamed():
                VARIABLES.check(2 * need.args[0])
            room = min(3 * need.args[0], VARIABLES.most // 2)


class _Translator:
    def __init__(
        self,
        outline: Outline,
        overrides: Mapping[str, Constant | Operand],
        shelf: Shelf,
        changes: Mapping[str, Vector],
        room: int,
    ) -> None:
        assert outline.equations is not None
        self.outline, self.equations = outline, outline.equations
        self.is_changed = bool(overrides or changes)
        kinds = kinds_of(outline)
        kinds |= dict.fromkeys(self.equations.states, "state")
        kinds |= dict.fromkeys(self.equations.controls, "control")
        clock = self.equations.clock
        kinds |= {clock: "variable"} if self.equations.is_clock_named else {}
        self.expander = expander = TimeExpander(outline, kinds)
        self.data = Data(expander, shelf)
        self.givens, _ = define_givens(outline, overrides, self.data, changes)
        self.variables, axes = read_variables(outline, self.data)
        self.pieces = {k: pieces_of(each, self.data) for k, each in self.equations.controls.items()}
        self.expected = self._expected(None)
        for key, variable in self.variables.items():
            nodes = expander.graph.add_variables(len(variable.start))
            expander.names.values[key] = as_operand(variable, axes[key], nodes)
        with self.equations.place.blamed():
            expander.make_room(room or _FIRST_ROOM + 3 * sum(self.pieces.values()))
        if self.equations.is_clock_named or not expander.names.has(clock):
            expander.names.values[clock] = Term(1.0, expander.clock)
        self.data.compare_keyless_columns()

    def _expected(self, n: int | None) -> Expected | None:
        return read_expected(self.outline.expected, self.data, None if self.is_changed else n)

    def translated(self, name: str) -> Translation:
        outline, equations, expander = self.outline, self.equations, self.expander
        self._read_horizon()
        controls, states = (
            [read_signal(key, signal, expander, self.data) for key, signal in section.items()]
            for section in (equations.controls, equations.states)
        )
        with max(states, key=lambda state: state.size).signal.place.blamed():
            STATES.check(sum(state.size for state in states))
        pieces = [self._pieces(control) for control in controls]
        for each in (*states, *controls):
            each.nodes = expander.fresh(each.size, "signal")
            expander.names.values[each.name] = each.operand()
        self.controls = [
            Control(each.nodes, own, each.signal.is_linear)
            for each, own in zip(controls, pieces, strict=True)
        ]
        self.n = sum(len(variable.start) for variable in self.variables.values())
        table, rows = self._states(states), RowReader(expander, self.controls)
        objectives = [
            rows.objective(each, maximize=outline.maximize) for each in outline.objectives
        ]
        constraints = [*map(rows.constraint, outline.constraints)]
        constraints += self._limits(rows, states, controls)
        definitions = read_definitions(outline, expander)
        formulation = DynamicFormulation(
            outline.texts.get("name") or name,
            expander.graph,
            self.variables,
            objectives,
            constraints,
            outline.maximize,
            {key: each for key, each in definitions.items() if not expander.moves(each.value)},
            outline.options,
        )
        refuse_empty_objective(outline, formulation.objectives)
        system = formulation.system = self._system(formulation, table, [*states, *controls])
        self.variables[_REST] = hidden_variable(equations.place, expander.graph.n - self.n)
        with equations.place.blamed():
            MESH_VALUES.check(DEGREE * len(system.coarsest) * len(table.nodes))
        expected = self._expected(self.n) if "x" in outline.expected else self.expected
        warnings = list(expander.names.warnings.values())
        expander.release()
        return Translation(formulation, expected, self.givens, warnings)

    def _read_horizon(self) -> None:
        """Its ends are found at the start and at two other points, to see how times vary."""
        expander, written = self.expander, self.equations.horizon
        ends = [expander.families.number(end, TOP) for end in written]
        for end, place in zip(ends, written, strict=True):
            if expander.moves(end) or expander.functionals:
                raise place.error("the horizon cannot depend on the clock")
        with written[1].blamed():
            length = expander.algebra.subtract(ends[1], ends[0])
        self.begin, self.end, self.length = map(expander.plain, (*ends, length))
        self.is_fixed = not any(isinstance(end, Term) for end in ends)
        parts = [np.clip(v.start, v.lower, v.upper) for v in self.variables.values()]
        self.start = start = np.concatenate([np.zeros(0), *parts])
        nudges = np.random.default_rng(0).uniform(0.01, 0.1, (2, len(start)))
        self.trials = [start, *(start + nudges * np.where(start, abs(start), 1))]
        first, last = self._values(np.append(self.begin, self.end))[0]
        if not (first < last and math.isfinite(last - first)):
            fix = "Put the earlier time first." if self.is_fixed else "Give its variables a start."
            cause = f"the horizon must be finite and not empty, but is [{first:g}, {last:g}]"
            raise written[1].error(cause + " at the start" * (not self.is_fixed), fix)

    def _values(self, nodes: Integers) -> Matrix:
        trials = self.trials[: 1 if self.is_fixed and not self._varies(nodes) else None]
        return np.array([Sheet(self.expander.graph, x).at(nodes)[:, 0] for x in trials])

    def _varies(self, nodes: Integers) -> bool:
        return bool(len(self.expander.sources(Term(1.0, nodes))))

    def _shares(self, place: Place, times: Integers) -> Vector:
        values = self._values(np.concatenate((self.begin, self.end, times)))
        shares = (values[:, 2:] - values[:, :1]) / (values[:, 1:2] - values[:, :1])
        begin, end = (each.spelling() for each in self.equations.horizon)
        if not (np.ptp(shares, axis=0) < _ROUNDING).all():
            fix = "Write a constant." if self.is_fixed else f"Write {end}, or a fraction of it."
            raise place.error("this time is not a fixed fraction of the horizon", fix)
        if (outside := abs(shares[0] - 0.5) > 0.5 + _ROUNDING).any():
            time = values[0, 2 + outside.argmax()]
            cause = f"the time {time:.12g} is outside the horizon, [{begin}, {end}]"
            raise place.error(cause, "Extend 'time', or leave that time out.")
        return np.asarray(shares[0].clip(0, 1))

    def _pieces(self, control: Declared) -> Rows:
        """Declare its values as variables, and give their positions in x."""
        expander, pieces = self.expander, self.pieces[control.name]
        is_linear = control.signal.is_linear
        count = pieces + is_linear
        positions = expander.fresh(control.size * count, "unknown").reshape(-1, count) - 1
        weights, nodes = control.columns("start")
        begin, length = self._values(np.append(self.begin, self.length))[0]
        clock = begin + length * (np.arange(count) + 0.5 * (not is_linear)) / pieces
        sheet = Sheet(expander.graph, self.start, {expander.clock: clock})
        start = np.nan_to_num(weights)[:, None] * sheet.at(nodes) * np.ones(count)
        if not np.isfinite(start).all():
            cause = f"the start of {quoted(control.name)} must be finite"
            raise control.place("start").error(cause)
        lower, upper, scale = (control.numbers(key).repeat(count) for key in _LIMITS)
        self.variables[control.name] = Variable(
            control.signal.place,
            (*control.model.shape(), count),
            start.ravel(),
            lower,
            upper,
            scale,
            (*control.indices, range(1, count + 1)) if any(control.model.axes) else None,
        )
        return positions.astype(np.intp)

    def _states(self, states: list[Declared]) -> States:
        expander, rates = self.expander, []
        for state in states:
            written = self.equations.rates[state.name]
            rate = picked(expander.value(written, TOP), 0)
            value = fitted(rate, state.model, written, f"rate of {quoted(state.name)}", expander)
            if expander.is_result[expander.sources(value)].any():
                cause = "a rate cannot use an integral, a worst case or a state at a given time"
                raise written.error(cause, "For a running total, add a state.")
            rates.append(expander.plain(value, state.size))

        def nodes(state: Declared, key: str) -> Integers:
            weights, nodes = state.columns(key)
            plain = expander.plain(settled(np.nan_to_num(weights), nodes), state.size)
            return np.where(np.isnan(weights), -1, plain)

        initial, final, start = (
            np.concatenate([nodes(state, key) for state in states])
            for key in ("initial", "final", "start")
        )
        numbers = (np.concatenate([state.numbers(key) for state in states]) for key in _LIMITS)
        own = np.concatenate([state.nodes for state in states])
        return States(own, initial, np.concatenate(rates), final, start, *numbers)

    def _limits(
        self, rows: RowReader, states: list[Declared], controls: list[Declared]
    ) -> list[RowGroup]:
        groups, first = [], int(states[0].nodes[0])
        for state in states:
            groups += rows.bounds(state, int(state.nodes[0]) - first) + rows.final(state, self.end)
        for control in controls:
            groups += rows.bounds(control, None)
        if self.is_fixed:
            return groups
        lowest = np.concatenate([[1], *(variable.lower for variable in self.variables.values())])
        is_bounded = not self._varies(self.begin) and self.end[0] < len(lowest)
        is_forwards = is_bounded and lowest[self.end[0]] >= self._values(self.begin)[0]
        if not is_forwards:
            backwards: Value = Term(-1.0, int(self.length[0]))
            groups.append(RowGroup("time.forwards", self.equations.place, backwards))
        return groups

    def _system(self, formulation: Formulation, states: States, signals: list[Declared]) -> System:
        expander, none = self.expander, np.zeros(0, np.intp)
        found = [
            (results, of - states.nodes[0], self._shares(place, times))
            for place, results, of, times in expander.samplings
        ]
        samples = Samples(*map(np.concatenate, zip((none, none, np.zeros(0)), *found, strict=True)))
        functionals = []
        for functional, window in expander.functionals:
            first, last = self._shares(*window).tolist() if window else (0.0, 1.0)
            if window and not last - first > 1e3 * _ROUNDING:
                raise window.place.error("this interval is empty", "Put the lower end first.")
            functionals.append(functional._replace(window=(first, last)))
        horizon = np.append(self.begin, self.length)
        roots = np.concatenate([states.rates, *(each.operands for each in functionals)])
        ends, jumps = self._values(horizon)[0], np.zeros(0)
        if self.is_fixed:
            jumps = switches(expander.graph, roots, expander.clock, *ends)
        return System(
            formulation,
            self.n,
            self.equations.clock,
            expander.clock,
            horizon,
            states,
            self.controls,
            {each.name: each.indices for each in signals},
            samples,
            functionals,
            jumps,
        )
