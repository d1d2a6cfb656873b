"""Array formulas have the values that NumPy gives them, and the slopes of those values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.interpolate import CubicSpline, PchipInterpolator

from fsqp_cli.readers.loading import read_formulation
from fsqp_cli.readers.sources import Source
from fsqp_cli.readers.yaml.expansion import array_algebra, budget, families
from tests.readers.yaml.support import constraint_values, load

N = 3
HEAD = """\
parameters: {c: [0.5, -1, 2], A: [[1, 0, 2], [-1, 0.5, 0], [0, 3, 1]]}
variables: {s: 0, x: {size: 3}, u: {index: 0..3}, M: {size: [3, 3]}}
definitions:
  twice(v): 2*v
"""
POINT = np.random.default_rng(0).uniform(-1, 1, 17)


def names_at(point):
    s, x, u, M = np.split(point, [1, 4, 8])
    A = np.array([[1, 0, 2], [-1, 0.5, 0], [0, 3, 1]])
    given = {"s": s[0], "x": x, "u": u, "M": M.reshape(3, 3), "A": A, "c": np.array([0.5, -1, 2])}
    return vars(np) | given | {"norm": np.linalg.norm}


#: For a number, a vector and a matrix: the format's way and NumPy's, with s, v and m for operands.
LEAVES = {
    "s": [("s", "s"), ("1.5", "1.5"), ("i", "i"), ("u[i-1]", "u[i-1]"), ("M[i, 2]", "M[i-1, 1]"),
          ("sum(u[0..i])", "sum(u[:i+1])"), ("c[1..i] @ x[1..i]", "c[:i] @ x[:i]")],
    "v": [("x", "x"), ("c", "c"), ("u[1..3]", "u[1:]"), ("diff(u)", "diff(u)"),
          ("M[i, :]", "M[i-1]"), ("A[:, i]", "A[:, i-1]"), ("x[[3, i, 1]]", "x[[2, i-1, 0]]")],
    "m": [("A", "A"), ("M", "M"), ("M[[2, 3, i], :]", "M[[1, 2, i-1]]")],
}  # fmt: skip
FORMS = {
    "s": [("{v} @ {v}", "{v} @ {v}"), ("dot({v}, {v})", "dot({v}, {v})"), ("sum({m})", "sum({m})"),
          ("{v}' * {m} * {v}", "{v} @ {m} @ {v}"), ("mean({v})", "mean({v})"),
          ("{v}*{m}*{v}", "{v} @ {m} @ {v}"), ("norm({v})^2", "norm({v})**2"),
          ("norm({v}, 1)", "norm({v}, 1)"), ("norm({v}, inf)", "norm({v}, inf)"),
          ("norm({m} + 9)", "norm({m} + 9)"), ("norm({m}, 1)", "norm({m}, 1)"),
          ("norm({m}, inf)", "norm({m}, inf)"), ("norm({v} + 9, 3)", "norm({v} + 9, 3)"),
          ("min({v})", "min({v})"), ("prod({v})", "prod({v})"),
          ("sum(diff({m}, 2))", "sum(diff({m}, 2))"),
          ("sum(max({s}, {v}))", "sum(maximum({s}, {v}))")],
    "v": [("{v}*{v}", "{v}*{v}"), ("{s} - {v}", "{s} - {v}"), ("{m}*{v}", "{m} @ {v}"),
          ("{v} @ {m}", "{v} @ {m}"), ("sin({v})^2", "sin({v})**2"), ("twice({v})", "2*{v}"),
          ("{v}/(2 + cos({v}))", "{v}/(2 + cos({v}))"),
          ("[{s}, {s}, {s}]", "array([{s}, {s}, {s}])"),
          ("{v} if i == 2 else {v}", "{v} if i == 2 else {v}"),
          ("{v} if c > 0 else {s}", "where(c > 0, {v}, {s})"),
          ("sum(k*{v} for k in 1..i)", "i*(i + 1)/2*{v}"),
          ("{v} + min({v}, 0)", "{v} + minimum({v}, 0)")],
    "m": [("{m}'", "{m}.T"), ("{m} @ {m}", "{m} @ {m}"), ("{m} .* {m}", "{m}*{m}"),
          ("{v}*{v}'", "outer({v}, {v})"), ("{s}*{m} + {m}", "{s}*{m} + {m}"),
          ("[{v}, {v}, {v}]", "array([{v}, {v}, {v}])"),
          ("k*{v} for k in 1..3", "outer([1, 2, 3], {v})")],
}  # fmt: skip


@st.composite
def formulas(draw, kind, depth):
    if not depth or not draw(st.integers(0, 4)):
        return draw(st.sampled_from(LEAVES[kind]))
    ours, theirs = draw(st.sampled_from(FORMS[kind]))
    for hole in "svm":
        for _ in range(ours.count(f"{{{hole}}}")):
            a, b = draw(formulas(hole, depth - 1))
            ours = ours.replace(f"{{{hole}}}", f"({a})", 1)
            theirs = theirs.replace(f"{{{hole}}}", f"({b})", 1)
    return ours, theirs


def numpys(text, point):
    return np.ravel([eval(text, names_at(point) | {"i": i}) for i in range(1, N + 1)])


def block_of(formula):
    """The square keeps the rows from being split at a maximum."""
    return load(f"{HEAD}minimize: >-\n  (0 + ({formula}))^2 for i in 1..{N}").problem.objectives


@settings(max_examples=150, derandomize=True, database=None, deadline=None)
@given(st.sampled_from("svm").flatmap(lambda kind: formulas(kind, 3)))
def test_a_random_formula_agrees_with_numpy(pair):
    ours, theirs = pair
    block = block_of(ours)
    values = numpys(theirs, POINT) ** 2
    size = 1 + values.max()
    assert block.values(POINT) == approx(values, rel=1e-9, abs=1e-12 * size)
    step = 1e-6 * np.random.default_rng(1).normal(size=len(POINT))
    change = (numpys(theirs, POINT + step) ** 2 - numpys(theirs, POINT - step) ** 2) / 2
    assert block.gradients(POINT) @ step == approx(change, rel=1e-5, abs=1e-11 * size)


@pytest.mark.parametrize(("ours", "theirs"), [pair for kind in FORMS.values() for pair in kind])
def test_each_form_agrees_with_numpy_in_small_batches(ours, theirs, monkeypatch):
    for module in (array_algebra, budget, families):
        monkeypatch.setattr(module, "BATCH", 4)
    ours = ours.format(s="(s*i)", v="(x + i*c)", m="(M - i*A)")
    values = numpys(theirs.format(s="(s*i)", v="(x + i*c)", m="(M - i*A)"), POINT)
    assert block_of(ours).values(POINT) == approx(values**2)


@pytest.mark.parametrize(
    ("array", "family"),
    [
        ("sum((x - c)^2)", "sum((x[i] - c[i])^2 for i in 1..3)"),
        ("c @ exp(x)", "sum(c[i]*exp(x[i]) for i in 1..3)"),
        ("M*x", "sum(M[i, j]*x[j] for j in 1..3) for i in 1..3"),
        ("diff(u)", "u[k+1] - u[k] for k in 0..2"),
    ],
)
def test_an_array_formula_gives_the_graph_of_its_family(array, family):
    sources = (Source("p.yaml", f"{HEAD}minimize: {text}".encode()) for text in (array, family))
    a, b = (read_formulation(source).graph for source in sources)
    assert (a.codes, a.operands, a.weights) == (b.codes, b.operands, b.weights)


@pytest.mark.parametrize(
    ("written", "names"),
    [
        ("x <= 1", ["c[1]", "c[2]", "c[3]"]),
        ("diff(u) == x", ["c[0]", "c[1]", "c[2]"]),
        ("0 <= u[2..3] <= [inf, 1]", ["c[2].lower", "c[3].lower", "c[3].upper"]),
        ("M[k, 1..2] <= s for k in [3, 1]", ["c[3,1]", "c[3,2]", "c[1,1]", "c[1,2]"]),
        ("norm(x[1..1], inf) <= s", ["c[1].lower", "c[1].upper"]),
    ],
)
def test_rows_are_named_by_their_entries(written, names):
    assert list(load(f"{HEAD}constraints:\n  c: {written}").problem.labels.constraints) == names


def test_max_of_named_vectors_is_still_one_number_unless_an_array_is_wanted():
    problem = load(f"{HEAD}constraints:\n- s == max(0, c)\n- x == max(0, c)").problem
    assert constraint_values(problem, np.zeros(17)).tolist() == [-2, -0.5, 0, -2]


@pytest.mark.parametrize(
    "formula", ["norm(x)^2", "(2*length)^3", "sum(norm(M[i, :])^2 for i in 1..3)"]
)
def test_a_power_of_a_norm_is_smooth_at_zero(formula):
    block = load(f"{HEAD}  length: norm(x)\nminimize: {formula}").problem.objectives
    assert not block.gradients(np.zeros(17)).any()


def test_a_definition_that_is_an_array_is_reported_as_one():
    problem = load(f"{HEAD}  d: diff(u)\n  p: [s, 2]\n  tail: u[2..3]\n  t: tail[0]").problem
    shown = problem.definitions(np.arange(17.0) ** 2)
    assert shown == {"d": {0: 9, 1: 11, 2: 13}, "p": [0, 2], "tail": {0: 36, 1: 49}, "t": 36}


XS, YS = [0, 1, 2.5, 3, 5], [1, 3, 2, 2.2, -1]


@pytest.mark.parametrize("size", [1, 200], ids=["on floats", "on arrays"])
@pytest.mark.parametrize(("name", "curve"), [("spline", CubicSpline), ("pchip", PchipInterpolator)])
def test_a_curve_is_scipys_inside_its_table_and_undefined_outside(name, curve, size):
    text = f"variables: {{x: {{size: {size}}}}}\nminimize: {name}(x, {XS[::-1]}, {YS[::-1]})"
    block, theirs = load(text).problem.objectives, curve(XS, YS)
    x = np.linspace(1.7, 5, size)
    assert block.values(x) == approx(theirs(x))
    assert block.gradients(x).diagonal() == approx(theirs(x, 1))
    assert block.hessian(x, np.ones(size)).diagonal() == approx(theirs(x, 2))
    assert np.isnan([block.values(x + 4), block.values(-x)]).all()


def test_each_member_may_have_its_own_table():
    text = f"{HEAD}minimize: interp(x[i], [-1, 0, 1], A[i, :]) for i in 1..3"
    names = names_at(POINT)
    theirs = [np.interp(x, [-1, 0, 1], row) for x, row in zip(names["x"], names["A"], strict=True)]
    assert load(text).problem.objectives.values(POINT) == approx(theirs)
