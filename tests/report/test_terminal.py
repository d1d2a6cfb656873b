"""The command on a real pseudo-terminal."""

import os
import re
from contextlib import suppress

import pytest

from fsqp_cli.report.row_tables import show_minima
from fsqp_cli.report.terminal import Terminal
from tests.commands.running import PARABOLA, fsqp, started, written

pty = pytest.importorskip("pty")


def on_terminal(columns, *arguments):
    ours, theirs = pty.openpty()
    env, chunks = {"COLUMNS": str(columns), "TERM": "xterm-256color"}, []
    with started(*arguments, stdout=theirs, stderr=theirs, env=env | {"PYTHONUTF8": "1"}):
        os.close(theirs)
        with suppress(OSError):  # This is how Linux says that the other side has closed.
            while chunk := os.read(ours, 65536):
                chunks.append(chunk)
    os.close(ours)
    return b"".join(chunks).decode().replace("\r\n", "\n")


def visible(text):
    return re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", text)


def test_the_log_has_colour_and_names_and_cuts_long_lists():
    text = on_terminal(80, "solve", "mad6", "--mode", 111)
    assert "\x1b[" in text
    assert re.search(r"-0\.1131047\d+ +f1\[6\]  \(active\)", visible(text))
    assert re.search(r"and 1\d\d more", visible(text))
    assert "\n\niteration" in visible(text)
    assert max(map(len, visible(text).splitlines())) <= 80


def test_a_constraint_that_lies_ahead_is_not_yet_active():
    start, _, end = visible(on_terminal(80, "solve", "hs012")).partition("iteration")
    assert "(active)" not in start
    assert "(active)" in end


def test_the_rows_of_a_matrix_are_numbered():
    text = visible(on_terminal(80, "solve", "hs021", "--iprint", 3, "--classic"))
    assert re.search(r"\nhess 2 +\S+ +x\[1\]", text)


def test_a_cut_list_of_minima_keeps_each_value_and_the_variables_that_fit(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    minima = [{"objective": value, "count": 1, "x": [0.5] * 9} for value in [1] * 30 + [77]]
    show_minima(Terminal(), minima, [f"x[{i}]" for i in range(1, 10)], 31)
    text = visible(capsys.readouterr().out)
    assert re.search(r"\n +77 +1( +0\.5){3}\n", text)
    assert "and 29 more;" in text
    assert "and 6 more variables;" in text


def test_plain_gives_the_piped_form():
    assert on_terminal(40, "solve", "hs021", "--plain") == fsqp("solve", "hs021").out


def test_a_batch_shows_progress_fits_and_keeps_markup_as_text(tmp_path):
    path = written(tmp_path / "p.yaml", 'name: "[bold]:x:"\n' + PARABOLA)
    progress, _, table = visible(on_terminal(80, "batch", path, "hs084", "-j", 1)).partition(
        "problem"
    )
    assert "2/2" in progress
    assert "[bold]:x:" in table
    assert "-5280335.133" in table
    assert max(map(len, table.splitlines())) <= 80
