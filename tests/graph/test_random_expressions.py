"""Random expressions, printed with the fewest brackets, keep their values and derivatives."""

import math
import operator
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.graph.differences import assert_gradients_agree, assert_hessians_agree
from tests.readers.yaml.support import objectives

CHOICE, SUM, PRODUCT, NEGATION, POWER, ATOM = range(6)


class Expression(NamedTuple):
    text: str
    precedence: int
    #: From x and the index i.
    value: object

    def within(self, precedence):
        return self.text if self.precedence >= precedence else f"({self.text})"


def binary(sign, a, b):
    function, precedence = {
        "+": (operator.add, SUM),
        "-": (operator.sub, SUM),
        "*": (operator.mul, PRODUCT),
    }[sign]
    text = f"{a.within(precedence)} {sign} {b.within(precedence + 1)}"
    return Expression(text, precedence, lambda x, i: function(a.value(x, i), b.value(x, i)))


def applied(name, a):
    return Expression(f"{name}({a.text})", ATOM, lambda x, i: getattr(math, name)(a.value(x, i)))


def number(value):
    return Expression(repr(value), ATOM, lambda x, i: value)


def positive(a):
    return binary("+", number(1.5), applied("sin", a))


def quotient(a, b):
    text = f"{a.within(PRODUCT)}/{b.within(NEGATION)}"
    return Expression(text, PRODUCT, lambda x, i: a.value(x, i) / b.value(x, i))


def power(a, b):
    text = f"{a.within(ATOM)}^{b.within(NEGATION)}"
    return Expression(text, POWER, lambda x, i: a.value(x, i) ** b.value(x, i))


def negated(a):
    return Expression(f"-{a.within(NEGATION)}", NEGATION, lambda x, i: -a.value(x, i))


def chosen(a, b):
    text = f"{a.within(SUM)} if i == 2 else {b.text}"
    return Expression(text, CHOICE, lambda x, i: (a if i == 2 else b).value(x, i))


def reduced(name, a):
    total = {"sum": sum, "prod": math.prod}[name]
    text = f"{name}({a.text} for i in 2..i)"
    return Expression(text, ATOM, lambda x, i: total(a.value(x, k) for k in range(2, i + 1)))


def called(a):
    """A definition that uses its argument twice, so that the argument's node is shared."""
    return Expression(f"f({a.text})", ATOM, lambda x, i: (t := a.value(x, i)) * math.cos(t + x[0]))


LEAVES = st.sampled_from(
    [
        *(number(value) for value in (0, 1, 2, 0.25, 1.7)),
        Expression("i", ATOM, lambda x, i: i),
        Expression("x[i]", ATOM, lambda x, i: x[i - 1]),
        *(Expression(f"x[{k + 1}]", ATOM, lambda x, i, k=k: x[k]) for k in range(3)),
    ]
)


def compounds(parts):
    bounded = parts.map(positive)
    return st.one_of(
        st.builds(binary, st.sampled_from("+-*"), parts, parts),
        st.builds(quotient, parts, bounded),
        st.builds(power, parts, st.sampled_from([0, 1, 2, 3]).map(number)),
        st.builds(power, bounded, bounded | bounded.map(negated)),
        st.builds(applied, st.sampled_from(["sin", "cos", "atan", "tanh", "asinh", "erf"]), parts),
        st.builds(applied, st.sampled_from(["exp", "log", "sqrt", "cosh", "log10"]), bounded),
        st.builds(reduced, st.sampled_from(["sum", "prod"]), parts),
        st.builds(chosen, parts, parts),
        parts.map(negated),
        parts.map(called),
    )


@settings(max_examples=200, derandomize=True, database=None, deadline=None)
@given(st.recursive(LEAVES, compounds, max_leaves=10), st.sampled_from([1, 40]))
def test_a_printed_expression_has_its_value_and_its_derivatives(expression, copies):
    """Many copies of the rows make the block run on arrays rather than on floats."""
    block = objectives(
        f"{expression.text} for copy in 1..{copies} for i in 1..3",
        "{x: {size: 3}}",
        "definitions:\n  f(t): t*cos(t + x[1])",
    )
    x = [0.7, -0.4, 1.1]
    expected = [expression.value(x, i) for i in (1, 2, 3)] * copies
    assert block.values(np.array(x)) == pytest.approx(expected, rel=1e-11, abs=1e-13)
    # A slope that cancels to 0 is known only to within rounding, so add one that does not.
    tilted = objectives(
        f"({expression.text}) + 1e-2*sum(x) for copy in 1..{copies} for i in 1..3",
        "{x: {size: 3}}",
        "definitions:\n  f(t): t*cos(t + x[1])",
    )
    assert_gradients_agree(tilted, np.array(x), np.eye(3))
    assert_hessians_agree(tilted, np.array(x))
