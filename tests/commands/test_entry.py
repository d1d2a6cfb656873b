"""The command itself: what it imports, its help, and its completion."""

import os
import re
import shlex
import subprocess
import sys

import pytest
from click.shell_completion import ShellComplete

from fsqp_cli import __version__
from fsqp_cli.commands import COMMANDS, cli, flags
from fsqp_cli.runs.blas import ONE_THREAD, default_to_one_thread
from tests.commands.running import fsqp, in_process


def imported_by(*arguments):
    ran = in_process(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert ran.code == 0
    return set(re.findall(r"\| +(\w+)", ran.err))


@pytest.mark.parametrize("arguments", [["--version"], ["-v"], ["--help"], ["solve", "--help"]])
def test_help_and_version_import_nothing_heavy(arguments):
    modules = imported_by(*arguments)
    assert "click" in modules
    assert not modules & {"numpy", "sympy", "scipy", "rich"}


def test_a_piped_solve_imports_neither_scipy_nor_rich():
    assert not imported_by("solve", "hs071") & {"scipy", "rich", "matplotlib"}


def test_the_log_needs_neither_click_nor_rich():
    code = "import sys, fsqp_cli.report.log as l; l.GuideLog(); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"click", "rich"} & set(modules)


def test_version():
    assert fsqp("-v") == fsqp("--version") == (0, f"fsqp {__version__}\n", "")


@pytest.mark.parametrize("name", COMMANDS)
def test_the_examples_in_help_parse(name):
    examples = re.findall(rf"^ +fsqp {name} ([^>\n]*)", fsqp(name, "--help").out, re.MULTILINE)
    for example in examples:
        assert cli.get_command(None, name).make_context(name, shlex.split(example)).params
    assert examples or all(flag.hidden for flag in cli.get_command(None, name).params)


@pytest.mark.parametrize(("typed", "meant"), [("slove", "solve"), ("p.yaml", "solve p.yaml")])
def test_an_unknown_command_gets_a_suggestion(typed, meant):
    ran = fsqp(typed)
    assert ran.code == 2
    assert f"'fsqp {meant}'" in ran.err


@pytest.mark.parametrize(
    ("words", "typed", "offered"),
    [
        ([], "sw", ["sweep"]),
        (["solve"], "tru", ["truly.yaml", "truss"]),
        (["batch"], "mini", ["minimax"]),
        (["problems"], "wel", ["weld"]),
        (["solve", "--search"], "n", ["nonmonotone"]),
        (["trace"], "--time", ["--time-limit"]),
    ],
)
def test_completion(tmp_path, monkeypatch, words, typed, offered):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "truly.yaml").touch()
    items = ShellComplete(cli, {}, "fsqp", "_FSQP_COMPLETE").get_completions(words, typed)
    assert [item.value for item in items] == offered


def test_a_shell_gets_its_completions():
    env = {"_FSQP_COMPLETE": "bash_complete", "COMP_WORDS": "fsqp solve wel", "COMP_CWORD": "2"}
    assert in_process(env=env).out.split() == ["plain,weld"]


@pytest.mark.parametrize("chosen", [{}, {"OMP_NUM_THREADS": "4"}])
def test_one_blas_thread_unless_the_user_chose(monkeypatch, chosen):
    monkeypatch.setattr(os, "environ", dict(chosen))
    default_to_one_thread()
    assert os.environ == (chosen or ONE_THREAD)


@pytest.mark.parametrize(("flag", "extra"), [("--plot", "plot"), ("--scheduler", "cluster")])
def test_a_missing_extra_gets_a_one_line_hint(monkeypatch, flag, extra):
    monkeypatch.setattr(flags, "find_spec", lambda _: None)
    ran = fsqp("sweep", "truss", "--vary", "load=1..2", flag, "a.png")
    assert (ran.code, ran.err.count("\n")) == (2, 1)
    assert f'pip install ".[{extra}]"' in ran.err
