"""The sections that are read alike with differential equations and without them."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fsqp_cli.core.places import Place
from fsqp_cli.core.problem_file import Expected
from fsqp_cli.graph.elementwise import Term
from fsqp_cli.graph.formulation import Reported, RowGroup, Variable
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.limits import VARIABLES
from fsqp_cli.readers.yaml.expansion.arrays import Array, Axes, Operand
from fsqp_cli.readers.yaml.expansion.data import Data
from fsqp_cli.readers.yaml.expansion.expander import Expander
from fsqp_cli.readers.yaml.expansion.variables import declare
from fsqp_cli.readers.yaml.parsing.constants import Constant
from fsqp_cli.readers.yaml.parsing.outline import Outline


def kinds_of(outline: Outline) -> dict[str, str]:
    """What each declared name is, in the words of messages."""
    return {
        **dict.fromkeys(outline.sets, "set"),
        **dict.fromkeys(outline.parameters, "parameter"),
        **dict.fromkeys(outline.variables, "variable"),
        **dict.fromkeys(outline.functions, "function"),
    }


def as_operand(variable: Variable, axes: Axes, nodes: Integers) -> Operand:
    if not variable.shape:
        return Term(1.0, int(nodes[0]))
    return Array.shaped(Term(1.0, nodes), variable.shape, axes)


def hidden_variable(place: Place, size: int) -> Variable:
    """One that stands for results, so that it has no bounds and no scale."""
    free = np.full(size, np.inf)
    return Variable(place, (size,), np.zeros(size), -free, free, free * np.nan)


def refuse_empty_objective(outline: Outline, objectives: Sequence[RowGroup]) -> None:
    if objectives and not any(group.size for group in objectives):
        raise outline.objectives[0].body.error("this family is empty, so there is no objective")


def read_variables(outline: Outline, data: Data) -> tuple[dict[str, Variable], dict[str, Axes]]:
    variables, axes, n = {}, {}, 0
    for key, declared in outline.variables.items():
        variables[key], axes[key] = declare(key, declared, data)
        n += len(variables[key].start)
        if not len(variables[key].start):
            raise declared.place.error("this variable has no components")
        with declared.place.blamed():
            VARIABLES.check(n)
    return variables, axes


def read_definitions(outline: Outline, expander: Expander) -> dict[str, Reported]:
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


def read_expected(written: Mapping[str, Constant], data: Data, n: int | None) -> Expected | None:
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
