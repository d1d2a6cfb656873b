"""From the outline of a YAML file to a Formulation."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.calls import Ledger
from fsqp_cli.core.problem import Vector
from fsqp_cli.core.problem_file import Expected, Given
from fsqp_cli.graph.building.parametric_algebra import ParametricAlgebra
from fsqp_cli.graph.formulation import RESULTS, Formulation, RowGroup
from fsqp_cli.graph.limits import ROWS
from fsqp_cli.graph.parametric import ParametricGraph
from fsqp_cli.readers.tables.shelf import Shelf
from fsqp_cli.readers.yaml.expansion.arrays import Operand
from fsqp_cli.readers.yaml.expansion.data import Data
from fsqp_cli.readers.yaml.expansion.expander import Expander
from fsqp_cli.readers.yaml.expansion.givens import define_givens
from fsqp_cli.readers.yaml.expansion.sections import (
    as_operand,
    hidden_variable,
    kinds_of,
    read_definitions,
    read_expected,
    read_variables,
    refuse_empty_objective,
)
from fsqp_cli.readers.yaml.expansion.statements import constraint_rows, objective_rows
from fsqp_cli.readers.yaml.expansion.tolerances import apply_tolerances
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
    kinds = kinds_of(outline)
    expander = Expander(outline.definitions, kinds, outline.functions)
    data = Data(expander, shelf)
    givens, freed = define_givens(outline, overrides, data, changes.numbers)
    variables, axes = read_variables(outline, data)
    n = sum(len(variable.start) for variable in variables.values())
    # Other parameters make another problem, which may have another number of variables.
    expected = read_expected(outline.expected, data, None if overrides or changes.numbers else n)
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
        variables, axes = read_variables(outline, data)
    for key, variable in variables.items():
        own, nodes = np.split(nodes, [len(variable.start)])
        expander.names.values[key] = as_operand(variable, axes[key], own)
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
        definitions=read_definitions(outline, expander),
        options=outline.options,
        tolerances=tolerances,
        free=freed,
    )
    refuse_empty_objective(outline, formulation.objectives)
    warnings = list(expander.names.warnings.values())
    supplied = expander.supplied
    expander.release()
    if supplied.count != results:
        return translate(outline, name, overrides, shelf, supplied.count, changes)
    if outline.functions:
        formulation.ledger, formulation.calls = Ledger(outline.functions), list(supplied.sites)
    if results:
        place = next(iter(outline.functions.values())).place
        variables[RESULTS] = hidden_variable(place, results)
    return Translation(formulation, expected, givens, warnings)
