"""The Hessian of a weighted sum of a tape's rows.

Only a nonlinear node has curvature of its own. For each pair of its operands it adds a *term*: its
adjoint, times its second slope, times the outer product of the operands' gradients. Those gradients
are the rows T of a second tape, which the chain rule finds like any others. The Hessian is Tᵀ S T.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.core.sparse import NO_NONZEROS, Nonzeros, SparseHessian, summed
from fsqp_cli.graph import limits
from fsqp_cli.graph.evaluation.chain_rule import ChainRule
from fsqp_cli.graph.evaluation.on_arrays import EdgeSlopes, SecondSlopes
from fsqp_cli.graph.evaluation.tape import Tape
from fsqp_cli.graph.indexing import Integers, distinct, owners_of, runs, starts_of
from fsqp_cli.graph.operations import CODES, DIVIDE_BY_CONSTANT, SUM

#: An operand that depends on more variables than this becomes a coordinate of its own.
LONG_SUM = 64
#: What one product costs in a sparse plan and an entry of a dense T, in multiplications by BLAS.
_SPARSE_COST, _DENSE_COST = 100, 100


class Hessians:
    def __init__(self, tape: Tape, widest: int) -> None:
        """No row depends on more variables than the `widest`."""
        self.tape, self.factors = tape, SecondSlopes(tape)
        self.operands, sides = np.unique(self.factors.operands, return_inverse=True)
        #: For each term, the rows of T that it multiplies.
        self.left, self.right = sides.reshape(2, -1)
        self.long_sums, widths = _long_sums(tape, self.operands, widest)
        self.products = int(widths[self.left] @ widths[self.right])

    def dense(self, values: Vector, at: EdgeSlopes, weights: Vector) -> Matrix:
        n, terms, count = self.tape.n, len(self.left), len(self.long_sums)
        sparse_cost = _SPARSE_COST * self.products + count * (count + n) ** 2
        if not terms or sparse_cost < terms * n * (n + _DENSE_COST):
            return self.sparse(values, at, weights).dense(n)
        chain_rule, edges = self._without_sums
        factors, T = self.factors(values, at, weights), chain_rule.gradients(at.of(edges))
        used = factors.nonzero()[0]
        return summed_terms(factors[used], T[self.left[used]], T[self.right[used]])

    def sparse(self, values: Vector, at: EdgeSlopes, weights: Vector) -> SparseHessian:
        if not len(self.left):
            return SparseHessian(NO_NONZEROS)
        return self._plan(self.factors(values, at, weights), at)

    def places(self, most: int) -> tuple[Integers, Integers] | None:
        """The upper triangle's pattern. None if empty, with long sums, or over 4*most products."""
        is_plain = len(self.left) and not len(self.long_sums) and self.products <= 4 * most
        return self._plan.places if is_plain else None

    @cached_property
    def _without_sums(self) -> tuple[ChainRule, Integers]:
        part, edges = self.tape.leading_to(self.operands, self.long_sums[:0])
        return ChainRule(part), edges

    @cached_property
    def _plan(self) -> "_SparsePlan":
        limits.NONZEROS.check(self.products // 2)
        return _SparsePlan(self)


def summed_terms(factors: Vector, left: Matrix, right: Matrix) -> Matrix:
    half: Matrix = (left.T * factors).dot(right)
    return half + half.T


def residual_tape(tape: Tape) -> Tape | None:
    """If the tape's one row is a sum of squares r·r plus a constant, the tape of r."""
    if tape.m != 1:
        return None
    shares, squares = np.zeros(tape.size), []
    shares[-1] = 1
    for stage in reversed(tape.stages):
        share, weights = shares[stage.nodes], tape.weights[stage.edges]
        if stage.code in (SUM, DIVIDE_BY_CONSTANT):
            slopes = weights if stage.code == SUM else 1 / weights
            np.add.at(shares, tape.operands[stage.edges], share.repeat(tape.counts(stage)) * slopes)
        elif stage.code == CODES["square", None] and share.min() >= 0:
            squares.append((tape.operands[stage.edges][share > 0], share[share > 0]))
        elif share.any():
            return None
    if not any(len(nodes) for nodes, _ in squares) or shares[1 : tape.n + 1].any():
        return None
    nodes, weights = (np.concatenate(column) for column in zip(*squares, strict=True))
    part, edges = tape.leading_to(nodes, nodes[:0])
    part.weights[-len(nodes) :] = np.sqrt(weights)
    if not len(tape.varying):
        return part
    return replace(part, varying=np.flatnonzero(np.isin(edges, tape.varying) | (edges < 0)))


def _long_sums(tape: Tape, operands: Integers, widest: int) -> tuple[Integers, Integers]:
    """The nodes to take as coordinates, and at most how many each operand then depends on."""
    widths, needed = np.ones(tape.size, np.intp), tape.needed_for(operands)
    widths[0] = 0
    is_long = np.zeros(tape.size, bool)
    for _, nodes, edges in tape.stages[:-1]:
        width = np.add.reduceat(widths[tape.operands[edges]], tape.starts[nodes] - edges.start)
        if widest > LONG_SUM:
            is_long[nodes] = width > LONG_SUM
            width[is_long[nodes]] = 1
        widths[nodes] = np.minimum(width, widest)
    return np.flatnonzero(is_long & needed), widths[operands]


class _SparsePlan:
    """Which entries of T each product multiplies, and to which entry of the Hessian it adds."""

    def __init__(self, hessians: Hessians) -> None:
        left, right, operands = hessians.left, hessians.right, hessians.operands
        part, self.edges = hessians.tape.leading_to(operands, hessians.long_sums)
        self.chain_rule, self.count = ChainRule(part), len(hessians.long_sums)
        rows, columns = self.chain_rule.places
        counts = np.bincount(rows, minlength=part.m)
        starts = starts_of(counts)
        self.first_sum = int(counts[: len(operands)].sum())
        self.sum_places = rows[self.first_sum :] - len(operands), columns[self.first_sum :]
        # A term adds its outer product and the transpose. With one operand twice, these are one.
        self.term, self.first = owners_of(counts[left]), runs(starts[left], counts[left])
        is_square = (left == right)[self.term]
        begins = np.where(is_square, self.first, starts[right][self.term])
        self.repeats = (starts + counts)[right][self.term] - begins
        self.second = runs(begins, self.repeats)
        i, j = columns[self.first].repeat(self.repeats), columns[self.second]
        self.twice = np.where(left == right, 2.0, 1.0)
        self.doubled = np.flatnonzero((i == j) & ~is_square.repeat(self.repeats))
        i, j = np.minimum(i, j), np.maximum(i, j)
        kept, self.targets = distinct(i * part.n + j)
        self.places = i[kept], j[kept]

    def __call__(self, factors: Vector, at: EdgeSlopes) -> SparseHessian:
        T, factors = (
            self.chain_rule.entries(at.of(self.edges)).values,
            (factors * self.twice)[self.term],
        )
        products = (factors * T[self.first]).repeat(self.repeats) * T[self.second]
        products[self.doubled] *= 2
        if at.unused is not None:
            products[(factors == 0).repeat(self.repeats)] = 0
        upper = Nonzeros(*self.places, summed(self.targets, products, len(self.places[0])))
        return SparseHessian(upper, Nonzeros(*self.sum_places, T[self.first_sum :]), self.count)
