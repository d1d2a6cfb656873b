"""From a Formulation to a Problem: unpack its rows, sort them into blocks, and compile those."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fsqp_cli.core.places import Place, quoted
from fsqp_cli.core.problem import Functions, Indices, Labels, Mask, Problem, Vector, changed, nested
from fsqp_cli.graph import elementwise, limits
from fsqp_cli.graph.building.algebra import Algebra
from fsqp_cli.graph.building.constants import first
from fsqp_cli.graph.building.unpacking import Unpacker
from fsqp_cli.graph.evaluation.blocks import LinearFunctions, rebound
from fsqp_cli.graph.evaluation.functions import BlockBuilder
from fsqp_cli.graph.formulation import Formulation, RowGroup
from fsqp_cli.graph.graph import Graph, gathered
from fsqp_cli.graph.indexing import Integers
from fsqp_cli.graph.names import RowNames
from fsqp_cli.graph.operations import Kind
from fsqp_cli.graph.parametric import ParametricGraph
from fsqp_cli.graph.slopes import of_parameters_too

_BLOCKS = ("objectives", "inequalities", "equalities")


class Assembled(NamedTuple):
    problem: Problem
    warnings: list[str]
    #: Each objective's index value, if all are members of families over one index.
    objective_grid: Vector | None
    #: For each constraint in the solver's order, which of the model's groups it came from.
    groups: Integers
    sections: tuple[Section, Section]
    #: The rows that are not smooth, counting the objectives first.
    kinked: Integers
    #: The operation at fault in the first of them, and where it was written if that is known.
    first_kink: tuple[int, Place | None] | None
    #: From other values of the graph's parameters, and the starts and bounds that they change.
    bound: Callable[[Vector, Mapping[str, Vector]], Problem]


class Section:
    """The objectives or the constraints, unpacked, and in the solver's order."""

    def __init__(self, formulation: Formulation, *, objectives: bool) -> None:
        self.groups = groups = formulation.objectives if objectives else formulation.constraints
        self.place = groups[0].place if groups else next(iter(formulation.variables.values())).place
        if objectives and formulation.maximize:
            groups = [_negated(group, formulation) for group in groups]
        with self.place.blamed():
            unpacker = Unpacker(formulation.graph, groups, objectives=objectives)
            self.rows = unpacker.unpacked()
        self.kinds = gathered(formulation.graph.kinds, self.rows.node)
        if not objectives:
            order = (2 * self.rows.equality + self.linear).argsort(kind="stable")
            self.rows, self.kinds = self.rows[order], self.kinds[order]
        self.names = RowNames(unpacker.names, self.rows.name)
        # Only a key that looks like part of a longer name can clash with one.
        if any("[" in group.key or "." in group.key for group in groups):
            self._check_names()

    @property
    def linear(self) -> Mask:
        linear: Mask = self.kinds <= Kind.LINEAR
        return linear

    def place_of(self, row: int) -> Place:
        return self.groups[int(self.rows.group[row])].place

    def compiled(self, builder: BlockBuilder, chosen: Mask) -> Functions:
        with self.place.blamed():
            return builder.functions(self.rows.weight[chosen], self.rows.node[chosen])

    def as_matrix(self, builder: BlockBuilder, chosen: Mask) -> LinearFunctions:
        with self.place.blamed():
            block = builder.linear(self.rows.weight[chosen], self.rows.node[chosen])
        overflows = ~(
            np.isfinite(block.offsets) & np.isfinite(block.matrix @ np.zeros(builder.graph.n))
        )
        if overflows.any():
            row = int(np.flatnonzero(chosen)[first(overflows)])
            raise self.place_of(row).error("a coefficient of this linear function is too large")
        return block

    def _check_names(self) -> None:
        names = list(self.names)
        repeated, count = Counter(names).most_common(1)[0] if names else ("", 0)
        if count > 1:
            place = self.place_of(names.index(repeated))
            raise place.error(f"two rows are named {quoted(repeated)}", "Change one of the keys.")


def assemble(formulation: Formulation, builder: BlockBuilder | None = None) -> Assembled:
    """Call this inside `limits.room_to_load`, with NumPy's warnings off."""
    f, c = Section(formulation, objectives=True), Section(formulation, objectives=False)
    with (f if len(f.rows) > len(c.rows) else c).place.blamed():
        limits.ROWS.check(len(f.rows) + len(c.rows))
    builder = builder or BlockBuilder(formulation.graph)
    every, equality = np.ones(len(f.rows), bool), c.rows.equality
    compile_objectives = f.as_matrix if len(every) and f.linear.all() else f.compiled
    objectives = compile_objectives(builder, every)
    linear = c.as_matrix(builder, c.linear)
    count = int((c.linear & ~equality).sum())
    start, lower, upper, scale = (
        np.concatenate([getattr(variable, name) for variable in formulation.variables.values()])
        for name in ("start", "lower", "upper", "scale")
    )
    shapes = {name: variable.shape for name, variable in formulation.variables.items()}
    indices = {name: v.indices for name, v in formulation.variables.items() if v.indices}
    definitions = _definitions(formulation, builder)
    problem = Problem(
        formulation.name,
        start,
        lower,
        upper,
        objectives,
        inequalities=c.compiled(builder, ~c.linear & ~equality),
        equalities=c.compiled(builder, ~c.linear & equality),
        A=linear.matrix[:count],
        b=0.0 - linear.offsets[:count],
        E=linear.matrix[count:],
        e=0.0 - linear.offsets[count:],
        labels=Labels(shapes, f.names, c.names, indices=indices),
        absolute=f.rows.absolute if f.rows.absolute.any() else None,
        maximize=formulation.maximize,
        scale=None if np.isnan(scale).all() else scale,
        options=formulation.options,
        definitions=definitions,
        joint=_joint(formulation.graph, f, c),
    )

    def bound(parameters: Vector, vectors: Mapping[str, Vector]) -> Problem:
        changes: dict[str, Any] = {k: rebound(getattr(problem, k), parameters) for k in _BLOCKS}
        if (rows := linear.bound(parameters)) is not linear:
            limits = 0.0 - rows.offsets
            changes |= {"b": limits[:count], "e": limits[count:]}
        if rows.matrix is not linear.matrix:
            changes |= {"A": rows.matrix[:count], "E": rows.matrix[count:]}
        if definitions:
            changes["definitions"] = definitions.bound(parameters)
        return changed(problem, **changes, **vectors)

    warnings = [
        *_unused_variables(formulation, problem.labels, builder.used),
        *_constant_constraints(c, linear, formulation.graph),
    ]
    on_grid = len(f.rows) > 1 and np.isfinite(f.rows.grid).all()
    kinked = np.flatnonzero(np.concatenate([f.kinds, c.kinds]) == Kind.KINKED)
    graph, first_kink = formulation.graph, None
    if len(kinked):
        node = graph.first_kink(int(np.concatenate([f.rows.node, c.rows.node])[kinked[0]]))
        first_kink = graph.codes[node], graph.place_of_kink(node)
    grid = f.rows.grid if on_grid else None
    return Assembled(problem, warnings, grid, c.rows.group, (f, c), kinked, first_kink, bound)


def _joint(graph: Graph, f: Section, c: Section) -> Callable[[], Functions] | None:
    if not (isinstance(graph, ParametricGraph) and graph.for_slopes):
        return None
    weights, nodes = np.append(f.rows.weight, c.rows.weight), np.append(f.rows.node, c.rows.node)
    return cache(lambda: of_parameters_too(graph, weights, nodes))


def _negated(group: RowGroup, formulation: Formulation) -> RowGroup:
    return group._replace(value=Algebra(formulation.graph).negate(group.value))


@dataclass(frozen=True)
class _Definitions:
    values: Callable[[Vector], Vector]
    #: Where each lies among the values, and its indices.
    parts: dict[str, tuple[slice, Indices]]

    def __call__(self, x: Vector) -> dict[str, Any]:
        values = self.values(x)
        return {name: nested(values[own], indices) for name, (own, indices) in self.parts.items()}

    def bound(self, parameters: Vector) -> _Definitions:
        return _Definitions(rebound(self.values, parameters), self.parts)


def _definitions(formulation: Formulation, builder: BlockBuilder) -> _Definitions | None:
    reported = formulation.definitions
    sizes = np.array([math.prod(map(len, each.indices)) for each in reported.values()], np.intp)
    if not sizes.any():
        return None
    columns = map(elementwise.columns, [each.value for each in reported.values()], sizes)
    weights, nodes = map(np.concatenate, zip(*columns, strict=True))
    with next(iter(formulation.variables.values())).place.blamed():
        values = builder.reported(weights, nodes)
    spans = zip(reported.items(), pairwise([0, *sizes.cumsum().tolist()]), strict=True)
    return _Definitions(values, {k: (slice(*span), each.indices) for (k, each), span in spans})


def _unused_variables(formulation: Formulation, labels: Labels, used: Mask) -> Iterator[str]:
    if used.all():
        return
    components, offset = labels.components(), 0
    unused = []
    for name, variable in formulation.variables.items():
        missing = np.flatnonzero(~used[offset : offset + len(variable.start)]) + offset
        offset += len(variable.start)
        if len(missing):
            whole = len(missing) == len(variable.start)
            unused += [
                (variable.place, n) for n in ([name] if whole else [components[i] for i in missing])
            ]
    names = [name for _, name in unused]
    cause = f"no objective or constraint uses the variable {some_names(names, len(names))}"
    yield unused[0][0].message(cause, "Check the names and the ranges, or remove it.")


def _constant_constraints(section: Section, linear: LinearFunctions, graph: Graph) -> Iterator[str]:
    if isinstance(graph, ParametricGraph):
        graph.relied_on(section.rows.node[section.kinds == Kind.CONSTANT], np.sign)
    constant = (linear.matrix != 0).sum(axis=1) == 0
    rows = np.flatnonzero(section.linear)[constant]
    if len(rows):
        offsets = linear.offsets[constant]
        fails = np.where(section.rows.equality[rows], offsets != 0, offsets > 0)
        rows = rows[(~fails).argsort(kind="stable")]
        names = some_names([section.names[row] for row in rows[:3].tolist()], len(rows))
        fix = "It never holds, so no point is feasible." if fails.any() else "It always holds."
        yield section.place_of(rows[0]).message(
            f"there is no variable in the constraint {names}", fix
        )


def some_names(names: list[str], count: int) -> str:
    listed = ", ".join(quoted(name) for name in names[:3])
    return listed if count <= 3 else f"{listed} and {count - 3:,} more"
