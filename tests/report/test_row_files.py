import csv
import json

import pytest

from fsqp_cli.report.row_files import save_rows
from fsqp_cli.runs.tasks import error_row


def saved(path, **row):
    save_rows(path, [error_row("p.yaml", "two\nlines") | row])
    return path.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1"])
def test_a_name_is_never_a_formula_in_csv(tmp_path, name):
    (row,) = csv.DictReader(saved(tmp_path / "r.csv", problem=name, objective=-0.1).splitlines())
    assert row["problem"] == "'" + name.replace("\t", " ")
    assert (row["objective"], row["message"]) == ("-0.1", "two lines")


@pytest.mark.parametrize(
    ("name", "cell"),
    [("a|b", r"a\|b"), ("[bold]", r"\[bold\]"), ("<b>*θ*", r"\<b\>\*θ\*"), ("$x$", r"\$x\$")],
)
def test_a_name_is_never_markup_in_markdown(tmp_path, name, cell):
    _, _, line = saved(tmp_path / "r.md", problem=name).splitlines()
    assert line.startswith(f"| {cell} | p.yaml | error |")


def test_json_keeps_a_name_exactly(tmp_path):
    assert json.loads(saved(tmp_path / "r.JSON", problem="=θ|"))[0]["problem"] == "=θ|"


def test_a_sweeps_columns_have_distinct_titles(tmp_path):
    variables = {"a": [[1, 2], [3, 4]], "error": 5}
    text = saved(tmp_path / "r.csv", parameters={"seconds": 7}, variables=variables)
    (row,) = csv.DictReader(text.splitlines())
    assert (row["seconds (parameter)"], row["a[2,1]"], row["error (variable)"]) == ("7", "3", "5")
