"""A collocation's answer set against a simulation of it, and the mesh that would do better."""

from functools import cached_property

import numpy as np

from fsqp_cli.core.problem import Matrix, Rows, Vector
from fsqp_cli.dynamics.collocation import Collocation
from fsqp_cli.dynamics.mesh import DEGREE, Mesh
from fsqp_cli.dynamics.problem import Simulated, integrator_tolerance
from fsqp_cli.dynamics.scaling import magnitudes, row_sizes
from fsqp_cli.dynamics.simulation import Simulation

# These are empirical. The first three are multiples of the accuracy.
#: The states must agree to this, whatever the rows do.
_STATES = 100
#: If they agree to this, so does an objective that is too near 0 to have a relative error.
_EXACT = 1e-3
#: If each step agrees to this, it is the dynamics that spoil the whole, and not the mesh.
_STEPWISE = 1e-4
#: The error of the whole must then be at least this many times larger.
_MAGNIFIED = 100
#: Above this relative error in a state, the simulation cannot show which steps to refine.
_ASTRAY = 1e-2
#: What a row with no size may miss by.
_ROUNDING = 1e-14
#: A refinement aims at this fraction of each tolerance, or its square if one has failed,
_AIM = 0.2
#: but cuts a step into no more parts than these, for its error and for a peak between its nodes.
_MOST_CUTS, _MOST_CUTS_AT_PEAK = 8, 32


class Check:
    def __init__(
        self,
        simulated: Simulated,
        collocation: Collocation,
        z: Vector,
        accuracy: float,
        deadline: float,
        earlier_error: float,
    ) -> None:
        """`earlier_error` is the states' `error` on the mesh before, which should have fallen."""
        self.simulated, self.collocation, self.accuracy = simulated, collocation, accuracy
        self.z, self.course = z, collocation.course(z)
        self._at_edges, self._deadline = self.course.states[:, ::DEGREE], deadline
        #: The size of each state, whatever its scale.
        self._sizes = np.abs(self.course.states).max(axis=1)
        self._sizes = np.where(
            self._sizes > 0, np.maximum(self._sizes, collocation.sizes / 1e3), collocation.sizes
        )
        self.simulation = self._simulate(None)
        self._collocated, self.tolerances = self._rows()
        #: By what factor the errors of integration are too large.
        self.excess = self._excess(self.simulation)
        self.error = self._error(self.simulation)
        self._aim = _AIM if earlier_error == np.inf else _AIM**2
        if self.excess > 1 and self.error >= min(_ASTRAY, earlier_error / 2):
            self._try_stepwise()
        self.values = simulated.values(self.simulation.results)

    @property
    def _least_error(self) -> float:
        return max(_STEPWISE * self.accuracy, 1e-10)

    def _simulate(self, at_edges: Matrix | None) -> Simulation:
        integration = self.simulated.integration(self.course.x, self._deadline)
        tolerance = integrator_tolerance(self.accuracy)
        return Simulation(integration, self.course.mesh, self._sizes, tolerance, at_edges)

    def _error(self, simulation: Simulation) -> float:
        errors = abs(simulation.at_edges - self._at_edges) / self._sizes[:, None]
        return float(np.nan_to_num(errors, nan=np.inf, posinf=np.inf).max())

    @cached_property
    def _stepwise(self) -> Simulation:
        return self._simulate(self._at_edges)

    def _try_stepwise(self) -> None:
        shortfall = self._error(self._stepwise) / self._least_error
        if shortfall <= 1 and self.error > _MAGNIFIED * self._least_error:
            self.simulation, self.excess = self._stepwise, self._excess(self._stepwise)
        elif shortfall > 1:
            self.excess = min(self.excess, shortfall)

    def _rows(self) -> tuple[Vector, Vector]:
        """The user's rows on the mesh, and what each may miss by."""
        collocation, rows = self.collocation, self.simulated.user_rows
        moves = np.append(
            magnitudes(collocation.system, self.course.x), self.z[len(self.course.x) :]
        )
        moves[collocation.columns] = (self._sizes / collocation.sizes)[:, None]
        values, sizes = row_sizes(collocation, self.z, moves)
        for row, states, _ in collocation.bounds:
            sizes[row] = self._sizes[states]
        #: Below this, a worst case is too near 0 to have a relative error.
        self._least = _EXACT * float(min(sizes[sizes > 0], default=0))
        sizes[rows.is_objective] = abs(values[rows.is_objective]).max(initial=0)
        return values, np.where(sizes > 0, self.accuracy * sizes, _ROUNDING)

    def _excess(self, simulation: Simulation) -> float:
        rows, error = self.simulated.user_rows, self._error(simulation)
        if simulation.failure:
            return np.inf
        values = self.simulated.values(simulation.results_at_nodes)
        differences = abs(values - self._collocated)
        # A limit with room to spare need only keep it, and the first instant may be its worst.
        is_limit = ~(rows.is_objective | rows.is_equality)
        differences[is_limit] = np.fmin(
            differences, np.maximum(values, self._collocated) + differences
        )[is_limit]
        ratios = np.nan_to_num(2 * differences / self.tolerances, posinf=np.inf)
        exact = max(error, simulation.quadrature_errors.sum()) / (_EXACT * self.accuracy)
        ratios[rows.is_objective] = np.minimum(ratios[rows.is_objective], exact)
        return max(float(ratios.max(initial=0)), error / (_STATES * self.accuracy))

    @property
    def misses(self) -> Vector:
        """By how much each constraint fails beyond its tolerance."""
        rows = self.simulated.user_rows
        excess = np.where(rows.is_equality, abs(self.values), self.values)
        return np.where(excess <= self.tolerances, 0, excess)[~rows.is_objective]

    @property
    def is_hopeless(self) -> bool:
        """Whether a limit fails at an instant that no unknown affects."""
        return bool((self.collocation.fixed > self.tolerances).any())

    @property
    def is_feasible(self) -> bool:
        is_defined = not self.simulation.failure and np.isfinite(self.values).all()
        return bool(is_defined and not self.misses.any())

    @property
    def agrees(self) -> bool:
        return self.excess <= 1 and bool((self._cuts_at_peaks == 1).all())

    @cached_property
    def _cuts_at_peaks(self) -> Rows:
        """What a peak rises above the nodes falls as the square of their spacing."""
        mesh, simulation = self.course.mesh, self.simulation
        _ = simulation.results  # Computing them fills in `simulation.peaks`.
        counts = np.ones(len(mesh))
        if self._error(simulation) > _ASTRAY:
            return counts.astype(np.intp)
        for functional, heights, _, seen in simulation.peaks:
            if functional.kind == "limit":
                allowed = self.tolerances[self.collocation.rows_of(functional), None]
                levels = np.maximum(seen.max(axis=1, keepdims=True), 0)
            else:
                levels = seen.max(axis=1, keepdims=True)
                sizes = np.maximum(abs(levels), abs(heights).max(axis=1, keepdims=True) / 100)
                allowed = self.accuracy * np.maximum(sizes, self._least)
            is_short = (heights > levels + allowed / 2).any(axis=1, keepdims=True)
            missed = heights - seen
            matters = is_short & (heights + missed > levels)
            wanted = np.sqrt(np.where(matters, missed / (_AIM * allowed), 0)).max(axis=0)
            steps = functional.steps(mesh)
            counts[steps] = np.fmax(counts[steps], np.ceil(wanted))
        return counts.clip(1, _MOST_CUTS_AT_PEAK).astype(np.intp)

    def finer_mesh(self) -> Mesh:
        counts = self._cuts_at_peaks
        if self.excess > 1:
            guide = self.simulation if self._error(self.simulation) < _ASTRAY else self._stepwise
            roughness = guide.roughness(self._sizes)
            roughness[np.isnan(guide.states[0, :, -1])] = 1
            counts = np.maximum(counts, _cuts(roughness, self.excess / self._aim))
        return self.course.mesh.split(counts)


def _cuts(roughness: Vector, gain: float) -> Rows:
    """Into how many parts to cut each step, to lower the error by `gain`. It goes as width^6."""
    errors = (roughness + 1e-6 * roughness.max() + 1e-30) ** 1.5
    wanted = max(errors.sum() / gain, errors.sum() / _MOST_CUTS**5 * 2)
    level = errors.max()
    while True:
        level /= 2
        counts = np.ceil((errors / level) ** (1 / 6)).clip(1, _MOST_CUTS)
        if (errors / counts**5).sum() <= wanted:
            return np.asarray(counts, np.intp)
