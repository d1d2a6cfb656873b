"""Derivatives by colours agree with those of the plans that go level by level."""

import numpy as np
import pytest
from pytest import approx

import fsqp_cli

CHAIN = "variables: {x: {size: 120, start: 1}}\nminimize: sum(exp(diff(x))*x[2..120])\n"


@pytest.mark.parametrize("name", ["balance", "chain"])
def test_against_the_other_plans(name):
    rng = np.random.default_rng(0)
    block = fsqp_cli.loads(CHAIN).objectives if name == "chain" else fsqp_cli.load(name).equalities
    x, weights = rng.random(block.tape.n), rng.normal(size=block.count)
    (values, at), plans = block._slopes(x), block.plans
    assert plans.compressed.gradients(at).values == approx(plans.chain_rule.entries(at).values)
    ours, theirs = plans.compressed.hessian(values, at, weights), plans.hessians.sparse
    assert ours.dense(len(x)) == approx(theirs(values, at, weights).dense(len(x)))


def test_an_undefined_slope_spoils_only_its_own_entries():
    block = fsqp_cli.loads(CHAIN + "constraints: [sqrt(x)*x <= 1]").inequalities
    x = np.arange(120.0)
    with np.errstate(all="ignore"):
        assert block.sparse_gradients(x).values[1:] == approx(1.5 * np.sqrt(x[1:]))
        assert block.sparse_hessian(x, np.ones(120)).upper.values[1:] == approx(0.75 / x[1:] ** 0.5)
