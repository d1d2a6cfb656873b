"""What the grammar accepts, and what it means."""

import math

import pytest

from fsqp_cli.core.errors import InputError
from fsqp_cli.readers.loading import parameter_values
from tests.readers.yaml.support import load, objectives, value_at

DATA = "parameters: {n: 4, v: [3, 1, 2], a: [[1, 2], [3, 4]]}"


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("3 + 0.5 + .5 + 2. + 010", 16),
        ("1e-2 + 1.d-2 + 1D+1 + 2.E1", 30.02),
        ("-x^2", -4),
        ("x^3^2", 512),
        ("x**-1", 0.5),
        ("2^-x^2", 1 / 16),
        ("- -x * -3", -6),
        ("12/x/3 - 1 - 1", 0),
        ("7 % 4 + -7 // 2 + 1/2", -0.5),
        ("200*5% + 10 + 2.5 % + 10_000 + n%3 + 100*5% - 1", 10025.025),
        ("0^0 + (x - 2)^0", 2),
        ("(-x)^3 + (-2)^2", -4),
        ("v[n/2] + a[2, 1] + a[1][2]", 6),
        ("v[0.1*30]", 2),
        ("sum(i*x for i in 1..n)", 20),
        ("sum(x for i in 3..2) + prod(x for i in 3..2)", 1),
        ("sum(i*j for i in 1..n for j in i+1..n if j != 3)", 26),
        ("sum(t*x for t in linspace(0, 1, 5))", 5),
        ("sum(x^k for k in v) + sum(k for k in [1, x, 7])", 24),
        ("sum(v) + prod(v) + max(v) + min(v) + len(v) + sum(a)", 29),
        ("sum(x, 1, v) + prod(x, x, 3) + max(1, 5, v)", 26),
        ("prod(x + i for i in 1..5)", 2520),
        ("sum(prod(x for j in 1..i) for i in 0..3)", 15),
        ("sum(max(i, j) for i in 1..2 for j in [0, 3])", 9),
        ("sum(sum(i*x for i in 1..i) for i in 1..3)", 20),
        ("sum(v[i-1] if i > 1 else x for i in 1..3)", 6),
        ("sum(x for i in 1..3 if i > 1 and v[i-1] == 3 or i == 1)", 4),
        ("v[9] if n < 0 else 1 if not n == 4 else x", 2),
        ("1 if 1 < n <= 4 else 0", 1),
        ("1 if x > 1 and not x >= 3 else 0", 1),
        ("1 if x < 1 or x != 2 else 0", 0),
        ("sum(max(x*i, 3) for i in 0..2)", 10),
        ("floor(2.7) + ceil(2.1) + factorial(n)", 29),
        ("ln(e) + log10(100) + log2(8) + cos(pi)", 5),
        ("atan2(x, -2)", 0.75 * math.pi),
        ("SIN(x) + Exp(x) + PI + arctan(0)", math.sin(2) + math.exp(2) + math.pi),
        ("3×x² − 2·x⁻¹ + π÷π", 12),
        ("1e−1\xa0+\u2009x\u200b + 1.5×10⁻¹", 2.25),
    ],
)
def test_an_expression_has_its_value(expression, value):
    assert value_at(objectives(expression, rest=DATA), 2) == pytest.approx([value], rel=1e-14)


@pytest.mark.parametrize("name", [*"EINSθe", "gamma", "lambda", "on", "no", "pi", "sum", "Sin"])
def test_any_name_can_be_declared_and_hides_a_built_in(name):
    assert value_at(objectives(f"3*{name}^2", f"{{{name}: 0}}"), 2) == [12]


def test_a_definition_hides_a_function_only_in_its_own_letter_case():
    block = objectives("Sin(x) + sin(x) + exp(x)", rest="definitions: {Sin(t): 10*t, exp(t): t}")
    assert value_at(block, 2) == [20 + math.sin(2) + 2]


def test_definitions_may_come_in_any_order_and_take_varying_arguments():
    rest = "definitions:\n  f: g(x + 1, 2) + g(x, 3)\n  g(x, k): x^k\n  odd(i): i % 2 == 1"
    assert value_at(objectives("f + sum(i for i in 1..5 if odd(i))", rest=rest), 2) == [26]


def test_recursion_works_for_a_whole_family():
    chebyshev = "T(k, t): 1 if k == 0 else t if k == 1 else 2*t*T(k-1, t) - T(k-2, t)"
    block = objectives(
        "T(k, x*t) for k in [7, 2] for t in [0.1, 0.3]", rest=f"definitions:\n  {chebyshev}"
    )
    expected = [math.cos(k * math.acos(2 * t)) for k in (7, 2) for t in (0.1, 0.3)]
    assert value_at(block, 2) == pytest.approx(expected)


def test_recursion_may_end_in_an_empty_range():
    rest = "definitions:\n  f(k): x + sum(f(j) for j in 1..k-1)"
    assert value_at(objectives("f(k) for k in [1, 5, 40]", rest=rest), 1) == [1, 16, 2**39]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1..3", [1, 2, 3]),
        ("linspace(0, 1, 3)", [0, 0.5, 1]),
        ("[1, -4, 7/2]", [1, -4, 3.5]),
        ("10^k for k in 0..2", [1, 10, 100]),
        ("5", [5]),
    ],
)
def test_a_set_gives_its_values(text, values):
    assert parameter_values(text) == values


@pytest.mark.parametrize("text", ["", "3..1", "1..n", "[[1], [2]]", "1,2"])
def test_a_bad_set_is_refused(text):
    with pytest.raises(InputError, match=r"values:1:\d+: "):
        parameter_values(text)


def test_text_is_never_run(tmp_path):
    target = tmp_path / "written"
    for attempt in (
        f"minimize: open('{target}', 'w')",
        f"minimize: __import__('os').mkdir('{target}')",
        f"name: !!python/object/apply:os.mkdir ['{target}']",
    ):
        with pytest.raises(InputError):
            load(f"variables: {{x: 0}}\n{attempt}")
    assert not target.exists()
