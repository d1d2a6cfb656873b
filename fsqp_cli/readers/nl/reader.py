"""From a `.nl` file, with its `.row` and `.col`, to a Formulation."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fsqp_cli.core.errors import InputError
from fsqp_cli.core.places import Fault, printable
from fsqp_cli.graph.building.algebra import Algebra
from fsqp_cli.graph.elementwise import Term
from fsqp_cli.graph.formulation import Formulation, RowGroup, Variable
from fsqp_cli.graph.names import LOWER, NO_MARK, UPPER
from fsqp_cli.readers.files import decoded
from fsqp_cli.readers.nl.bounds import variable_bounds
from fsqp_cli.readers.nl.header import Header, Lines, read_header
from fsqp_cli.readers.nl.segments import Interval, Segments
from fsqp_cli.readers.sources import Source


class NlFile(NamedTuple):
    formulation: Formulation
    header: Header
    #: For each of the model's constraints, its index in the file, and its sign there: 1 if it is
    #: `body - limit`, and -1 if it is `limit - body`. A row that stands for a bound has 0.
    origins: list[tuple[int, int]]
    warnings: list[str]
    #: The index of the objective that was chosen.
    objective: int


def read_nl(source: Source, objno: int | None = None) -> NlFile:
    """`objno` chooses an objective, counting from 1. With 0 there is none."""
    if source.is_binary_nl:
        raise InputError(
            f"{source.name}:1:1: this is the binary kind of .nl file, and fsqp reads only text\n"
            "In AMPL, give 'option fsqp_oopt g;' before 'solve', or use 'write gmodel;'."
        )
    lines = Lines(source.document())
    try:
        header = read_header(lines)
        segments = Segments(lines, header)
    except Fault as fault:
        raise lines.place.error(fault.cause, fault.fix) from None
    m, warnings = header.constraints, list[str]()
    columns = _names(source, ".col", header.variables, warnings)
    rows = _names(source, ".row", m + header.objectives, warnings)
    labels = columns or [f"x[{i + 1}]" for i in range(header.variables)]
    bounds = variable_bounds(header.discrete, segments, labels)
    variables = _variables(segments, bounds, columns)
    formulation = Formulation(source.stem, segments.graph, variables, [], [])
    count, chosen = header.objectives, (objno or 1) - 1
    if chosen >= max(count, 1):
        plural = "s" * (count != 1)
        raise InputError(f"objno is {objno}, but {source.name} has {count} objective{plural}")
    if count and objno != 0:
        place = segments.places["O", chosen]
        with place.blamed():
            value = segments.body("O", chosen)
        formulation.objectives = [RowGroup(rows[m + chosen] if rows else "f1", place, value)]
        formulation.maximize = chosen in segments.maximized
    if count > 1 and objno is None:
        fix = "For the largest of several, minimise a new variable that is at least each of them."
        warnings.append(segments.places["O", 1].message("only the first objective is used", fix))
    origins = []
    for index in range(m):
        for sign, group in _sides(segments, index, rows[index] if rows else f"c{index + 1}"):
            formulation.constraints.append(group)
            origins.append((index, sign))
    # Clients expect crossed bounds to be infeasible, and as a row the solver can prove them so.
    for i, (place, lower, upper) in enumerate(bounds):
        if lower > upper:
            value = Algebra(segments.graph).subtract(Term(1.0, i + 1), upper)
            formulation.constraints.append(RowGroup(labels[i], place, value, side=UPPER))
            origins.append((0, 0))
    return NlFile(formulation, header, origins, warnings, chosen)


def _names(source: Source, suffix: str, count: int, warnings: list[str]) -> list[str] | None:
    """A list that does not fit is left from another model, and is no reason to refuse this one."""
    name = source.name_files().get(suffix)
    if name is None:
        return None
    try:
        names = [printable(line.strip()) for line in decoded(source.data_content(name)).split("\n")]
        names = list(filter(None, names))
        if not count == len(names) == len(set(names)):
            raise Fault(f"it does not hold {count} different names")
    except Fault as fault:
        warnings.append(f"{printable(name)}: these names are ignored, because {fault.cause}")
        return None
    return names


def _variables(
    segments: Segments, bounds: list[Interval], names: list[str] | None
) -> dict[str, Variable]:
    """One number for each name, or without names one vector `x`."""
    places, lower, _ = zip(*bounds, strict=True)
    upper = [high if low <= high else math.inf for _, low, high in bounds]
    vectors = np.array([segments.start, lower, upper, np.full(len(places), math.nan)])
    if names is None:
        return {"x": Variable(segments.places["b", 0], (len(places),), *vectors)}
    return {name: Variable(places[i], (), *vectors[:, i : i + 1]) for i, name in enumerate(names)}


def _sides(segments: Segments, index: int, name: str) -> Iterator[tuple[int, RowGroup]]:
    """The rows of one constraint, each with its sign. A free constraint has none."""
    algebra, place = Algebra(segments.graph), segments.places["C", index]
    _, lower, upper = segments.intervals["r"][index]
    is_range = -math.inf < lower != upper < math.inf
    with place.blamed():
        body = segments.body("C", index)
        if lower not in (-math.inf, upper):
            side = LOWER if is_range else NO_MARK
            yield -1, RowGroup(name, place, algebra.subtract(lower, body), side=side)
        if upper < math.inf:
            value, side = algebra.subtract(body, upper), UPPER if is_range else NO_MARK
            yield 1, RowGroup(name, place, value, equality=lower == upper, side=side)
