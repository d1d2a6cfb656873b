"""Gradients: the problem's own where it has them, and finite differences for the rest."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from fsqp_cli.core.options import MACHINE_EPSILON
from fsqp_cli.core.problem import NO_ROWS, Functions, Matrix, NoFunctions, Rows, Vector
from fsqp_cli.core.watch import on_calling_thread
from fsqp_cli.engine.evaluation.corners import points_along
from fsqp_cli.engine.evaluation.noise import LONGEST_STEP, Noise, step_factors
from fsqp_cli.engine.evaluation.polytope import Polytope
from fsqp_cli.engine.rewrites.blocks import known_gradients

# The steps that balance truncation and rounding. Nocedal and Wright, section 8.1.
_FORWARD_STEP = MACHINE_EPSILON ** (1 / 2)
_CENTRAL_STEP = MACHINE_EPSILON ** (1 / 3)
#: The number of variables whose steps are offered to the functions at once. Empirical.
_BATCH = 256
#: With noise, the fractions of the longest steps to try in a corner. Empirical.
_EVEN = (0.3, 0.03)

#: It yields values of one variable, is sent the rows' changes there, and fills its column.
Column = Generator[float, Vector, None]


@dataclass
class Differences:
    objectives: Functions
    constraints: Functions
    polytope: Polytope
    #: How many of the constraints are inequalities.
    ni: int
    strict: bool
    #: The option `gradients`, and `udelta` in each variable's unit.
    kind: str
    least_step: Vector
    #: With costly functions, one gradient can outlast the time limit.
    check_clock: Callable[[], None]
    #: The run's noise, and the unit of each variable.
    noise: Noise = field(default_factory=Noise)
    x_unit: Vector | float = 1.0
    #: The noise of each row of f and c in this model's units, if that is known.
    levels: Vector | None = None
    #: Whether to difference centrally whatever `kind` says, for the rows that need it.
    always_central: bool = False

    def __post_init__(self) -> None:
        self.f_rows, self.c_rows = self._missing(self.objectives), self._missing(self.constraints)
        self.needed = bool(len(self.f_rows) or len(self.c_rows))
        #: Whether the latest gradients lack a direction that the linearised constraints allow.
        #: That happens where the feasible set has no interior.
        self.is_incomplete = False
        #: Those of the estimated rows, in the latest gradient. NaN where none was taken.
        self.first_differences = self.second_differences = np.zeros((0, 0))

    @property
    def is_noisy(self) -> bool:
        return self.needed and self.noise.steps is not None

    @property
    def is_central(self) -> bool:
        return self.always_central or self.kind == "central" or self.is_noisy

    @property
    def rows(self) -> Rows:
        """The estimated rows of f and c together."""
        return np.concatenate((self.f_rows, self.objectives.count + self.c_rows))

    def _missing(self, block: Functions) -> Rows:
        if self.kind == "symbolic":
            return np.array(block.without_gradient, int) if block.without_gradient else NO_ROWS
        return np.arange(block.count)

    def steps(self, x: Vector) -> Vector:
        relative = _CENTRAL_STEP * self.noise.step_factor if self.is_central else _FORWARD_STEP
        lengths = relative * np.maximum(1, np.abs(x))
        if self.noise.steps is not None:
            lengths = np.minimum(self.noise.steps / self.x_unit, self._longest(x))
            lengths = np.maximum(lengths, _FORWARD_STEP * np.abs(x))
        lengths = np.maximum(self.least_step, lengths)
        return np.asarray(np.where(x < 0, -lengths, lengths))

    def _longest(self, x: Vector) -> Vector:
        return np.asarray(LONGEST_STEP * np.maximum(np.abs(x), self.noise.sizes / self.x_unit))

    def adapt(self, x: Vector) -> None:
        """Suit the steps to the latest differences, which were taken at x."""
        if self.noise.steps is not None and self.levels is not None:
            factors = step_factors(
                self.levels[self.rows], self.first_differences, self.second_differences
            )
            self.noise.steps = np.abs(self.steps(x)) * self.x_unit * factors

    def gradients(self, x: Vector, f: Vector, c: Vector) -> tuple[Matrix, Matrix]:
        """The gradients of f and the Jacobian of c. Only estimated rows need their values."""
        if self.kind == "symbolic":
            G, J = known_gradients(self.objectives, x), known_gradients(self.constraints, x)
            G, J = (G.copy(), J.copy()) if self.needed else (G, J)
        else:
            G, J = np.empty((len(f), len(x))), np.empty((len(c), len(x)))
        if self.needed:
            # One change of thread for all the calls, and not one for each.
            on_calling_thread(self._estimate, x, f, c, G, J)
        return G, J

    def _estimate(self, x: Vector, f: Vector, c: Vector, G: Matrix, J: Matrix) -> None:
        split, steps, self.is_incomplete = len(self.f_rows), self.steps(x), False
        base = np.concatenate((f[self.f_rows], c[self.c_rows]))
        known = np.concatenate((G[self.f_rows], J[self.c_rows]))
        for block, part in (
            (self.objectives, slice(split)),
            (self.constraints, slice(split, None)),
        ):
            if block.is_simulated and self.kind == "symbolic":
                base[part] = 0
            else:
                known[part] = 0
        derivatives, self.second_differences = np.full((2, len(base), len(x)), np.nan)
        for first in range(0, len(x), _BATCH):
            batch = range(len(x))[first : first + _BATCH]
            self._in_rounds(
                x, base, {i: self._along(x, i, steps[i], derivatives[:, i]) for i in batch}
            )
        if self.constraints.is_simulated and not np.isfinite(derivatives[split:]).all():
            # The other inequalities keep calls from being made.
            plain = np.setdiff1d(np.arange(self.ni), self.c_rows)
            self._fill_obliquely(derivatives, slice(split, None), x, base, c[plain], J[plain])
        J[self.c_rows] = known[split:] + derivatives[split:]
        if self.is_noisy and self.levels is not None and not self.levels[len(f) :].any():
            # Long steps would only spoil the derivatives of constraints that have no noise.
            quiet = replace(self, objectives=NoFunctions(), noise=Noise(), always_central=True)
            J[:] = quiet.gradients(x, f[:0], c)[1]
        if not np.isfinite(derivatives[:split]).all() and np.isfinite(J).all():
            self._fill_obliquely(derivatives, slice(split), x, base, c[: self.ni], J[: self.ni])
        G[self.f_rows], self.first_differences = (
            known[:split] + derivatives[:split],
            derivatives * steps,
        )

    def _in_rounds(self, x: Vector, base: Vector, columns: dict[int, Column]) -> None:
        """Take the next step of every variable, so that the calls can be made side by side."""
        targets = {i: to for i, each in columns.items() if (to := next(each, None)) is not None}
        while targets:
            points = np.tile(x, (len(targets), 1))
            points[np.arange(len(targets)), list(targets)] = list(targets.values())
            self.prepare(list(points))
            for i, y in zip(list(targets), points, strict=True):
                try:
                    targets[i] = columns[i].send(self._values(x, y) - base)
                except StopIteration:
                    del targets[i]

    def _along(self, x: Vector, i: int, h: float, derivatives: Vector) -> Column:
        """The derivatives in one variable, each from the first step at which it is defined."""
        lower, upper = self.polytope.lower[i], self.polytope.upper[i]
        if lower == upper:
            derivatives[:] = 0
            return
        targets = [to for to in (x[i] + h, x[i] - h) if lower <= to <= upper]
        for target in targets or [lower if x[i] - lower > upper - x[i] else upper]:
            wanted = ~np.isfinite(derivatives)
            if not wanted.any():
                break
            near = target - x[i]
            quotient = (yield target) / near
            derivatives[wanted] = quotient[wanted]
            # A step the other way cancels the curvature or, failing that, half a step does.
            for other in (x[i] - near, x[i] + near / 2) if self.is_central else ():
                if (wanted := wanted & np.isfinite(quotient)).any() and lower <= other <= upper:
                    far = other - x[i]
                    curvature = ((yield other) / far - quotient) / (far - near)
                    found = wanted & np.isfinite(curvature)
                    derivatives[found] = (quotient - curvature * near)[found]
                    self.second_differences[found, i], wanted = (
                        2 * h * h * curvature[found],
                        wanted & ~found,
                    )

    def prepare(self, points: Sequence[Vector]) -> None:
        """Tell the functions where they are about to be evaluated."""
        if len(self.c_rows):
            self.constraints.prepare(iter(points))
        if len(self.f_rows):
            self.objectives.prepare(y for y in points if not self.strict or self.is_inside(y))

    def estimated_rows(self, y: Vector) -> Vector:
        self.check_clock()
        parts = (self.objectives, self.f_rows), (self.constraints, self.c_rows)
        return np.concatenate([block.values(y, rows) for block, rows in parts if len(rows)])

    def _values(self, x: Vector, y: Vector, with_objectives: bool = True) -> Vector:
        """The estimated rows at y, with NaN for objectives that may not be evaluated there."""
        self.check_clock()
        c = self._of(self.constraints, self.c_rows, x, y)
        if len(self.f_rows) and with_objectives and (not self.strict or self.is_inside(y)):
            return np.concatenate((self._of(self.objectives, self.f_rows, x, y), c))
        return np.concatenate((np.full(len(self.f_rows), np.nan), c))

    def _of(self, block: Functions, rows: Rows, x: Vector, y: Vector) -> Vector:
        if not len(rows):
            return np.zeros(0)
        is_partly_known = block.is_simulated and self.kind == "symbolic"
        return block.unknown_rise(x, y, rows) if is_partly_known else block.values(y, rows)

    def is_inside(self, y: Vector) -> bool:
        return self.polytope.holds(y, equalities=False) and (
            not self.ni or bool((self.constraints.values(y, np.arange(self.ni)) <= 0).all())
        )

    def _fill_obliquely(
        self, every: Matrix, part: slice, x: Vector, base: Vector, g: Vector, J: Matrix
    ) -> None:
        """Find the derivatives in variables that a corner blocks both ways, from feasible steps.

        Each direction whose derivative is still unknown gets the feasible step that goes
        furthest along it. If there is none either way, that derivative is left out.
        """

        def rise_to(y: Vector) -> Vector:
            return (self._values(x, y, with_objectives=part.start is None) - base)[part]

        derivatives, lengths = every[part], np.abs(self.steps(x))
        # Steps that suit the noise can be too unequal for the shape of a corner.
        boxes = [lengths, *(fraction * self._longest(x) for fraction in _EVEN if self.is_noisy)]
        is_simulated = self.objectives.is_simulated or self.constraints.is_simulated
        blocked = ~np.isfinite(derivatives).all(axis=0)
        unknown, steps, rises = np.eye(len(x))[blocked], [], []
        while len(unknown):
            direction, is_missing = unknown[0], False
            tries = (points_along(self.polytope, x, g, J, direction, box) for box in boxes)
            for y in chain.from_iterable(tries):
                rise = rise_to(y)
                is_missing = not np.isfinite(rise).all()
                if is_missing and not (self.strict or is_simulated):
                    return  # Undefined at a feasible point, so there is no gradient.
                if not is_missing:
                    if self.is_central:
                        better = 4 * rise_to((x + y) / 2) - rise
                        rise = np.where(np.isfinite(better), better, rise)
                    steps.append(((y - x) / lengths)[blocked])
                    rises.append(rise - derivatives[:, ~blocked] @ (y - x)[~blocked])
                    direction = unknown.T @ (unknown @ ((y - x) / lengths))
                    break
            self.is_incomplete |= is_missing
            unknown = np.linalg.svd((unknown @ direction)[None])[2][1:] @ unknown
        derivatives[:, blocked] = 0
        if steps:
            derivatives[:, blocked] = np.linalg.lstsq(steps, rises)[0].T / lengths[blocked]
