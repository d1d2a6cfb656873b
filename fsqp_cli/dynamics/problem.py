"""The problem as it was written: its x is the user's unknowns, and its values are simulated."""

from functools import cached_property
from typing import Any

import numpy as np

from fsqp_cli.core.dynamics import Dynamics
from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import (
    Functions,
    Labels,
    Matrix,
    NoFunctions,
    Problem,
    Rows,
    Vector,
    changed,
)
from fsqp_cli.dynamics.collocation import Collocation, Units
from fsqp_cli.dynamics.integration import Failure, Integration, Rates
from fsqp_cli.dynamics.mesh import Mesh
from fsqp_cli.dynamics.simulation import Simulation
from fsqp_cli.dynamics.starts import first_simulation
from fsqp_cli.dynamics.system import System, depending_on
from fsqp_cli.graph import fits
from fsqp_cli.graph.assembly import assemble
from fsqp_cli.graph.evaluation.blocks import ArrayFunctions
from fsqp_cli.graph.evaluation.functions import BlockBuilder
from fsqp_cli.graph.evaluation.tape import tape_for
from fsqp_cli.graph.graph import gathered
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.operations import OPERATIONS, Kind
from fsqp_cli.graph.restating.all_rows import AllRows
from fsqp_cli.graph.stages import below, variables_below

#: A datum is found from its residual in this many steps, and to this fraction.
_NEWTON_STEPS, _SETTLED = 8, 1e-6


class Simulated(Dynamics):
    def __init__(self, system: System) -> None:
        self.system, n, graph = system, system.n, system.graph
        self.clock, self.signals = system.clock_name, system.signals
        names = list(system.signals)[len(system.signals) - len(system.controls) :]
        self.controls = {k: each.is_linear for k, each in zip(names, system.controls, strict=True)}
        builder, states = _Builder(graph), system.states
        operands = (each.operands for each in system.functionals)
        roots = np.concatenate([system.horizon, states.initial, states.rates, *operands])
        read = variables_below(graph, roots)
        builder.used[n:] = builder.used[read[read <= n] - 1] = True
        for control in system.controls:
            builder.used[control.positions[np.isin(control.nodes, read)]] = True
        assembled = assemble(system.formulation, builder)
        #: The rows as functions of the graph's variables, which begin with x.
        self.joint, self.user_rows = assembled.problem, AllRows.of(assembled)
        self._warnings = *assembled.warnings, *_kinks(system)
        self._last: Simulation | None = None
        self._kept: tuple[object, Collocation] | None = None

    @cached_property
    def problem(self) -> Problem:
        joint, n = self.joint, self.system.n
        labels, scale = joint.labels, joint.scale
        *shapes, _ = labels.variables.items()
        return changed(
            joint,
            **{key: getattr(joint, key)[:n] for key in ("start", "lower", "upper")},
            **{
                key: _Rows(self, block)
                for key in ("objectives", "inequalities", "equalities")
                if (block := getattr(joint, key)).count
            },
            A=joint.A[:, :n],
            E=joint.E[:, :n],
            labels=Labels(
                dict(shapes), labels.objectives, labels.constraints, indices=labels.indices
            ),
            scale=None if scale is None else scale[:n],
            definitions=joint.definitions and self._definitions,
            restatement=self,
            warnings=self._warnings,
        )

    @cached_property
    def _rates(self) -> Rates:
        return Rates(self.system)

    def integration(self, x: Vector, deadline: float = np.inf) -> Integration:
        return Integration(self.system, self._rates, x, deadline)

    def collocation(self, mesh: Mesh, units: Units) -> Collocation:
        """The last is kept, for a problem that is solved again."""
        key = mesh.edges.tobytes(), units.states.tobytes(), units.rows.tobytes()
        if (kept := self._kept) is None or kept[0] != key:
            kept = self._kept = key, Collocation(self.system, self.user_rows, mesh, units)
        return kept[1]

    def simulation(self, x: Vector) -> Simulation:
        last = self._last
        if last is None or not np.array_equal(last.x, x):
            with np.errstate(all="ignore"):
                rough, sizes = first_simulation(self.integration(x.copy()))
                tolerance = integrator_tolerance(Options.accuracy)
                self._last = last = Simulation(
                    self.integration(rough.x), rough.mesh, sizes, tolerance
                )
        return last

    def remember(self, simulation: Simulation) -> None:
        """The reports on a result then need no simulation of their own."""
        self._last = simulation

    def values(self, results: Vector) -> Vector:
        """The objectives in the sign that is minimised, and then the constraints."""
        joint = self.joint
        f, g, h = (
            b.values(results) for b in (joint.objectives, joint.inequalities, joint.equalities)
        )
        x = results[: self.system.n]  # A failed simulation must not spoil the linear rows.
        A, E = self.problem.A @ x - joint.b, self.problem.E @ x - joint.e
        return np.concatenate((f, g, A, h, E))

    def _definitions(self, x: Vector) -> dict[str, Any]:
        assert self.joint.definitions is not None
        return self.joint.definitions(self.simulation(x).results)

    def results(self, x: Vector) -> Vector:
        return self.simulation(x).results

    def trajectory(self, x: Vector) -> dict[str, Any]:
        return self.simulation(x).trajectory()

    def data(self, x: Vector) -> dict[int, tuple[Vector, Vector]]:
        """A datum is the value of a sample at which its residual would be 0."""
        system, simulation, samples = self.system, self.simulation(x), self.system.samples
        found = fits.residuals(system.formulation) if system.formulation.objectives else None
        if found is None or not len(samples.nodes):
            return {}
        block = ArrayFunctions(tape_for(system.graph, np.ones(len(found.nodes)), found.nodes))
        values, numbers = simulation.results.copy(), np.full(system.graph.n, -1)
        numbers[samples.nodes - 1] = np.arange(len(samples.nodes))
        rows, columns, _ = block.sparse_gradients(values)
        is_result = columns >= system.n
        is_alone = np.bincount(rows, is_result)[rows] == 1
        own = is_alone & (numbers[columns] >= 0) & (np.bincount(columns)[columns] == 1)
        for _ in range(_NEWTON_STEPS):
            steps = block.values(values)[rows[own]] / block.sparse_gradients(values).values[own]
            values[columns[own]] -= steps
        columns = columns[own][abs(steps) <= _SETTLED * abs(values[columns[own]]).max(initial=0)]
        states = samples.states[numbers[columns]]
        times = simulation.begin + simulation.length * samples.shares[numbers[columns]]
        return {k: (times[states == k], values[columns[states == k]]) for k in set(states.tolist())}

    def bounds(self) -> tuple[Vector, Vector]:
        firsts = [at for control in self.system.controls for at in control.positions[:, 0]]
        states, problem = self.system.states, self.problem
        return np.append(states.lower, problem.lower[firsts]), np.append(
            states.upper, problem.upper[firsts]
        )

    def failure(self, x: Vector) -> str:
        return self.described(self.simulation(x).failure)

    def described(self, failure: Failure | None) -> str:
        if failure is None:
            return ""
        name = self.components()[failure.state]
        when = f"{self.clock} = {failure.time:.6g}"
        return {
            "blow-up": f"the state {name} blows up at {when}",
            "undefined": f"the rate of {name} is undefined at {when}",
            "too fast": f"the state {name} changes too fast to be followed beyond {when}",
        }[failure.cause]


def integrator_tolerance(accuracy: float) -> float:
    """Errors add up over its steps, and the dynamics may magnify them."""
    return min(max(1e-5 * accuracy, 1e-13), 1e-9)


class _Builder(BlockBuilder):
    """Its rows are evaluated a few times only, which would not repay compiling them further."""

    def functions(self, weights: Vector, nodes: Integers) -> Functions:
        return ArrayFunctions(self._tape(weights, nodes)) if len(nodes) else NoFunctions()


class _Rows(Functions):
    """For reports. The engine never sees these, since it solves a collocation."""

    def __init__(self, simulated: Simulated, block: Functions) -> None:
        self.simulated, self.block, self.count = simulated, block, block.count
        self.without_gradient = range(self.count)

    def values(self, x: Vector, rows: Rows | None = None) -> Vector:
        return self.block.values(self.simulated.simulation(x).results, rows)

    def gradients(self, x: Vector) -> Matrix:
        return np.full((self.count, len(x)), np.nan)


def _kinks(system: System) -> list[str]:
    graph, rates = system.graph, system.states.rates
    if (gathered(graph.kinds, rates) < Kind.KINKED).all():
        return []
    nodes, others = below(graph, rates), np.setdiff1d(np.arange(1, graph.n + 1), system.clock)
    is_harmful = depending_on(graph, others, rates)
    for node in nodes[is_harmful[nodes]].tolist():
        operation = OPERATIONS[graph.codes[node]]
        is_kink = operation.kind == Kind.KINKED and operation.name != "gate"
        if is_kink and (place := graph.place_of_kink(node)):
            cause = "this makes a rate that is not smooth, so the solver may stall or be slow"
            return [place.message(cause, "Round it off, as with sqrt(v^2 + 1e-6) for abs(v).")]
    return []
