"""A solution of differential equations as one of its last collocation, which has derivatives."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fsqp_cli.answers.optimum import Absent, Optimum
from fsqp_cli.answers.rows import SmoothRows, Sparse, matrix_of
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.problem import Free, Matrix, Problem, Rows, Vector, changed
from fsqp_cli.core.restatements import Smoothed
from fsqp_cli.core.result import Result, RowValues
from fsqp_cli.dynamics.collocation import DEFECT, Collocation
from fsqp_cli.dynamics.memory import course_in
from fsqp_cli.dynamics.mesh import Mesh
from fsqp_cli.dynamics.problem import Simulated
from fsqp_cli.dynamics.scaling import scales

#: The step of a central difference, relative to the parameter.
_STEP = 1e-5
#: Each takes two more collocations.
_MOST_PARAMETERS = 500


class Lifted:
    """Its `problem` and `result` have the states among their variables, after the user's."""

    def __init__(self, outer: Problem, result: Result) -> None:
        simulated, warm = outer.restatement, result._warm
        assert isinstance(simulated, Simulated)
        Optimum.check(simulated.joint, result)
        if not (warm and (found := course_in(warm, simulated))):
            raise Absent("the result does not hold its mesh")
        self.outer, self.simulated, (self.course, units) = outer, simulated, found
        self.units = units._replace(rows=np.ones(len(units.rows)))
        self.collocation = collocation = simulated.collocation(self.course.mesh, self.units)
        inner = self._started(collocation, outer)
        self.problem = inner = changed(inner, scale=scales(collocation, outer, inner.start))
        count, origins = inner.objectives.count, collocation.origins
        multipliers = warm.vector("multipliers", len(origins) + inner.n)
        if multipliers is None:
            multipliers = np.full(len(origins) + inner.n, np.nan)
        rows, bounds = np.split(multipliers * (units.rows[0] if count else 1), [len(origins)])
        rows /= np.append(units.rows, 1.0)[origins]
        duals = RowValues(rows[:count], rows[count:])
        self.result = replace(result, x=inner.start, _multipliers=duals, _bound_multipliers=bounds)

    def _started(self, collocation: Collocation, outer: Problem) -> Problem:
        inner = collocation.started(outer, replace(self.course, mesh=collocation.mesh))
        is_absolute = self.outer.absolute is not None and self.outer.absolute.all()
        if not is_absolute:
            return inner
        return changed(inner, absolute=np.ones(inner.objectives.count, bool))

    def defects(self, rows: SmoothRows) -> Rows:
        """Where they stand among those rows."""
        origins, smoothed = self.collocation.origins, self.problem.restatement
        if isinstance(smoothed, Smoothed):
            origins = np.where(smoothed.restated.is_added, 0, origins[smoothed.restated.origins])
        return rows.counts[0] + np.flatnonzero(origins[rows.problem.objectives.count :] == DEFECT)

    def tangents(self) -> Matrix:
        """The derivatives of its variables by the user's, along which the defects stay 0."""
        n, origins = self.outer.n, self.collocation.origins
        J = matrix_of(self.collocation.linearised(self.result.x)[1], len(origins), self.problem.n)
        J = J[origins == DEFECT]
        try:
            return np.vstack((np.eye(n), -splu(J[:, n:].tocsc()).solve(J[:, :n].toarray())))
        except RuntimeError:
            raise Absent("the states have no finite slope at the solution") from None

    def results(self, tangents: Matrix) -> tuple[Vector, Matrix]:
        """What the user's rows are formulas of, and its derivatives by the user's unknowns."""
        (places, block), z = self.collocation.results(), self.result.x
        values = self.simulated.results(self.course.x)
        slopes = np.eye(len(values), self.outer.n)
        slopes[places] = matrix_of(block.sparse_gradients(z), block.count, len(z)) @ tangents
        return values, slopes

    def shifts(
        self, optimum: Optimum, names: Sequence[str]
    ) -> tuple[dict[str, Free], Sparse, Sparse, dict[int, str]]:
        """As `SmoothRows.by_parameters`, but by central differences on the same mesh."""
        assert self.outer.written is not None
        givens, free = {each.name: each for each in self.outer.written.givens}, {}
        for name in names:
            _, numbers, indices, _ = givens[name]
            assert numbers is not None
            keys = (axis or range(1, n + 1) for axis, n in zip(indices, numbers.shape, strict=True))
            free[name] = Free(numbers, tuple(keys))
        entries = [(k, i) for k in names for i in np.flatnonzero(np.isfinite(free[k].numbers))]
        if len(entries) > _MOST_PARAMETERS:
            raise Absent(
                f"with differential equations, at most {_MOST_PARAMETERS} can be asked for"
            )
        height, flaws = len(optimum.weights), {}
        columns = [sparse.csc_array((height + len(optimum.z), 0))]
        for column, (name, i) in enumerate(entries):
            numbers = free[name].numbers
            step = _STEP * (abs(numbers.flat[i]) or abs(numbers[np.isfinite(numbers)]).max() or 1)
            move = np.where(np.arange(numbers.size) == i, step, 0).reshape(numbers.shape)
            try:
                up, down = (self._conditions(optimum, name, numbers + m) for m in (move, -move))
            except InputError as error:
                flaws[column] = f"it cannot be moved: {str(error).splitlines()[0]}"
            except Absent as reason:
                flaws[column] = str(reason)
            slopes = np.zeros(columns[0].shape[0]) if column in flaws else (up - down) / (2 * step)
            columns.append(sparse.csc_array(slopes[:, None]))
        both = sparse.hstack(columns, format="csr")
        return free, both[:height], both[height:], flaws

    def _conditions(self, optimum: Optimum, name: str, numbers: Vector) -> Vector:
        """The rows, and the gradient of their weighted sum, with other values of a parameter."""
        assert self.outer.written is not None
        twin = self.outer.written.bound({name: numbers})
        assert isinstance(twin.restatement, Simulated)
        system, ours = twin.restatement.system, self.simulated.system.coarsest.edges
        if twin.n == self.outer.n and len(system.coarsest.edges) == len(ours):
            mesh = Mesh(np.interp(self.course.mesh.edges, ours, system.coarsest.edges))
            units = self.units._replace(rows=np.ones(len(twin.restatement.user_rows.nodes)))
            collocation = Collocation(system, twin.restatement.user_rows, mesh, units)
            rows = SmoothRows(self._started(collocation, twin))
            is_alike = np.array_equal(collocation.origins, self.collocation.origins)
            if is_alike and (rows.n, rows.counts) == (optimum.rows.n, optimum.rows.counts):
                values, J = rows.at(optimum.z)
                return np.append(values, J.T @ optimum.weights)
        raise Absent("a change in it changes the form of the problem")
