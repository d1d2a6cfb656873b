"""From a Formulation to a Problem that carries whatever restatement the engine will need."""

from collections.abc import Mapping
from dataclasses import replace

from fsqp_cli.core.problem import Problem, Vector
from fsqp_cli.graph.assembly import Assembled, assemble, some_names
from fsqp_cli.graph.evaluation.functions import BlockBuilder
from fsqp_cli.graph.formulation import RESULTS, Formulation
from fsqp_cli.graph.operations import INTERP
from fsqp_cli.graph.restating.intervals import over_intervals
from fsqp_cli.graph.restating.kinks import without_kinks
from fsqp_cli.graph.restating.tolerances import over_tolerances
from fsqp_cli.graph.routines.states import smoothed
from fsqp_cli.graph.simulated import Sites, with_calls
from fsqp_cli.graph.simulated_intervals import refuse_moving_calls, with_calls_and_intervals

_EXACT = (
    "Only these are solved exactly: sums of max and abs that are minimised or bounded above, "
    "and sums of min that are maximised or bounded below."
)
_CURVES = "For a smooth curve through the same points, write spline or pchip for interp."


def compiled(formulation: Formulation) -> Assembled:
    """Call this inside `limits.room_to_load`, with NumPy's warnings off."""
    if formulation.calls:
        assembled = _with_calls(formulation)
    elif formulation.tolerances:
        assembled = over_tolerances(formulation)
    elif formulation.graph.index_names:
        assembled = over_intervals(formulation)
    else:
        assembled = smoothed(formulation, assemble(formulation))
    if formulation.ledger:
        problem = replace(assembled.problem, budget=formulation.ledger)
        assembled = assembled._replace(problem=problem)
    if assembled.first_kink is not None:
        (f, c), (code, place) = assembled.sections, assembled.first_kink
        count = len(f.rows)
        rows = [(f, i) if i < count else (c, i - count) for i in assembled.kinked[:3].tolist()]
        names = some_names([section.names[row] for section, row in rows], len(assembled.kinked))
        cause = f"this is not smooth, so the solver may stall at a kink or a jump of {names}"
        place = place or rows[0][0].place_of(rows[0][1])
        assembled.warnings.append(place.message(cause, _CURVES if code == INTERP else _EXACT))
    return assembled


def _with_calls(formulation: Formulation) -> Assembled:
    place, builder = formulation.variables[RESULTS].place, BlockBuilder(formulation.graph)
    if formulation.tolerances:
        fix = "Write a constraint for each corner that matters."
        raise place.error("a problem with supplied functions cannot have tolerances", fix)
    if formulation.graph.index_names:
        refuse_moving_calls(formulation)
    with place.blamed():
        sites = Sites(formulation, builder)
    if formulation.graph.index_names:
        assembled = over_intervals(formulation, builder.used)
        return assembled._replace(problem=with_calls_and_intervals(assembled.problem, sites))
    assembled = without_kinks(formulation, assemble(formulation, builder))
    inner = assembled.bound

    def bound(parameters: Vector, vectors: Mapping[str, Vector]) -> Problem:
        return with_calls(inner(parameters, vectors), sites.bound(parameters))

    return assembled._replace(problem=with_calls(assembled.problem, sites), bound=bound)
