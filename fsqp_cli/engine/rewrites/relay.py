"""Postsolve: the iterates and outcome of a reformulated problem, in terms of the user's own."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.events import Detail, Iterate, Listener, Note
from fsqp_cli.core.findings import Findings, Function
from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Problem, Vector
from fsqp_cli.core.restatements import Restated
from fsqp_cli.core.result import Inform, RowValues
from fsqp_cli.core.warm_start import WarmStart
from fsqp_cli.engine.evaluation.linear_rows import LinearRows


class Outcome(NamedTuple):
    """How a run ended, before anything is named."""

    inform: Inform
    findings: Findings
    final: Iterate
    #: By phase.
    iterations: dict[int, int]
    #: What a user's function or a listener raised.
    error: Exception | None = None
    algorithm: str = "sqp"
    warm: WarmStart | None = None


Solve = Callable[[Problem, Options, Sequence[Listener]], Outcome]


class Relay(Listener):
    """Passes events on. Once an iterate has been feasible, one that is not is no iterate."""

    def __init__(
        self, problem: Problem, options: Options, listeners: Sequence[Listener], restated: Restated
    ) -> None:
        self.problem, self.options, self.listeners = problem, options, listeners
        self.restated, self.linear_rows = restated, LinearRows(problem)
        self.iterations = {1: 0, 2: 0}
        #: The calls that earlier runs have made.
        self.ncallf = self.ncallg = 0
        self.best: Iterate | None = None
        self.sign = -1 if problem.maximize else 1

    def iterate(self, iterate: Iterate) -> None:
        self.report(self.as_written(iterate))

    def report(self, iterate: Iterate) -> None:
        if iterate.phase == 1 and self.iterations[2]:
            return
        self.iterations[iterate.phase] += 1
        self.consider(iterate)
        for listener in self.listeners:
            listener.iterate(replace(iterate, iteration=self.iterations[iterate.phase]))
        self.wants_details = any(listener.wants_details for listener in self.listeners)

    def consider(self, iterate: Iterate) -> None:
        if iterate.feasible and (self.best is None or self.cost(iterate) <= self.cost(self.best)):
            self.best = iterate

    def cost(self, iterate: Iterate) -> float:
        return self.sign * (iterate.objective or 0.0)

    def note(self, note: Note) -> None:
        named = replace(note, constraints=tuple(self._constraints(note.constraints)))
        for listener in self.listeners:
            listener.note(named)

    def detail(self, detail: Detail) -> None:
        """Only those that do not show added variables or rows."""
        n = self.problem.n
        shapes = ((), (n,), (n, n)) if self.restated.problem.n == n else ((),)
        for listener in self.listeners:
            if listener.wants_details and detail.rows is None and np.shape(detail.value) in shapes:
                listener.detail(detail)

    def holds(self, x: Vector, constraints: Vector, inner: Iterate | None) -> bool:
        """Whether x meets all but the nonlinear equalities. An inner iterate may vouch for it."""
        return (inner is not None and inner.phase == 2) or self.meets(x, constraints)

    def meets(self, x: Vector, constraints: Vector) -> bool:
        problem = self.problem
        is_within = ((problem.lower <= x) & (x <= problem.upper)).all()
        g = constraints[: problem.inequalities.count]
        return bool(is_within and (g <= 0).all()) and self.linear_rows.holds(x)

    def as_written(self, inner: Iterate, x: Vector | None = None) -> Iterate:
        """An inner iterate in the user's rows, or with `x` another point in its stead."""
        problem, restated, count = self.problem, self.restated, self.problem.objectives.count
        n, is_own = problem.n, x is None
        x = inner.x[:n] if x is None else x
        g, h = problem.inequalities.values(x), problem.equalities.values(x)
        values = np.concatenate(
            (np.full(count, np.nan), g, problem.A @ x - problem.b, h, problem.E @ x - problem.e)
        )
        # The same row can round differently in another block, and the engine's value counts.
        theirs = np.concatenate(inner.values)
        same = ~restated.is_changed[restated.origins] & ~restated.is_added & ~np.isnan(theirs)
        same &= is_own & (restated.origins >= count)
        values[restated.origins[same]] = theirs[same]
        constraints = values[count:]
        holds = self.holds(x, constraints, inner if is_own else None)
        f = problem.objectives.values(x) if holds else values[:count]
        snecv = float(abs(np.split(constraints, np.cumsum(_counts(problem)))[2]).sum())
        holds = holds and bool(np.isfinite(f).all() and np.isfinite(snecv))
        is_judged = is_own and inner.phase == 2
        meets_equalities = inner.feasible if is_judged else snecv <= self.options.epseqn
        terms = problem.terms(f)
        # The multiplier of an absolute value has a sign, which a worst case over it has not.
        weights = np.concatenate(inner.multipliers)
        is_signed = ~restated.is_changed[restated.origins] | (restated.origins >= count)
        weights = np.where(restated.is_added, 0, np.where(is_signed, weights, abs(weights)))
        multipliers = np.bincount(restated.origins, weights, len(values)).astype(float)
        return replace(
            inner,
            phase=2 if holds else 1,
            x=x,
            objective=self.sign * float(terms.max()) + 0.0 if holds and count else None,
            values=RowValues(self.sign * f, constraints),
            violation=float(np.fmax.reduce(problem.violations(constraints), initial=0)),
            snecv=snecv,
            feasible=holds and meets_equalities,
            multipliers=RowValues(multipliers[:count], multipliers[count:]),
            bound_multipliers=inner.bound_multipliers[:n],
            objective_gradient=inner.objective_gradient[:n],
            recent_worst=None if inner.recent_worst is None else self.sign * inner.recent_worst,
            ncallf=self.ncallf + inner.ncallf,
            ncallg=self.ncallg + inner.ncallg,
        )

    def concluded(self, outcome: Outcome, final: Iterate) -> Outcome:
        """The end of the last run, at its final point if it ended there, or else at the best."""
        ncallf, ncallg = final.ncallf, final.ncallg
        if outcome.inform not in (Inform.SOLVED, Inform.UNBOUNDED):
            self.consider(final)
            final = self.best or final
        final = replace(final, iteration=self.iterations[final.phase], ncallf=ncallf, ncallg=ncallg)
        findings = self._findings(outcome.findings)
        return outcome._replace(findings=findings, final=final, iterations=self.iterations)

    def _constraints(self, rows: Iterable[int]) -> list[int]:
        found = (
            self._function(Function("constraint", row)) for row in rows if not self._is_added(row)
        )
        return list(dict.fromkeys(row for kind, row in found if kind == "constraint"))

    def _is_added(self, constraint: int) -> bool:
        return bool(self.restated.is_added[self.restated.problem.objectives.count + constraint])

    def _function(self, inner: Function) -> Function:
        offset = self.restated.problem.objectives.count * (inner.kind == "constraint")
        row, count = int(self.restated.origins[offset + inner.row]), self.problem.objectives.count
        return Function("objective", row) if row < count else Function("constraint", row - count)

    def _findings(self, inner: Findings) -> Findings:
        n, undefined, wrong = self.problem.n, inner.undefined, inner.wrong_slope
        if undefined is not None:
            undefined = undefined._replace(
                function=self._function(undefined.function), x=undefined.x[:n]
            )
        if wrong is not None:
            wrong = (
                wrong._replace(function=self._function(wrong.function))
                if wrong.variable < n
                else None
            )
        pairs = (self._constraints(pair) for pair in inner.pairs)
        return replace(
            inner,
            blocking=self._constraints(inner.blocking),
            bounds=[i for i in inner.bounds if i < n],
            runaway=[i for i in inner.runaway if i < n],
            undetermined=[i for i in inner.undetermined if i < n],
            undefined=undefined,
            wrong_slope=wrong,
            redundant=self._constraints(inner.redundant),
            pinched=self._constraints(inner.pinched),
            relaxed=self._constraints(inner.relaxed),
            pairs=[(pair[0], pair[1]) for pair in pairs if len(pair) == 2],
        )


def carried(problem: Problem, start: Vector) -> WarmStart | None:
    """The problem's warm start, for a restatement of it. That is what the memory came from."""
    warm = problem.warm
    return warm.at(start) if warm and np.array_equal(warm.x, problem.start) else None


def _counts(problem: Problem) -> list[int]:
    return [problem.inequalities.count, len(problem.b), problem.equalities.count]
