import json
from dataclasses import replace

import pytest

from fsqp_cli.readers.sources import Source
from fsqp_cli.runs.journal import Journal
from fsqp_cli.runs.tasks import Task, error_row
from tests.commands.running import fsqp, written

SOURCE = Source("a/p.yaml", b"text", data={"y.csv": b"1"})
TASK = Task(SOURCE, {"eps": 1e-6}, {"a": 1.0})
ROW = {"file": "a/p.yaml", "verdict": "best", "message": "Done."}


def recorded(path, task=TASK, row=ROW):
    journal = Journal(path)
    journal.record(task, row)
    journal.close()
    return Journal(path)


def test_a_row_matches_wherever_its_file_has_moved(tmp_path):
    moved = replace(TASK, source=replace(SOURCE, name="b/p.yaml"))
    assert recorded(tmp_path / "j").recall(moved) == ROW | {"file": "b/p.yaml"}


@pytest.mark.parametrize(
    "change",
    [
        {"source": replace(SOURCE, content=b"other")},
        {"source": replace(SOURCE, data={"y.csv": b"2"})},
        {"options": {"eps": 1e-7}},
        {"parameters": {"a": 2.0}},
    ],
)
def test_any_change_is_solved_again(tmp_path, change):
    assert recorded(tmp_path / "j").recall(replace(TASK, **change)) is None


def test_an_error_is_solved_again(tmp_path):
    assert recorded(tmp_path / "j", row=error_row("p", "died")).recall(TASK) is None


@pytest.mark.parametrize("torn", ['{"ha', '{"hash": "12", "verd'])
def test_a_torn_line_does_not_spoil_the_next(tmp_path, torn):
    assert recorded(written(tmp_path / "j", torn)).recall(TASK) == ROW


def test_another_kind_of_file_is_not_appended_to(tmp_path):
    notes = written(tmp_path / "notes.txt", "my notes\n")
    ran = fsqp("batch", "hs021", "--journal", notes)
    assert (ran.code, notes.read_text()) == (2, "my notes\n")


def test_a_longer_sweep_solves_only_its_new_points(tmp_path):
    journal = tmp_path / "j"
    first, second = (
        fsqp("sweep", "filter", "--vary", values, "--journal", journal, "--json", "-j", 1)
        for values in ("n=5..6", "n=5..7")
    )
    assert second.json[:2] == first.json
    assert "2 rows came from" in second.err
    lines = map(json.loads, journal.read_text().splitlines())
    assert [(row["parameters"]["n"], len(row["x"])) for row in lines] == [(5, 5), (6, 6), (7, 7)]
