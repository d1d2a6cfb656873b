"""The functions of whole matrices: solve, inv, eig, det, and diag, eye and trace."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fsqp_cli.core.places import Fault
from fsqp_cli.core.problem import Matrix, Vector
from fsqp_cli.graph import elementwise
from fsqp_cli.graph.building.constants import finite, first, whole
from fsqp_cli.graph.elementwise import Term, Value, settled, take
from fsqp_cli.graph.indexing import Integers, runs, starts_of
from fsqp_cli.graph.operations import DET, EIG, SOLVE
from fsqp_cli.graph.parametric import ParametricGraph
from fsqp_cli.graph.routines.matrices import are_symmetric, routine
from fsqp_cli.graph.routines.nodes import Batch, Pattern, add_routine
from fsqp_cli.graph.sheets import Sheet
from fsqp_cli.readers.yaml.expansion.array_algebra import ArrayAlgebra
from fsqp_cli.readers.yaml.expansion.arrays import (
    Array,
    Operand,
    described,
    is_complex,
    joined,
    numeric,
    parts_of,
    per_element,
    places,
    repeated,
    width,
)
from fsqp_cli.readers.yaml.expansion.axes import Pairing

ON_MATRICES = ("solve", "inv", "eig", "det", "diag", "eye", "trace")
_SINGULAR = "Check for a missing support or ground, or for a row that repeats others."

#: A weight and a node for each entry of a stack of matrices.
Stack = tuple[Matrix, Integers]


class LinearAlgebra:
    def __init__(self, array_algebra: ArrayAlgebra) -> None:
        self.array_algebra, self.algebra = array_algebra, array_algebra.algebra
        self.budget, self.graph = array_algebra.budget, array_algebra.algebra.graph
        #: The start, near which a matrix of variables is tried for faults that it always has.
        self.start: Vector = np.zeros(0)

    def value(self, name: str, *operands: Operand) -> Operand:
        function: Callable[..., Operand] = getattr(self, name)
        if name in ("diag", "trace") and is_complex(operands[0]):
            return joined(*map(function, parts_of(operands[0])))
        return function(*operands)

    def eye(self, size: Operand) -> Array:
        if isinstance(size, Array):
            raise Fault(f"eye needs one whole number, but this is {described(size)}")
        sizes = np.maximum(np.atleast_1d(whole(self.algebra.pinned(size), "the size of eye")), 0)
        self.budget.admit(sizes.astype(float) ** 2)
        return self.diag(Array(1.0, sizes[:, None], (None,)))

    def diag(self, operand: Operand) -> Array:
        if not isinstance(operand, Array) or numeric(operand).ndim > 2:
            raise Fault(f"diag needs a vector or a matrix, but this is {described(operand)}")
        if operand.ndim == 2:
            down, across = operand.axes
            if down and across and across.pairing(down) is Pairing.BY_LABEL:
                operand = operand.ordered_like(1, down)
            extents = operand.extents.min(axis=1, keepdims=True)
            copies, (along,) = places(extents)
            axis = operand.axes[0] if (extents == operand.extents[:, :1]).all() else operand.axes[1]
            return Array(operand.at(copies, [along, along]), extents, (axis,))
        lengths = operand.sizes
        sizes = self.budget.admit(lengths.astype(float) ** 2).astype(np.intp)
        strides = (lengths + 1).repeat(lengths)
        diagonal = starts_of(sizes).repeat(lengths) + runs(0, lengths) * strides
        entries = elementwise.merged(int(sizes.sum()), [(diagonal, operand.entries)])
        return Array(entries, operand.extents.repeat(2, axis=1), operand.axes * 2)

    def trace(self, operand: Operand) -> Value:
        diagonal = self.diag(_square("trace", operand))
        return per_element(self.algebra.total(diagonal.sizes, diagonal.entries), diagonal.copies)

    def det(self, operand: Operand) -> Value:
        matrix = _square("det", operand)
        found = self._results(DET, _stack(matrix, matrix.copies))
        return per_element(found, matrix.copies)

    def eig(self, *operands: Operand) -> Array:
        stiffness, *mass = (_square("eig", operand) for operand in operands)
        if mass and mass[0].shape() != stiffness.shape():
            cause = f"the shapes do not match: {described(stiffness)} and {described(mass[0])}"
            raise Fault(cause, "In eig(K, M), both are square and of one size.")
        copies, matrices = width(*operands) or 1, [stiffness, *mass]
        stacks = [_stack(each.in_order_of(stiffness.axes), copies) for each in matrices]
        for stack, which in zip(stacks, ("this matrix", "the second matrix"), strict=False):
            tried = self._tried(stack)
            is_symmetric = are_symmetric(tried.reshape(-1, *stack[0].shape[1:])).reshape(-1, copies)
            is_lopsided = np.isfinite(tried).all(axis=(2, 3)) & ~is_symmetric
            if is_lopsided.any():
                fix = "eig takes only symmetric ones. For the symmetric part, write (A + A')/2."
                raise Fault(f"{which} is not symmetric", fix, first(is_lopsided.any(axis=0)))
        found = self._results(EIG, _side_by_side(*stacks))
        return Array(found, np.full((copies, 1), stiffness.shape()[0]), (None,))

    def inv(self, operand: Operand) -> Operand:
        matrix = _square("inv", parts_of(operand)[0])
        identity = replace(self.eye(float(matrix.shape()[0])), axes=matrix.axes[:1] * 2)
        return self.solve(operand, identity)

    def solve(self, matrix: Operand, rhs: Operand) -> Operand:
        (K, imag), (f, f_imag) = parts_of(matrix), parts_of(rhs)
        K = _square("solve", K)
        if (
            not isinstance(f, Array)
            or numeric(f).ndim > 2
            or f.is_row
            or (f.extents[:, 0] != K.shape()[0]).any()
        ):
            cause = f"the shapes do not match: {described(K)} and {described(f)}"
            raise Fault(cause, "In solve(K, f), f is a vector or a matrix with as many rows as K.")
        copies, ordered = width(matrix, rhs) or 1, f.ordered_like(0, K.axes[0])
        A, b = _stack(K, copies), _stack(ordered, copies)
        like = Array(0.0, np.tile(f.shape(), (copies, 1)), (K.axes[1], *f.axes[1:]))
        if not (is_complex(matrix) or is_complex(rhs)):
            return replace(like, entries=self._solution(A, b))
        f_imag = f_imag if isinstance(f_imag, Array) else replace(f, entries=0.0)
        c = _stack(f_imag.ordered_like(0, K.axes[0]), copies)
        if isinstance(imag, Array):
            B = _stack(_square("solve", imag), copies)
            both = _on_top(_side_by_side(A, (-B[0], B[1])), _side_by_side(B, A))
            found, order = self._solution(both, _on_top(b, c)), (copies, 2, -1)
            halves = np.arange(2 * like.size).reshape(order).swapaxes(0, 1).reshape(2, -1)
            return joined(*(replace(like, entries=take(found, half)) for half in halves))
        return joined(*(replace(like, entries=self._solution(A, side)) for side in (b, c)))

    def _solution(self, K: Stack, f: Stack) -> Value:
        """With a constant K it is linear in f."""
        (copies, size, beside), entries = f[0].shape, _entries(f)
        if self.algebra.varies(_entries(K)) or not isinstance(entries, Term):
            return self._results(SOLVE, _side_by_side(K, f))
        identity = np.tile(np.eye(size), (copies, 1, 1))
        inverse = self._results(SOLVE, _side_by_side(K, (identity, 0 * K[1])))
        left = Array(inverse, np.full((copies, 2), size), (None, None))
        right = Array(entries, np.tile([size, beside], (copies, 1)), (None, None))
        found = self.array_algebra.product(left, right)
        assert isinstance(found, Array)
        return found.entries

    def _results(self, code: int, stack: Stack) -> Value:
        weights, nodes = stack
        finite(weights.ravel())
        self.budget.spend(weights.size // 10, 0)
        entries = _entries(stack)
        is_constant = not self.algebra.varies(entries)
        if is_constant:
            tried = elementwise.columns(self.algebra.pinned(entries), weights.size)[0]
            tried = tried.reshape(1, *weights.shape)
        else:
            tried = self._tried(stack) if code == SOLVE else np.zeros((0, *weights.shape))
        results = [_computed(code, matrices) for matrices in tried]
        fails = np.full(len(weights), len(results) > 0)
        for matrices, result in zip(tried, results, strict=True):
            fails &= np.isfinite(matrices).all(axis=(1, 2)) & np.isnan(result).any(axis=1)
        if fails.any():
            if code == EIG:
                fix = "In eig(K, M), give every row of M a mass."
                raise Fault("the second matrix is not positive definite", fix, first(fails))
            cause = "this matrix is singular" + ", whatever the variables are" * (not is_constant)
            raise Fault(cause, _SINGULAR, first(fails))
        if is_constant:
            return finite(results[0].ravel())
        return Term(1.0, add_routine(self.graph, code, weights, nodes).ravel())

    def _tried(self, stack: Stack) -> Matrix:
        """The matrices at two points near the start."""
        weights, nodes = stack
        if isinstance(self.graph, ParametricGraph):  # They have been tried in loading.
            return np.zeros((0, *weights.shape))
        distinct, inverse = np.unique(nodes, return_inverse=True)
        sheet, random, tries = Sheet(self.graph, distinct), np.random.default_rng(0), []
        for _ in range(2):
            x = random.uniform(0.1, 0.5, self.graph.n)
            own = x[: len(self.start)]
            own[:] = np.where(self.start == 0, own, self.start * (0.7 + own))
            point = random.uniform(0.1, 0.9, (1, sheet.coordinates.max(initial=0) + 1))
            tries.append(sheet.values(sheet.known(x), point)[:, 0])
        return np.asarray(weights * np.array(tries)[:, inverse.reshape(nodes.shape)])


def _computed(code: int, matrices: Matrix) -> Matrix:
    _, size, columns = matrices.shape
    is_entry = (matrices != 0).any(axis=0) | np.eye(size, columns, dtype=bool)
    pattern, none = Pattern(size, columns - size, *is_entry.nonzero()), np.zeros(0, np.intp)
    return routine(Batch(code, pattern, np.zeros(0), none, none), matrices[:, is_entry]).results


def _square(name: str, operand: Operand) -> Array:
    """With its columns in the order of its rows, if they have labels."""
    if not (isinstance(operand, Array) and numeric(operand).ndim == 2 and operand.size):
        raise Fault(f"{name} needs a square matrix, but this is {described(operand)}")
    if (is_oblong := operand.extents[:, 0] != operand.extents[:, 1]).any():
        cause = f"{name} needs a square matrix, but this is {described(operand, first(is_oblong))}"
        fix = "For least squares, write solve(A' @ A, A' @ b)." if name == "solve" else ""
        raise Fault(cause, fix, first(is_oblong))
    return operand.ordered_like(1, operand.axes[0])


def _stack(array: Array, copies: int) -> Stack:
    if (array.extents != array.extents[0]).any():
        raise Fault("the matrices of one family must be of one size here", "Write each by itself.")
    array = repeated(array, copies)
    weights, nodes = elementwise.columns(array.entries, array.size)
    shape = copies, array.shape()[0], -1
    return weights.reshape(shape), nodes.reshape(shape)


def _entries(stack: Stack) -> Value:
    return settled(stack[0].ravel(), stack[1].ravel())


def _side_by_side(*stacks: Stack) -> Stack:
    weights, nodes = zip(*stacks, strict=True)
    return np.concatenate(weights, axis=2), np.concatenate(nodes, axis=2)


def _on_top(a: Stack, b: Stack) -> Stack:
    return np.concatenate([a[0], b[0]], axis=1), np.concatenate([a[1], b[1]], axis=1)
