"""Gradients as formulas for people to read."""

from fsqp_cli.readers.loading import compile_source
from fsqp_cli.readers.sources import locate
from tests.readers.yaml.support import load


def test_formulas_keep_families_and_definitions():
    loaded = load("""
        parameters: {a: [1, 2]}
        variables: {x: {size: 2}, y: 0}
        definitions:
          g(t, k): k*t^3
        minimize: 3*sum(a[i]*x[i]^2 for i in 1..2) + 2*g(y, 4)
        constraints:
          band: y <= exp(x[1]) <= 5
          volume: prod(x[i] for i in 1..2) >= 1
    """)
    assert list(loaded.gradient_formulas()) == [
        ("d f1 / d g(y, 4)", "2"),
        ("d f1 / d x[i]", "6*a[i]*x[i] for i in 1..2"),
        ("d band.lower / d x[1]", "-exp(x[1])"),
        ("d band.lower / d y", "1"),
        ("d band.upper / d x[1]", "exp(x[1])"),
        ("d volume / d x[i]", "-prod(x[i] for i in 1..2)/x[i] for i in 1..2"),
        ("d g(t, k) / d t", "3*k*t^2"),
    ]


def test_a_recursion_has_a_formula_for_one_step():
    formulas = dict(compile_source(locate("oscillator")).gradient_formulas())
    assert formulas["d v(k) / d v(k-1)"] == "h*(1 - p(k-1)^2) + 1 if not (k == 0)"


def test_a_long_expression_is_left_out():
    loaded = load("variables: {x: 0}\nminimize: " + " + ".join(["x^2"] * 500))
    assert list(loaded.gradient_formulas()) == [("d f1", "(too long to show)")]


def test_a_comparison_inside_a_formula_is_not_taken_for_a_constraint():
    text = "variables: {x: 1}\nconstraints: (x if x > 0 else 1 < 2)^3 <= 1"
    assert [label for label, _ in load(text).gradient_formulas()] == ["d c1 / d x"]
