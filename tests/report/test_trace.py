import json

import pytest

from tests.commands.running import INFEASIBLE, fsqp, written

#: As the first release wrote it. Every later one must read it.
FORMAT_1 = """\
{"format": 1, "problem": "old"}
{"phase": 2, "iteration": 1, "ncallf": 1, "ncallg": 1, "objective": 4.0, "violation": 0.0, \
"snecv": null, "d0norm": 1.0, "ktnorm": 2.0, "step": null, "tilt": null, "x": [2.0], \
"worst": -3.0, "notes": [{"tag": "scale", "text": "changed units"}]}
{"inform": 0, "status": "solved", "message": "Done.", "objective": 4.0, "ncallf": 1, "ncallg": 1, \
"variables": [{"name": "x", "value": 2.0, "multiplier": -4.0, "state": "at lower"}], \
"constraints": [{"name": "c1", "value": -3.0, "multiplier": 0.0, "state": ""}]}
"""


def test_a_trace_of_format_1_prints(tmp_path):
    assert fsqp("trace", written(tmp_path / "t.jsonl", FORMAT_1)).out == (
        "problem old\n\n"
        "ph iter    objective    worst   SNECV  d0norm  ktnorm  step  tilt evals note\n"
        " 2    1            4 -3.0e+00       - 1.0e+00 2.0e+00     -     -     2 scale\n\n"
        "scale: changed units\n\n"
        "variable  value  multiplier\n"
        "x             2          -4  at lower\n\n"
        "constraint  slack  multiplier\n"
        "c1              3           0\n\n"
        "solved, objective 4\nDone.\n"
    )


def test_a_trace_has_every_iterate_of_both_phases(tmp_path):
    result = fsqp("solve", "hs015", "--trace", tmp_path / "t", "--json").json
    header, *iterates, ending = map(json.loads, (tmp_path / "t").read_text().splitlines())
    assert header["format"] == 1
    assert "x" not in header | ending
    phases = [iterate["phase"] for iterate in iterates]
    assert phases == [1] * result["phase1_iterations"] + [2] * result["iterations"]
    assert (iterates[0]["objective"], iterates[0]["violation"]) == (None, 3)
    assert iterates[-1]["x"] == result["x"]


@pytest.mark.parametrize("problem", ["hs071", "hs015", "hs085", "hs099", "polk2", "truss", None])
def test_a_saved_trace_prints_the_same_table_in_80_columns(tmp_path, problem):
    problem = problem or written(tmp_path / "p.yaml", INFEASIBLE)
    live = fsqp("trace", problem, "--trace", tmp_path / "saved")
    assert fsqp("trace", tmp_path / "saved") == (0, live.out, "")
    assert max(map(len, live.out.splitlines())) <= 80


def test_a_trace_cut_by_a_kill_prints_what_it_has(tmp_path):
    path = tmp_path / "t.jsonl"
    live = fsqp("trace", "hs071", "--classic", "--trace", path).out.splitlines()
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:4]) + lines[4][:30])
    *table, _, remark = fsqp("trace", path).out.splitlines()
    assert table == live[:6]
    assert "ends here" in remark


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("[1]\n", ":1: this is not"),
        ('{"format": 2}\n', "upgrade"),
        (FORMAT_1.replace('"d0norm": 1.0', '"d0norm": "a"'), ":2: this is not"),
        (FORMAT_1.replace('{"phase"', "{phase"), ":2: this is not"),
        (FORMAT_1.replace('"name": "c1", ', ""), ":3: this is not"),
    ],
)
def test_a_damaged_trace_is_refused(tmp_path, text, cause):
    ran = fsqp("trace", written(tmp_path / "t.jsonl", text))
    assert (ran.code, ran.out) == (2, "")
    assert cause in ran.err


def test_a_saved_trace_takes_no_solver_options(tmp_path):
    ran = fsqp("trace", written(tmp_path / "t.jsonl", FORMAT_1), "--eps", 1)
    assert ran.code == 2
    assert "only --plot" in ran.err


def test_a_pipe_is_spared_a_list_of_thousands_unless_it_is_plain(tmp_path):
    text = "variables: {x: {size: 1200, start: 2}}\nminimize: sum(x^2)"
    path = tmp_path / "t.jsonl"
    live = fsqp("trace", written(tmp_path / "p.yaml", text), "--trace", path).out
    assert len(live.splitlines()) < 100 and "and 1160 more" in live
    assert fsqp("trace", path).out == live
    assert "x[1200]" in fsqp("trace", path, "--plain").out
