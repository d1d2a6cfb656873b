"""The keys of a problem file, however it was typed and saved."""

import codecs
import json
import math

import numpy as np
import pytest

from tests.readers.yaml.support import constraint_values, load, refusal, value_at

CLEAN = """\
name: café
variables:
  x: {size: 2, start: [1, 2], lower: 0}
minimize: x[1]^2 + 3*x[2]
constraints:
  - x[1]*x[2] >= 1
"""
AS_JSON = {
    "name": "café",
    "description": "😀",
    "variables": {"x": {"size": 2, "start": [1, 2.0], "lower": 0, "upper": None}},
    "minimize": "x[1]^2 + 3*x[2]",
    "constraints": ["x[1]*x[2] >= 1"],
}
SAME_FILE = {
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "utf-16 with a big-endian mark": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": CLEAN.replace("3*", "3×").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n") + "\x1a",
    "cr": CLEAN.replace("\n", "\r"),
    "non-breaking spaces": CLEAN.replace(" ", "\xa0"),
    "combining accent": CLEAN.replace("é", "e\u0301"),
    "pasted": CLEAN.replace("^2", "²").replace(">=", "≥").replace("*", "·"),
    "letter case": CLEAN.replace("variables", "Variables").replace("start", "START"),
    "british": CLEAN.replace("minimize", "Minimise").replace("constraints", "Subject to"),
    "quoted numbers": CLEAN.replace("[1, 2]", "['1', \"2\"]").replace("size: 2", "size: '2'"),
    "markdown fence": f"```yaml\n{CLEAN}```\n",
    "document markers": f"---\n{CLEAN}---\n",
    "json": json.dumps(AS_JSON, separators=(",", ":")),
    "json with tabs": json.dumps(AS_JSON, indent="\t"),
}


@pytest.mark.parametrize("form", SAME_FILE)
def test_an_ordinary_file_reads_like_a_clean_one(form):
    loaded = load(SAME_FILE[form])
    problem = loaded.problem
    assert (problem.name, loaded.warnings) == ("café", ())
    assert (problem.start.tolist(), problem.lower.tolist()) == ([1, 2], [0, 0])
    assert value_at(problem.objectives, 2, 3) == [13]
    assert constraint_values(problem, [2, 3]).tolist() == [-5]


def test_variables_are_laid_out_in_file_order():
    problem = load("""
        parameters: {n: 2, top: [[1, 2, 3], [4, 5, 6]], half: n/4}
        variables:
          t: half
          m: {size: [n, 3], start: 10*i + j for i in 1..n for j in 1..3, upper: top}
          v: {start: [0, -half], lower: [null, -1e300], upper: [.inf, inf], scale: [2, ~]}
          w:
        minimize: t + 10*m[2, 1] + 100*v[2]
    """).problem
    assert problem.labels.variables == {"t": (), "m": (2, 3), "v": (2,), "w": ()}
    assert problem.start.tolist() == [0.5, 11, 12, 13, 21, 22, 23, 0, -0.5, 0]
    assert problem.upper.tolist() == [math.inf, 1, 2, 3, 4, 5, 6, *[math.inf] * 3]
    assert problem.lower[7:9].tolist() == [-math.inf, -1e300]
    np.testing.assert_array_equal(problem.scale[6:9], [np.nan, 2, np.nan])
    assert value_at(problem.objectives, *range(10)) == [840]


@pytest.mark.parametrize(
    ("written", "shape", "start"),
    [
        ("[2*i for i in 1..3]", (3,), [2, 4, 6]),
        ("'[2*i for i in 1..3]'", (3,), [2, 4, 6]),
        ("'[[i*j for j in 1..3] for i in 1..2]'", (2, 3), [1, 2, 3, 2, 4, 6]),
        ("[1..2, j^2 for j in 2..3]", (2, 2), [1, 2, 4, 9]),
        ("'linspace(1, 2, 3)'", (3,), [1, 1.5, 2]),
        ("(p)", (2,), [7, 8]),
        ("[5]", (1,), [5]),
    ],
)
def test_a_start_gives_a_variable_its_shape(written, shape, start):
    problem = load(f"parameters: {{p: [7, 8]}}\nvariables:\n  x: {written}").problem
    assert (problem.labels.variables["x"], problem.start.tolist()) == (shape, start)


def test_anchors_share_attributes():
    problem = load("variables:\n  x: &box {lower: 1, upper: 2}\n  y: {<<: *box, upper: 3}").problem
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([1, 1], [2, 3])


def test_the_other_keys_are_reported():
    loaded = load("""
        format: 1
        description: "two\\nlines \\e[31m"
        source: a book
        parameters: {s: 2}
        variables: {x: 1}
        definitions: {area: s*x^2, side: s, f(i): i}
        minimize: area
        options: {Mode: 110, max-iter: 1e2, eps: 1.d-6, classic: no}
        expected: {objective: sqrt(s^2), local: [3, 2*s], x: [1/s]}
    """)
    assert (loaded.problem.name, loaded.citation) == ("problem", "a book")
    assert loaded.description == "two lines \ufffd[31m"
    assert loaded.problem.options == {"mode": 110, "miter": 100, "eps": 1e-6, "classic": False}
    assert loaded.problem.definitions(np.array([3.0])) == {"area": 18, "side": 2}
    expected = loaded.expected
    assert (expected.objective, expected.local, expected.x.tolist()) == (2, (3, 4), [0.5])


def test_a_file_needs_only_variables():
    loaded = load("variables: {x: 1}")
    assert loaded.problem.objectives.count == len(loaded.problem.labels.constraints) == 0
    assert loaded.expected is None


SIZED = "parameters: {n: 2, c: [1], last: 2*n}\nvariables:\n  x: {size: n, start: last + sum(c)}"


@pytest.mark.parametrize(
    ("parameters", "start"),
    [
        ({"n": "1 + 2"}, [7, 7, 7]),
        ({"n": 1}, [3]),
        ({"c": "[n, max(3, 4)]"}, [10, 10]),
        ({"c": np.array([[1, 2], [3, 4]])}, [14, 14]),
        ({"c": "{csv: d.csv, column: c}"}, [34, 34]),
    ],
)
def test_an_override_reaches_what_depends_on_it(parameters, start):
    assert load(SIZED, parameters, d="c\n10\n20").problem.start.tolist() == start


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"N": 3}, "Did you mean 'n'?"),
        ({"n": "3 4"}, "parameter n:1:3: "),
        ({"n": None}, "must be a real number"),
        ({"c": [[1], [2, 3]]}, "must be a real number"),
        ({"n": 1j}, "must be a real number"),
    ],
)
def test_a_bad_override_is_refused(parameters, message):
    assert message in refusal(SIZED, parameters)
