"""What the engine relies on in a compiled block."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from fsqp_cli.graph.evaluation import accumulation, blocks
from fsqp_cli.graph.operations import ELEMENTARY
from fsqp_cli.readers.loading import compile_source, read_formulation
from fsqp_cli.readers.sources import Source, locate
from fsqp_cli.readers.yaml.expansion import budget, families
from tests.graph.differences import assert_gradients_agree
from tests.readers.yaml.support import gradient_at, load, objectives, value_at

XY = "{x: 0, y: 0}"
NAN = math.nan


@pytest.fixture(params=["floats", "arrays"])
def either_way(request, monkeypatch):
    if request.param == "arrays":
        monkeypatch.setattr(blocks, "suits_floats", lambda tape: False)


@pytest.mark.parametrize("name", ELEMENTARY)
def test_each_function_has_its_value_and_slope(either_way, name):
    block, x = objectives(f"{name}(x)"), 1.3 if name == "acosh" else 0.3
    assert value_at(block, x) == pytest.approx([getattr(math, name)(x)], rel=1e-15)
    assert_gradients_agree(block, np.array([x]), np.eye(1), tolerance=1e-8)


@pytest.mark.parametrize("form", ["{}/{}", "{}^{}", "atan2({}, {})", "{}*{}"])
@pytest.mark.parametrize("operands", [("x", "y"), ("x", "2.5"), ("2.5", "y"), ("x", "x")])
def test_each_operator_has_its_slopes(either_way, form, operands):
    block = objectives(form.format(*operands) + " + x + y", XY)
    assert_gradients_agree(block, np.array([0.7, 1.9]), np.eye(2), tolerance=1e-8)


def test_erf_on_a_long_family():
    values = value_at(objectives("erf(x*i) + erfc(x*i)/2 for i in 1..3000"), 0.001)
    assert values[999] == pytest.approx(math.erf(1) + math.erfc(1) / 2)


@pytest.mark.parametrize(
    "term", ["log(x)", "sqrt(x)^2", "x^(1/3)", "asin(x)", "0*log(x)", "exp(log(x))", "1/(x + 8)"]
)
def test_an_undefined_row_spoils_no_other(either_way, term):
    block = objectives(f"{term} if i == 1 else x*y for i in 1..2", XY)
    undefined, defined = value_at(block, -8, 2)
    assert not math.isfinite(undefined)
    assert (defined, gradient_at(block, -8, 2)[1]) == (-16, [2, -8])


def test_overflow_is_infinite_rather_than_an_exception(either_way):
    block = objectives("exp(x) if i == 1 else x^200 if i == 2 else 1/exp(x) for i in 1..3")
    assert value_at(block, 1000) == [math.inf, math.inf, 0]


@pytest.mark.parametrize(
    ("expression", "gradient"),
    [
        ("sqrt(x) + y^2", [math.inf, 6]),
        ("y^2 + (sqrt(x - 1) if x > 1 else x)", [1, 6]),
        ("max(sqrt(x), y)^2", [0, 6]),
        ("sum(x^k for k in 0..3) + y", [1, 1]),
        ("sum(t^y for t in 0..1) + x^y", [0, 0]),
        ("sum(sqrt(t*y) for t in [0, 3]) + x", [1, 0.5]),
        ("0*sqrt(x) + y", [0, 1]),
        ("sqrt(x)^2 + y", [NAN, 1]),
    ],
)
def test_an_undefined_slope_spoils_only_what_depends_on_it(either_way, expression, gradient):
    np.testing.assert_array_equal(gradient_at(objectives(expression, XY), 0, 3), [gradient])


def test_a_branch_not_taken_may_be_undefined():
    block = objectives("log(x) if x > 0 and log(x) < 5 else -x")
    assert value_at(block, -2) + value_at(block, 1) == [2, 0]


@pytest.mark.parametrize(
    ("expression", "x", "value"),
    [
        ("(x - 1e8)^2", 1e8 + 0.5, 0.25),
        ("(0.1*(x - 1e15))^2", 1e15 + 10, 1),
        ("x - 1e16 + sin(x)^0 + 0*sin(x)", 1e16, 1),
        ("sqrt(x/49 - 1)", 49, 0),
        ("(1e-200*x)*(1e-200*x)", 1e200, 1),
        ("sin(x*1e200*1e200*1e-300 - 1)", 1e-100, 0),
    ],
)
def test_values_are_computed_as_written(either_way, expression, x, value):
    assert value_at(objectives(expression), x) == [value]


@pytest.mark.parametrize(
    ("name", "block"),
    [("hs085", "inequalities"), ("polygon", "inequalities"), ("lowpass", "objectives")],
)
def test_values_depend_on_x_alone_even_in_threads(name, block):
    problem = compile_source(locate(name)).problem
    block, rows = getattr(problem, block), np.array([5, 2])
    points = problem.start + np.random.default_rng(1).uniform(0, 0.1, (4, problem.n))
    alone = [(block.values(x), block.gradients(x)) for x in points]
    kept = [values.copy() for values, _ in alone]

    def agrees(turn):
        k = turn % len(points)
        return (
            np.array_equal(block.values(points[k], rows), kept[k][rows])
            and np.array_equal(block.gradients(points[k]), alone[k][1])
            and np.array_equal(alone[k][0], kept[k])
        )

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(agrees, range(200)))


def test_a_block_computes_only_its_own_rows(monkeypatch):
    calls = []
    monkeypatch.setattr(math, "cosh", lambda a: calls.append(a) or 1.0)
    problem = load("variables: {x: 1}\nminimize: cosh(x)\nconstraints: [x^2 <= 4]").problem
    assert (value_at(problem.inequalities, 3), calls) == ([5], [])
    assert (value_at(problem.objectives, 3), calls) == ([1], [3])


def test_each_distinct_call_is_one_node():
    text = b"""
        variables: {x: {size: 50}}
        definitions:
          u(i): sin(x[i])
          fibonacci(k, t): t if k < 2 else fibonacci(k-1, t + 1) + fibonacci(k-2, t + 1)
        minimize: sum(u(i)*u(j) for i in 1..50 for j in 1..50) + fibonacci(30, x[1])
    """
    assert len(read_formulation(Source("calls", text)).graph) < 2 * 50 + 50**2 + 30**2


LAYERS = """
    variables: {x: {size: %d}}
    definitions:
      h(j): tanh(sum(sin(i*j)*x[i] for i in 1..len(x))) + sqrt(x[1])*(j == 1)
      v(k): h(1) if k == 0 else v(k-1)*h(k) + x[2]
    minimize: sum(cos(k*j)*h(j) for j in 2..6) + (v(k) if k > 2 else 0) for k in 1..%d
"""


@pytest.mark.parametrize("shape", [(3, 7), (9, 4)])
def test_batches_and_dense_accumulation_change_nothing(monkeypatch, shape):
    monkeypatch.setattr(blocks, "suits_floats", lambda tape: False)
    plain = load(LAYERS % shape).problem.objectives
    for name, value in (
        ("_CHEAP_PLAN", 0),
        ("_LARGEST_PLAN", 0),
        ("_DENSE_ENTRIES", 60),
        ("_DENSE_PRODUCTS", 20),
    ):
        monkeypatch.setattr(accumulation, name, value)
    monkeypatch.setattr(families, "BATCH", 2)
    monkeypatch.setattr(budget, "BATCH", 2)
    dense = load(LAYERS % shape).problem.objectives
    x = np.linspace(0.2, 0.5, shape[0])
    assert_gradients_agree(plain, x, np.eye(len(x)))
    for point in (x, x - x[0]):
        np.testing.assert_allclose(dense.values(point), plain.values(point), rtol=1e-13)
        found, expected = dense.gradients(point), plain.gradients(point)
        defined = np.isfinite(expected)
        assert defined[:2].all() and defined[:, 1:].all()
        np.testing.assert_array_equal(np.isfinite(found), defined)
        np.testing.assert_allclose(found[defined], expected[defined], rtol=1e-12)
