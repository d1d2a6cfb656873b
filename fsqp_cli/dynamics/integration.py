"""The true solution of the equations, by LSODA, which finds out for itself if they are stiff."""

import math
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.core.watch import Overdue
from fsqp_cli.dynamics.copies import Copies, variables
from fsqp_cli.dynamics.mesh import GRID, Mesh
from fsqp_cli.dynamics.system import BESIDE, Sheet, System
from fsqp_cli.graph.evaluation.on_arrays import NodeValues
from fsqp_cli.graph.evaluation.on_floats import FloatWriter
from fsqp_cli.graph.evaluation.tape import tape_for
from fsqp_cli.graph.graph import Graph
from fsqp_cli.graph.operations import OPERATIONS, Kind

# These are empirical.
#: A state is followed to its relative tolerance until it is this far below its size.
_DEPTH = 1e-3
#: The integrator is stuck if `_PATIENCE` evaluations advance t by less than `_CRAWL` times |t|.
_PATIENCE, _CRAWL = 300, 1e-11
#: The evaluations that a simulation may take, and those that each step of the mesh adds.
_WORK, _WORK_PER_STEP = 300_000, 1000
#: After this many on one stretch, and these for each of its steps, stiffness is looked for.
_SLOW, _SLOW_PER_STEP = 2000, 500
#: A stage on arrays takes as long as this many edges on floats.
_EDGES_PER_STAGE = 200
#: A stuck state that has grown by this factor has blown up.
_GROWTH = 1e3


class Failure(NamedTuple):
    """Why a simulation ends early. The state is the one most to blame."""

    cause: Literal["blow-up", "undefined", "too fast"]
    time: float
    state: int


class _Failed(Exception):
    pass


class _Stiff(Exception):
    pass


_Rates = Callable[[Vector, float], Sequence[float]]


class Rates:
    """As a function of the states, the controls, the clock and whatever else they read."""

    def __init__(self, system: System) -> None:
        roots, graph = system.states.rates, Graph()
        plan = [stage for stage in system.plan(roots) if system.moves[stage.nodes[0]]]
        read = np.unique(np.concatenate([roots, *(stage.operands.ravel() for stage in plan)]))
        #: The nodes that they read, and that do not move.
        self.inputs = read[~system.moves[read] & (read > 0)]
        nodes = graph.add_variables(len(system.sources) + len(self.inputs))
        copies = Copies(system, graph, 1)
        copies.put(system.sources, variables(nodes[: len(system.sources), None]))
        copies.is_copied |= ~system.moves
        copies.put(self.inputs, variables(nodes[len(system.sources) :]))
        rows, weights = copies.moving(roots)
        tape = tape_for(graph, weights.ravel(), rows.ravel())
        self._rows, self._weights, self._on_arrays = tape.rows, tape.weights, NodeValues(tape)
        is_smooth = all(OPERATIONS[stage.code].kind != Kind.KINKED for stage in tape.stages)
        is_narrow = len(tape.operands) <= _EDGES_PER_STAGE * len(tape.stages)
        self._on_floats = FloatWriter(tape).values() if is_smooth and is_narrow else None

    def __call__(self, given: list[float]) -> Sequence[float]:
        if self._on_floats:
            try:
                return self._on_floats(given, ())[self._rows]
            except (ArithmeticError, ValueError):
                pass
        rates: list[float] = self._on_arrays(np.array(given), self._weights)[self._rows].tolist()
        return rates


class Integration:
    """One pass over the horizon, at given values of the user's unknowns."""

    def __init__(self, system: System, rates: Rates, x: Vector, deadline: float) -> None:
        self.system, self._rates, self.x, self._deadline = system, rates, x, deadline
        sheet = Sheet(system.graph, x)
        roots = np.concatenate((system.horizon, system.states.initial, rates.inputs))
        values, count = sheet.at(roots, system.plan(roots))[:, 0], len(system.states.nodes)
        self.begin, self.length = values[:2].tolist()
        self.initial, self._inputs = values[2 : 2 + count], values[2 + count :].tolist()
        self.failure: Failure | None = None
        self._is_stiff, self._allowed = False, math.inf

    def states(
        self, mesh: Mesh, sizes: Vector, tolerance: float, at_edges: Matrix | None
    ) -> Matrix:
        """By state, step and point of the GRID, and NaN beyond a failure.

        Given the states `at_edges`, each step begins afresh from those.
        """
        system, points = self.system, mesh.points(GRID)
        found = np.full((len(sizes), *points.shape), np.nan)
        edges = mesh.edge_at(system.restarts.edges if at_edges is None else mesh.edges).tolist()
        ends = np.stack((mesh.edges[edges[:-1]], mesh.edges[edges[1:]]), axis=1)
        controls = [control.values(self.x, ends) for control in system.controls]
        at_ends = np.concatenate([np.zeros((0, *ends.shape)), *controls]).transpose(1, 2, 0)
        y, self._sizes, self.failure = self.initial, sizes, None
        self._work = _WORK + _WORK_PER_STEP * len(mesh)
        self._last = self.begin, y.tolist()
        for k, (a, b) in enumerate(ends.tolist()):
            steps = slice(edges[k], edges[k + 1])
            y = y if at_edges is None else at_edges[:, steps.start]
            # Each stretch has its own origin of time, which keeps the digits of a fast transient.
            times = self.length * (np.append(points[steps, :-1], b) - a)
            self._allowed = _SLOW + _SLOW_PER_STEP * (steps.stop - steps.start)
            rates = self._on_stretch(a, b, *at_ends[k].tolist())
            try:
                rows = self._followed(rates, y, times, tolerance)
            except _Failed:
                rows = self._until_failure(rates, y, times, tolerance, self.begin + self.length * a)
            found[:, steps, :-1] = rows[:-1].T.reshape(len(y), -1, len(GRID) - 1)
            found[:, steps, -1] = rows[len(GRID) - 1 :: len(GRID) - 1].T
            if self.failure:
                break
            y = rows[-1]
        return found

    def _until_failure(
        self, rates: _Rates, y: Vector, times: Vector, tolerance: float, origin: float
    ) -> Matrix:
        rows, failure = np.full((len(times), len(y)), np.nan), self.failure
        assert failure is not None
        rows[0], count = y, int((times < 0.999 * (failure.time - origin)).sum())
        with suppress(_Failed):
            if count > 1 and self._work > 0:
                rows[:count] = self._followed(rates, y, times[:count], tolerance)
        self.failure = failure
        return rows

    def _followed(self, rates: _Rates, y: Vector, times: Vector, tolerance: float) -> Matrix:
        # odeint drives LSODA from compiled code, so it is far quicker than solve_ivp.
        from scipy.integrate import odeint, solve_ivp

        if not np.isfinite(y).all():
            raise self._failed("undefined", y)
        if not times[-1]:
            return np.tile(y, (len(times), 1))
        least, end = tolerance * _DEPTH * self._sizes, times[-1:] if times[-1] > 0 else None
        with suppress(_Stiff), warnings.catch_warnings(action="ignore"):
            if not self._is_stiff:
                settings = {"rtol": tolerance, "atol": least, "tcrit": end, "mxstep": self._work}
                rows, told = odeint(rates, y, times, full_output=True, **settings)
                if "success" not in told["message"]:
                    raise self._stuck()
                return np.asarray(rows)
        # Radau's estimate of its error is far too high.
        tolerances = {"rtol": 100 * tolerance, "atol": 100 * least}
        found = solve_ivp(lambda t, y: rates(y, t), times[[0, -1]], y, "Radau", times, **tolerances)
        if not found.success:
            raise self._stuck()
        return np.asarray(found.y.T)

    def _check_stiffness(self, given: list[float], elapsed: float, evaluations: int) -> None:
        """Begun on a slow stretch of a stiff solution, LSODA may not see that it is stiff."""
        rates, moves = np.array(self._rates(given)), 1e-7 * self._sizes
        moved = np.array(given) + np.eye(len(moves), len(given)) * moves[:, None]
        slopes = (np.array([self._rates(row) for row in moved.tolist()]) - rates) / moves[:, None]
        decay = -np.linalg.eigvals(np.nan_to_num(slopes)).real.min()
        self._allowed = math.inf
        if decay * elapsed > evaluations / 100:
            self._is_stiff = True
            raise _Stiff

    def _on_stretch(self, a: float, b: float, first: list[float], last: list[float]) -> _Rates:
        origin, span = self.begin + self.length * a, self.length * (b - a)
        gap = min(BESIDE * self.length, span / 100) * bool(len(self.system.switches))
        last_t = span - gap
        evaluate, inputs, is_constant = self._rates, self._inputs, first == last
        patience = left = _PATIENCE + 3 * len(self.initial)
        before, work = -math.inf, self._work

        def rates(y: Vector, t: float) -> Sequence[float]:
            nonlocal left, before
            u = first
            if not is_constant:
                u = [p + (q - p) * t / span for p, q in zip(first, last, strict=True)]
            clock, values = origin + (gap if t < gap else t if t < last_t else last_t), y.tolist()
            self._last = clock, values
            found = evaluate([*values, *u, clock, *inputs])
            if not math.isfinite(sum(found)):
                # A trial may pass a bound, beyond which nothing need be defined.
                inside = y.clip(self.system.states.lower, self.system.states.upper).tolist()
                found = evaluate([*inside, *u, clock, *inputs])
                if not math.isfinite(sum(found)):
                    raise self._stuck() if self._has_grown() else self._failed("undefined", found)
            if not (left := left - 1):
                self._work -= patience
                if abs(t - before) <= _CRAWL * abs(t) or self._work <= 0:
                    raise self._stuck(found)
                if time.perf_counter() > self._deadline:
                    raise Overdue
                if work - self._work > self._allowed and not self._is_stiff:
                    self._check_stiffness([*values, *u, clock, *inputs], t, work - self._work)
                left, before = patience, t
            return found

        return rates

    def _has_grown(self) -> bool:
        return not (np.abs(self._last[1]) <= _GROWTH * self._sizes).all()

    def _stuck(self, rates: Sequence[float] | None = None) -> _Failed:
        if self._has_grown():
            return self._failed("blow-up", self._last[1])
        return self._failed("too fast", rates or self._last[1])

    def _failed(
        self, cause: Literal["blow-up", "undefined", "too fast"], signs: Sequence[float] | Vector
    ) -> _Failed:
        blame = np.nan_to_num(np.abs(signs) / self._sizes, nan=np.inf)
        self.failure = Failure(cause, self._last[0], int(blame.argmax()))
        return _Failed()
