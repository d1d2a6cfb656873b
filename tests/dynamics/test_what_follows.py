"""Standard errors, sensitivities and reports of problems with differential equations."""

import csv
from pathlib import Path

import numpy as np
import pytest

import fsqp_cli
from fsqp_cli.commands import main

FILES = Path(__file__).parents[2] / "problems" / "dynamics"
DECAY = """
parameters: {when: [1, 2, 3, 5, 8], y: [7.5, 5.4, 4.2, 2.1, 1.0]}
variables: {k: 0.1, A0: 5}
definitions: {half: log(2)/k, both: "[A0*k, 3]"}
"""
HIDDEN = """
time: [0, 8]
states: {A: {initial: A0}, B: {initial: 0}}
dynamics: {A': -k*A, B': k*A}
minimize: sum((A0 - B(when) - y)^2)
"""


def test_the_errors_of_a_stiff_fit():
    result = fsqp_cli.solve(fsqp_cli.load(FILES / "stiff-kinetics.yaml"), errors=True)
    assert result.objective == pytest.approx(0.001925585, rel=1e-6)
    assert result.fit["standard_errors"] == pytest.approx([0.00388, 0.00262, 0.00506], abs=6e-6)


@pytest.mark.parametrize("rest", [HIDDEN, "minimize: sum((A0*exp(-k*when) - y)^2)"])
def test_definitions_have_errors_with_or_without_equations(rest):
    result = fsqp_cli.solve(fsqp_cli.loads(DECAY + rest), errors=True)
    (k, A0), t = result.x, np.array([1, 2, 3, 5, 8])
    J = np.transpose([-A0 * t * np.exp(-k * t), np.exp(-k * t)])
    covariance = np.linalg.inv(J.T @ J) * result.objective / 3
    assert result.fit["standard_errors"] == pytest.approx(np.diag(covariance) ** 0.5, rel=1e-5)
    assert result.fit["definitions"] == {
        "half": pytest.approx(np.log(2) / k**2 * covariance[0, 0] ** 0.5, rel=1e-5),
        "both": pytest.approx([np.dot([A0, k], covariance @ [A0, k]) ** 0.5, 0], rel=1e-5),
    }


def test_the_data_may_determine_a_formula_of_variables_that_they_do_not():
    problem = fsqp_cli.loads(
        """
        parameters: {y: [1, 2, 3]}
        variables: {a: 1, b: 0.5}
        definitions: {total: a + b, gap: a - b}
        minimize: sum((total - y)^2)
        """
    )
    errors = fsqp_cli.solve(problem, errors=True).fit["definitions"]
    assert errors["total"] == pytest.approx(3**-0.5)
    assert np.isnan(errors["gap"])


def test_a_limit_on_a_state_holds_a_variable():
    text = DECAY + HIDDEN.replace("{initial: A0}", "{initial: A0, upper: 9}")
    assert fsqp_cli.solve(fsqp_cli.loads(text), errors=True).fit["held"] == ["A0"]


def test_sensitivities_follow_the_closed_form():
    problem = fsqp_cli.loads(
        """
        parameters: {T: 2, ends: [0, 3], n: 4}
        time: [0, T]
        states: {x: {initial: "ends[1]", final: "ends[2]"}}
        controls: {u: {pieces: n}}
        dynamics: {x': u}
        minimize: integral(u^2)
        """
    )
    result = fsqp_cli.solve(problem, sensitivity=["T", "ends", "n"])
    assert result.sensitivities["T"]["objective"] == pytest.approx(-9 / 4)
    assert result.sensitivities["T"]["x"] == pytest.approx([-3 / 4] * 4)
    assert result.sensitivities["ends"]["objective"] == pytest.approx([-3, 3])
    assert list(result.no_sensitivity) == ["n"]


def run(*arguments):
    with pytest.raises(SystemExit) as ending:
        main(list(map(str, arguments)))
    return ending.value.code


def test_a_table_lists_the_trajectory_and_serves_as_a_start(tmp_path):
    file, table = tmp_path / "decay.yaml", tmp_path / "result.csv"
    file.write_text(DECAY + HIDDEN)
    assert run("solve", file, "--errors", "-o", table) == 0
    rows = list(csv.DictReader(table.read_text().splitlines()))
    k, A0 = (float(row["value"]) for row in rows if row["kind"] == "variable")
    times = np.array([[r["value"], r["A(t)"]] for r in rows if r["kind"] == "trajectory"], float)
    assert times[:, 1] == pytest.approx(A0 * np.exp(-k * times[:, 0]))
    assert float(next(row for row in rows if row["name"] == "half")["standard error"]) > 0
    assert run("solve", file, "--start", table) == 0


def test_a_batch_allows_for_the_accuracy_of_a_simulation(capsys):
    assert run("batch", "cart-pole", "-j", 1) == 0
    assert "1 best" in capsys.readouterr().out


def test_the_data_of_a_fit_are_found_in_the_units_of_the_states():
    problem = fsqp_cli.loads(DECAY + HIDDEN.replace("A0 - B(when) - y", "A(when)/y - 1"))
    ((state, (times, values)),) = problem.restatement.data(problem.start).items()
    assert (state, times.tolist()) == (0, [1, 2, 3, 5, 8])
    assert values == pytest.approx([7.5, 5.4, 4.2, 2.1, 1.0])


def test_check_simulates_the_start_and_draws_it(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    file = tmp_path / "blow.yaml"
    file.write_text(DECAY + HIDDEN.replace("-k*A,", "k*A^2,"))
    assert run("check", file, "--plot", tmp_path / "start.svg") == 0
    assert "the state A blows up at t = 2" in " ".join(capsys.readouterr().out.split())
    assert (tmp_path / "start.svg").stat().st_size > 5000
