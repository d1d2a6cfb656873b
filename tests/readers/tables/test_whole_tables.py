"""Matrices, the `data` section and workbooks."""

import io
import re
import sys

import openpyxl
import pytest

from fsqp_cli.core.errors import InputError
from fsqp_cli.readers.loading import compile_source
from fsqp_cli.readers.sources import Source
from tests.commands.running import fsqp, written
from tests.readers.yaml.support import load, refusal

REST = "\nvariables: {x: 0}\nminimize: x^2\n"


def numbers(file):
    return {g.name: g.numbers.tolist() for g in file.givens if g.numbers is not None}


@pytest.mark.parametrize(
    "content",
    [
        "1,2\n3,4.5",
        "a,b\n1,2\n3,4.5",
        ",a,b\np,1,2\nq,3,4.5",
        ",1,2\n1,1,2\n2,3,4.5",
        '"a" "b"\n"p" 1 2\n"q" 3 4.5',
        "a b\n1  2\n3  4.5",
        "Plant,2024,2025\np,1,2\nq,3,4.5",
        "Costs by plant\r\n\r\n;a;b\r\np;1;2\r\nq;3;4,5\r\n".encode("utf-16"),
    ],
)
def test_a_whole_table_is_a_matrix_without_its_labels(content):
    file = load("parameters:\n  A: {csv: d.csv}\n  first: A[1, 1]" + REST, d=content)
    assert (numbers(file), file.warnings) == ({"A": [[1, 2], [3, 4.5]], "first": 1}, ())


def test_a_table_is_put_in_the_order_of_its_sets():
    text = 'sets: {s: [q, p]}\nparameters:\n  A: {csv: d.csv}\n  v: A["p", "b"]' + REST
    assert numbers(load(text, d=",a,b\np,1,2\nq,3,4")) == {"A": [[3, 4], [1, 2]], "v": 2}


def test_data_names_each_numeric_column_and_declared_names_win():
    content = "Site,Load (kN),Unit cost [$],max,k,bad\na,1,$2,3,4,5\nb,6,$7,8,9,?!"
    file = load("data: d.csv\nparameters: {k: max(max)}" + REST, d=content)
    assert numbers(file) == {"Load": [1, 6], "Unit_cost": [2, 7], "max": [3, 8], "k": 8}
    assert "row 3 has '?!'" in refusal("data: d.csv\nparameters: {k: bad}" + REST, d=content)


def test_a_key_column_is_a_set_that_lines_up_two_files():
    text = "data: [{csv: a.csv, key: Food}, {csv: b.csv, key: Food}]\nparameters:\n  v: Cost @ Fat"
    file = load(text + REST, a="Food,Cost\nOats,1\nEggs,10", b="Fat,Food\n5,Eggs\n2,Oats")
    assert numbers(file)["v"] == 52


def test_a_column_with_no_key_is_doubted_only_if_its_labels_are_in_another_order():
    text = "sets: {s: [%s]}\nparameters: {y: {csv: d.csv, column: y}}" + REST
    assert load(text % "p, q", d="n,y\np,1\nq,2").warnings == ()
    (warning,) = load(text % "Q, P", d="n,y\np,1\nq,2").warnings
    assert "labels in another order" in warning


def test_two_files_with_their_years_in_other_orders_are_doubted_until_they_have_keys():
    files = {"a": "Year,y\n2024,1\n2025,10", "b": "Year,z\n2025,5\n2024,2"}
    text = "data: [{csv: a.csv%s}, {csv: b.csv%s}]\nparameters: {v: y @ z}" + REST
    (warning,) = load(text % ("", ""), **files).warnings
    assert "labels in another order" in warning
    file = load(text % (", key: Year", ", key: Year"), **files)
    assert (numbers(file)["v"], file.warnings) == (52, ())


def test_numbers_under_an_empty_corner_label_the_rows_of_data():
    text = "data: [a.csv, b.csv]\nparameters:\n  v: c @ q" + REST
    found = numbers(load(text, a=",c\n1,1\n2,10", b=",q\n2,5\n1,2"))
    assert found["v"] == 52
    assert numbers(load("data: a.csv\nparameters:\n  v: c[1]" + REST, a=",c\n0,7\n1,8"))["v"] == 7


def test_check_says_what_each_part_was_taken_for(tmp_path):
    lines = [
        "Trial",
        "",
        "n;y;z;note",
        ";m;s",
        "a;1,5;2;wet",
        "#b;3;4",
        "c;;1",
        "d;7;9",
        "Total;1;1",
    ]
    written(tmp_path / "d.csv", "\n".join(lines))
    text = "data: {csv: d.csv, footer: 1, missing: drop}" + REST
    shown = fsqp("check", written(tmp_path / "p.yaml", text)).out.split("\n\n")[2]
    assert [re.split("  +", line) for line in shown.splitlines()] == [
        ["'d.csv', split at ';'", "taken as"],
        ["row 1", "left out, above the table"],
        ["row 3", "header"],
        ["row 4", "units"],
        ["rows 5, 8", "data"],
        ["row 7", "left out, for a missing value"],
        ["row 6", "left out, after '#'"],
        ["row 9", "left out by 'footer'"],
        ["column 'n'", "labels"],
        ["column 'y'", "numbers, with decimal commas"],
        ["column 'z'", "numbers"],
        ["column 'note'", "not used"],
    ]


def test_a_name_from_two_columns_is_refused_where_it_is_used():
    text = "data: d.csv\nparameters: {v: Load}" + REST
    assert "could be column 'Load (kN)'" in refusal(text, d="Load (kN),Load (lb)\n1,2")


def test_rows_with_a_gap_are_dropped_from_all_columns_together():
    text = "parameters:\n  t: {csv: d.csv, column: t}\n  y: {csv: d.csv, column: y%s}" + REST
    content = "t,y,unused\n1,5,\n2,n/a,0\n,7,0\n4,8,0"
    assert "'missing: drop'" in refusal(text % "", d=content)
    file = load(text % ", missing: drop", d=content)
    assert (numbers(file), file.dropped_rows) == ({"t": [1, 4], "y": [5, 8]}, {"d.csv": 2})


def test_dropping_most_rows_gets_a_warning():
    file = load("data: {csv: d.csv, missing: drop}" + REST, d="y,rare\n1,\n2,7\n4,")
    (warning,) = file.warnings
    assert numbers(file)["y"] == [2] and "leaves only 1 of its 3 rows" in warning


def test_a_column_number_loses_no_row_of_a_file_with_no_header():
    file = load("parameters: {y: {csv: d.csv, column: 2}}" + REST, d="1,2\n2,3\n3,4")
    assert numbers(file) == {"y": [2, 3, 4]}


@pytest.mark.parametrize("label", ["", "Summe", "合計"])
def test_a_row_of_totals_is_known_by_its_value(label):
    text, content = "data: {csv: d.csv%s}" + REST, f"name,y\na,1\nb,2\nc,6\n{label},9"
    (warning,) = load(text % "", d=content).warnings
    assert "row 5 looks like the total" in warning
    file = load(text % ", footer: 1", d=content)
    assert (numbers(file), file.warnings) == ({"y": [1, 2, 6]}, ())


def test_a_sum_by_chance_is_no_total():
    assert load("data: d.csv" + REST, d="t,y\n1,5\n2,7\n3,8").warnings == ()


def test_a_total_is_no_label():
    assert "like a total" in refusal("data: {csv: d.csv, key: k}" + REST, d="y,k\n1,a\n1,Total")


def test_an_infinite_cell_is_blamed_on_its_row():
    text = "data: d.csv\nvariables: {x: 0}\nminimize: sum((x - y)^2)"
    assert "row 3 has 'inf' in column 'y'" in refusal(text, d="t,y\n1,2\n2,inf")


def workbook():
    book = openpyxl.Workbook()
    for row in (["Trial of May"], [], ["Food", "Cost ($)"], ["Oats", 0.1], ["Eggs", "2.5"]):
        book.active.append(row)
    runs = book.create_sheet("Runs")
    for row in (["t", "y"], [1, 1 / 3], [2, 5]):
        runs.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def from_workbook(text, content):
    return compile_source(Source("p.yaml", (text + REST).encode(), data={"b.xlsx": content}))


def test_a_workbook_is_read_like_a_csv_file():
    text = "data: b.xlsx\nparameters: {y: {xlsx: b.xlsx, sheet: runs, column: y}}"
    assert numbers(from_workbook(text, workbook())) == {"Cost": [0.1, 2.5], "y": [1 / 3, 5]}


def test_a_faulty_workbook_is_refused_with_the_cause(monkeypatch):
    content = workbook()
    with pytest.raises(InputError, match="The sheets are 'Sheet', 'Runs'"):
        from_workbook("data: {xlsx: b.xlsx, sheet: Other}", content)
    with pytest.raises(InputError, match="not a workbook that can be read"):
        from_workbook("data: b.xlsx", content[:500])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"pip install 'fsqp-cli\[xlsx\]'"):
        from_workbook("data: b.xlsx", content)
