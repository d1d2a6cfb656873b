"""Answers are judged by closed forms, published values, and SciPy's own integrators."""

import json
import math
import pickle
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import fsqp_cli
from fsqp_cli.core.result import Inform
from fsqp_cli.dynamics.refinement import Refinement

FILES = Path(__file__).parents[2] / "problems" / "dynamics"
CART = """
time: [0, 2]
states: {x: {initial: 0, final: 1}, v: {initial: 0, final: 0}}
controls: {u: {lower: -2, upper: 2, pieces: 8}}
dynamics: {x': v, v': u}
"""
CLOSED_FORMS = {
    "a vector state in the least time": (
        """
        time: [0, T]
        variables: {T: 1}
        states: {x: {initial: [0, 0], final: [1, 0]}}
        controls: {u: {lower: -1, upper: 1, pieces: 4}}
        dynamics: {x': "[x[2], u]"}
        minimize: T
        """,
        2,
    ),
    "the brachistochrone, whose angle is linear in time": (
        """
        time: [0, T]
        variables: {T: {start: 1, lower: 0.1}}
        states: {x: {initial: 0, final: pi}, y: {initial: 0, final: 2}, v: {initial: 0}}
        controls: {a: {shape: linear, pieces: 10, start: 1}}
        dynamics:
          - x' = v*sin(a)
          - y' = v*cos(a)
          - dv/dt = 9.81*cos(a)
        minimize: T
        """,
        math.pi / 9.81**0.5,
    ),
    # It speeds up for one piece at 2, and for a second just enough to arrive.
    "the worst over time": (CART + "minimize: max(abs(v))", 0.6),
    "a kink under an integral": (CART + "minimize: integral(abs(u))", 1.2),
    "a spline of the clock": (
        """
        parameters: {ts: "linspace(0, 2, 9)", ys: ts^3}
        time: [0, 2]
        variables: {a: 0}
        states: {x: {initial: 0}}
        dynamics: {x': "a*spline(t, ts, ys)"}
        minimize: (x(2) - 8)^2 + a^2
        """,
        64 / 17,
    ),
    "a broken line of the clock": (
        """
        time: [0, 2]
        variables: {a: 0}
        states: {x: {initial: 0, upper: 1}}
        dynamics: {x': "a*interp(t, [0, 0.123, 2], [0, 1, 0])"}
        maximize: a
        """,
        1,
    ),
    "a pulse": (
        """
        time: [0, 10]
        variables: {d: 1}
        states: {c: {initial: 0, upper: 1}}
        dynamics: {c': (d if 1.234 <= t < 2 else 0) - c}
        maximize: d
        """,
        1 / (1 - math.exp(-0.766)),
    ),
    "a peak between the points of any mesh": (
        """
        time: [0, 3]
        variables: {a: 0.1}
        states: {x: {initial: 0}, v: {initial: a}}
        dynamics: {x': v, v': -x}
        maximize: a
        constraints: [x^3 <= 8]
        """,
        2,
    ),
    "a window": (
        """
        time: [0, 2]
        states: {x: {initial: 0, final: 0}}
        controls: {u: {pieces: 4}}
        dynamics: {x': u}
        minimize: integral(u^2)
        constraints: ["x(s) >= 1 for all s in [0.5, 1]", "x(t) <= 4 for all t"]
        """,
        3,
    ),
    "a periodic state": (
        """
        time: [0, 2*pi]
        variables: {x0: 0}
        states: {x: {initial: x0, final: x0}}
        dynamics: {x': cos(t) - x}
        minimize: x(pi)
        """,
        -0.5,
    ),
    "megapascals": (
        """
        time: [0, 100]
        states: {p: {initial: 1e6, final: 9e6}}
        controls: {q: {pieces: 10}}
        dynamics: {p': 1e9*q}
        minimize: integral(q^2)
        """,
        6.4e-7,
    ),
    "a stiff lag": (
        """
        time: [0, 1]
        states: {x: {initial: 0, final: 1}, y: {initial: 0}}
        controls: {u: {pieces: 5}}
        dynamics: {x': y, y': 1e9*(u - y)}
        minimize: integral(u^2)
        """,
        1,
    ),
    "an equality between controls": (
        """
        time: [0, T]
        variables: {T: {start: 1, lower: 0}}
        states: {x: {initial: 0, final: [3, 4]}}
        controls: {u: {start: [1, 0], pieces: 3}}
        dynamics: {x': u}
        minimize: T
        constraints: ["sum(u^2) == 1"]
        """,
        5,
    ),
    "bounds that move, and labels": (
        """
        sets: {tanks: [east, west]}
        time: s in [1, 2]
        states: {h: {index: tanks, initial: {west: 1, east: 0}, upper: s}}
        controls: {q: {index: tanks, pieces: 2, upper: 4*s}}
        dynamics: {dh/ds: q}
        maximize: h["east"](2) + 10*h(1.5)["west"]
        """,
        17,
    ),
}


def solved(text, **keywords):
    result = fsqp_cli.solve(fsqp_cli.loads(text), **keywords)
    assert result.status == "solved", result.message
    return result


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    text, objective = CLOSED_FORMS[name]
    assert solved(text).objective == pytest.approx(objective, rel=2e-6)


@pytest.mark.parametrize(
    ("name", "objective"),
    [("catalyst", -0.0480556), ("goddard", 1.01283), ("pinene", 19.8721), ("gas-oil", 0.0052366)],
)
def test_the_values_of_cops(name, objective):
    result = fsqp_cli.solve(fsqp_cli.load(FILES / f"{name}.yaml"))
    assert result.status == "solved"
    assert result.objective == pytest.approx(objective, rel=1e-5)


def driven(x):
    """The car of swerve.yaml, at 4,000 times."""
    y, parts, times = [0, 0, 0, 2], [], np.linspace(0, x[0], 41)
    for span, throttle, steer in zip(pairwise(times), x[1:41], x[41:], strict=True):

        def rates(_, y, throttle=throttle, steer=steer):
            return [y[3] * np.cos(y[2]), y[3] * np.sin(y[2]), y[3] * np.tan(steer) / 2.5, throttle]

        path = solve_ivp(rates, span, y, "DOP853", np.linspace(*span, 100), rtol=1e-11, atol=1e-12)
        y = path.y[:, -1]
        parts.append([*path.y, path.y[3] ** 2 * np.tan(steer) / 2.5])
    return np.hstack(parts)


@pytest.mark.parametrize("miter", [1000, 36])
def test_the_car_clears_its_obstacle_even_if_the_run_is_stopped(miter):
    seen = []
    result = fsqp_cli.solve(fsqp_cli.load(FILES / "swerve.yaml"), miter=miter, callback=seen.append)
    assert result.feasible
    assert result.status == ("solved" if miter == 1000 else "iteration-limit")
    assert {len(each.x) for each in seen} == {81}
    x, y, heading, _, grip = driven(result.x)
    assert np.hypot(x - 10, y + 0.5).min() > 2.5 - 1e-5
    assert abs(grip).max() < 4 + 1e-5
    assert [x[-1], y[-1], heading[-1]] == pytest.approx([20, 0, 0], abs=1e-5)


def test_the_manuals_model_reaches_its_value():
    page = (FILES.parents[1] / "docs" / "dynamics.md").read_text(encoding="utf-8")
    text = page.split("```yaml")[1].split("```")[0]
    assert solved(text).objective == pytest.approx(3.660224, rel=1e-6)


def test_the_result_holds_the_unknowns_and_the_trajectory():
    result = solved(CART.replace("pieces: 8", "pieces: 2") + "minimize: integral(u^2)")
    assert result.variables == {"u": pytest.approx([1, -1])}
    assert list(result.constraints) == ["x.final", "v.final"]
    assert result.multipliers["constraints"]["x.final"] == pytest.approx(-4)
    t, x, v, u = map(np.array, json.loads(json.dumps(result.to_dict()))["trajectory"].values())
    assert (np.diff(t) > 0).all()
    assert v == pytest.approx(1 - abs(t - 1), abs=1e-8)
    assert u == pytest.approx(np.where(t < 1, 1, -1))
    assert (t[-1], x[-1]) == pytest.approx((2, 1))


def test_nanomoles_need_no_scale_and_a_column_may_be_called_t():
    t = 5.0 * 2 ** np.arange(8)
    result = solved(
        f"""
        parameters: {{t: {t.tolist()}, y: {(3e-9 - 3e-9 / (1 + 0.06 * t)).tolist()}}}
        time: [0, 640]
        variables: {{k: {{start: 1e6, lower: 0}}, A0: {{start: 1e-9, lower: 0}}}}
        states: {{A: {{initial: A0}}, P: {{initial: 0}}}}
        dynamics: {{A': -k*A^2, P': k*A^2}}
        minimize: sum((P(t) - y)^2)
        """
    )
    assert result.x == pytest.approx([2e7, 3e-9], rel=1e-5, abs=0)


def test_unstable_dynamics_are_checked_step_by_step_and_say_so():
    result = solved(
        """
        time: [0, 10]
        states: {x: {initial: 1}}
        controls: {u: {pieces: 100, shape: linear}}
        dynamics: {x': 5*x + u}
        minimize: integral(x^2 + u^2)
        """
    )
    assert "each step was checked" in result.message
    assert result.objective == pytest.approx(5 + 26**0.5, rel=2e-4)  # Riccati's equation.


BLOWING = """
time: [0, 2]
variables: {k: 1}
states: {calm: {initial: 1}, x: {initial: 1}}
dynamics: {calm': -calm, x': k*x^2}
minimize: (x(2) - 5)^2
"""


def test_a_start_that_blows_up_is_no_obstacle():
    assert solved(BLOWING).x == pytest.approx([0.4])


def test_a_blow_up_is_named_with_its_time():
    problem = fsqp_cli.loads(BLOWING.replace("{k: 1}", "{k: {lower: 0.8, upper: 0.8}}"))
    result = fsqp_cli.solve(problem, miter=15)
    assert not result.feasible
    assert "the state x blows up at t = 1.25" in result.message


def test_a_rate_that_leaves_its_table_is_named_with_its_time():
    text = CART.replace("v': u", 'v\': "u + spline(t, [0, 1.5], [0, 1])"')
    result = fsqp_cli.solve(fsqp_cli.loads(text))
    assert result.status == "undefined"
    assert "the rate of v is undefined at t = 1.5" in result.message


def test_a_worst_case_of_zero_needs_no_finer_mesh():
    result = solved(
        CART.replace("1}", "2}").replace(", final: 0", "") + "minimize: max(abs(v - t))"
    )
    assert result.x == pytest.approx([1] * 8)
    assert len(result.trajectory["t"]) < 200


COOLING = """
parameters: {Time: 3*i for i in 0..13, Temp: 30 + 50*exp(-0.1*Time)}
time: [0, 39]
variables: {room: 15, T0: 80, k: 0.1}
states: {T: {initial: T0}}
dynamics: {T': -k*(T - room)}
minimize: sum((T(Time) - Temp)^2)
"""


def test_a_fit_to_exact_data():
    assert solved(COOLING).x == pytest.approx([30, 80, 0.1])


def test_a_later_guess_does_not_replace_a_better_answer(monkeypatch):
    converge, calls = Refinement._converge, []

    def stalling_and_then_worse(self, *arguments, **keywords):
        converge(self, *arguments, **keywords)
        if calls:
            self.latest = self.latest._replace(final=replace(self.latest.final, objective=602.0))
        self._end(Inform.SOLVED if calls else Inform.NO_STEP)
        calls.append(1)

    monkeypatch.setattr(Refinement, "_converge", stalling_and_then_worse)
    result = fsqp_cli.solve(fsqp_cli.loads(COOLING))
    assert result.status == "stalled" and result.objective < 1e-9


def test_an_end_out_of_reach_is_infeasible():
    result = fsqp_cli.solve(fsqp_cli.loads(CART.replace("final: 1}", "final: 10}")))
    assert (result.status, result.feasible) == ("infeasible", False)
    assert "x.final" in result.message


def test_a_start_outside_a_bound_is_infeasible():
    result = fsqp_cli.solve(fsqp_cli.loads(CART.replace("0, final: 0}", "0, lower: 0.001}")))
    assert (result.status, result.feasible) == ("infeasible", False)
    assert result.constraints["v.lower"] >= 0.001


def test_an_initial_value_may_pass_its_bound_by_less_than_the_accuracy():
    text = CART.replace("0, final: 0}", "-1e-8, lower: 0}") + "minimize: integral(u^2)"
    assert solved(text).objective == pytest.approx(3 / 8, rel=0.01)


def test_an_unstable_system_is_held_and_not_left_to_fall():
    result = solved(
        """
        time: [0, 4]
        states: {a: {initial: 0.3}, w: {initial: 0}}
        controls: {u: {lower: -10, upper: 10, pieces: 20}}
        dynamics: {a': w, w': 20*sin(a) + u}
        minimize: integral(a^2 + 0.01*u^2)
        """
    )
    assert max(np.abs(result.trajectory["a"])) == pytest.approx(0.3)


@pytest.mark.parametrize("raised", [KeyboardInterrupt, StopIteration])
def test_an_interrupted_run_returns_a_simulated_point(raised):
    def stop(iterate):
        if (iterate.phase, iterate.iteration) == (2, 4):
            raise raised

    result = fsqp_cli.solve(fsqp_cli.load(FILES / "goddard.yaml"), callback=stop)
    assert (result.status, result.feasible) == ("interrupted", True)
    assert 2 * result.x[1:].mean() * result.x[0] == pytest.approx(0.4)  # All the fuel is burnt.


def test_a_control_loop_starts_warm_and_agrees_with_cold_solves():
    problem = fsqp_cli.loads(
        """
        parameters: {now: [1, 0]}
        time: [0, 2]
        states: {x: {initial: now}}
        controls: {u: {pieces: 10, lower: -1, upper: 1}}
        dynamics: {x': "[x[2], u - sin(x[1])]"}
        minimize: integral(sum(x^2) + 0.1*u^2)
        """
    )
    result = fsqp_cli.solve(problem)
    problem, result = pickle.loads(pickle.dumps((problem, result)))
    for now in ([0.98, -0.1], [0.95, -0.2]):
        result = fsqp_cli.solve(problem, parameters={"now": now}, start=result)
        cold = fsqp_cli.solve(problem, parameters={"now": now})
        assert result.status == "solved"
        assert [each[0] for each in result.trajectory["x"]] == now
        assert result.x == pytest.approx(cold.x, abs=1e-5)
        assert result.iterations < cold.iterations
