"""Solve on a mesh, simulate the answer, refine the mesh where they differ, and repeat."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fsqp_cli.core.events import Iterate, Listener, Note, StopRun
from fsqp_cli.core.findings import Findings
from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Problem, Vector, changed
from fsqp_cli.core.result import Inform
from fsqp_cli.core.warm_start import WarmStart
from fsqp_cli.core.watch import Overdue, skippable
from fsqp_cli.dynamics.checking import Check
from fsqp_cli.dynamics.collocation import Collocation, Units
from fsqp_cli.dynamics.integration import Failure
from fsqp_cli.dynamics.memory import memory_of, recalled
from fsqp_cli.dynamics.mesh import Course
from fsqp_cli.dynamics.posing import Poser, rescaled
from fsqp_cli.dynamics.problem import Simulated
from fsqp_cli.dynamics.relay import MeshRelay
from fsqp_cli.dynamics.starts import first_simulation, fits, guesses
from fsqp_cli.engine.evaluation.model import Effort
from fsqp_cli.engine.record import Record
from fsqp_cli.engine.rewrites.relay import Outcome, Solve
from fsqp_cli.engine.selection import usable_algorithms

# These are empirical.
_MOST_MESHES = 12
#: A run that fails is tried on this many finer meshes, if its own was poor.
_RETRIES = 1
#: A stopped run's point is projected on up to this many meshes.
_MENDINGS = 4
#: A solve gets this fraction of the time that is left, which leaves some for that projection.
_OF_THE_TIME = 0.75
#: On a finer mesh the barrier parameter begins at this fraction of the objective.
_RESUMED_MU = 1e-8
#: Iterates need not keep to the equations there, if the states were this near the simulation's.
_NEAR = 1e-5
#: One objective is clearly lower than another if it is so by this fraction.
_CLEARLY = 1e-3
_STOPPED = (Inform.ITERATION_LIMIT, Inform.TIME_LIMIT, Inform.INTERRUPTED)


class Answer(NamedTuple):
    """A point that has been simulated."""

    check: Check
    final: Iterate
    #: The run that gave it.
    outcome: Outcome


class Refinement:
    def __init__(
        self, problem: Problem, options: Options, listeners: Sequence[Listener], solve: Solve
    ) -> None:
        simulated = problem.restatement
        assert isinstance(simulated, Simulated)
        self.problem, self.simulated, self.system = problem, simulated, simulated.system
        self.deadline = time.perf_counter() + (options.time_limit or np.inf)
        if options.algorithm == "auto" and "interior" in usable_algorithms(
            simulated.joint, options
        ):
            options = replace(options, algorithm="interior")
        self.options, self.solve, self.poser = options, solve, Poser(problem, simulated, options)
        self.relay = MeshRelay(problem, simulated, listeners)
        self.x = np.clip(problem.start, problem.lower, problem.upper)
        nothing = Record(1, self.x).as_iterate(problem, Effort())
        #: How the latest run ended, and its point if that has not been simulated.
        self.outcome = Outcome(Inform.INTERRUPTED, Findings(), nothing, {})
        self.unchecked: tuple[Collocation, Vector] | None = None
        self._simulated_start: tuple[Course, Vector] | None = None
        self.latest: Answer | None = None
        self.best: Answer | None = None
        self.answer: Answer | None = None
        self.first_failure: Failure | None = None
        #: Whether the run ended because no mesh would do.
        self.is_unsettled = False

    def run(self) -> Outcome:
        try:
            self._try_guesses()
        except (KeyboardInterrupt, StopRun):
            self._end(Inform.INTERRUPTED)
        except Overdue:
            self._end(Inform.TIME_LIMIT)
        if self.outcome.inform != Inform.SOLVED:
            with suppress(KeyboardInterrupt, Overdue), skippable():
                self._mend()
        return self._concluded()

    def _end(self, inform: Inform) -> None:
        self.outcome = self.outcome._replace(inform=inform)

    def _is_over(self) -> bool:
        is_hopeless = self.latest is not None and self.latest.check.is_hopeless
        return is_hopeless or self.outcome.inform in (Inform.SOLVED, Inform.UNBOUNDED, *_STOPPED)

    def _try_guesses(self) -> None:
        """Iterates that keep to the equations are less often led astray.

        If all guesses fail so, the first is tried without that, and on a finer mesh.
        """
        if known := recalled(self.problem, self.simulated):
            self._converge(*known)
            if self._is_over():
                return
        integration = self.simulated.integration(self.x, self.deadline)
        simulation, sizes = first_simulation(integration)
        self.first_failure = simulation.failure
        courses = self.poser.in_order(list(guesses(integration, simulation, sizes)))
        self._simulated_start = None if simulation.failure else (simulation.course, sizes)
        course, sizes = courses[0]
        finer = course.mesh.split(np.full(len(course.mesh), 2))
        courses += [(course.on(finer), sizes)] if fits(self.system, len(finer)) else []
        for k, (course, sizes) in enumerate(courses):
            if self.outcome.inform == Inform.LINEAR_INFEASIBLE and course.mesh is not finer:
                continue
            if k or known:
                self.relay.note(Note("nudge", "tried again from another guess of the states"))
            earlier, units = self.best, self.poser.first_units(course, sizes)
            self._converge(course, units, {}, is_last=course.mesh is finer)
            if self.outcome.inform == Inform.SOLVED and earlier and self._is_better(earlier):
                self._end(Inform.NO_STEP)
                return
            if self._is_over() or self.is_unsettled:
                return

    def _is_better(self, earlier: Answer) -> bool:
        """Than the latest. A minimum above a point that the run has left is no solution."""
        assert self.latest is not None
        old, new = (each.final.objective or 0 for each in (earlier, self.latest))
        return self.relay.sign * (new - old) > _CLEARLY * max(abs(old), abs(new))

    def _converge(
        self, course: Course, units: Units, memory: dict[str, Any], is_last: bool = False
    ) -> None:
        failures, self._error, keeps = 0, np.inf, not (is_last or memory)
        for _ in range(_MOST_MESHES):
            self._solve_on(course, units, memory, keeps)
            if self.outcome.inform in _STOPPED:
                return
            check, is_solved = self._check(), self.outcome.inform == Inform.SOLVED
            failures += not is_solved
            if check.is_hopeless:
                self._end(Inform.NO_FEASIBLE_POINT)
                return
            if check.agrees and (check.is_feasible or not is_solved):
                return
            if not is_solved and (failures > _RETRIES or not self.outcome.final.feasible):
                return
            mesh = check.finer_mesh()
            if len(mesh) == len(course.mesh) or not fits(self.system, len(mesh)):
                break
            self.relay.note(Note("refine", f"refined the mesh to {len(mesh)} steps"))
            course, units = (check.course if is_solved else course).on(mesh), rescaled(check)
            objective = abs(self.outcome.final.objective or 1)
            # The variables that bound kinks begin on their limits, where a small μ would jam.
            is_near = is_solved and not check.collocation.problem.restatement
            memory = {"mu": _RESUMED_MU * objective} if is_near else {}
            keeps = not is_last and (not is_near or check.error > _NEAR)
        self._end(Inform.NO_STEP)
        self.is_unsettled = True

    def _solve_on(self, course: Course, units: Units, memory: dict[str, Any], keeps: bool) -> None:
        relay, options = self.relay, self.options
        if (left := options.miter - sum(relay.iterations.values())) <= 0:
            self._end(Inform.ITERATION_LIMIT)
            return
        relay.collocation, inner = self.poser.posed(course, units)
        if keeps and options.algorithm == "interior":
            options = replace(options, keep_equalities=True)
        usable_algorithms(inner, options)
        if (seconds := _OF_THE_TIME * (self.deadline - time.perf_counter())) <= 0:
            raise Overdue
        inner = changed(inner, warm=WarmStart(inner.start, memory) if memory else None)
        options = replace(options, miter=left, time_limit=options.time_limit and seconds)
        outcome = self.solve(inner, options, [relay])
        self.outcome, self.unchecked = outcome, (relay.collocation, outcome.final.x)
        self._final = relay.as_written(outcome.final)
        self._findings = relay.findings(outcome.findings)
        relay.ncallf, relay.ncallg = self._final.ncallf, self._final.ncallg

    def _check(self) -> Check:
        assert self.unchecked is not None
        check = Check(
            self.simulated, *self.unchecked, self.options.accuracy, self.deadline, self._error
        )
        self._error = check.error
        final = self.relay.as_simulated(self._final, check)
        self.latest = Answer(check, final, self.outcome._replace(findings=self._findings))
        self.unchecked, sign = None, self.relay.sign
        if final.feasible and (
            self.best is None
            or sign * (final.objective or 0) <= sign * (self.best.final.objective or 0)
        ):
            self.best = self.latest
        return check

    def _mend(self) -> None:
        """The last point may be feasible on its mesh alone. A finer one may have a point nearby."""
        if self.unchecked is not None:
            self._check()
        if (last := self.latest) is None or self.outcome.error:
            return
        is_hopeful = self.outcome.inform.status not in ("infeasible", "undefined", "unbounded")
        try:
            check = last.check
            for _ in range(_MENDINGS * is_hopeful):
                if check.is_feasible or not (near := self.poser.projected(check, self.deadline)):
                    break
                self.unchecked = near
                check = self._check()
            if self.best is None and self._simulated_start:
                course, sizes = self._simulated_start
                collocation, inner = self.poser.posed(course, self.poser.first_units(course, sizes))
                self.unchecked = collocation, inner.start
                self._check()
        finally:
            self.latest = last

    def _concluded(self) -> Outcome:
        outcome, relay = self.outcome, self.relay
        is_own = outcome.inform in (Inform.SOLVED, Inform.UNBOUNDED)
        self.answer = answer = self.latest if is_own else self.best or self.latest
        if answer is None:
            final = Record(1, outcome.final.x[: self.problem.n]).as_iterate(self.problem, Effort())
            findings, warm = Findings(), None
        else:
            final, findings = answer.final, answer.outcome.findings
            warm = WarmStart(final.x, memory_of(answer.check, answer.outcome, self.problem.warm))
            self.simulated.remember(answer.check.simulation)
        inform = outcome.inform
        if inform.status == "infeasible" and final.feasible:
            inform = Inform.NO_STEP
        if inform not in _STOPPED and answer and answer.check.simulation.failure:
            inform = Inform.UNDEFINED
        final = replace(final, ncallf=relay.ncallf, ncallg=relay.ncallg)
        final = replace(final, iteration=relay.iterations[final.phase])
        return Outcome(
            inform, findings, final, relay.iterations, outcome.error, outcome.algorithm, warm
        )
