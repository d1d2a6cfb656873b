"""The solver: a Problem and Options in, events and an Outcome out. It sees only arrays."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fsqp_cli.core.calls import OutOfCalls
from fsqp_cli.core.events import StopRun
from fsqp_cli.core.findings import Findings
from fsqp_cli.core.result import Inform
from fsqp_cli.core.warm_start import WarmStart
from fsqp_cli.core.watch import Overdue, skippable
from fsqp_cli.engine.diagnostics import investigate
from fsqp_cli.engine.driver import minimise
from fsqp_cli.engine.evaluation.model import Stop
from fsqp_cli.engine.hessians.hidden import without_hessians
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.linalg import qp
from fsqp_cli.engine.method import Method
from fsqp_cli.engine.methods.fsqp.classic import solve_classic
from fsqp_cli.engine.methods.records import record_at
from fsqp_cli.engine.methods.sqp.method import Sqp
from fsqp_cli.engine.projection import may_gain, project_recent
from fsqp_cli.engine.record import Record
from fsqp_cli.engine.rewrites.relay import Outcome
from fsqp_cli.engine.selection import (
    FALLBACK_WORK,
    algorithms,
    degenerate_work,
    fallback_iterations,
    usable_algorithms,
)
from fsqp_cli.engine.stoppable import stoppably
from fsqp_cli.engine.thresholds import WEAK

__all__ = ["Run", "solve"]


def solve(run: Run) -> Outcome:
    """Run the methods that suit the problem, until one has a verdict that the next cannot mend."""
    attempts = _Attempts(run)
    try:
        return stoppably(attempts.solve, run)
    except OutOfCalls:
        return attempts.cut_short(Inform.CALL_LIMIT)
    except Overdue:
        return attempts.cut_short(Inform.TIME_LIMIT)
    except (KeyboardInterrupt, StopRun):
        return attempts.interrupted()
    except Exception as error:
        return attempts.cut_short(Inform.INTERRUPTED)._replace(error=error)


class _Attempts:
    """Each attempt has an outcome of its own, and the better one is returned whole."""

    def __init__(self, run: Run) -> None:
        self.run, self.options, self.algorithm = run, run.options, "sqp"
        self.first: Outcome | None = None
        self.method: Method | None = None
        if run.options.hessian == "lbfgs":
            run.problem = without_hessians(run.problem)
        if run.problem.equalities.count and (run.options.time_limit or run.options.max_calls):
            run.last_chance = self._project

    def _project(self) -> None:
        project_recent(self.run, self.algorithm)

    def solve(self) -> Outcome:
        run = self.run
        with qp.charged_to(run.spend_on_qp):
            self.algorithm = self._remembered() or self._order[0]
            if self.algorithm == "interior":
                run.note("interior", "solved by the interior iteration, on sparse matrices")
            elif self._other():
                run.qp_work = degenerate_work(run.problem)
            first = self.first = self._attempt()
            if not (_may_be_mended(first) and (other := self._other())) or run.is_spent:
                return first
            self._prepare_fallback(other, first)
            second = self._attempt()
        return second if self._is_better(second, first) else self._recounted(first)

    @cached_property
    def _order(self) -> tuple[str, ...]:
        return algorithms(self.run.problem, self.options)

    def _other(self) -> str | None:
        return next((each for each in self._order if each != self.algorithm), None)

    def _remembered(self) -> str | None:
        """The method that a warm start came from. No other can use it."""
        run = self.run
        last = run.warm.memory.get("algorithm") if run.warm else None
        if last and last not in usable_algorithms(run.problem, self.options):
            run.warm = last = None
        return last

    def _prepare_fallback(self, algorithm: str, first: Outcome) -> None:
        run, self.algorithm = self.run, algorithm
        run.note("switch", f"tried the {algorithm.replace('sqp', 'SQP')} iteration instead")
        # SQP ends on the boundary, often at a degenerate point, which is no start for a barrier.
        if first.final.feasible and algorithm == "sqp":
            run.problem = replace(run.problem, start=first.final.x)
        run.qp_work = FALLBACK_WORK
        run.allow_only(fallback_iterations(run.problem, algorithm))
        run.effort.reached = run.warm = None

    def _attempt(self) -> Outcome:
        run = self.run
        # The interior method may go far outside, where only a formula is sure not to fail.
        is_fenced = self.algorithm == "interior" and not run.problem.objectives.is_compiled
        run.options = replace(self.options, strict=True) if is_fenced else self.options
        try:
            if self.algorithm == "interior":
                # It imports SciPy.
                from fsqp_cli.engine.methods.interior.gradients_only import GradientsOnly

                self.method = GradientsOnly(run, is_fallback=self.first is not None)
                inform, findings = minimise(self.method)
            elif run.options.classic:
                inform, findings = solve_classic(run), Findings()
            else:
                self.method = Sqp(run)
                inform, findings = minimise(self.method)
        except Stop as stop:
            inform, findings = stop.inform, Findings()
        if inform == Inform.TIME_LIMIT:
            raise Overdue
        if inform.status in ("stalled", "iteration-limit") and may_gain(run):
            self._project()
        return self._outcome(inform, findings)

    def _outcome(self, inform: Inform, findings: Findings) -> Outcome:
        run = self.run
        is_unproved = inform == Inform.LINEAR_INFEASIBLE and not (
            run.conflict and run.conflict.is_proved
        )
        if (inform.status == "infeasible" and run.best) or (
            is_unproved and not run.options.classic
        ):
            inform = Inform.NO_STEP
        run.qp_work = np.inf
        findings = investigate(run, inform, findings)
        final = run.as_iterate(answer := run.answer(inform))
        memory = self.method and self.method.memory(answer)
        known: dict[str, object] = {"algorithm": self.algorithm, "status": inform.status}
        known |= {"descents": run.descents} if run.descents else {}
        spares = self.method.spares() if self.method and memory and run.warm else {}
        warm = WarmStart(final.x, known | memory, spares) if memory else None
        return Outcome(inform, findings, final, run.iterations, None, self.algorithm, warm)

    def interrupted(self) -> Outcome:
        """A second interrupt skips the projection."""
        error = None
        try:
            if may_gain(self.run):
                with skippable():
                    stoppably(self._project, self.run)
        except (KeyboardInterrupt, Overdue, OutOfCalls):
            pass
        except Exception as raised:
            error = raised
        return self.cut_short(Inform.INTERRUPTED)._replace(error=error)

    def cut_short(self, inform: Inform) -> Outcome:
        """The point that the run had just reached, and not yet reported, may be its best."""
        run = self.run
        if run.effort.reached:
            model, point = run.effort.reached
            is_feasible = model.snecv(point.c) <= run.options.epseqn * (run.latest.phase == 1)
            if _is_elsewhere(reached := record_at(model, point, is_feasible), run.latest):
                run.keep(reached)
        last = self._outcome(inform, Findings())
        if self.first is None or not self._is_better(self.first, last):
            return last
        return self._recounted(last._replace(final=self.first.final, warm=self.first.warm))

    def _is_better(self, outcome: Outcome, other: Outcome) -> bool:
        new, old = outcome.final, other.final
        if (new.phase, new.feasible) != (old.phase, old.feasible):
            return (new.phase, new.feasible) > (old.phase, old.feasible)
        sign, F = -1 if self.run.problem.maximize else 1, old.objective or 0
        rise = sign * ((new.objective or 0) - F)
        has_ended = outcome.inform in (Inform.SOLVED, Inform.UNBOUNDED)
        return new.feasible and (rise <= WEAK * abs(F) if has_ended else rise < -WEAK * abs(F))

    def _recounted(self, outcome: Outcome) -> Outcome:
        """With the counts of the whole run."""
        run, final = self.run, outcome.final
        final = replace(final, ncallf=run.effort.ncallf, ncallg=run.effort.ncallg)
        return outcome._replace(final=replace(final, iteration=run.iterations[final.phase]))


def _may_be_mended(outcome: Outcome) -> bool:
    """No other method can mend a wrong gradient, an undefined function or a proved conflict."""
    findings = outcome.findings
    is_mistyped = findings.wrong_slope and findings.wrong_slope.by_hand
    has_cause = is_mistyped or findings.undefined or findings.proved
    return outcome.inform.status in ("stalled", "infeasible") and not has_cause


def _is_elsewhere(reached: Record, latest: Record) -> bool:
    return latest.phase == 1 or bool((reached.x != latest.x).any())
