"""Problems from text and mappings, and results that are pickled, shown, drawn and saved."""

import json
import pickle
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import fsqp_cli
from fsqp_cli import InputError, load, loads, solve
from tests.commands.running import fsqp

#: Each was written by a checkout of that commit, from `solve(load("truss"))`.
PICKLES = sorted(Path(__file__).with_name("pickles").glob("*.pickle"))


@pytest.fixture(scope="module")
def truss():
    return solve(load("truss"))


@pytest.mark.parametrize("path", PICKLES, ids=lambda path: path.stem)
def test_a_result_of_an_earlier_release_loads_whole(path):
    result = pickle.loads(path.read_bytes())
    then, now = json.loads(path.with_suffix(".json").read_text()), result.to_dict()
    assert isinstance(result, fsqp_cli.Result) and {key: now[key] for key in then} == then
    assert solve(load("truss"), start=result).objective == approx(result.objective)


@pytest.mark.parametrize("name", ["truss", "thermistor", "controller"])
def test_problems_and_results_pickle(name):
    problem = load(name)
    result = solve(problem)
    sent, kept = pickle.loads(pickle.dumps((problem, result)))
    assert kept.to_dict() == result.to_dict() and solve(sent).x.tolist() == result.x.tolist()


def test_text_and_mappings():
    keys = {
        "parameters": {"to": np.array([1e-9, 2]), "top": np.inf},
        "variables": {"x": {"size": np.int64(2), "upper": "top"}},
        "minimize": "sum((x - to)^2)",
        "constraints": ("x[1] >= 1 if top > 0 else x[1] >= 0", "max(x[1], x[2]) <= 1.5"),
    }
    assert solve(load(keys)).x == approx([1, 1.5])
    assert solve(
        loads("parameters: {a: 1}\nvariables: {x: 0}\nminimize: (x - a)^2", {"a": 4})
    ).x == approx([4])
    with pytest.raises(InputError, match=r"<text>:.*'y'"):
        load(keys | {"minimize": "y^2"})
    with pytest.raises(InputError, match="cannot hold a function"):
        load(keys | {"minimize": lambda x: x})
    with pytest.raises(InputError, match="takes the text"):
        loads(Path("truss.yaml"))


def test_a_notebook_shows_the_summary(truss):
    shown = []
    truss._repr_pretty_(SimpleNamespace(text=shown.append), False)
    assert shown[0].startswith("truss: solved after") and "variable" in shown[0]
    assert len(repr(truss)) < 200


def test_saving_gives_what_the_command_can_start_from(truss, tmp_path):
    for name in ("r.json", "r.csv"):
        truss.save(tmp_path / name)
        again = fsqp("solve", "truss", "--start", tmp_path / name, "--json").json
        assert again["objective"] == approx(truss.objective) and again["iterations"] <= 3
    with pytest.raises(InputError, match="cannot write"):
        truss.save(tmp_path / "missing" / "r.json")


def test_plot(truss, tmp_path):
    pytest.importorskip("matplotlib")
    figure = truss.plot(tmp_path / "r.png")
    assert figure._repr_png_() == (tmp_path / "r.png").read_bytes() and figure.axes
    with pytest.raises(InputError, match="leaves behind"):
        pickle.loads(pickle.dumps(truss)).plot()
