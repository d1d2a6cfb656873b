"""Models written as on paper reach their known optima, by every way of running them."""

import csv
import json
from pathlib import Path

import pytest
from pytest import approx

from fsqp_cli.readers.loading import compile_source
from fsqp_cli.readers.sources import locate
from tests.commands.running import fsqp

MODELS = Path(__file__).with_name("models")
FILES = [*sorted(MODELS.glob("*.yaml")), "bands", "controller", "diet", "rebalance"]


@pytest.mark.parametrize("flags", [(), ("--classic",), ("--strict", "--search", "nonmonotone")])
@pytest.mark.parametrize("file", FILES, ids=lambda file: Path(file).stem)
def test_a_model_reaches_its_expected_objective(file, flags):
    ran = fsqp("solve", file, "--json", *flags)
    assert (ran.json["status"], ran.json["feasible"], ran.err) == ("solved", True, "")
    expected = compile_source(locate(file)).expected.objective
    assert ran.json["objective"] == approx(expected, rel=1e-7)


@pytest.mark.parametrize("name", ["shipping", "from-zero", "robust-decay", "above-tangent"])
def test_a_result_is_a_start_and_a_trace_shows_what_was_declared(name, tmp_path):
    file, saved, trace = MODELS / f"{name}.yaml", tmp_path / "r.json", tmp_path / "t.jsonl"
    first = fsqp("solve", file, "--json", "-o", saved, "--trace", trace).json
    *iterates, ending = map(json.loads, trace.read_text().splitlines()[1:])
    assert {len(record["x"]) for record in iterates} == {len(first["x"])}
    assert [row["name"] for row in ending["constraints"]] == list(first["constraints"])
    assert len(iterates) == first["iterations"] + first["phase1_iterations"]
    again = fsqp("solve", file, "--json", "--start", saved, "--miter", 1).json
    assert (again["feasible"], again["objective"]) == (True, approx(first["objective"]))


def test_a_sweep_names_components_by_label_and_keeps_labels_as_text(tmp_path):
    (tmp_path / "p.yaml").write_text(
        "sets: {s: ['=1+1', 'a, b']}\nparameters: {p: 1}\nvariables: {x: {index: s}}\n"
        "minimize: sum(abs(x - p)) + max(abs(t*x[1] - p*t) for all t in [0, 1])"
    )
    fsqp("sweep", tmp_path / "p.yaml", "--vary", "p=[2, 3]", "-j", 1, "-o", tmp_path / "r.csv")
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    found = [float(row[name]) for row in rows for name in ("x[=1+1]", "x['a, b']")]
    assert found == approx([2, 2, 3, 3])


def test_many_starts_work_on_an_interval():
    ran = fsqp("solve", "controller", "--starts", 2, "-j", 1, "--json")
    assert (ran.json["status"], list(ran.json["worst_points"])) == ("solved", ["robust"])


def test_the_picture_of_a_worst_case_shows_its_course(tmp_path):
    fsqp("solve", MODELS / "chebyshev.yaml", "--plot", tmp_path / "p.svg")
    assert "worst case" in (tmp_path / "p.svg").read_text()


def test_check_shows_the_values_and_where_they_came_from():
    lines = [" ".join(line.split()) for line in fsqp("check", "diet").out.splitlines()]
    assert any(line.startswith("Food set of 7 Oats, Whole milk, Eggs") for line in lines)
    cost = next(line for line in lines if line.startswith("Cost 7 {Oats: 0.25, Whole milk: 0.4"))
    assert cost.endswith("column 'Cost ($)' of 'diet.csv'")
    assert "Cash: {Tech: 0.001, Energy: 0.001" in fsqp("check", MODELS / "portfolio.yaml").out
