"""Phase 1 without the objective: a point strictly inside the inequalities, on the linear rows.

Where the linear rows leave no such point, some gaps collapse as the rows come to hold. Their bounds
and rows can only be active, so the presolve makes them so, and the search goes on in what is left.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fsqp_cli.core.problem import Mask, NoFunctions, Vector, without_objectives
from fsqp_cli.core.result import Inform
from fsqp_cli.engine.evaluation.model import Breakdown
from fsqp_cli.engine.history import Run
from fsqp_cli.engine.linalg.norms import largest
from fsqp_cli.engine.methods.interior.barrier import Barrier
from fsqp_cli.engine.methods.interior.line_search import LineSearch
from fsqp_cli.engine.methods.interior.loop import Iteration
from fsqp_cli.engine.methods.interior.pauses import Stagnation
from fsqp_cli.engine.methods.interior.presolve import Presolve
from fsqp_cli.engine.methods.interior.program import Program
from fsqp_cli.engine.methods.interior.records import record_of
from fsqp_cli.engine.methods.interior.starting import PUSH, barrier_at, mehrotra_start

# These are empirical.
#: The weight of the proximal term while steps are long, and its factor once one has been cut.
_PROXIMAL = 1e-2
_WEAKER = 1e-4
#: A step below this length is cut.
_CUT = 0.5
#: At a step below this one, the gaps are widened as for a linear program.
_BLOCKED = 0.1
#: The nonlinear equalities are heeded for at most this many steps.
_STEPS_WITH_EQUALITIES = 8
#: The largest multiplier of a violated inequality, at first.
_FIRST_MULTIPLIER = 1000
#: The search for a thin interior gives up at this μ,
_LEAST_MU = 1e-12
#: or at this one if the objective may guide a further try.
_LEAST_BLIND_MU = 1e-5
#: A gap below this fraction of its size can only be 0.
_COLLAPSED = 1e-10
#: So can those that are then below this one.
_COLLAPSING = 1e-7


def inner_point(run: Run, start: Program, x: Vector, cost: float) -> tuple[Vector, Presolve]:
    """The point, and the presolve under which it is an inner one. It may raise Breakdown."""
    problem, presolve = without_objectives(run.problem), start.presolve
    least_mu = _LEAST_MU if start.is_strict else _LEAST_BLIND_MU
    while True:
        program = Program(problem, presolve, run.effort, start.sizes[: len(x)], is_strict=True)
        x = np.clip(x, program.lower, program.upper)
        barrier = barrier_at(program, x, run.options.epseqn, is_guided=False)
        try:
            if barrier is None:
                raise Breakdown(Inform.UNDEFINED)
            if barrier.keeps_inside:
                return x, presolve
            for iteration in _Search(barrier).steps(least_mu):
                run.record(record_of(iteration, 1))
                run.check_budget(cost)
        except Breakdown:
            if not problem.equalities.count:
                raise
            problem, x = (
                replace(problem, equalities=NoFunctions()),
                barrier.point.x if barrier else x,
            )
            continue
        x = barrier.point.x
        if not _has_collapsed(barrier):
            return x, presolve
        presolve = _tightened(barrier)


def is_well_inside(barrier: Barrier, slacks: slice) -> bool:
    """Whether the iterate is inside, and these slacks are near their true values."""
    if not barrier.point.is_inside:
        return False
    depths = -barrier.rows_at(barrier.point)[barrier.slacked[slacks]]
    return bool((depths > PUSH * barrier.split(barrier.gaps)[1][slacks]).all())


class _Search:
    """It first moves as little as it can, and heads for the middle once a step is cut."""

    def __init__(self, barrier: Barrier) -> None:
        self.barrier, self.program, self.damping = barrier, barrier.program, barrier.damping
        gaps = barrier.gaps
        barrier.move_to(barrier.point, barrier.derivatives, gaps, barrier.mu / gaps, 0 * barrier.y)
        barrier.proximal = _PROXIMAL / barrier.sizes**2
        # This cancels the barrier's push at the start.
        barrier.damping = barrier.on_variables(barrier.sides / barrier.split(gaps)[0])
        self.is_centring = self.has_widened = False
        self.iteration = Iteration(barrier)
        self._soften_inequalities()

    def steps(self, least_mu: float) -> Iterator[Iteration]:
        barrier, iteration, program = self.barrier, self.iteration, self.program
        has_equalities, count = program.problem.equalities.count > 0, 0
        while not (is_well_inside(barrier, slice(None)) or _has_collapsed(barrier)):
            t, is_on_rows = iteration.t or 1, program.presolve.holds(barrier.point.x)
            count += 1
            if (barrier.is_elastic and barrier.mu <= least_mu) or (
                has_equalities and (t < _CUT or count > _STEPS_WITH_EQUALITIES)
            ):
                raise Breakdown(Inform.NO_STEP)
            if t < _CUT and not self.is_centring:
                self._centre()
            if t < _BLOCKED and not (self.has_widened or is_on_rows):
                self.has_widened = True
                mehrotra_start(iteration.kkt)
                self._soften_inequalities()
            iteration.prepare(least_mu if barrier.is_elastic else barrier.mu)
            yield iteration
            if self.stagnation.is_stuck():
                raise Breakdown(Inform.NO_STEP)
            iteration.advance()

    def _soften_inequalities(self) -> None:
        barrier, is_curved = self.barrier, np.zeros(self.program.m, bool)
        is_curved[self.program.g] = True
        # Meeting the other rows may violate these by as much.
        violation = max(largest(barrier.violations()), PUSH)
        barrier.make_elastic(is_curved, violation / _FIRST_MULTIPLIER)
        self.iteration.search = LineSearch(self.iteration.kkt)
        self.stagnation = Stagnation(self.iteration)

    def _centre(self) -> None:
        """A variable that is in no row stays where it is."""
        barrier, self.is_centring = self.barrier, True
        is_used = np.bincount(barrier.derivatives.J.columns, minlength=self.program.n) > 0
        barrier.damping = np.where(is_used, self.damping, barrier.damping)
        barrier.proximal = barrier.proximal * _WEAKER
        self.iteration.search.filter.pairs.clear()


def _collapsed(barrier: Barrier, fraction: float) -> Mask:
    """The gaps of bounds and linear rows that are below this fraction of their sizes."""
    sizes, is_linear = barrier.sizes, barrier.slacked >= barrier.program.A.start
    terms = barrier.derivatives.terms(sizes)[barrier.slacked]
    scales = np.concatenate((sizes[barrier.bounded], terms * is_linear))
    return np.asarray(barrier.gaps < fraction * scales)


def _has_collapsed(barrier: Barrier) -> bool:
    if not _collapsed(barrier, _COLLAPSED).any():
        return False
    if not (
        np.abs(barrier.violations()) <= _COLLAPSING * barrier.derivatives.terms(barrier.sizes)
    ).all():
        return False
    # Linear rows prove it for every point, but nonlinear ones only for those nearby.
    curved = barrier.y[barrier.program.g].max(initial=0)
    return bool(curved <= _COLLAPSING**0.5 * largest(barrier.duals))


def _tightened(barrier: Barrier) -> Presolve:
    program, (bounds, slacks) = barrier.program, barrier.split(_collapsed(barrier, _COLLAPSING))
    tight = np.zeros(program.m, bool)
    tight[barrier.slacked[slacks]] = True
    proof = (barrier.y * program.row_scale * (tight | ~program.has_slack))[program.linear]
    sides = -barrier.on_variables(barrier.sides * bounds)
    return program.presolve.tightened(sides, tight[program.A], proof)
