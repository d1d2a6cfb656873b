"""The iterates and findings of a collocation, in the user's unknowns and rows."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from fsqp_cli.core.events import Detail, Iterate, Listener, Note
from fsqp_cli.core.findings import Findings, Function
from fsqp_cli.core.problem import Problem
from fsqp_cli.core.result import RowValues
from fsqp_cli.dynamics.checking import Check
from fsqp_cli.dynamics.collocation import DEFECT, Collocation
from fsqp_cli.dynamics.problem import Simulated


class MeshRelay(Listener):
    """As in any run, the steps that regain feasibility on a finer mesh are not iterates."""

    collocation: Collocation

    def __init__(
        self, problem: Problem, simulated: Simulated, listeners: Sequence[Listener]
    ) -> None:
        self.problem, self.simulated, self.listeners = problem, simulated, listeners
        self.count, self.sign = problem.objectives.count, -1 if problem.maximize else 1
        self.iterations = {1: 0, 2: 0}
        #: The calls that earlier runs have made.
        self.ncallf = self.ncallg = 0

    def iterate(self, iterate: Iterate) -> None:
        if iterate.phase == 1 and self.iterations[2]:
            return
        self.iterations[iterate.phase] += 1
        if self.listeners:
            told = self.as_written(iterate)
            for listener in self.listeners:
                listener.iterate(told)
            self.wants_details = any(listener.wants_details for listener in self.listeners)

    def note(self, note: Note) -> None:
        if note.tag != "interior":
            for listener in self.listeners:
                listener.note(replace(note, constraints=tuple(self._rows(note.constraints))))

    def detail(self, detail: Detail) -> None:
        for listener in self.listeners:
            if listener.wants_details and not np.shape(detail.value):
                listener.detail(detail)

    def as_written(self, inner: Iterate) -> Iterate:
        """Its values are those on the mesh, and its `snecv` includes the defects."""
        collocation, count, n = self.collocation, self.count, self.problem.n
        total = len(self.simulated.user_rows.nodes)
        values = collocation.as_written(inner.x, np.concatenate(inner.values))
        own, weights = collocation.origins != DEFECT, np.concatenate(inner.multipliers)
        multipliers = np.bincount(collocation.origins[own], weights[own], total).astype(float)
        unit = collocation.objective_unit
        multipliers *= unit / collocation.units.rows
        bounds, signed = unit * inner.bound_multipliers, self.sign * unit
        for rows, states, sign in self.collocation.bounds:
            prices = (sign * bounds[collocation.columns[states]]).clip(min=0)
            multipliers[rows] += prices.sum(axis=1) / collocation.sizes[states]
        return replace(
            inner,
            iteration=self.iterations[inner.phase],
            x=inner.x[:n],
            objective=None if inner.objective is None else signed * inner.objective + 0.0,
            values=RowValues(self.sign * values[:count], values[count:]),
            multipliers=RowValues(multipliers[:count], multipliers[count:]),
            bound_multipliers=bounds[:n],
            objective_gradient=unit * inner.objective_gradient[:n],
            recent_worst=None if inner.recent_worst is None else signed * inner.recent_worst,
            ncallf=self.ncallf + inner.ncallf,
            ncallg=self.ncallg + inner.ncallg,
        )

    def as_simulated(self, iterate: Iterate, check: Check) -> Iterate:
        problem, is_feasible = self.problem, check.is_feasible
        f, constraints = np.split(check.values, [self.count])
        terms = problem.terms(f)
        is_equality = self.simulated.user_rows.is_equality[self.count :]
        return replace(
            iterate,
            phase=2 if is_feasible else 1,
            x=check.course.x,
            objective=self.sign * float(terms.max()) + 0.0 if is_feasible and self.count else None,
            values=RowValues(self.sign * f, constraints),
            violation=float(np.fmax.reduce(problem.violations(constraints), initial=0)),
            snecv=float(abs(constraints[is_equality]).sum()),
            feasible=is_feasible,
        )

    def _function(self, inner: Function) -> Function | None:
        offset = self.collocation.problem.objectives.count * (inner.kind == "constraint")
        row = int(self.collocation.origins[offset + inner.row])
        if row == DEFECT:
            return None
        is_objective = row < self.count
        return (
            Function("objective", row) if is_objective else Function("constraint", row - self.count)
        )

    def _rows(self, constraints: Iterable[int]) -> list[int]:
        found = (self._function(Function("constraint", row)) for row in constraints)
        return list(dict.fromkeys(f.row for f in found if f and f.kind == "constraint"))

    def findings(self, inner: Findings) -> Findings:
        """A conflict on one mesh is no proof, and what is said of a defect would mean nothing."""
        n, undefined = self.problem.n, inner.undefined
        function = undefined and self._function(undefined.function)
        blocking = self._rows(inner.blocking)
        for rows, states, _ in self.collocation.bounds:
            is_named = np.isin(self.collocation.columns[states], inner.bounds).any(axis=1)
            blocking += (rows[is_named] - self.count).tolist()
        return Findings(
            verified=inner.verified,
            blocking=list(dict.fromkeys(blocking)),
            bounds=[i for i in inner.bounds if i < n],
            runaway=[i for i in inner.runaway if i < n],
            undetermined=[i for i in inner.undetermined if i < n],
            undefined=undefined._replace(function=function, x=undefined.x[:n])
            if undefined and function
            else None,
            pinched=self._rows(inner.pinched),
        )
