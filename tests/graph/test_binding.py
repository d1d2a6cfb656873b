"""Other values of the parameters give what reading the file with them does, without reading it."""

import gc
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import fsqp_cli
from fsqp_cli import InputError, loads, solve
from fsqp_cli.graph import curves
from fsqp_cli.readers import loading
from fsqp_cli.readers.bundled import bundled_problems
from tests.graph.binding import assert_all_bind, assert_binds, assert_same

HEAD = "parameters: {p: 1.5, v: [1, 2.5, 4], q: 2*p}\nvariables: {x: [0.3, 0.4, 0.5]}\n"
#: Each is the rest of a file, and whether one form serves all of these values of p.
VALUES = (1.7, 2.0, 0.4, 1.0, -1.3, 3.0, 1.7)
CASES = {
    "linear rows": ("minimize: v@x; constraints: [p*x[1] + x[2]/q <= v[1], sum(x) == p^2]", True),
    "nonlinear": ("minimize: sum(exp(p*x)/v); constraints: [x[1]*x[2]*q <= sin(p)]", True),
    "definitions": ("definitions: {d: p*x, c: q + 1}; minimize: sum(d^2) + c", True),
    "constant kinks": ("minimize: sum((x - max(p, 1) - abs(q - 3) - floor(p) - p%0.7)^2)", True),
    "shifted kinks": ("minimize: sum(abs(x - v)) + max(x[1], p)", True),
    "scaled kinks": ("minimize: p*sum(abs(x - v)) + max(x)/q", False),
    "unpacked": ("minimize: x@x; constraints: ['p*(max(x) + q) <= 1', abs(x[1])/p <= 2]", False),
    "absolute": ("minimize: q*abs(x[1] - p)", False),
    "exponent": ("minimize: sum(x^p); constraints: ['x[1]^p <= 2']", False),
    "condition": ("minimize: x[1]^2 if p > 1 else x[2]^4", False),
    "filter": ("minimize: sum(x[i]^2 for i in 1..3 if i > p - 1)", False),
    "index": ("minimize: x[floor(abs(p)) % 3 + 1]^2", False),
    "grid": ("minimize: (x[1] - t)^2 for t in linspace(0, p, 3)", False),
    "rounding": ("minimize: x[1]*floor(3*(p/3)/0.1) + x[2]*ceil(q*0.1*5/p)", True),
    "undefined": ("minimize: x[1]^2*log(p) + x[2]/(p - 1)", True),
    "table": ("minimize: spline(x[1], [0, 0.5, 1], p*v) + pchip(x[2], v - 1, [p, q, 1])", True),
    "table at a constant": ("minimize: (x[1] - spline(0.5, [0, 1, 2], p*v))^2", True),
    "interval": (
        "minimize: x@x; constraints:; - x[1]*cos(p*t) >= v[1]*t for all t in [-3, q]",
        True,
    ),
}


def problem_of(text):
    lines = (f"{key}: {rest}" if colon else key for key, colon, rest in _parts(text))
    return HEAD + "\n".join(lines)


def _parts(text):
    for line in text.split("; "):
        key, colon, rest = line.partition(": ")
        if rest.startswith("["):  # Commas within a row would split a YAML list.
            rest = "".join(f"\n- {row.strip(chr(39))}" for row in rest[1:-1].split(", "))
        yield key, colon, rest


@pytest.fixture
def readings(monkeypatch):
    made, read = [], loading.translate
    monkeypatch.setattr(loading, "translate", lambda *a, **k: made.append(1) or read(*a, **k))
    return made


@pytest.mark.parametrize(("text", "is_one_form"), CASES.values(), ids=CASES)
def test_binding_equals_loading(text, is_one_form, readings):
    rng, text = np.random.default_rng(0), problem_of(text)
    problem, count = loads(text), 0
    for p in VALUES:
        values = {"p": p, "v": np.array([1, 2.5, 4]) + rng.uniform(0, 0.2, 3)}
        before = len(readings)
        try:
            bound = problem.written.bound(values)
        except InputError:
            assert not assert_binds(problem, values, rng)
            continue
        count += len(readings) - before
        assert_same(bound, loads(text, values), rng)
    assert (count == 1) == is_one_form


MODELS = sorted((Path(__file__).parents[1] / "models").glob("*.yaml"))
EXAMPLES = [path for path in bundled_problems().values() if path.parent.name == "examples"]


@pytest.mark.parametrize("path", [*MODELS, *EXAMPLES], ids=lambda path: path.stem)
def test_whole_models(path):
    problem = fsqp_cli.load(path)
    assert_all_bind(problem, np.random.default_rng(1), rounds=2)
    assert not problem.written._model._refused


def test_sparse_rows_and_residuals():
    problem = loads(
        "parameters: {p: 2, y: sin(i) for i in 1..600}\nvariables: {x: {size: 600}}\n"
        "minimize: p*sum((exp(x/p) - y)^2)\nconstraints:\n- p*x[i] - x[i+1] <= y[i] for i in 1..599"
    )
    rng, x = np.random.default_rng(2), np.full(600, 0.1)
    for p in (3, 4):
        values = {"p": p, "y": rng.random(600)}
        assert assert_binds(problem, values, rng)
        residuals = problem.written.bound(values).objectives.residuals().values(x)
        assert residuals == approx(p**0.5 * (np.exp(x / p) - values["y"]))


def test_a_new_state_keeps_all_else(readings):
    problem, x = fsqp_cli.load("balance"), np.full(104, 0.1)
    a, b = (problem.written.bound({"x0": [0, angle, 0, 0]}) for angle in (3, 3.1))
    assert len(readings) == 2 and (a.e[1], b.e[1], problem.e[1]) == (3, 3.1, 2.8)
    for key in ("objectives", "equalities", "A", "E", "lower", "labels"):
        assert getattr(a, key) is getattr(b, key)
    c, d = (problem.written.bound({"h": h}).equalities.sparse_gradients(x) for h in (0.04, 0.06))
    assert c.rows is d.rows and not np.array_equal(c.values, d.values)


BOUNDED = """
parameters: {n: 2, top: 1, size: 1, to: [3, 4, 5]}
variables: {x: {size: n, upper: top, lower: 0, start: top/2 if top < 9 else 0, scale: size}}
minimize: sum((x[i] - to[i])^2 for i in 1..n)
"""


def test_sizes_bounds_and_text():
    problem = loads(BOUNDED)
    for values, x in (
        ({"top": 2}, [2, 2]),
        ({"top": np.inf}, [3, 4]),
        ({"n": 3, "top": 4.5}, [3, 4, 4.5]),
        ({"n": 4, "to": [0.1, 0.2, 0.3, 0.4]}, [0.1, 0.2, 0.3, 0.4]),
        ({"top": "n/4", "n": 1}, [0.25]),
        ({}, [1, 1]),
    ):
        assert solve(problem, parameters=values).x == approx(x, abs=1e-6)
    kept = replace(problem, lower=np.array([3.5, 0]))
    assert solve(kept, parameters={"top": 5}).x == approx([3.5, 4], abs=1e-6)


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"tops": 1}, "no parameter or column 'tops'\nDid you mean 'top'"),
        ({"top": [1, 2]}, "'top' is one number, not a vector of 2"),
        ({"to": 1}, "'to' is a vector of 3, not one number"),
        ({"to": [1]}, "'to' is a vector of 3, not a vector of 1"),
        ({"to": [1, 2, 3, 4]}, "Nothing uses the further entries"),
        ({"to": [1, None, 3]}, "not NaN"),
        ({"top": 1j}, "real"),
        ({"top": -1}, "bounds of 'x.1.' cross"),
        ({"size": 0}, "scale of 'x.1.' must be finite and above 0"),
        ([1], "must be a dict"),
    ],
)
def test_bad_values(values, cause):
    problem = loads(BOUNDED)
    for name in ("top", "size"):  # So that a compiled form has to notice.
        solve(problem, parameters={name: 2})
    with pytest.raises(InputError, match=cause):
        solve(problem, parameters=values)


def test_columns_and_labels(tmp_path):
    (tmp_path / "d.csv").write_text("y\n1\n3\n")
    (tmp_path / "p.yaml").write_text(
        "data: d.csv\nsets: {S: [a, b]}\nparameters: {c: {b: 2, a: 1}}\n"
        "variables: {m: 0, z: {index: S}}\nminimize: sum((m - y)^2) + sum((z - c)^2)"
    )
    problem = fsqp_cli.load(tmp_path / "p.yaml")
    assert solve(problem, parameters={"y": [1, 2, 6], "c": [7, 8]}).x == approx([3, 7, 8])
    assert solve(problem, parameters={"c": {"b": 5, "a": 6}}).x == approx([2, 6, 5])
    with pytest.raises(InputError, match="an entry for each label"):
        solve(problem, parameters={"c": [1, 2, 3]})


def shifted(a):
    return (a - 1) ** 2


def test_supplied_functions_and_pickles(readings):
    problem = loads(
        "parameters: {p: 2}\nfunctions: {f: {arguments: 1}}\nvariables: {x: 0}\n"
        "minimize: f(x/p) + p",
        functions={"f": shifted},
    )
    for p in (3, 4, 5):
        result = solve(problem, parameters={"p": p})
        assert (result.x[0], result.objective) == approx((p, p), abs=1e-4) and result.calls
    assert len(readings) == 2
    sent = pickle.loads(pickle.dumps(replace(problem.written.bound({"p": 7}), name="sent")))
    assert sent.name == "sent" and solve(sent).x == approx([7], abs=1e-4)


def test_threads_share_a_problem():
    problem = loads(HEAD + "minimize: sum((x - p*v)^4 + (x - p*v)^2)")
    with ThreadPoolExecutor(4) as threads:
        found = threads.map(lambda p: solve(problem, parameters={"p": p}).x, range(1, 25))
    assert np.array([*found]) == approx(np.outer(range(1, 25), [1, 2.5, 4]), abs=1e-5)


def test_solving_again_takes_no_memory():
    problem, result = (
        loads(HEAD + "minimize: sum((x - 1)^2) + spline(x[1], [-9, 1, 9], p*v)/9"),
        None,
    )
    sizes, known = [], len(curves._by_number)
    for count in (30, 100):
        for p in np.random.default_rng(count).uniform(1, 2, count):
            result = solve(problem, parameters={"p": p}, start=result)
        gc.collect()
        sizes.append(len(gc.get_objects()))  # Bytes would count NumPy's caches, which fill slowly.
    assert sizes[1] - sizes[0] < 20 and len(curves._by_number) < known + 5
