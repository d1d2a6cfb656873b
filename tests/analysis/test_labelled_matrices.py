"""Functions of a matrix go by its labels, even if its columns are in another order."""

import numpy as np
import pytest
from numpy.linalg import det, inv, solve
from pytest import approx

import fsqp_cli

HEAD = """\
sets: {down: [a, b], across: [b, a]}
parameters:
  G0: {a: {a: 4, b: 1}, b: {a: 2, b: 3}}
  C0: {a: {a: 7, b: 0.5}, b: {a: 0, b: 1}}
  f: {a: 1, b: 2}
  wide: {a: {u: 5, v: 6}, b: {u: 7, v: 9}}
definitions:
  G: G0[p, q] for p in down for q in across
  C: C0[p, q] for p in down for q in across
variables: {x: 1}
"""
G, C, f = np.array([[4, 1], [2, 3]]), np.array([[7, 0.5], [0, 1]]), np.array([1, 2])


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("solve(G, f)['a']", solve(G, f)[0]),
        ("abs(solve(G + j*C, f)['a'])", abs(solve(G + 1j * C, f)[0])),
        ("abs(solve(G + j*x*C, f)['b'])", abs(solve(G + 1j * C, f)[1])),
        ("abs(inv(G + j*C)['a', 'b'])", abs(inv(G + 1j * C)[0, 1])),
        ("det(G)", det(G)),
        ("trace(G)", 7),
        ("diag(G)['a']", 4),
        ("imag(diag(G + j*C)['b'])", 1),
        ("sum(diag(wide))", 14),  # With other labels, it goes by position.
    ],
)
def test_columns_are_paired_with_rows_by_label(formula, expected):
    problem = fsqp_cli.loads(f"{HEAD}minimize: x*{formula}")
    assert problem.objectives.values(problem.start) == approx([expected])
