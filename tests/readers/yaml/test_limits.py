"""Large files load, and files past a limit are refused. benchmarks/loading.py times both."""

import gc
import sys
import threading

import pytest

from fsqp_cli.graph import limits as graph_limits
from fsqp_cli.readers import limits
from tests.readers.yaml.support import LOCATED, gradient_at, load, objectives, refusal, value_at

X = "variables: {x: 1}\n"
LAUGHS = "".join(f"  a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (X + "minimize: x*10^10^10", "too large"),
        (X + "minimize: x*factorial(10^9)", "too large"),
        (X + "minimize: " + "(" * 5000 + "x" + ")" * 5000, "1,000 levels"),
        (X + "minimize: " + "x^" * 5000 + "x", "1,000 levels"),
        (X + "minimize: " + "not " * 5000 + "x", "1,000 levels"),
        (X + "minimize: " + "[" * 30 + "]" * 30, "levels of YAML"),
        (X + "minimize: " + "[" * 5000 + "]" * 5000, "levels of YAML"),
        (X + "parameters:\n  a0: &a0 [1, 1]\n" + LAUGHS, "aliases"),
        (X + "parameters: &a {b: *a}", "alias"),
        (X + "minimize: sum(x for i in 1..10^12)", "one family"),
        (X + "minimize: sum(x for i in 1..10^300)", "as large as"),
        (X + "minimize: x*t for t in linspace(0, 1, 10^10)", "one family"),
        (X + "minimize: sum(sum(x*i*j for i in 1..10^5) for j in 1..10^5)", "all families"),
        (X + "definitions: {v(k): v(k+1) + x}\nminimize: v(1)", "'v' never ends"),
        (X + "definitions: {v(k): v(k+1)}\nminimize: v(i) for i in 1..10^6", "'v' never ends"),
        (X + "minimize: sum(x*(1..10^5)*(1..10^5)')", "one family"),
        (X + "minimize: sum(sum(x*i*(1..10^6)) for i in 1..10^6)", "all families"),
        (X + "parameters:\n  v: 1..2000\n  A: v*v'\nminimize: sum(A @ (x*A))", "all families"),
        (X + "minimize: sum(diff(x*(1..9), 10^9))", "1,000 levels"),
        (X + "definitions:\n  f(v): f(v)\nminimize: f(1..10^6)", "'f' never ends"),
        (X + "minimize: x*i*t for i in 1..10^5 for all t in [0, 1]", "whole intervals"),
        ("variables: {x: {index: [1..10^6, 1..10^6, 1..10^6, 1..10^6]}}", "variables"),
        ("variables: {x: {size: [10^9, 10^9]}}", "1,000,000 variables"),
        ("variables: {x: {size: 600000}, y: {size: 600000}}", "1,000,000 variables"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_file_past_a_limit_is_refused(text, words):
    message = refusal(text)
    assert LOCATED.match(message)
    assert words in message


@pytest.mark.parametrize(
    ("limit", "text"),
    [
        ("FILE_BYTES", "# " + "." * 1000),
        ("YAML_VALUES", "parameters: {a: [" + "1, " * 1000 + "]}"),
        ("CALL_SYMBOLS", "definitions:\n  v(k): x if k == 0 else v(k-1)\nminimize: v(99)"),
        ("MEMBER_SYMBOLS", "minimize: sum(x*i for i in 1..500)"),
        ("OPERATIONS", "minimize: sum(sin(x*i) for i in 1..600)"),
        ("OPERANDS", "minimize: sum(x*i for i in 1..2000)"),
        ("ROWS", "minimize: x*i for i in 1..2000"),
        ("ROWS", "definitions:\n  v(k): x if k == 0 else max(v(k-1), 2*v(k-1))\nminimize: v(60)"),
    ],
    ids=lambda text: text[:14],
)
def test_the_costly_limits_are_checked(monkeypatch, limit, text):
    home = limits if hasattr(limits, limit) else graph_limits
    lowered = getattr(home, limit)._replace(most=1000)
    monkeypatch.setattr(home, limit, lowered)
    message = refusal(X + text)
    assert LOCATED.match(message)
    assert f"1,000 {lowered.what}" in message


def test_a_sum_of_100000_written_terms_loads():
    block = objectives(" + ".join(["x"] * 50_000 + ["x*x"] * 50_000))
    assert (value_at(block, 3), gradient_at(block, 3)) == ([600_000], [[350_000]])


def test_definitions_10000_deep_load_on_a_small_stack():
    rest = "definitions:\n  v(k): x if k == 0 else -(1 - 2*x*x - v(k-1))"
    nested = "sin(0*x + " * 990 + "x" + ")" * 990
    blocks = []
    before = threading.stack_size(512 * 1024)
    try:
        thread = threading.Thread(
            target=lambda: blocks.append(objectives(f"v(10000) + 0*{nested}", rest=rest))
        )
        thread.start()
        thread.join()
    finally:
        threading.stack_size(before)
    assert (value_at(blocks[0], 1), gradient_at(blocks[0], 1)) == ([10_001], [[40_001]])


def test_a_million_objectives_load():
    problem = load(X + "minimize: max(abs(x - i) for i in 1..10^6)").problem
    assert problem.labels.objectives[-1] == "f1[1000000]"
    assert problem.objectives.values(problem.start)[[0, -1]].tolist() == [0, -999_999]


def test_loading_leaves_the_interpreter_as_it_was():
    before = sys.getrecursionlimit(), gc.isenabled()
    refusal(X + "minimize: y")
    assert (sys.getrecursionlimit(), gc.isenabled()) == before
