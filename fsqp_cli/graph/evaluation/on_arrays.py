"""Running a tape with one NumPy call or so for each stage.

A plan is given the weights at each call, so that it serves all values of the parameters.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from fsqp_cli.core.problem import Mask, Vector
from fsqp_cli.graph.evaluation.tape import Stage, Tape
from fsqp_cli.graph.indexing import Integers, as_index, owners_of, runs, starts_of
from fsqp_cli.graph.operations import (
    ABS,
    DIVIDE_BY_CONSTANT,
    MAX,
    ON_ARRAYS,
    ON_CONSTANTS,
    OPERATIONS,
    SUM,
    Function,
    Kind,
)

# At a kink these are the slopes on one side, or between the two.
_KINKED_SLOPES: dict[str, Function] = {
    "abs": lambda a, r: [np.sign(a)],
    "interp": lambda a, curve, r: [ON_ARRAYS["interp"](a, curve + 1)],
    "gate": lambda condition, a, r: [0.0, condition],
    **dict.fromkeys(("less", "less_equal", "equal", "quotient"), lambda a, b, r: [0.0, 0.0]),
    **dict.fromkeys(("floor", "ceil", "factorial"), lambda a, r: [0.0]),
    "remainder": lambda a, b, r: [1.0, -(a // b)],
}


class _Sums:
    def __init__(self, tape: Tape, stage: Stage) -> None:
        self.nodes, self.edges = stage.nodes, stage.edges
        self.operands = as_index(tape.operands[stage.edges])
        several = stage.edges.stop - stage.edges.start > stage.nodes.stop - stage.nodes.start
        self.owners = owners_of(tape.counts(stage)) if several else None

    def evaluate(self, values: Vector, weights: Vector) -> None:
        if self.owners is None:
            np.multiply(weights[self.edges], values[self.operands], values[self.nodes])
        else:  # Unlike NumPy's other sums, bincount adds in the order written.
            terms = weights[self.edges] * values[self.operands]
            values[self.nodes] = np.bincount(self.owners, terms)


class _Maxima(_Sums):
    def __init__(self, tape: Tape, stage: Stage) -> None:
        super().__init__(tape, stage)
        self.counts = tape.counts(stage)
        self.starts = starts_of(self.counts)

    def evaluate(self, values: Vector, weights: Vector) -> None:
        terms = weights[self.edges] * values[self.operands]
        values[self.nodes] = np.maximum.reduceat(terms, self.starts)

    def differentiate(self, values: Vector, slopes: Vector) -> None:
        """Only the first largest operand has a slope. On entry, `slopes` holds the weights."""
        weights = slopes[self.edges]
        beaten = weights * values[self.operands] < values[self.nodes].repeat(self.counts)
        edges = np.arange(len(beaten))
        winners = np.minimum.reduceat(np.where(beaten, len(edges), edges), self.starts)
        slopes[self.edges] = np.where(edges == winners.repeat(self.counts), weights, 0.0)


class _Applications:
    """The nodes of one or more stages that apply the same function."""

    def __init__(self, tape: Tape, *stages: Stage) -> None:
        self.code = stages[0].code
        name, _, arity, self.slot = OPERATIONS[self.code]
        self.function = ON_ARRAYS.get(name) or ON_CONSTANTS[name]
        self.nodes = _joined([stage.nodes for stage in stages], 0, 1)
        count = arity if self.slot is None else 1
        self.edges = [_joined([stage.edges for stage in stages], i, count) for i in range(count)]
        self.operands = [as_index(tape.operands[edges]) for edges in self.edges]
        self.is_ufunc = isinstance(self.function, np.ufunc)

    def arguments(self, values: Vector, weights: Vector) -> list[Any]:
        arguments = [values[operands] for operands in self.operands]
        if self.slot is not None:
            arguments.insert(self.slot, weights[self.edges[0]])
        return arguments

    def evaluate(self, values: Vector, weights: Vector) -> None:
        # On short arrays, building a list and copying a result take as long as the arithmetic.
        if not self.is_ufunc or self.slot is not None:
            values[self.nodes] = self.function(*self.arguments(values, weights))
        elif len(self.operands) == 1:
            self.function(values[self.operands[0]], values[self.nodes])
        else:
            self.function(values[self.operands[0]], values[self.operands[1]], values[self.nodes])


def _joined(spans: list[slice], first: int, step: int) -> Integers | slice:
    if len(spans) == 1:
        return slice(spans[0].start + first, spans[0].stop, step)
    starts, stops = np.array([(span.start, span.stop) for span in spans]).T
    return runs(starts, stops - starts)[first::step]


def _by_code(tape: Tape) -> dict[int, list[Stage]]:
    by_code: dict[int, list[Stage]] = defaultdict(list)
    for stage in tape.stages:
        by_code[stage.code].append(stage)
    return by_code


def _slopes_of(code: int) -> Function:
    name, kind, _, slot = OPERATIONS[code]
    if (name, slot) == ("remainder", 0):
        return lambda a, b, r: [-(a // b)]
    if kind == Kind.KINKED:
        return _KINKED_SLOPES[name]
    if code == DIVIDE_BY_CONSTANT:
        return lambda a, c, r: [1 / c]
    # Linear problems never come here, and so never import SymPy.
    from fsqp_cli.graph.evaluation.shapes import shape

    return shape(code).slopes


class NodeValues:
    """From x to the value of every node."""

    def __init__(self, tape: Tape) -> None:
        self._size = tape.size
        kinds = {SUM: _Sums, MAX: _Maxima}
        steps: list[Any] = [
            kinds.get(stage.code, _Applications)(tape, stage) for stage in tape.stages
        ]
        self._steps = [step.evaluate for step in steps]

    def __call__(self, x: Vector, weights: Vector) -> Vector:
        values = np.empty(self._size)
        values[0], values[1 : len(x) + 1] = 1.0, x
        with np.errstate(all="ignore"):
            for step in self._steps:
                step(values, weights)
        return values


class EdgeSlopes(NamedTuple):
    slopes: Vector
    #: The edges that their nodes ignore. They matter, and are known, only if a slope is undefined.
    unused: Mask | None
    #: Those of the whole tape.
    weights: Vector

    def of(self, edges: Integers) -> "EdgeSlopes":
        """Some of the edges, where -1 is one with a slope of 1."""
        unused = None if self.unused is None else np.append(self.unused, False)[edges]
        return EdgeSlopes(np.append(self.slopes, 1.0)[edges], unused, self.weights)


class FirstSlopes:
    """From the value of every node to the slope along every edge, one call for each shape."""

    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        by_code = _by_code(tape)
        self._maxima = [_Maxima(tape, stage) for stage in by_code[MAX]]
        self._shapes = [
            (_Applications(tape, *stages), _slopes_of(code))
            for code, stages in by_code.items()
            if code not in (SUM, MAX)
        ]

    def __call__(self, values: Vector, weights: Vector) -> EdgeSlopes:
        slopes = weights.copy()
        for maxima in self._maxima:
            maxima.differentiate(values, slopes)
        for shape, slopes_of in self._shapes:
            found = slopes_of(*shape.arguments(values, weights), values[shape.nodes])
            for edges, slope in zip(shape.edges, found, strict=False):
                slopes[edges] = slope
        unused = None if np.isfinite(slopes.sum()) else self._unused(slopes)
        return EdgeSlopes(slopes, unused, weights)

    def _unused(self, slopes: Vector) -> Mask:
        """A branch not taken, or an operand with weight 0."""
        unused = np.zeros(len(slopes), bool)
        for code, _, edges in self._tape.stages:
            if code == SUM or (OPERATIONS[code].kind == Kind.KINKED and code != ABS):
                unused[edges] = slopes[edges] == 0
        return unused


class SecondSlopes:
    """From the nodes' values and the rows' weights to the factor of each term of the Hessian."""

    def __init__(self, tape: Tape) -> None:
        from fsqp_cli.graph.evaluation.shapes import second_shape

        self._size, self._rows = tape.size, tape.rows
        self._backwards = [
            (stage.edges, tape.operands[stage.edges], stage.nodes, tape.counts(stage))
            for stage in reversed(tape.stages)
        ]
        self._shapes = [
            (_Applications(tape, *stages), second_shape(code))
            for code, stages in _by_code(tape).items()
            if OPERATIONS[code].is_curved
        ]
        pairs = [
            (tape.operands[nodes.edges[i]], tape.operands[nodes.edges[j]])
            for nodes, shape in self._shapes
            for i, j in shape.pairs
        ]
        #: The left operand of each term, and the right one.
        self.operands = np.concatenate([np.zeros((2, 0), np.intp), *pairs], axis=1)

    def __call__(self, values: Vector, edges: EdgeSlopes, weights: Vector) -> Vector:
        adjoints = np.zeros(self._size)
        adjoints[self._rows] = weights
        for span, operands, nodes, counts in self._backwards:
            above = adjoints[nodes].repeat(counts)
            shares = above * edges.slopes[span]
            if edges.unused is not None:
                shares[(above == 0) | edges.unused[span]] = 0
            np.add.at(adjoints, operands, shares)
        return self.of_adjoints(values, edges, adjoints)

    def of_adjoints(self, values: Vector, edges: EdgeSlopes, adjoints: Vector) -> Vector:
        factors, counted = [], []
        for applied, shape in self._shapes:
            adjoint = adjoints[applied.nodes]
            found = shape.slopes(*applied.arguments(values, edges.weights), values[applied.nodes])
            factors += [adjoint * slope for slope in found]
            counted += [adjoint] * len(found)
        every: Vector = np.concatenate(factors)
        return every if np.isfinite(every.sum()) else np.where(np.concatenate(counted), every, 0.0)
