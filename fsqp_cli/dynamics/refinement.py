"""Solve on a mesh, simulate the answer, refine the mesh where they differ, and repeat."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from fsqp_cli import engine
from fsqp_cli.core.events import Iterate, Listener, Note, StopRun
from fsqp_cli.core.findings import Findings
from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Problem, Vector, changed
from fsqp_cli.core.result import Inform
from fsqp_cli.core.warm_start import WarmStart
from fsqp_cli.core.watch import Overdue, skippable
from fsqp_cli.dynamics.checking import Check
from fsqp_cli.dynamics.collocation import Units
from fsqp_cli.dynamics.integration import Failure
from fsqp_cli.dynamics.memory import memory_of, recalled
from fsqp_cli.dynamics.mesh import Course, Mesh
from fsqp_cli.dynamics.problem import Simulated
from fsqp_cli.dynamics.relay import MeshRelay
from fsqp_cli.dynamics.scaling import row_units, scales, sizes_of
from fsqp_cli.dynamics.starts import first_simulation, fits, guesses
from fsqp_cli.engine.evaluation.model import Breakdown, Effort, Stop
from fsqp_cli.engine.methods.interior.projection import projected
from fsqp_cli.engine.record import Record
from fsqp_cli.engine.rewrites.relay import Outcome, Solve
from fsqp_cli.engine.selection import usable_algorithms

# These are empirical.
_MOST_MESHES = 12
#: A run that fails is tried on this many finer meshes, if its own was poor.
_RETRIES = 1
#: A stopped run's point is projected on this many meshes, in this many steps on each.
_MENDINGS, _MENDING_STEPS = 4, 30
#: For that, the engine is given no more than this fraction of the time that is left.
_OF_THE_TIME = 0.75
#: A state is scaled afresh if its size has changed by this factor.
_RESCALED = 8
#: On a finer mesh the barrier parameter begins at this fraction of the objective.
_RESUMED_MU = 1e-8
_STOPPED = (Inform.ITERATION_LIMIT, Inform.TIME_LIMIT, Inform.INTERRUPTED)


class Answer(NamedTuple):
    """A point that has been simulated."""

    check: Check
    final: Iterate
    #: The run that gave it.
    outcome: Outcome


class Refinement:
    def __init__(
        self,
        problem: Problem,
        options: Options,
        listeners: Sequence[Listener],
        solve: Solve,
    ) -> None:
        simulated = problem.restatement
        assert isinstance(simulated, Simulated)
        self.problem, self.simulated, self.system = problem, simulated, simulated.system
        self.deadline = time.perf_counter() + (options.time_limit or np.inf)
        is_free = options.algorithm == "auto" and "interior" in usable_algorithms(
            simulated.joint, options
        )
        self.options, self.solve = (
            replace(options, algorithm="interior") if is_free else options,
            solve,
        )
        self.relay = MeshRelay(problem, simulated, listeners)
        self.x = np.clip(problem.start, problem.lower, problem.upper)
        nothing = Record(1, self.x).as_iterate(problem, Effort())
        #: How the latest run ended, and its point if that has not been simulated.
        self.outcome = Outcome(Inform.INTERRUPTED, Findings(), nothing, {})
        self.unchecked: Vector | None = None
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
        return self.outcome.inform in (Inform.SOLVED, Inform.UNBOUNDED, *_STOPPED)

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
        courses = list(guesses(integration, simulation, sizes))
        if self.system.controls and self.problem.objectives.count and len(courses) > 1:
            # Left alone, an unstable system falls far from where its controls could hold it.
            last, first = (self._objective(*courses[k]) for k in (-1, 0))
            if last < first - abs(first) / 2:
                courses.insert(0, courses.pop())
        course, sizes = courses[0]
        finer = course.mesh.split(np.full(len(course.mesh), 2))
        courses += [(course.on(finer), sizes)] if fits(self.system, len(finer)) else []
        for k, (course, sizes) in enumerate(courses):
            if self.outcome.inform == Inform.LINEAR_INFEASIBLE and course.mesh is not finer:
                continue
            if k or known:
                self.relay.note(Note("nudge", "tried again from another guess of the states"))
            self._converge(
                course, self._first_units(course, sizes), {}, is_last=course.mesh is finer
            )
            if self._is_over() or self.is_unsettled:
                return

    def _objective(self, course: Course, sizes: Vector) -> float:
        units = Units(sizes, np.ones(len(self.simulated.user_rows.nodes)))
        collocation = self.simulated.collocation(course.mesh, units)
        values, absolute = (
            collocation.problem.objectives.values(collocation.point(course)),
            collocation.problem.absolute,
        )
        return float(
            (values if absolute is None else np.where(absolute, abs(values), values)).max()
        )

    def _first_units(self, course: Course, sizes: Vector) -> Units:
        units = Units(sizes, np.ones(len(self.simulated.user_rows.nodes)))
        inner = self._collocated(course, units)
        assert inner.scale is not None
        return units._replace(rows=row_units(self.relay.collocation, inner.start, inner.scale))

    def _converge(
        self, course: Course, units: Units, memory: dict[str, Any], is_last: bool = False
    ) -> None:
        failures, self._error = 0, np.inf
        for _ in range(_MOST_MESHES):
            self._solve_on(course, units, memory, keeps=not (is_last or memory))
            if self.outcome.inform in _STOPPED:
                return
            check, is_solved = self._check(), self.outcome.inform == Inform.SOLVED
            failures += not is_solved
            if check.agrees and (check.is_feasible or not is_solved):
                return
            if failures > _RETRIES or not self.outcome.final.feasible:
                return
            mesh = check.finer_mesh()
            if len(mesh) == len(course.mesh) or not fits(self.system, len(mesh)):
                break
            self.relay.note(Note("refine", f"refined the mesh to {len(mesh)} steps"))
            course, units = (check.course if is_solved else course).on(mesh), self._units(check)
            objective = abs(self.outcome.final.objective or 1)
            # The variables that bound kinks begin on their limits, where a small μ would jam.
            is_near = is_solved and not check.collocation.problem.restatement
            memory = {"mu": _RESUMED_MU * objective} if is_near else {}
        self._end(Inform.NO_STEP)
        self.is_unsettled = True

    def _units(self, check: Check) -> Units:
        old = check.collocation.sizes
        new = sizes_of(self.system, check.course.states, old)
        sizes = np.where((new > _RESCALED * old) | (old > _RESCALED * new), new, old)
        return check.collocation.units._replace(states=sizes)

    def _collocated(self, course: Course, units: Units) -> Problem:
        collocation = self.relay.collocation = self.simulated.collocation(course.mesh, units)
        inner = collocation.started(self.problem, course)
        absolute = (
            np.ones(inner.objectives.count, bool) if self.options.absolute else inner.absolute
        )
        return changed(
            inner, scale=scales(collocation, self.problem, inner.start), absolute=absolute
        )

    def _solve_on(self, course: Course, units: Units, memory: dict[str, Any], keeps: bool) -> None:
        relay, options = self.relay, self.options
        if (left := options.miter - sum(relay.iterations.values())) <= 0:
            self._end(Inform.ITERATION_LIMIT)
            return
        inner = self._collocated(course, units)
        options = replace(options, keep_equalities=keeps or options.keep_equalities)
        usable_algorithms(inner, options)
        if (seconds := _OF_THE_TIME * (self.deadline - time.perf_counter())) <= 0:
            raise Overdue
        inner = changed(inner, warm=WarmStart(inner.start, memory) if memory else None)
        options = replace(options, miter=left, time_limit=options.time_limit and seconds)
        outcome = self.solve(inner, options, [relay])
        self.outcome, self.unchecked = outcome, outcome.final.x
        self._final, self._collocation = relay.as_written(outcome.final), relay.collocation
        self._findings = relay.findings(outcome.findings)
        relay.ncallf, relay.ncallg = self._final.ncallf, self._final.ncallg

    def _check(self) -> Check:
        assert self.unchecked is not None
        accuracy = self.options.accuracy
        check = Check(
            self.simulated, self._collocation, self.unchecked, accuracy, self.deadline, self._error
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
        is_hopeful = self.outcome.inform.status not in ("infeasible", "undefined", "unbounded")
        first = self.latest
        for _ in range(_MENDINGS if is_hopeful and not self.outcome.error else 0):
            if self.latest is None or self.latest.final.feasible:
                return
            check = self.latest.check
            mesh = check.finer_mesh()
            if not fits(self.system, len(mesh)) or not self._project(check, mesh):
                break
            self._check()
        self.latest = self.latest if self.latest and self.latest.final.feasible else first

    def _project(self, check: Check, mesh: Mesh) -> bool:
        inner = self._collocated(check.course.on(mesh), self._units(check))
        seconds = self.options.time_limit and max(self.deadline - time.perf_counter(), 1e-9)
        run = engine.Run(inner, replace(self.options, time_limit=seconds), ())
        with suppress(Breakdown, Stop):
            for record in islice(projected(run, inner.start), _MENDING_STEPS):
                run.effort.check_clock()
                if record.phase == 2:
                    self._collocation, self.unchecked = self.relay.collocation, record.x
                    return True
        return False

    def _concluded(self) -> Outcome:
        outcome, relay = self.outcome, self.relay
        is_own = outcome.inform in (Inform.SOLVED, Inform.UNBOUNDED)
        self.answer = answer = self.latest if is_own else self.best or self.latest
        if answer is None:
            x = outcome.final.x[: self.problem.n]
            final, findings, warm = (
                Record(1, x).as_iterate(self.problem, Effort()),
                Findings(),
                None,
            )
        else:
            final, findings = answer.final, answer.outcome.findings
            warm = WarmStart(final.x, memory_of(answer.check, answer.outcome, self.problem.warm))
            self.simulated.remember(answer.check.simulation)
        inform = outcome.inform
        if inform.status == "infeasible" and final.feasible:
            inform = Inform.NO_STEP
        if inform not in _STOPPED and answer and answer.check.simulation.failure:
            inform = Inform.UNDEFINED
        counts = {"ncallf": relay.ncallf, "ncallg": relay.ncallg}
        final = replace(final, iteration=relay.iterations[final.phase], **counts)  # type: ignore[arg-type]
        return Outcome(
            inform, findings, final, relay.iterations, outcome.error, outcome.algorithm, warm
        )
