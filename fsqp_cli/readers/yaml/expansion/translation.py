"""From the outline of a YAML file to a Formulation."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.calls import Ledger
from fsqp_cli.core.problem import Vector
from fsqp_cli.core.problem_file import Expected, Given
from fsqp_cli.graph.building.parametric_algebra import ParametricAlgebra
from fsqp_cli.graph.elementwise import Term
from fsqp_cli.graph.formulation import RESULTS, Formulation, Reported, RowGroup, Variable
from fsqp_cli.graph.limits import ROWS, VARIABLES
from fsqp_cli.graph.parametric import ParametricGraph
from fsqp_cli.readers.tables.shelf import Shelf
from fsqp_cli.readers.yaml.expansion.arrays import Array, Axes, Operand
from fsqp_cli.readers.yaml.expansion.data import Data
from fsqp_cli.readers.yaml.expansion.expander import Expander
from fsqp_cli.readers.yaml.expansion.givens import define_givens
from fsqp_cli.readers.yaml.expansion.statements import constraint_rows, objective_rows
from fsqp_cli.readers.yaml.expansion.tolerances import apply_tolerances
from fsqp_cli.readers.yaml.expansion.variables import declare
from fsqp_cli.readers.yaml.parsing.constants import Constant
from fsqp_cli.readers.yaml.parsing.outline import Outline


class Translation(NamedTuple):
    formulation: Formulation
    expected: Expected | None
    givens: list[Given]
    warnings: list[str]


class Changes(NamedTuple):
    """How a file is read again."""

    #: Other numbers for some parameters or columns.
    numbers: Mapping[str, Vector] = {}
    #: Those that are to stay nodes of the graph, and whether that is to differentiate by them.
    free: Collection[str] = ()
    for_slopes: bool = False


def translate(
    outline: Outline,
    name: str,
    overrides: Mapping[str, Constant | Operand],
    shelf: Shelf,
    results: int = 0,
    changes: Changes = Changes(),  # noqa: B008
) -> Translation:
    """A file with calls takes further passes, with room for the `results` that the last counted."""
    kinds = dict.fromkeys(outline.sets, "set") | dict.fromkeys(outline.parameters, "parameter")
    kinds |= dict.fromkeys(outline.variables, "variable") | dict.fromkeys(
        outline.functions, "function"
    )
    expander = Expander(outline.definitions, kinds, outline.functions)
    data = Data(expander, shelf)
    givens, freed = define_givens(outline, overrides, data, changes.numbers)
    variables, axes = _variables(outline, data)
    n = sum(len(variable.start) for variable in variables.values())
    # Other parameters make another problem, which may have another number of variables.
    expected = _expected(outline.expected, data, None if overrides or changes.numbers else n)
    if changes.free:
        # Variables come before all other nodes, so they had to be counted first.
        expander.release()
        algebra = ParametricAlgebra(ParametricGraph(for_slopes=changes.for_slopes))
        expander = Expander(outline.definitions, kinds, outline.functions, algebra)
    nodes = expander.graph.add_variables(n)
    if results:
        expander.supplied.make_room(results)
    if changes.free:
        data = Data(expander, shelf)
        _, freed = define_givens(outline, overrides, data, changes.numbers, changes.free)
        variables, axes = _variables(outline, data)
    for key, variable in variables.items():
        own, nodes = np.split(nodes, [len(variable.start)])
        array = Array.shaped(Term(1.0, own), variable.shape, axes[key])
        expander.names.values[key] = array if variable.shape else Term(1.0, int(own[0]))
    data.compare_keyless_columns()
    starts = [np.clip(each.start, each.lower, each.upper) for each in variables.values()]
    expander.matrices.start = np.concatenate(starts)
    formulas = {k: overrides.get(k, each) for k, each in outline.parameters.items()}
    fixed = {*changes.numbers, *changes.free}
    written = {
        k: each for k, each in formulas.items() if isinstance(each, Constant) and k not in fixed
    }
    tolerances = apply_tolerances(outline, data, written) if outline.tolerances else []
    rows = 0

    def counted(group: RowGroup) -> RowGroup:
        nonlocal rows
        rows += group.size
        with group.place.blamed():
            ROWS.check(rows)
        return group

    formulation = Formulation(
        outline.texts.get("name") or name,
        expander.graph,
        variables,
        objectives=[
            counted(objective_rows(s, expander, maximize=outline.maximize))
            for s in outline.objectives
        ],
        constraints=[counted(constraint_rows(s, expander)) for s in outline.constraints],
        maximize=outline.maximize,
        definitions=_definitions(outline, expander),
        options=outline.options,
        tolerances=tolerances,
        free=freed,
    )
    if formulation.objectives and not any(group.size for group in formulation.objectives):
        raise outline.objectives[0].body.error("this family is empty, so there is no objective")
    warnings = list(expander.names.warnings.values())
    supplied = expander.supplied
    expander.release()
    if supplied.count != results:
        return translate(outline, name, overrides, shelf, supplied.count, changes)
    if outline.functions:
        formulation.ledger, formulation.calls = Ledger(outline.functions), list(supplied.sites)
    if results:
        place, free = next(iter(outline.functions.values())).place, np.full(results, np.inf)
        variables[RESULTS] = Variable(
            place, (results,), np.zeros(results), -free, free, free * np.nan
        )
    return Translation(formulation, expected, givens, warnings)


def _variables(outline: Outline, data: Data) -> tuple[dict[str, Variable], dict[str, Axes]]:
    variables, axes, n = {}, {}, 0
    for key, declared in outline.variables.items():
        variables[key], axes[key] = declare(key, declared, data)
        n += len(variables[key].start)
        if not len(variables[key].start):
            raise declared.place.error("this variable has no components")
        with declared.place.blamed():
            VARIABLES.check(n)
    return variables, axes


def _definitions(outline: Outline, expander: Expander) -> dict[str, Reported]:
    values = {}
    for key, definition in outline.definitions.items():
        if not definition.arguments:
            with definition.place.blamed():
                value = expander.calls.value(definition, [])
            if not isinstance(value, Array):
                values[key] = Reported(value)
            elif value.texts is None:
                indices = tuple(value.axis(k).for_indexing().keys for k in range(value.ndim))
                values[key] = Reported(value.entries, indices)
    return values


def _expected(written: Mapping[str, Constant], data: Data, n: int | None) -> Expected | None:
    given = {
        key: data.numbers(value) for key, value in written.items() if value.content is not None
    }
    if not given:
        return None
    objective, x = given.get("objective"), given.get("x")
    if objective is not None and (objective.ndim or not math.isfinite(objective)):
        raise written["objective"].place.error("the expected objective must be one finite number")
    if x is not None and n not in (None, x.size):
        raise written["x"].place.error(f"x has {x.size} entries, but there are {n} variables")
    return Expected(
        None if objective is None else float(objective),
        tuple(np.ravel(given.get("local", ())).tolist()),
        None if x is None else x.ravel(),
    )
