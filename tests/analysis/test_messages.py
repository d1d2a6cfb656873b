"""What is refused, and where the hints lead."""

import pytest

from fsqp_cli import InputError, loads
from tests.commands.running import fsqp

HEAD = "parameters: {R: 2}\nvariables: {x: 1, v: [1, 2]}\n"


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        ("minimize: sum(solve([[1, 2], [2, 4]], v))", "singular"),
        ("minimize: sum(solve([[x, -x], [-x, x]], v))", "whatever the variables are"),
        ("minimize: sum(solve([[x, 1, 2], [1, x, 3]], v))", "square matrix"),
        ("minimize: sum(solve(diag(v), [1, 2, 3]))", "shapes do not match"),
        ("minimize: max(eig([[x, 1], [2, x]]))", "not symmetric"),
        ("minimize: x + j", "abs"),
        ("constraints: [x*j <= 1]", "real"),
        ("minimize: sin(x*j)", "complex"),
        ("minimize: x\ntolerances: {RR: 5%}", "no parameter or variable"),
        ("minimize: x\ntolerances: {R: -1}", "0 or more"),
        ("constraints:\n- x + sum(d) <= 1 for all d in [-R, R]^4", "tolerances"),
        ("minimize: 4.7k*x", "4700"),
        ("minimize: 100n*x", "1e-07"),
        ("minimize: round(x)", "continuous"),
        ("minimize: x\ninteger: [x]", "continuous"),
    ],
)
def test_refusals(rest, words):
    with pytest.raises(InputError) as caught:
        loads(HEAD + rest)
    assert words in str(caught.value)


def test_gradient_formulas_say_nothing_false_of_complex_numbers():
    printed = fsqp("check", "sallen-key", "--gradients").out
    assert "d dB(f) = (not shown for parts of complex numbers)" in printed
    assert "tolerances:   R1 +/- 5%, R2" in printed
    assert "d H(s) / d C1" in printed
