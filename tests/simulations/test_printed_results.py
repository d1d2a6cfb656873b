"""A simulator that prints six digits of many results, and whose minimum is not unique."""

import numpy as np
import pytest
from pytest import approx

import fsqp_cli

MODEL = """
functions: {ac: {arguments: 8, results: 60}}
parameters: {ripple: 1, last: 20}
variables:
  R: {size: 4, start: 10e3, lower: 1e3, upper: 100e3}
  C: {start: [17e-9, 14e-9, 41e-9, 6e-9], lower: 0.1e-9, upper: 1e-6}
definitions:
  gain: ac(R, C)
minimize: gain[60]
constraints:
  pass: abs(gain[1..last]) <= ripple
"""
S = 2j * np.pi * np.linspace(50, 3000, 60)


def gains(r1, r2, r3, r4, c1, c2, c3, c4):
    """Of two Sallen-Key stages, in decibels."""
    first, second = (
        1 + S * c * (r + s) + S * S * r * s * b * c
        for r, s, b, c in ((r1, r2, c1, c2), (r3, r4, c3, c4))
    )
    return [float(f"{gain:.6g}") for gain in -20 * np.log10(abs(first * second))]


@pytest.mark.parametrize(("ripple", "least"), [(1.5, -53.032), (1.0, -51.275)])
def test_it_ends_solved_soon_after_its_last_gain(ripple, least):
    """It used to stall after some 5,000 calls, on descents that were truncation error."""
    result = fsqp_cli.solve(fsqp_cli.loads(MODEL, {"ripple": ripple}, functions={"ac": gains}))
    assert result.status == "solved" and result.objective == approx(least, abs=2e-3)
    assert result.calls < 1200
