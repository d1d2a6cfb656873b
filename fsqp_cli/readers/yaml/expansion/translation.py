"""From the outline of a YAML file to a Formulation."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from fsqp_cli.core.problem_file import Expected
from fsqp_cli.graph.elementwise import Term, Value, take
from fsqp_cli.graph.formulation import Formulation, RowGroup, Variable
from fsqp_cli.graph.limits import ROWS, VARIABLES
from fsqp_cli.readers.tables import Column
from fsqp_cli.readers.yaml.expansion.data import Array, Data
from fsqp_cli.readers.yaml.expansion.expander import Expander
from fsqp_cli.readers.yaml.expansion.scope import Table
from fsqp_cli.readers.yaml.expansion.statements import constraint_rows, objective_rows
from fsqp_cli.readers.yaml.parsing.outline import Constant, Outline


def translate(
    outline: Outline,
    name: str,
    overrides: Mapping[str, Constant | Array],
    read_column: Callable[[Column], list[float]],
) -> tuple[Formulation, Expected | None]:
    declared = dict.fromkeys(outline.parameters, "parameter")
    expander = Expander(
        outline.definitions, declared | dict.fromkeys(outline.variables, "variable")
    )
    data = Data(expander, read_column)
    for key, written in outline.parameters.items():
        value = overrides.get(key, written)
        data.define(key, data.array(value) if isinstance(value, Constant) else value)
    variables = _variables(outline, data)
    n = sum(len(variable.start) for variable in variables.values())
    # Other parameters make another problem, which may have another number of variables.
    expected = _expected(outline.expected, data, None if overrides else n)
    for key, variable in variables.items():
        nodes = expander.graph.add_variables(len(variable.start))
        components = Term(1.0, nodes if variable.shape else int(nodes[0]))
        expander.names.tables[key] = Table(variable.shape, components)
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
        objectives=[counted(objective_rows(s, expander)) for s in outline.objectives],
        constraints=[counted(constraint_rows(s, expander)) for s in outline.constraints],
        maximize=outline.maximize,
        definitions=_definitions(outline, expander),
        options=outline.options,
    )
    if formulation.objectives and not any(group.size for group in formulation.objectives):
        raise outline.objectives[0].body.error("this family is empty, so there is no objective")
    expander.release()
    return formulation, expected


def _variables(outline: Outline, data: Data) -> dict[str, Variable]:
    variables, n = {}, 0
    for key, declared in outline.variables.items():
        variables[key] = data.variable(key, declared)
        n += len(variables[key].start)
        if not len(variables[key].start):
            raise declared.place.error("this variable has no components")
        with declared.place.blamed():
            VARIABLES.check(n)
    return variables


def _definitions(outline: Outline, expander: Expander) -> dict[str, Value]:
    values = {}
    for key, definition in outline.definitions.items():
        if not definition.arguments:
            with definition.place.blamed():
                values[key] = take(expander.calls.value(definition, []), 0)
    return values


def _expected(written: Mapping[str, Constant], data: Data, n: int | None) -> Expected | None:
    given = {key: data.array(value) for key, value in written.items() if value.content is not None}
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
