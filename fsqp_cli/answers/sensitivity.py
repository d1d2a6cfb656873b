"""The derivatives of a solution with respect to the parameters (Fiacco's theorem)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from fsqp_cli.answers.optimum import FLAT, IDLE, Absent, Optimum, check_solved
from fsqp_cli.answers.rows import Sparse
from fsqp_cli.answers.supplied import stand_in
from fsqp_cli.core.answers import Sensitivities, Sensitivity
from fsqp_cli.core.dynamics import Dynamics
from fsqp_cli.core.errors import InputError
from fsqp_cli.core.problem import Free, Problem, Vector, changed, component_name, own_changes
from fsqp_cli.core.result import Result, RowValues
from fsqp_cli.core.sparse import summed

#: A row moves if its terms cancel to no less than this share.
_MOVES = 1e-6
#: At a sharp minimum, the last Newton step changes a derivative by less than this share.
_STEADY = 1e-2
#: Where the minimum is not sharp, a step this many times its cause is along a flat direction.
_RUNAWAY = 1e7

_TIED = "the point is degenerate: more constraints meet here than can go on holding as it changes"

_Free = Mapping[str, Free]


def sensitivities(
    problem: Problem, result: Result, names: Sequence[str]
) -> tuple[Sensitivities, dict[str, str]]:
    """Those that exist, and the reason for each that does not or that lacks x."""
    found, reasons = Sensitivities(), dict[str, str]()
    if problem.written is None or not names:
        return found, reasons
    try:
        shifted = _of_dynamics if isinstance(problem.restatement, Dynamics) else _of_graph
        free, shifts = shifted(problem, result, names)
    except Absent as reason:
        return found, dict.fromkeys(names, str(reason))
    except InputError as error:
        if len(names) == 1:
            cause = str(error).partition("\n")[0]
            return found, {names[0]: f"the problem cannot be differentiated by it: {cause}"}
        for name in names:  # One that is at fault need not cost the others.
            own, why = sensitivities(problem, result, [name])
            found, reasons = found.joined(own), reasons | why
        return found, reasons
    places, column = {}, -1
    for name, (numbers, indices) in free.items():
        entries = [component_name(name, keys) for keys in product(*indices)]
        columns = column + np.isfinite(numbers).cumsum()
        places[name] = list(zip(entries, numbers.ravel().tolist(), columns.tolist(), strict=True))
        column = columns.max(initial=column)
        found.arrays |= {name: (entries, (*numbers.shape, problem.n))} if indices else {}
    for name in names:
        for entry, value, column in places[name]:
            found.parameters[entry] = value
            try:
                if not np.isfinite(value):
                    raise Absent("it is infinite" if np.isinf(value) else "it has no value")
                found[entry], flaw = shifts.derivatives(problem, column)
                reasons |= {entry: flaw} if flaw else {}
            except Absent as reason:
                reasons[entry] = str(reason)
    return found, reasons


def _of_graph(problem: Problem, result: Result, names: Sequence[str]) -> tuple[_Free, "_Shifts"]:
    assert problem.written is not None
    check_solved(result)
    if problem.budget:
        twin, at = stand_in(problem, result, names)
        assert twin.varied is not None
        varied, optimum = twin.varied, Optimum(twin.problem, at)
    else:
        varied = problem.written.varied(names)
        optimum = Optimum(*_alike(varied.problem, problem, result))
    rows, gradients = optimum.rows.by_parameters(optimum.z, optimum.weights, varied)
    return varied.free, _Shifts(optimum, rows, gradients, varied.flaws)


def _of_dynamics(problem: Problem, result: Result, names: Sequence[str]) -> tuple[_Free, "_Shifts"]:
    from fsqp_cli.answers.dynamics import Lifted

    lifted = Lifted(problem, result)
    optimum = Optimum(lifted.problem, lifted.result)
    free, rows, gradients, flaws = lifted.shifts(optimum, names)
    return free, _Shifts(optimum, rows, gradients, flaws)


def _alike(twin: Problem, problem: Problem, result: Result) -> tuple[Problem, Result]:
    """The problem that keeps its parameters, as it was run, and the result in its order.

    A factor of exactly 0 can make a row linear, or free a kink, and so change the rows.
    """
    kept = {k: v for k, v in own_changes(problem).items() if k in ("lower", "upper", "absolute")}
    if "absolute" in kept:
        kept["absolute"] = np.ones(twin.objectives.count, bool)
    twin = changed(twin, **kept, start=problem.start, scale=problem.scale)
    rows = []
    for key, multipliers in zip(("objectives", "constraints"), result._multipliers, strict=True):
        ours, theirs = getattr(problem.labels, key), getattr(twin.labels, key)
        if len(ours) != len(theirs) or _counts(twin) != _counts(problem):
            known = dict(zip(ours, multipliers.tolist(), strict=True))
            multipliers = np.array([known.get(name, np.nan) for name in theirs])
        rows.append(multipliers)
    return twin, replace(result, _multipliers=RowValues(*rows))


def _counts(problem: Problem) -> tuple[int, ...]:
    return problem.inequalities.count, len(problem.b), problem.equalities.count


class _Shifts:
    """How each parameter shifts the optimality conditions, with the solution held where it is."""

    def __init__(
        self, optimum: Optimum, rows: Sparse, gradients: Sparse, flaws: Mapping[int, str]
    ) -> None:
        self._optimum, self._flaws = optimum, flaws
        self._rows, self._gradients = rows.tocsc(), gradients.tocsc()
        self._idle = optimum.J[optimum.idle]
        self._idle_sizes = abs(self._idle)
        self._is_counted = optimum.active | optimum.idle | (optimum.weights != 0)

    def derivatives(self, problem: Problem, column: int) -> tuple[Sensitivity, str]:
        """The objective can have a derivative where x has none, if all multipliers agree on it."""
        if column in self._flaws:
            raise Absent(self._flaws[column])
        optimum, gradient = self._optimum, _column(self._gradients, column)
        rows = np.where(self._is_counted, _column(self._rows, column), 0.0)
        if not (np.isfinite(rows).all() and np.isfinite(gradient).all()):
            raise Absent("a function is undefined on one side of its value, or infinitely steep")
        step = optimum.system.solve(-gradient, -rows)
        flaw = optimum.flaw or (FLAT if step.drift > _STEADY else "")
        if not step.is_solution or (flaw and step.growth > _RUNAWAY):
            raise Absent(flaw or _TIED)
        dz, direct = step.dz, rows[optimum.idle]
        terms = self._idle_sizes @ abs(dz) + abs(direct)
        if (abs(self._idle @ dz + direct) > _MOVES * terms).any():
            system, flaw = optimum.with_idle_rows, flaw or IDLE
            if not (system.is_minimum and system.solve(-gradient, -rows).is_solution):
                raise Absent(_TIED)
        cost = float(optimum.weights @ rows)
        objective = (-cost if problem.maximize else cost) + 0.0
        x = None if flaw else dz[: problem.n]
        return Sensitivity(objective=objective if problem.objectives.count else None, x=x), flaw


def _column(matrix: Sparse, column: int) -> Vector:
    """Far quicker than SciPy's indexing."""
    own = slice(*matrix.indptr[column : column + 2])
    return summed(matrix.indices[own], matrix.data[own], matrix.shape[0])
