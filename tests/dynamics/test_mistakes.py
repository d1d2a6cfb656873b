"""Each mistake is named at its place."""

import pytest

import fsqp_cli

GOOD = """\
time: [0, 2]
variables: {k: 1}
states:
  x: {initial: 0}
  y: {initial: [1, 2]}
controls:
  u: {pieces: 4}
dynamics:
  x': u
  y': -k*y
minimize: x(2)
constraints:
  - x <= 1
"""


@pytest.mark.parametrize(
    ("old", "new", "place", "words"),
    [
        ("  x': u\n", "", "4:3", "the state 'x' has no rate"),
        ("x': u", "x': u\n  k': 1", "10:3", "a rate for 'k', which is not a state"),
        ("x': u", "x': u\n  dx/dt: 1", "10:3", "already has a rate"),
        ("x': u", "dx/dz: u", "9:3", "the clock is 't', not 'z'"),
        ("x': u", "x'': u", "9:3", "add a state"),
        ("x': u", "x': y", "9:7", "must be one number, but this is a vector of 2"),
        ("x': u", "x': x(t - 1)", "9:7", "no delays"),
        ("x': u", "x': integral(u)", "9:7", "a rate cannot use an integral"),
        ("-k*y", "solve([[k, 1], [0, x]], y)", "10:7", "only a constant matrix"),
        ("-k*y", "k + 2j", "10:7", "is complex"),
        ("x(2)", "x(2.5)", "11:11", "the time 2.5 is outside the horizon, [0, 2]"),
        ("x(2)", "x(k)", "11:11", "not a fixed fraction of the horizon"),
        ("x(2)", "k + u(1)", "11:15", "'u' is a control"),
        ("x(2)", "k + x^2", "11:15", "Write x(2) for its last value"),
        ("x(2)", "x[1](2)", "11:11", "takes no index"),
        ("x(2)", "integral(u, 0, 1)", "11:11", "integral takes one formula"),
        ("x(2)", "sum(x for all t)", "11:17", "write integral"),
        ("x <= 1", "x == 1", "13:5", "an equality can hold at all times only"),
        ("x <= 1", "x <= 1 for all s", "13:12", "the clock is 't', not 's'"),
        ("x <= 1", "x <= s for all s in [0, 1]", "13:5", "could be taken at s, or at all times"),
        ("x <= 1", "x <= 1 for all t in [1, 3]", "13:12", "outside the horizon"),
        ("{initial: 0}", "{final: 0}", "4:3", "has no initial value"),
        ("{initial: 0}", "{initial: t}", "4:16", "cannot change with time"),
        ("{initial: 0}", "{initial: integral(1)}", "4:16", "cannot be used here"),
        ("{initial: 0}", "{initial: u}", "4:16", "'u' is a control, which cannot be used here"),
        ("{initial: 0}", "{initial: 0, lower: 1, upper: 0}", "4:26", "must be below the upper"),
        ("{initial: 0}", "{initial: 0, size: 2000}", "4:3", "the limit of 1,000 states"),
        ("pieces: 4", "pieces: 1e9", "7:15", "the limit of 20,000 pieces"),
        ("pieces: 4", "pieces: 2.5", "7:15", "one whole number"),
        ("pieces: 4", "shape: cubic", "7:14", "constant or linear"),
        ("0}\n  y", "0}\n  u: {initial: 0}\n  y", "8:3", "'u' is already a state"),
        ("[0, 2]", "2", "1:7", "the start and the end"),
        ("[0, 2]", "[0, k - 1]", "1:11", "is [0, 0] at the start"),
        ("time: [0, 2]\n", "", "2:1", "need the section 'time'"),
    ],
)
def test_a_mistake(old, new, place, words):
    with pytest.raises(fsqp_cli.InputError) as caught:
        fsqp_cli.loads(GOOD.replace(old, new))
    assert f":{place}: " in str(caught.value)
    assert words in str(caught.value)


def test_too_large_a_mesh_is_refused():
    text = GOOD.replace("pieces: 4", "pieces: 20000").replace("[1, 2]}", "1, size: 50}")
    with pytest.raises(fsqp_cli.InputError, match="600,000 values of states"):
        fsqp_cli.loads(text)


def test_a_users_own_integral_wins():
    text = GOOD.replace("x(2)", "integral(k) - x(2)\ndefinitions: {integral(a): (a - 3)^2}")
    assert fsqp_cli.solve(fsqp_cli.loads(text)).variables["k"] == pytest.approx(3)


def test_a_rate_that_is_not_smooth_gets_a_warning():
    with pytest.warns(UserWarning, match="9:11: this makes a rate that is not smooth"):
        fsqp_cli.loads(GOOD.replace("x': u", "x': u - abs(x - k)"))
