"""One solve from end to end: check the input, run the engine, and name what it found."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fsqp_cli import engine
from fsqp_cli.core.calls import Ledger
from fsqp_cli.core.dynamics import Dynamics
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.events import Listener
from fsqp_cli.core.messages import Ending
from fsqp_cli.core.options import MACHINE_EPSILON, Options
from fsqp_cli.core.problem import Problem
from fsqp_cli.core.restatements import Intervals, Smoothed
from fsqp_cli.core.result import Inform, Result
from fsqp_cli.core.sparse import stored
from fsqp_cli.engine.rewrites.eigenvalues import blocks_with_eigenvalues, solve_softened
from fsqp_cli.engine.rewrites.intervals import check_options, solve_on_intervals
from fsqp_cli.engine.rewrites.kinks import solve_smoothed
from fsqp_cli.engine.rewrites.relay import Outcome
from fsqp_cli.engine.selection import has_second_derivatives, usable_algorithms

_OF_THE_POINT = ("feasible", "violation", "objective", "x", "d0norm", "ktnorm", "snecv")


def solve_problem(problem: Problem, options: Options, listeners: Sequence[Listener] = ()) -> Result:
    """Solve a problem. Inconsistent input raises InputError, and a breakdown is a result.

    An exception from one of the user's functions passes through, with the result so far
    as its attribute `fsqp_result`.
    """
    _check(problem, options)
    if options.absolute:
        problem = replace(problem, absolute=np.ones(problem.objectives.count, dtype=bool))
    if problem.budget:
        problem.budget.begin(options)
    for listener in listeners:
        listener.started(problem, options)
    # An undefined value is an ordinary event here, which shortens a step.
    with np.errstate(all="ignore"):
        began = time.perf_counter()
        if isinstance(problem.restatement, Dynamics):
            outcome, result = _solve_dynamics(problem, options, listeners, began)
        else:
            result = _result(
                problem, options, outcome := _solve(problem, options, listeners), began
            )
        error: BaseException | None = outcome.error
        try:
            for listener in () if error else listeners:
                result = listener.reviewed(result, outcome.final)
        except (Exception, KeyboardInterrupt) as raised:
            error = raised
    if error is not None:
        # Python wraps a StopIteration that passes through the engine's generators.
        cause = error.__cause__
        if isinstance(cause, StopIteration) and str(error) == "generator raised StopIteration":
            error = cause
        error.fsqp_result = result  # type: ignore[attr-defined]
        raise error from error.__cause__
    with suppress(KeyboardInterrupt):  # It may cut a long log short, but not cost the answer.
        for listener in listeners:
            listener.finished(result, outcome.final)
    return result


def _solve(problem: Problem, options: Options, listeners: Sequence[Listener]) -> Outcome:
    """The engine sees only smooth rows at single points. Any others are restated first."""
    if isinstance(problem.restatement, Intervals):
        return solve_on_intervals(problem, problem.restatement, options, listeners, _solve)
    if isinstance(problem.restatement, Smoothed):
        return solve_smoothed(problem, problem.restatement, options, listeners, _solve)
    if blocks_with_eigenvalues(problem):
        return solve_softened(problem, options, listeners, _solve)
    outcome = engine.solve(engine.Run(problem, options, listeners))
    is_stopped = outcome.inform in (Inform.INTERRUPTED, Inform.TIME_LIMIT, Inform.CALL_LIMIT)
    if problem.budget and is_stopped:
        problem.budget.end()
    return outcome


def _solve_dynamics(
    problem: Problem, options: Options, listeners: Sequence[Listener], began: float
) -> tuple[Outcome, Result]:
    from fsqp_cli.dynamics.refinement import Refinement  # Few problems need it.
    from fsqp_cli.dynamics.reporting import completed

    run = Refinement(problem, options, listeners, _solve)
    outcome = run.run()
    return outcome, completed(
        _result(replace(problem, definitions=None), options, outcome, began), run
    )


def _check(problem: Problem, options: Options) -> None:
    lower, upper, start = problem.lower, problem.upper, problem.start
    if not problem.n:
        raise InputError("the problem has no variables")
    sound = (lower <= upper) & (lower < np.inf) & (upper > -np.inf) & np.isfinite(start)
    if not sound.all():
        i = int(sound.argmin())
        name = problem.labels.components()[i]
        if not np.isfinite(start[i]):
            raise InputError(f"the start of {name} is {start[i]}, and must be finite")
        raise InputError(f"no value of {name} lies between its bounds, {lower[i]} and {upper[i]}")
    if not all(
        np.isfinite(stored(part)).all() for part in (problem.A, problem.b, problem.E, problem.e)
    ):
        raise InputError("a linear constraint has a coefficient or a limit that is not finite")
    if options.absolute and problem.maximize:
        raise InputError(f"mode {options.mode} minimises absolute values, so it cannot maximize")
    if isinstance(problem.restatement, Dynamics):
        return
    usable_algorithms(problem, options)
    if options.hessian == "exact" and not has_second_derivatives(problem, options):
        raise InputError("hessian exact needs the gradient and the Hessian of every function")
    if isinstance(problem.restatement, Intervals):
        check_options(problem, problem.restatement, options)
    if problem.equalities.count and options.epseqn < MACHINE_EPSILON:
        raise InputError("with a nonlinear equality, epseqn must be at least 2.2e-16")


def _result(problem: Problem, options: Options, outcome: Outcome, began: float) -> Result:
    seconds = time.perf_counter() - began
    inform, findings, final, iterations, _, algorithm, warm = outcome
    ending = Ending(problem, options, inform, final, findings)
    return Result(
        problem=problem.name,
        inform=int(inform),
        status=inform.status,
        message=ending.message(),
        **{key: getattr(final, key) for key in _OF_THE_POINT},
        definitions=problem.definitions(final.x) if problem.definitions else {},
        iterations=iterations[2],
        phase1_iterations=iterations[1],
        ncallf=final.ncallf,
        ncallg=final.ncallg,
        seconds=seconds,
        load_seconds=problem.load_seconds,
        _labels=problem.labels,
        _values=final.values,
        _multipliers=final.multipliers,
        _bound_multipliers=final.bound_multipliers,
        algorithm=algorithm,
        verified=findings.verified._asdict(),
        worst_points=ending.worst_points(),
        calls=problem.budget.used if isinstance(problem.budget, Ledger) else None,
        warnings=problem.warnings,
        _warm=warm,
    )
