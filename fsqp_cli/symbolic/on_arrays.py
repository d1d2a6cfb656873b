"""Running a program with one NumPy call or so for each stage."""

from __future__ import annotations

from typing import Any

import numpy as np

from fsqp_cli.problem import Mask, Vector
from fsqp_cli.symbolic.lanes import Integers, owners_of, starts_of
from fsqp_cli.symbolic.operations import (
    ABS,
    DIVIDE_BY_CONSTANT,
    MAX,
    ON_ARRAYS,
    OPERATIONS,
    SUM,
    Function,
    Kind,
)
from fsqp_cli.symbolic.program import Program, Stage

# The slopes that need no SymPy, so that linear problems never import it.
_PLAIN_SLOPES: dict[str, Function] = {
    "abs": lambda a, r: [np.sign(a)],
    "gate": lambda condition, a, r: [0.0, condition],
    **dict.fromkeys(("less", "less_equal", "equal"), lambda a, b, r: [0.0, 0.0]),
}


def as_index(indices: Integers) -> Integers | slice:
    """A slice where one will do, since that takes no copy."""
    if len(indices) > 8:
        first, step = int(indices[0]), int(indices[1] - indices[0])
        if step > 0 and indices[-1] == first + step * (len(indices) - 1):
            regular = (np.diff(indices) == step).all()
            return slice(first, int(indices[-1]) + 1, step) if regular else indices
    return indices


class _Sums:
    def __init__(self, program: Program, stage: Stage) -> None:
        self.nodes, self.edges = stage.nodes, stage.edges
        self.operands = as_index(program.operands[stage.edges])
        self.weights = program.weights[stage.edges]
        several = len(self.weights) > stage.nodes.stop - stage.nodes.start
        self.owners = owners_of(program.counts(stage)) if several else None

    def evaluate(self, values: Vector) -> None:
        terms = self.weights * values[self.operands]
        # Unlike NumPy's other sums, bincount adds in the order written.
        values[self.nodes] = terms if self.owners is None else np.bincount(self.owners, terms)


class _Maxima(_Sums):
    def __init__(self, program: Program, stage: Stage) -> None:
        super().__init__(program, stage)
        self.counts = program.counts(stage)
        self.starts = starts_of(self.counts)

    def evaluate(self, values: Vector) -> None:
        values[self.nodes] = np.maximum.reduceat(self.weights * values[self.operands], self.starts)

    def differentiate(self, values: Vector, slopes: Vector) -> None:
        """The slope is that of the first largest operand."""
        beaten = self.weights * values[self.operands] < values[self.nodes].repeat(self.counts)
        edges = np.arange(len(beaten))
        winners = np.minimum.reduceat(np.where(beaten, len(edges), edges), self.starts)
        slopes[self.edges] = np.where(edges == winners.repeat(self.counts), self.weights, 0.0)


class _Applications:
    def __init__(self, program: Program, stage: Stage, differentiable: bool) -> None:
        name, kind, arity, self.slot = OPERATIONS[stage.code]
        self.nodes, self.function = stage.nodes, ON_ARRAYS[name]
        count = arity if self.slot is None else 1
        self.edges = [slice(stage.edges.start + i, stage.edges.stop, count) for i in range(count)]
        self.operands = [as_index(program.operands[edges]) for edges in self.edges]
        self.constants = program.weights[stage.edges]
        if kind == Kind.KINKED:
            self.slopes = _PLAIN_SLOPES[name]
        elif stage.code == DIVIDE_BY_CONSTANT:
            self.slopes = lambda a, c, r: [1 / c]
        elif differentiable:
            from fsqp_cli.symbolic.shapes import shape

            self.slopes = shape(stage.code).slopes

    def _arguments(self, values: Vector) -> list[Any]:
        arguments = [values[operands] for operands in self.operands]
        if self.slot is not None:
            arguments.insert(self.slot, self.constants)
        return arguments

    def evaluate(self, values: Vector) -> None:
        values[self.nodes] = self.function(*self._arguments(values))

    def differentiate(self, values: Vector, slopes: Vector) -> None:
        found = self.slopes(*self._arguments(values), values[self.nodes])
        for edges, slope in zip(self.edges, found, strict=False):
            slopes[edges] = slope


class ArrayRunner:
    def __init__(self, program: Program, *, differentiable: bool = True) -> None:
        self.program = program
        self._steps = [
            _Sums(program, stage)
            if stage.code == SUM
            else _Maxima(program, stage)
            if stage.code == MAX
            else _Applications(program, stage, differentiable)
            for stage in program.stages
        ]
        self._curved = [step for step in self._steps if isinstance(step, _Maxima | _Applications)]

    def values(self, x: Vector) -> Vector:
        """The value of every node."""
        values = np.empty(self.program.size)
        values[0], values[1 : len(x) + 1] = 1.0, x
        for step in self._steps:
            step.evaluate(values)
        return values

    def slopes(self, values: Vector) -> Vector:
        """The slope of each node along each of its edges."""
        slopes = self.program.weights.copy()
        for step in self._curved:
            step.differentiate(values, slopes)
        return slopes

    def unused_edges(self, slopes: Vector) -> Mask:
        """The edges that a node ignores: a branch not taken, or an operand with weight 0."""
        unused = np.zeros(len(slopes), bool)
        for code, _, edges in self.program.stages:
            if code == SUM or (OPERATIONS[code].kind == Kind.KINKED and code != ABS):
                unused[edges] = slopes[edges] == 0
        return unused
