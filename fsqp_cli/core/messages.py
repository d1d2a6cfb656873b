"""How a run ended, in words: what happened, the evidence, what the user has, and what to try."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from fsqp_cli.core.events import Iterate
from fsqp_cli.core.findings import Findings, Function
from fsqp_cli.core.options import Options
from fsqp_cli.core.problem import Problem, Vector
from fsqp_cli.core.result import Inform

_MOST_NAMES = 6
#: A linear row that misses by this fraction of its terms is not called violated.
_ROUNDING = 1e-12
_SMOOTH = "Check that every function is smooth near this point, or accept it with a larger eps."
_STATE_EDGE = "Add a bound or constraint that states where that function is defined."
_CONTINUE = "To go on, start again from this point"

#: What happened, and what to try.
_ENDINGS = {
    Inform.SOLVED: ("Normal termination: You have obtained a solution !!", ""),
    Inform.LINEAR_INFEASIBLE: (
        "No point was found that satisfies the bounds and linear constraints.",
        "Relax one of these constraints, or look for a slip of sign or unit in them.",
    ),
    Inform.NO_FEASIBLE_POINT: (
        "No feasible point was found, though one may exist elsewhere.",
        "Try another start, or relax the constraints named.",
    ),
    Inform.ITERATION_LIMIT: (
        "The iteration limit was reached.",
        f"{_CONTINUE}, or raise the iteration limit.",
    ),
    Inform.NO_STEP: ("The search found no step that improves on the latest iterate.", _SMOOTH),
    Inform.D0_FAILED: (
        "The QP for the direction d0 could not be solved.",
        "Remove constraints that repeat others, or give the variables a scale.",
    ),
    Inform.D1_FAILED: (
        "The QP for the inward direction d1 could not be solved.",
        "Remove constraints that repeat others, or give the variables a scale.",
    ),
    Inform.NO_CHANGE: ("Two iterates in a row were numerically equal.", _SMOOTH),
    Inform.PENALTY_LIMIT: (
        "A penalty on the nonlinear equalities exceeded bigbnd.",
        "Check that the equalities can hold together, or try another start.",
    ),
    Inform.UNBOUNDED: (
        "The problem appears to be unbounded: the objective improves without limit.",
        "Look for a missing bound or constraint, or a wrong sign in the objective.",
    ),
    Inform.TIME_LIMIT: ("The time limit was reached.", f"{_CONTINUE}, or raise the time limit."),
    Inform.CALL_LIMIT: ("The budget of calls was spent.", f"{_CONTINUE}, or raise max_calls."),
    Inform.INTERRUPTED: ("The run was interrupted.", f"{_CONTINUE}."),
    Inform.UNDEFINED: (
        "No point was found at which every function and gradient is finite.",
        "Start inside the function's domain, and add bounds that keep the variables there.",
    ),
    Inform.EQUALITIES_UNMET: (
        "No point was found that meets the nonlinear equalities, though one may exist elsewhere.",
        "Try another start, or check that the equalities can hold with the other constraints.",
    ),
}
_UNSETTLED = (
    "No feasible point was found, and the constraints could not be shown to conflict either.",
    "Try another start, or give the variables a scale.",
)


@dataclass
class Ending:
    problem: Problem
    options: Options
    inform: Inform
    final: Iterate
    findings: Findings

    def message(self) -> str:
        happened, advice = _ENDINGS[self.inform]
        if self.findings.proved:
            happened = "The problem is infeasible: its linear constraints and bounds conflict."
        elif self.inform.status == "stalled" and self.final.phase == 1 and not self.options.classic:
            happened, advice = _UNSETTLED
        lines = [happened, *self._pairs(), *self._relaxed()]
        if self.inform == Inform.SOLVED and self.findings.runaway:
            far = self._values(self.final.x, self.findings.runaway)
            lines.append(f"The best value may be reached only at infinity: {far}.")
        if flat := self.findings.undetermined:
            values = self._values(self.final.x, flat)
            lines.append(f"Not determined, for having no effect on the objective here: {values}.")
        if self.inform == Inform.SOLVED:
            lines += [*self._noise(), *self._edge()]
            lines += [_STATE_EDGE] * bool(self.findings.undefined)
        else:
            lines += [*self._constraints(), *self._functions(), *self._edge(), self._point()]
            lines.append(self._advice() or advice)
        return "\n".join([*lines, *self._intervals()])

    def worst_points(self) -> dict[str, dict[str, list[float]]]:
        """By the name of the row, and then of the index."""
        named: dict[str, dict[str, list[float]]] = {}
        labels, count = self.problem.labels, self.problem.objectives.count
        for row, index, value, _ in self.findings.worst_points:
            name = labels.objectives[row] if row < count else labels.constraints[row - count]
            named.setdefault(name, {}).setdefault(index, []).append(value)
        return named

    def _intervals(self) -> Iterator[str]:
        if rows := self.worst_points():
            count = self.findings.refinements
            grid = " of the grid" * (not any(np.ndim(p.share) for p in self.findings.worst_points))
            yield f"The worst points, after {count} refinement{'s' * (count != 1)}{grid}:"
        for name, indices in islice(rows.items(), _MOST_NAMES):
            if len(indices) == 1:
                ((index, values),) = indices.items()
                yield f"  {name} at {index} = {_listed(f'{v:.6g}' for v in values)}"
                continue
            for point in islice(zip(*indices.values(), strict=False), _MOST_NAMES):
                places = (f"{index} = {v:.6g}" for index, v in zip(indices, point, strict=True))
                yield f"  {name} at {', '.join(places)}"
        if len(rows) > _MOST_NAMES:
            yield f"  and those of {len(rows) - _MOST_NAMES} more rows"

    def _noise(self) -> Iterator[str]:
        noise, objective = self.findings.noise, self.final.objective
        if noise and objective is not None:
            digits = int(np.log10(max(abs(objective) / noise, 1)))
            good = (
                f"{digits} digit{'s' * (digits != 1)}, or {noise:.0e}" if digits else f"{noise:.0e}"
            )
            yield f"The functions are noisy, so the objective is good to about {good}."
        if self.findings.equality_noise:
            yield f"The equalities hold to their noise, about {self.findings.equality_noise:.0e}."

    def _edge(self) -> Iterator[str]:
        undefined = self.findings.undefined
        if undefined and undefined.part == "value" and self.inform != Inform.UNDEFINED:
            name = self._name(undefined.function)
            yield f"The minimum seems to lie on the edge of a region where {name} fails."

    def _pairs(self) -> Iterator[str]:
        if self.findings.pairs:
            names = self.problem.labels.constraints
            pairs = _listed(f"{names[i]} with {names[j]}" for i, j in self.findings.pairs)
            yield f"Opposite inequalities were solved as equalities, to within epseqn: {pairs}."

    def _relaxed(self) -> Iterator[str]:
        if rows := self.findings.relaxed:
            names, values = self.problem.labels.constraints, self.final.values.constraints
            listed = _listed(f"{names[i]} by {values[i]:.1e}" for i in rows)
            yield f"These inequalities leave no interior, and are met only to epseqn: {listed}."

    def _constraints(self) -> Iterator[str]:
        names, findings = self.problem.labels.constraints, self.findings
        amounts = np.nan_to_num(self.problem.violations(self.final.values.constraints))
        problem, x = self.problem, np.abs(self.final.x)
        for first, rows in (
            (problem.inequalities.count, problem.A),
            (len(amounts) - len(problem.e), problem.E),
        ):
            linear = amounts[first:][: rows.shape[0]]
            linear[linear <= _ROUNDING * (abs(rows) @ x)] = 0
        if not self.final.feasible and amounts.max(initial=0) > 0:
            worst = [i for i in np.argsort(-amounts) if amounts[i] > 1e-6 * amounts.max()]
            yield f"Violated: {_listed(f'{names[i]} by {amounts[i]:.3g}' for i in worst)}."
        if findings.blocking or findings.bounds:
            variables = self.problem.labels.components()
            involved = [names[i] for i in findings.blocking]
            involved += [f"the bound on {variables[i]}" for i in findings.bounds]
            lead = "These cannot all hold" if findings.proved else "In the way"
            yield f"{lead}: {_listed(involved)}."
        if findings.redundant:
            redundant = _listed(names[i] for i in findings.redundant)
            yield f"Redundant here, with gradients that follow from other equalities: {redundant}."

        if findings.pinched:
            yield f"No room was found inside: {_listed(names[i] for i in findings.pinched)}."

    def _functions(self) -> Iterator[str]:
        findings = self.findings
        if findings.runaway:
            yield f"Running away: {self._values(self.final.x, findings.runaway)}."
        if undefined := findings.undefined:
            where = self._values(undefined.x, range(len(undefined.x)))
            name = self._name(undefined.function)
            yield f"The {undefined.part} of {name} is not finite at {where}."
        if wrong := findings.wrong_slope:
            yield (
                f"The {'supplied ' * wrong.by_hand}gradient of {self._name(wrong.function)} gives "
                f"a slope of {wrong.given:.4g} along "
                f"{self.problem.labels.components()[wrong.variable]}, "
                f"but the measured slope is {wrong.measured:.4g}."
            )

    def _point(self) -> str:
        final = self.final
        if final.feasible:
            objective = "" if final.objective is None else f", with objective {final.objective:.8g}"
            return f"The point returned is feasible{objective}, but is not known to be optimal."
        if final.phase == 2 and final.snecv <= self.options.epseqn:
            return (
                "The point returned meets every constraint but some nonlinear equality, which "
                "misses by much of its own tiny terms. Give epseqn to accept that."
            )
        if final.phase == 2:
            return (
                "The point returned is not usable: it meets every other constraint, but misses "
                f"the nonlinear equalities by {final.snecv:.2g} in all (SNECV), where "
                f"{self.options.epseqn:.2g} is allowed (epseqn)."
            )
        is_unexamined = self.inform in (
            Inform.UNDEFINED,
            Inform.TIME_LIMIT,
            Inform.CALL_LIMIT,
            Inform.INTERRUPTED,
        )
        if is_unexamined and final.violation == 0:
            return "The point returned is not known to be feasible."
        if final.violation > 0:
            return (
                "The point returned is not feasible, so it is not usable: "
                f"a constraint fails by {final.violation:.3g}."
            )
        return "The point returned is not feasible."

    def _advice(self) -> str | None:
        """What to try, when the evidence says more than the ending alone does."""
        wrong, has_stalled = self.findings.wrong_slope, self.inform.status == "stalled"
        if wrong and wrong.by_hand:
            return "Check that gradient, or leave it out so that it is estimated."
        if wrong:
            return (
                "That function is not smooth here. Restate a kink or a jump with constraints, "
                "and keep away from a pole with a bound."
            )
        if self.findings.runaway and self.inform != Inform.UNBOUNDED and self.final.feasible:
            return "The best value may lie at infinity. Bound the variables that run away."
        is_near_miss = self.inform == Inform.NO_FEASIBLE_POINT and self.final.violation < 1e-12
        if self.findings.pinched or is_near_miss:
            return "If inequalities leave no interior, loosen them a little or write equalities."
        if has_stalled and self.findings.undefined:
            return _STATE_EDGE
        if has_stalled and self.options.classic:
            return "Try again with the safeguards, that is without classic."
        is_close = self.options.epseqn < self.final.snecv < 1e4 * self.options.epseqn
        if has_stalled and is_close:
            return "Rounding may keep the equalities from holding more closely. Raise epseqn."
        return None

    def _name(self, function: Function) -> str:
        labels = self.problem.labels
        names = labels.objectives if function.kind == "objective" else labels.constraints
        return f"the {function.kind} {names[function.row]}"

    def _values(self, x: Vector, indices: Iterable[int]) -> str:
        names = self.problem.labels.components()
        return _listed(f"{names[i]} = {x[i]:.6g}" for i in indices)


def _listed(items: Iterable[str]) -> str:
    every = list(items)
    more = f" and {len(every) - _MOST_NAMES} more" if len(every) > _MOST_NAMES else ""
    return ", ".join(every[:_MOST_NAMES]) + more
