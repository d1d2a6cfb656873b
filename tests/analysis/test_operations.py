"""Complex numbers and linear algebra, against NumPy and differences, on seeded random formulas."""

import numpy as np
import pytest
from numpy.linalg import det, inv, solve
from pytest import approx
from scipy.linalg import eigh

import fsqp_cli

#: Each is a formula of two complex numbers, and the same for NumPy.
COMPLEX = [
    ("({a} + {b})", lambda a, b: a + b),
    ("({a} - 2.5j*{b})", lambda a, b: a - 2.5j * b),
    ("({a}*{b})", lambda a, b: a * b),
    ("({a}/({b} + 9j))", lambda a, b: a / (b + 9j)),
    ("({a}^3/9 + {b}^2)", lambda a, b: a**3 / 9 + b**2),
    ("(({a} + 9j)^-2 + {b})", lambda a, b: (a + 9j) ** -2 + b),
    ("(({a} + 9j)^({b}/9))", lambda a, b: (a + 9j) ** (b / 9)),
    ("(exp({a}/9)*conj({b}))", lambda a, b: np.exp(a / 9) * np.conj(b)),
    ("(log({a} + 9j) - sqrt({b} - 9j))", lambda a, b: np.log(a + 9j) - np.sqrt(b - 9j)),
    ("(abs({a} + 1j) + j*angle({b} + 9j))", lambda a, b: abs(a + 1j) + 1j * np.angle(b + 9j)),
    ("(real({a})*imag({b}) + j)", lambda a, b: a.real * b.imag + 1j),
    ("(prod([{a}, {b}, j]) + sum([{a}, {b}]))", lambda a, b: a * b * 1j + a + b),
    ("([{a}, j] @ [2, {b}])", lambda a, b: 2 * a + 1j * b),
]

#: Of a general matrix A, symmetric positive definite S and M, a vector v and a matrix F.
OF_MATRICES = {
    "solve(A, v) @ v^2": lambda A, S, M, v, F: solve(A, v) @ v**2,
    "sum((S \\ v)^3)": lambda A, S, M, v, F: (solve(S, v) ** 3).sum(),
    "sum(sin(solve(A, F)))": lambda A, S, M, v, F: np.sin(solve(A, F)).sum(),
    "v @ inv(A) @ v": lambda A, S, M, v, F: v @ inv(A) @ v,
    "trace(inv(S) @ M)": lambda A, S, M, v, F: np.trace(solve(S, M)),
    "det(A)/det(M)": lambda A, S, M, v, F: det(A) / det(M),
    "log(det(S + eye(3)))": lambda A, S, M, v, F: np.log(det(S + np.eye(3))),
    "eig(S) @ v": lambda A, S, M, v, F: eigh(S)[0] @ v,
    "eig(S, M)[2]*min(eig(M))": lambda A, S, M, v, F: eigh(S, M)[0][1] * eigh(M)[0][0],
    "max(eig(S, M))": lambda A, S, M, v, F: eigh(S, M)[0][-1],
    "diag(A) @ solve(S + diag(solve(A, v)^2), v)": lambda A, S, M, v, F: (
        np.diag(A) @ solve(S + np.diag(solve(A, v) ** 2), v)
    ),
    "sum(abs(solve(S + j*A, v))^2)": lambda A, S, M, v, F: (abs(solve(S + 1j * A, v)) ** 2).sum(),
    "imag(sum(inv(A + j*M)))": lambda A, S, M, v, F: inv(A + 1j * M).sum().imag,
    "real(v @ solve(A, v + j*v^2)*(1 + j))": lambda A, S, M, v, F: (
        (v @ solve(A, v + 1j * v**2) * (1 + 1j)).real
    ),
    "sum(solve(A + t*S, v) @ v for t in 1..3)": lambda A, S, M, v, F: sum(
        solve(A + t * S, v) @ v for t in (1, 2, 3)
    ),
}
MATRICES = """
parameters: {P: [[1]], Q: [[1]]}
variables: {x: {size: 3, start: 1}}
definitions:
  A: P @ diag(x^2) + 4*eye(3)
  S: P' @ diag(exp(x)) @ P + eye(3)
  M: Q' @ diag(x) @ Q + eye(3)
  v: Q @ sin(x)
  F: diag(x) @ Q
"""


def assert_agrees(problem, function, x):
    block, steps = problem.equalities, 1e-5 * np.eye(len(x))
    assert block.values(x) == approx([function(x)], rel=1e-10)
    slopes = [(function(x + h) - function(x - h)) / 2e-5 for h in steps]
    assert block.gradients(x)[0] == approx(slopes, rel=1e-6, abs=1e-7)
    curvature = [(block.gradients(x + h) - block.gradients(x - h))[0] / 2e-5 for h in steps]
    assert block.hessian(x, np.ones(1)) == approx(np.array(curvature), rel=1e-6, abs=1e-7)


def random_formula(random, depth):
    if not depth:
        (p, q), c = random.integers(3, size=2), round(random.uniform(0.2, 1), 3)
        return f"(x[{p + 1}] + {c}j*x[{q + 1}])", lambda x: x[p] + c * 1j * x[q]
    (a, f), (b, g) = (random_formula(random, depth - 1) for _ in range(2))
    text, function = COMPLEX[random.integers(len(COMPLEX))]
    return text.format(a=a, b=b), lambda x: function(f(x), g(x))


@pytest.mark.parametrize("seed", range(30))
def test_complex_formulas(seed):
    random = np.random.default_rng(seed)
    text, function = random_formula(random, 2)
    problem = fsqp_cli.loads(
        f"variables: {{x: {{size: 3}}}}\nconstraints:\n- real({text}*(2 - j)) + x @ x == 0"
    )
    x = random.uniform(-1, 1, 3)
    assert_agrees(problem, lambda x: (function(x) * (2 - 1j)).real + x @ x, x)


@pytest.mark.parametrize("text", OF_MATRICES)
@pytest.mark.parametrize("seed", range(2))
def test_formulas_of_matrices(text, seed):
    random = np.random.default_rng(seed)
    # The second seed has zeros, which the pattern leaves out.
    P, Q = (np.triu(each, seed - 2) for each in random.uniform(-1, 1, (2, 3, 3)))
    problem = fsqp_cli.loads(f"{MATRICES}constraints:\n- {text} == 0", {"P": P, "Q": Q})

    def function(x):
        A, S = P * x**2 + 4 * np.eye(3), P.T * np.exp(x) @ P + np.eye(3)
        return OF_MATRICES[text](A, S, Q.T * x @ Q + np.eye(3), Q @ np.sin(x), x[:, None] * Q)

    assert_agrees(problem, function, random.uniform(0.5, 1.5, 3))


def test_a_large_sparse_solve():
    n, random = 300, np.random.default_rng(0)
    D, G = np.eye(n) - np.eye(n, k=-1), np.eye(3)[np.arange(n) % 3]
    problem = fsqp_cli.loads(
        "parameters: {D: [[1]], G: [[1]], f: [1]}\nvariables: {x: {size: 3, start: 1}}\n"
        "constraints:\n- f @ solve(D' @ diag(G @ x) @ D, f) == 0",
        {"D": D, "G": G, "f": (f := random.uniform(0, 0.01, n))},
    )
    # Springs in series: each stores its force squared over its stiffness.
    block, x, c = problem.equalities, np.r_[1, 2, 0.7], f[::-1].cumsum()[::-1] ** 2 @ G
    assert block.values(x) == approx([c @ (1 / x)], rel=1e-10)
    assert block.gradients(x)[0] == approx(-c / x**2, rel=1e-10)
    assert block.hessian(x, np.ones(1)) == approx(np.diag(2 * c / x**3), abs=1e-7)


def test_a_complex_equality_is_two_rows():
    result = fsqp_cli.solve(
        fsqp_cli.loads("variables: {a: 1, b: 1}\nconstraints: [(a + j*b)^2 == 3 + 4j]")
    )
    assert result.x == approx([2, 1])


def test_a_declared_j_and_an_index_win():
    problem = fsqp_cli.loads(
        "parameters: {j: 3}\nvariables: {x: 1}\nminimize: j*x^2 + abs(2j) + sum(i for i in 1..2)"
    )
    assert problem.objectives.values(np.ones(1)) == approx([8])


def test_a_signed_square_is_smooth():
    problem = fsqp_cli.loads("variables: {q: 1}\nconstraints: [q*abs(q) == -4]")
    assert not problem.warnings and problem.restatement is None
    assert problem.equalities.gradients(np.zeros(1)) == approx(np.zeros((1, 1)))
    assert fsqp_cli.solve(problem).x == approx([-2])
