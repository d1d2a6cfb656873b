"""Nothing is lost, and a name is only ever text."""

import json
import os
import subprocess
from pathlib import Path

import pytest

from tests.commands.running import PARABOLA, finish, fsqp, in_process, started, written

FIT = "parameters: {y: {csv: y.csv, column: y}}\nvariables: {x: 0}\nminimize: (x - y[1])^2\n"
needs_full_disk = pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")


@pytest.mark.parametrize("flag", ["--output", "--trace", "--plot"])
@pytest.mark.parametrize("name", ["missing/a.png", "folder.png", "long" * 99 + ".png"])
def test_an_unwritable_path_is_reported_before_the_solve(tmp_path, flag, name):
    (tmp_path / "folder.png").mkdir()
    ran = fsqp("solve", "hs071", flag, tmp_path / name)
    assert (ran.code, ran.out) == (2, "")
    assert ran.err.startswith("cannot write")
    assert ran.err.count("\n") == 1


@pytest.mark.parametrize(
    "arguments",
    [
        ["solve", "p.json", "-o", "p.json"],
        ["solve", "p.json", "-o", "link.json"],
        ["trace", "p.json", "--trace", "y.csv"],
        ["batch", "p.json", "-o", "y.csv"],
        ["batch", "p.json", "--journal", "p.json"],
        ["batch", "p.json", "--set", "y={csv: z.csv, column: y}", "-o", "z.csv"],
        ["sweep", "p.json", "--vary", "a=1..2", "-o", "y.csv"],
    ],
)
def test_inputs_are_never_overwritten(tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    files = {"p.json": FIT, "y.csv": "y\n3\n", "z.csv": "y\n4\n"}
    for name, text in files.items():
        written(tmp_path / name, text)
    Path("link.json").symlink_to("p.json")
    ran = fsqp(*arguments)
    assert (ran.code, ran.out) == (2, "")
    assert "is an input" in ran.err
    assert {name: Path(name).read_text() for name in files} == files


def test_one_file_cannot_be_two_outputs(tmp_path):
    ran = fsqp("solve", "hs071", "-o", tmp_path / "a", "--trace", tmp_path / "a")
    assert ran.code == 2
    assert "two different outputs" in ran.err


def test_bad_input_leaves_earlier_files_alone(tmp_path):
    output, trace = (written(tmp_path / name, "earlier") for name in "ab")
    assert fsqp("solve", "hs071", "--epseqn", 0, "-o", output, "--trace", trace).code == 2
    assert output.read_text() == trace.read_text() == "earlier"


def test_a_write_that_fails_midway_leaves_the_earlier_file_whole(tmp_path):
    resource = pytest.importorskip("resource")
    output = written(tmp_path / "r.json", "earlier")
    ran = in_process(
        *("solve", "hs021", "-o", output),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)),
        env={"PYTHONDONTWRITEBYTECODE": "1"},
    )
    assert (ran.code, ran.err) == (2, f"cannot write {output}: file too large\n")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_saving_keeps_a_link_and_its_permissions(tmp_path):
    real, link = written(tmp_path / "real.json", ""), tmp_path / "link.json"
    real.chmod(0o600)
    link.symlink_to(real)
    fsqp("solve", "hs071", "-o", link)
    assert link.is_symlink()
    assert real.stat().st_mode & 0o777 == 0o600
    assert json.loads(real.read_text())["inform"] == 0


@needs_full_disk
def test_a_full_disk_gives_one_line_and_spares_the_other_outputs(tmp_path):
    ran = fsqp("solve", "hs071", "--trace", "/dev/full", "-o", tmp_path / "r.json")
    assert (ran.code, ran.err) == (2, "cannot write /dev/full: no space left on device\n")
    assert json.loads((tmp_path / "r.json").read_text())["inform"] == 0


@needs_full_disk
def test_a_full_standard_output_gives_one_line():
    with open("/dev/full", "w") as full:
        ran = in_process("problems", stdout=full)
    assert (ran.code, ran.err) == (2, "cannot write the output: no space left on device\n")


@needs_full_disk
@pytest.mark.parametrize("command", ["solve", "trace"])
def test_a_full_standard_output_spares_the_files(tmp_path, command):
    with open("/dev/full", "w") as full:
        ran = in_process(command, "hs021", "-o", tmp_path / "r.json", stdout=full)
    assert (ran.code, ran.err) == (2, "cannot write the output: no space left on device\n")
    assert json.loads((tmp_path / "r.json").read_text())["inform"] == 0


@pytest.mark.parametrize("command", ["solve", "batch"])
def test_a_warning_that_nobody_reads_costs_nothing(tmp_path, command):
    path = written(tmp_path / "p.yaml", "variables: {x: 1, idle: 0}\nminimize: x^2\n")
    reader, writer = os.pipe()
    os.close(reader)
    ran = in_process(command, path, "--json", stderr=writer, env={"PYTHONUNBUFFERED": ""})
    os.close(writer)
    assert (ran.code, '"solved"' in ran.out) == (0, True)


def test_a_dash_is_not_taken_for_the_name_of_an_output(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ran = fsqp("solve", "hs021", "--trace", "-")
    assert (ran.code, os.listdir()) == (2, [])
    assert "/dev/stdout" in ran.err


@pytest.mark.parametrize("saves", [False, True])
def test_a_closed_pipe_ends_quietly_and_files_are_still_saved(tmp_path, saves):
    reader, writer = os.pipe()
    os.close(reader)
    output = tmp_path / "r.json"
    ran = in_process("solve", "hs021", "--iprint", 3, *["-o", output] * saves, stdout=writer)
    os.close(writer)
    assert (ran.code, ran.err, output.exists()) == (0 if saves else 1, "", saves)


@pytest.mark.parametrize("command", ["solve", "trace", "check"])
def test_names_carry_no_escape_codes(tmp_path, command):
    text = 'name: "a\\e[31m\\nb"\ndescription: "\\e]0;title\\a"\n' + PARABOLA
    ran = fsqp(command, written(tmp_path / "p.yaml", text))
    assert ran.code == 0
    assert ran.out.replace("\n", "").isprintable()
    assert "[31m b" in ran.out


def test_any_name_prints_under_an_ascii_locale():
    env = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    with started("trace", "-", stdin=subprocess.PIPE, env=env, encoding="utf-8") as process:
        ran = finish(process, "name: größe\nvariables: {θ: 1}\nminimize: θ^2\n")
    assert (ran.code, ran.err) == (0, "")
    assert "\\u03b8" in ran.out


@pytest.mark.parametrize("flags", [(), ("--starts", 2, "--jobs", 1)])
def test_json_under_another_name_is_saved_with_a_warning(flags, tmp_path):
    ran = fsqp("solve", "hs021", "--iprint", 0, "-o", tmp_path / "fit.html", *flags)
    [warning] = json.loads((tmp_path / "fit.html").read_text())["warnings"]
    assert (ran.code, ran.err) == (0, f"warning: {warning}\n")
    assert "fit.html will hold JSON" in warning


@pytest.mark.parametrize("name", ["r.JSON", "r.csv", "r.md", "r"])
def test_a_name_that_does_not_mislead_gets_no_warning(name, tmp_path):
    assert fsqp("solve", "hs021", "-o", tmp_path / name).err == ""
